"""Small tables for the reader's tests, and ways to judge what comes back."""

import numpy as np
import pandas as pd

from torchjgse.io import read_series

NODES = ["ash", "elm", "oak"]


def noise(n_rows=None, seed=0, **keys):
    """The keys, and then a column of two-decimal noise for each node."""
    table = pd.DataFrame(keys, index=None if keys else range(n_rows))
    table[NODES] = np.random.default_rng(seed).normal(20, 3, size=(len(table), 3)).round(2)
    return table


def days(n_rows, step="D", start="2022-01-17"):
    return pd.date_range(start, periods=n_rows, freq=step)


def as_runs(series):
    return series if isinstance(series, list) else [series]


def assert_holds(series, table, lengths=None):
    """The runs, one below the other, are the table's nodes."""
    runs = as_runs(series)
    assert [list(run) for run in runs] == [NODES] * len(runs)
    assert [len(run) for run in runs] == (lengths or [len(table)])
    np.testing.assert_allclose(np.concatenate(runs), table[NODES], rtol=1e-12)


def read_as_csv(table, folder, **options):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return read_series(folder / "table.csv", **options)
