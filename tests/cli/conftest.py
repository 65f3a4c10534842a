from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from torchjgse.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, within an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def series(tmp_path):
    """The content of series.csv, in which rain drives river and noise stands alone."""
    values = np.random.default_rng(2).standard_normal((200, 3))
    values[1:, 1] += 0.9 * values[:-1, 0]
    table = pd.DataFrame(values, columns=["rain", "river", "noise"])
    table.to_csv(tmp_path / "series.csv", index=False)
    return table


@pytest.fixture
def fit(run, series):
    """Fit a file into the folder "run", without tuning."""

    def call(*options, file="series.csv"):
        return run("fit", file, "--out", "run", "--lambda-b", 0.2, "--lambda-omega", 0.2, *options)

    return call
