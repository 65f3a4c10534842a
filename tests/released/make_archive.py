"""Save what a release can save, with the answers that it gave, for ``test_released_files.py``.

With a checkout of the release on the path: ``python make_archive.py COMMIT``.
"""

import contextlib
import io
import os
import pickle
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import torch

import torchjgse
from torchjgse import JGSE
from torchjgse.cli import main

GIVEN = {"lambda_b": 0.1, "lambda_omega": 0.1}


def answers(fit, series, inputs):
    """Return what a user can read off a fit, in types that are no part of the package."""
    extra = {} if inputs is None else {"inputs": inputs}
    if hasattr(fit, "subjects_"):
        networks = {"shared": fit.shared_} | fit.subjects_
        found = {name: answers(network, series, inputs) for name, network in networks.items()}
        return found | {"changes": fit.changes().to_dict("list"), "metadata": fit.metadata_}
    found = {"edges": fit.edges().to_dict("list")}
    found["forecast"] = np.asarray(fit.forecast(series, 2, **extra))
    found["score"] = fit.score(series, **{name: own[:-2] for name, own in extra.items()})
    for name in dir(fit):
        fitted = name.endswith("_") and not name.startswith("_")
        if fitted or name in ("communities", "degrees_of_freedom", "loadings", "metadata"):
            found[name] = getattr(fit, name)
    return {name: plain(value) for name, value in found.items() if name != "network_"}


def plain(value):
    if isinstance(value, torch.nn.Module):
        return {name: tensor.detach().numpy() for name, tensor in value.named_parameters()}
    if isinstance(value, pd.DataFrame):
        return {"labels": list(map(str, value.index))} | value.to_dict("list")
    if isinstance(value, torch.Tensor) or hasattr(value, "toarray"):
        return value.toarray() if hasattr(value, "toarray") else value.numpy()
    return repr(value) if type(value).__name__ in ("Adjust", "dtype", "device") else value


def options(estimator):
    return {name: plain(value) for name, value in estimator.get_params().items()}


def read_data(folder):
    """Return the series, and inputs that go on for two more rows."""
    table = pd.read_csv(Path(folder, "series.csv"), index_col="date", parse_dates=True)
    return table.drop(columns="sun")[:-2], table[["sun"]]


def write_data():
    generator = np.random.default_rng(0)
    values = torchjgse.simulate([3, 3], 121, seed=2).series * [1, 10, 100, 1, 1, 0.1] + 5
    table = pd.DataFrame(values, pd.date_range("2024-01-01", periods=122, name="date"))
    table = table.set_axis(list("abcdef"), axis=1).assign(sun=generator.normal(size=122))
    table.round(4).to_csv("series.csv")
    table[:-2].round(4).to_csv("past.csv")


def fits(series, inputs):
    yield "dense", JGSE(lags=2, robust="winsorize", dtype=torch.float32).fit(series)
    yield "tiled", JGSE(strategy="tiled", sparse_output=True, **GIVEN).fit(series)
    yield "matrix", JGSE(lambda_b=torch.full((6, 6), 0.1), lambda_omega=0.1).fit(series.to_numpy())
    if not hasattr(JGSE, "partial_fit"):
        return
    holed = series.mask(np.random.default_rng(0).random(series.shape) < 0.01)
    adjust = torchjgse.Adjust(season=7, trend=True, levels=True, factors=1, tails=True)
    yield "adjusted", JGSE(adjust=adjust, **GIVEN).fit(holed, inputs=inputs[:-2])
    yield "updated", JGSE(**GIVEN).partial_fit(series[:60]).partial_fit(series[60:100])
    yield "trained", JGSE(**GIVEN).fit(series)
    subjects = {"ann": series[:60], ("bo", 2): series[60:]}
    yield "group", torchjgse.GroupJGSE(adjust=torchjgse.Adjust(trend=True)).fit(subjects)


def write_fits():
    series, inputs = read_data(".")
    expected = {}

    def keep(name, value):
        Path(f"{name}.pkl").write_bytes(pickle.dumps(value))
        joblib.dump(value, f"{name}.joblib")

    for name, fit in fits(series, inputs):
        fit.metadata_["note"] = {"rows": 120}
        if name == "trained":
            fit.model_.B.data.mul_(0.5)
        if name == "dense":  # Before anything was asked of it, and so worked out.
            Path("fresh.pkl").write_bytes(pickle.dumps(fit))
        if name == "trained":  # Before the network has followed the module.
            keep(name, fit)
        own = inputs if name == "adjusted" else None
        expected[name] = {"answers": answers(fit, series, own), "options": options(fit)}
        fit.save(f"{name}.pt")
        if name != "trained":
            keep(name, fit)
        if name == "adjusted":
            keep("network", fit.network_)
            expected["network"] = {"answers": answers(fit.network_, series, own)}
        if name == "updated":
            expected["continued"] = fit.partial_fit(series[100:]).transition_
    unfitted = {"unfitted": JGSE(lags=2, q=0.3)}
    if hasattr(JGSE, "partial_fit"):
        unfitted["unfitted"].set_params(adjust=torchjgse.Adjust(season=(7, 30), factors="auto"))
        unfitted["unfitted_group"] = torchjgse.GroupJGSE(lags=2)
    for name, estimator in unfitted.items():
        keep(name, estimator)
        expected[name] = {"options": options(estimator)}
    Path("expected.pkl").write_bytes(pickle.dumps(expected))


def write_runs():
    common = ["past.csv", "--lambda-b", "0.1", "--lambda-omega", "0.1", "--exclude", "sun"]
    runs = {"run": [*common, "--transform", "diff", "--lags", "2"]}
    if hasattr(JGSE, "partial_fit"):
        runs["windows"] = [*common, "--season", "7", "--window", "80", "--step", "40", "--fill"]
    for name, flags in runs.items():
        with contextlib.redirect_stdout(io.StringIO()):
            assert not main(["fit", *flags, "--out", name])
            assert not main(["forecast", name, "past.csv", "--steps", "2", "--out", f"{name}.csv"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    archive = Path(__file__).resolve().with_name(f"{sys.argv[1]}.tar.xz")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_data()
        write_fits()
        write_runs()
        with tarfile.open(archive, "w:xz") as tar:
            for name in sorted(os.listdir()):
                tar.add(name)
