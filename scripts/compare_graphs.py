"""The default's graph beside its peers', on others' series with a known network.

PCMCI needs tigramite, and is left out without it.
"""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.stats import false_discovery_control
from sklearn.covariance import GraphicalLassoCV
from sklearn.linear_model import LassoCV

from paper.forecasts import pcmci
from tables import print_table
from torchjgse import JGSE, analysis

LAGS = {"var3": 3}
UNDIRECTED = ("danube",)
"""Families of which only the skeleton can be recovered."""


def graphs(runs: np.ndarray, lags: int, skeleton: bool) -> dict[str, np.ndarray]:
    """Return each method's nodes-by-nodes pattern, from runs of equal length."""
    runs, p = (runs - runs.mean((0, 1))) / runs.std((0, 1)), runs.shape[2]
    X = np.concatenate([runs[:, lags - k : -k] for k in range(1, lags + 1)], 2).reshape(
        -1, lags * p
    )
    Y, fit = runs[:, lags:].reshape(-1, p), JGSE(lags=lags).fit(list(runs))

    def at_any_lag(B: np.ndarray) -> np.ndarray:
        return (B != 0).reshape(lags, p, p).any(0)

    plain = JGSE(lags=lags, lambda_b=0, graphs="transition").fit(list(runs))
    tests, passed = analysis.granger(plain, list(runs)), np.zeros((p, p), bool)
    passed[tests["source"], tests["target"]] = false_discovery_control(tests["p_value"]) <= 0.05
    found = {
        "default": fit.jag_ != 0 if skeleton else at_any_lag(fit.transition_.T),
        "Granger F tests": passed,
        "LassoCV": at_any_lag(np.stack([LassoCV(alphas=30).fit(X, y).coef_ for y in Y.T], 1)),
        "GraphicalLassoCV": GraphicalLassoCV().fit(Y).precision_ != 0,
    }
    if find_spec("tigramite") and len(runs) == 1:
        found["PCMCI"] = at_any_lag(pcmci(runs[0], lags)[1])
    return found


def f1(found: np.ndarray, truth: np.ndarray, skeleton: bool) -> float:
    """Score the pairs of different nodes."""
    between = ~np.eye(len(truth), dtype=bool)
    found, truth = ((own | own.T if skeleton else own)[between] for own in (found, truth))
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of .npz files, each with series and truth")
    warnings.simplefilter("ignore")
    methods = ["default", "PCMCI", "Granger F tests", "LassoCV", "GraphicalLassoCV"]

    def row(path: Path) -> list[str]:
        data, family = np.load(path), path.stem.split("_")[0]
        runs = data["series"].reshape(-1, *data["series"].shape[-2:]).astype(float)
        found = graphs(runs, LAGS.get(family, 1), skeleton := family in UNDIRECTED)
        scores = {name: f1(own, data["truth"] != 0, skeleton) for name, own in found.items()}
        return [path.stem, *(f"{scores[name]:.2f}" if name in scores else "" for name in methods)]

    paths = sorted(parser.parse_args().folder.glob("*.npz"))
    print_table("F1 against the known network", ["data", *methods], map(row, paths))


if __name__ == "__main__":
    main()
