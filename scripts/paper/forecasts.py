"""Forecasts beside tuned autoregressions and ridges, and lagged drives beside PCMCI."""

from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paper.markets import clipped_returns
from tables import print_table
from torchjgse import JGSE, read_series, simulate

Model = tuple[np.ndarray, np.ndarray]
"""B and the intercept."""

_TRAINING = 0.75
"""The share of the rows that is fitted; and of those, the share on which baselines try settings."""

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 18, 24)
_OTHERS, _OWN = (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 0.05), (0.01, 0.05, 0.3, 3.0)
"""The Minnesota ridge's prior variances at lag 1. They fall with the lag, or with its square."""

_STEPS = (1, 3, 12)

VARS: dict[str, dict[str, Any]] = {
    "p=15, n=300, 2 lags": {"p": 15, "n": 300, "lags": 2},
    "p=20, n=500, 3 lags": {"p": 20, "n": 500, "lags": 3},
    "p=10, n=200, 3 lags": {"p": 10, "n": 200, "lags": 3},
}


def forecasts(folder: Path, quick: bool) -> None:
    """Squared errors on the last quarter of each data set, as a share of AR(1)'s."""

    def row(name: str, series: np.ndarray) -> list[str]:
        series = series[-300:, :6] if quick else series
        cut = int(_TRAINING * len(series))
        series = (series - series[:cut].mean(0)) / series[:cut].std(0)
        train, fits = series[:cut], (JGSE(), JGSE(lags="auto", criterion="cv"))
        models = [(fit.fit(train).transition_.T, fit.intercept_) for fit in fits]
        models += [tuned_autoregression(train), tuned_minnesota(train)]
        first, *errors = (
            np.array([held_out_error(series, cut, *model, steps) for steps in _STEPS])
            for model in (autoregression(train, 1), *models)
        )
        cells = [", ".join(f"{share:.3f}" for share in error / first) for error in errors]
        return [f"{name}, p={series.shape[1]}", *cells, fits[1].lags_]

    header = ["data", "default", "auto lags, cv", "own-lag AR", "Minnesota ridge", "its lags"]
    rows = (row(*entry) for entry in _data_sets(folder.parent))
    print_table(f"Error as a share of AR(1)'s, {_STEPS} steps ahead", header, rows)


def drives(quick: bool) -> None:
    """F1 of the lagged drives between nodes, with the number of lags given to both methods."""

    def row(name: str) -> list[str]:
        scores = []
        for seed in range(1 if quick else 3):
            series, B = sparse_var(**VARS[name], seed=100 + seed)
            lags = VARS[name]["lags"]
            found = [JGSE(lags=lags).fit(series).transition_.T != 0]
            if find_spec("tigramite") and not quick:
                found += pcmci(series, lags)
            scores.append([directed_f1(pattern, B) for pattern in found])
        return [name, *(f"{score:.2f}" for score in np.mean(scores, 0))]

    header = ["network", "default", "PCMCI at 1%", "PCMCI at a false discovery rate of 5%"]
    print_table("Directed F1", header, map(row, list(VARS)[-1:] if quick else VARS))


def sparse_var(p: int, n: int, lags: int, seed: int) -> Model:
    """Return stable series and their B: about two drives a node, each at one random lag."""
    generator = np.random.default_rng(seed)
    while True:
        sources, targets = np.nonzero((generator.random((p, p)) < 2 / p) & ~np.eye(p, dtype=bool))
        B, count = np.eye(lags * p, p) * 0.4 * generator.uniform(0.5, 1.3, p), len(sources)
        sizes = generator.choice([-1, 1], count) * generator.uniform(0.2, 0.45, count)
        B[generator.integers(lags, size=count) * p + sources, targets] = sizes
        companion = np.vstack([B.T, np.eye((lags - 1) * p, lags * p)])
        if np.abs(np.linalg.eigvals(companion)).max() < 0.97:
            break
    root = np.linalg.cholesky(np.linalg.inv(simulate(p, 1, seed=seed).Omega.toarray()))
    series = generator.standard_normal((200 + n, p)) @ root.T
    for time in range(lags, len(series)):
        series[time] += series[time - lags : time][::-1].ravel() @ B
    return series[200:], B


def directed_f1(found: np.ndarray, B: np.ndarray) -> float:
    """Return F1 over the entries of B between two nodes. A drive at the wrong lag is a miss."""
    p = B.shape[1]
    between = ~np.tile(np.eye(p, dtype=bool), (len(B) // p, 1))
    found, real = found[between], B[between] != 0
    return 2 * (found & real).sum() / (found.sum() + real.sum())


def held_out_error(
    series: np.ndarray, cut: int, B: np.ndarray, intercept: np.ndarray, steps: int = 1
) -> float:
    """Return the mean squared error so many steps ahead, of forecasts from row ``cut`` on."""
    p = series.shape[1]
    X, Y = _pairs(series[cut - len(B) // p :], len(B) // p)
    for _ in range(steps):
        X = np.hstack([X @ B + intercept, X[:, :-p]])
    return float(((Y[steps - 1 :] - X[: len(Y) - steps + 1, :p]) ** 2).mean())


def autoregression(series: np.ndarray, lags: int) -> Model:
    """Fit each node on its own lags by least squares."""
    (X, Y), p = _pairs(series, lags), series.shape[1]
    B = np.zeros((lags * p, p))
    for node in range(p):
        own = X[:, node::p]
        B[node::p, node] = np.linalg.lstsq(own - own.mean(0), Y[:, node])[0]
    return B, Y.mean(0) - X.mean(0) @ B


def tuned_autoregression(series: np.ndarray) -> Model:
    """Choose the order on the last quarter of the rows, and refit on all."""
    cut = int(_TRAINING * len(series))
    errors = [held_out_error(series, cut, *autoregression(series[:cut], n)) for n in _ORDERS]
    return autoregression(series, _ORDERS[np.argmin(errors)])


def tuned_minnesota(series: np.ndarray) -> Model:
    """Choose the lags and the three numbers of the prior on the last quarter, and refit on all."""
    cut = int(_TRAINING * len(series))
    _, lags, decay, variances = min(
        (held_out_error(series, cut, *model), lags, decay, variances)
        for lags, decay in product((1, 2, 4, 6, 12, 24), (1, 2))
        for variances, model in _ridges(series[:cut], lags, decay)
    )
    return next(model for own, model in _ridges(series, lags, decay) if own == variances)


def _ridges(series: np.ndarray, lags: int, decay: int) -> Iterator[tuple[Any, Model]]:
    """Yield the ridge for each pair of prior variances. Own lags enter by Woodbury's identity."""
    (X, Y), p, nodes = _pairs(series, lags), series.shape[1], np.arange(series.shape[1])
    scale = np.repeat(np.arange(1, lags + 1) ** (-decay / 2), p)
    Z = (X - X.mean(0)) * scale
    _, values, axes = np.linalg.svd(Z, full_matrices=False)
    own_axes = axes.T.reshape(lags, p, -1).transpose(1, 0, 2)
    for others in _OTHERS:
        shares = others * values**2 / (1 + others * values**2)
        shared = others * (Z.T @ Y - axes.T @ (shares[:, None] * (axes @ (Z.T @ Y))))
        inverse = others * (np.eye(lags) - (own_axes * shares) @ own_axes.mT)
        diagonal = shared.reshape(lags, p, p)[:, nodes, nodes].T[..., None]
        for own in (own for own in _OWN if own > others):
            push = np.zeros((lags, p, p))
            relief = np.eye(lags) / (1 / others - 1 / own) - inverse
            push[:, nodes, nodes] = np.linalg.solve(relief, diagonal)[..., 0].T
            push = push.reshape(-1, p)
            B = shared + others * (push - axes.T @ (shares[:, None] * (axes @ push)))
            B *= scale[:, None]
            yield (others, own), (B, Y.mean(0) - X.mean(0) @ B)


def _pairs(series: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    return np.hstack([series[lags - lag : -lag] for lag in range(1, lags + 1)]), series[lags:]


def pcmci(series: np.ndarray, lags: int) -> list[np.ndarray]:
    """Return PCMCI's patterns, shaped like B, with partial correlations as its test."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    search = PCMCI(DataFrame(series), ParCorr())
    p_values = search.runpcmci(tau_min=1, tau_max=lags, pc_alpha=0.05)["p_matrix"]
    q_values = search.get_corrected_pvalues(p_values, "fdr_bh", tau_min=1, tau_max=lags)
    patterns = p_values <= 0.01, q_values <= 0.05
    return [np.vstack(pattern.transpose(2, 0, 1)[1:]) for pattern in patterns]


def _data_sets(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the public series that are there. The US economy's come with statsmodels."""
    if (path := data / "volatility" / "dy2012.csv").exists():
        yield "volatilities", read_series(path).to_numpy()
    if (path := data / "fmri" / "fmri_timeseries.csv").exists():
        yield "fMRI", pd.read_csv(path).to_numpy()
    if find_spec("statsmodels"):
        from statsmodels.datasets import macrodata

        table = macrodata.load_pandas().data
        amounts = np.log(table.loc[:, "realgdp":"m1"].join(table["pop"]))
        yield "US quarters", amounts.join(table[["tbilrate", "unemp"]]).diff().to_numpy()[1:]
    if (data / "sp500").is_dir():
        yield "S&P 500 returns", np.asarray(clipped_returns(data / "sp500"))[:, ::15]
    for path in sorted(data.glob("series/*.csv")):
        yield path.stem, pd.read_csv(path).to_numpy()
    yield "FRED-MD", fred_md(data)


def fred_md(data: Path) -> np.ndarray:
    """Return the columns that are complete from 1960 to 2000, after their own transforms."""
    fred = read_series(data / "fred" / "fred_md.csv", transform="fred")
    return fred.loc["1960":"2000"].dropna(axis=1).to_numpy()
