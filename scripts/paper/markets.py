"""The paper's experiments on the S&P 500 and the NASDAQ-100."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize

from paper.methods import GRAPHS, paper_method, paper_screening, standardized_moments
from tables import print_table
from torchjgse import JGSE, analysis, decompose, metrics, read_series

SEGMENTS = [
    ("2011-01-01", "2011-04-04"),
    ("2011-04-04", "2011-05-02"),
    ("2011-05-31", "2011-07-14"),
    ("2011-07-15", "2011-12-02"),
]


def clipped_returns(folder: Path) -> np.ndarray:
    """Return the S&P log returns, clipped at 5 robust deviations and standardised."""
    returns = read_series(folder / "prices.csv", transform="log-diff").to_numpy()
    middle = np.median(returns, 0)
    reach = 5 * 1.4826 * np.median(np.abs(returns - middle), 0)
    returns = np.clip(returns, middle - reach, middle + reach)
    return (returns - returns.mean(0)) / returns.std(0)


def sp500_clusters(folder: Path, quick: bool) -> None:
    """Cluster the stocks in each of the paper's ways, and compare with the ten sectors."""
    stocks = slice(40 if quick else None)
    returns, sectors = clipped_returns(folder)[:, stocks], _sectors(folder)[stocks]
    moments = standardized_moments(returns)

    def clusterings() -> Iterator[tuple[str, np.ndarray]]:
        for q in (0.1,) if quick else (0.05, 0.1, 0.2):
            for name, graphs in GRAPHS.items():
                jag = paper_screening(moments, q, graphs)[1]
                yield f"{name} from the identity, q={q}, spectral", decompose.spectral(jag, 10)
        fit = JGSE(q=0.1, subnetworks=10, lambda_b=0.2, lambda_omega=0.1).fit(returns)
        yield "GIST from a rough fit, q=0.1, spectral", fit.blocks_

        def screened(penalty: float) -> np.ndarray:
            return decompose.block_diagonal_screening(moments.yy, penalty)

        penalty = scipy.optimize.bisect(lambda level: screened(level).max() - 8.5, 0, 1, xtol=1e-6)
        yield f"block diagonal screening at {penalty:.2f}", screened(penalty + 1e-6)
        yield "one cluster per stock", np.arange(len(sectors))
        yield "default communities", JGSE().fit(returns).communities_

    rows = (
        [
            name,
            labels.max() + 1,
            np.bincount(labels).max(),
            *(f"{x:.3f}" for x in metrics.rand_index(labels, sectors)),
        ]
        for name, labels in clusterings()
    )
    print_table("S&P 500 clusters", ["method", "clusters", "largest", "Rand index", "ARI"], rows)
    loss = -JGSE(criterion="cv").fit(returns[:1000]).score(returns[999:])
    print(
        f"\nThe average, fitted on the first 1,000 days, has loss {loss:.2f} per row on the rest."
    )


def sp500_rolling(folder: Path, quick: bool) -> None:
    """Raw log returns, sector by sector. Penalties are tuned by BIC on the first window."""
    returns, sectors = read_series(folder / "prices.csv", transform="log-diff"), _sectors(folder)

    def row(sector: str) -> list[Any]:
        series = returns.loc[:, sectors == sector].iloc[: 60 if quick else None]
        errors = _rolling(series, 0.3, tune_once=True)
        return [sector, series.shape[1], *(f"{1e4 * error:.1f}" for error in errors)]

    chosen = ["Telecommunications Services"] if quick else sorted(set(sectors))[:5]
    header = ["sector", "stocks", "sGTG", "FLOG", "JGSE", "default", "mean forecast"]
    print_table("S&P 500 rolling MSE, times 1e4", header, map(row, chosen))


def nasdaq_rolling(folder: Path, quick: bool) -> None:
    """Differences of closing prices. Penalties are tuned by BIC in every window."""

    def row(number: int) -> list[Any]:
        series = _segment(folder, number, quick)
        return [number, len(series), *(f"{error:.1f}" for error in _rolling(series, 0.02, False))]

    header = ["segment", "rows", "sGTG", "FLOG", "JGSE", "default", "mean forecast"]
    print_table("NASDAQ-100 rolling MSE", header, map(row, [2] if quick else [1, 2, 3, 4]))


def nasdaq_hubs(folder: Path, quick: bool) -> None:
    """The best-connected stocks of segment 4."""
    series = _segment(folder, 4, quick)
    estimators = {
        "JGSE, q=0.02": paper_method("JGSE", 0.02),
        "the same, not standardised": paper_method("JGSE", 0.02, standardize=False),
        "default": JGSE(),
    }

    def listed(values: pd.Series) -> str:
        return ", ".join(f"{name} ({value:.0f})" for name, value in values.items())

    rows = [
        [name, listed(analysis.hubs(e.fit(series), 5)["degree"])] for name, e in estimators.items()
    ]
    rows.append(["largest daily changes (deviation, $)", listed(series.std().nlargest(5))])
    print_table("NASDAQ-100 hubs in segment 4", ["method", "stocks (degree)"], rows)


def _rolling(series: pd.DataFrame, q: float, tune_once: bool) -> list[float]:
    """Return the rolling MSE of each method, and then of the mean forecast."""
    errors = []
    for name in ("sGTG", "FLOG", "JGSE", "default"):
        estimator = paper_method(name, q)
        if tune_once:
            fit = estimator.fit(series.iloc[: int(0.8 * len(series))])
            chosen = ("q", "penalty", "lambda_b", "lambda_omega")
            estimator.set_params(**{option: getattr(fit, f"{option}_") for option in chosen})
        result = analysis.rolling_evaluation(estimator, series, window=0.8)
        errors.append(result.mse)
    return [*errors, result.mean_mse]


def _sectors(folder: Path) -> np.ndarray:
    return pd.read_csv(folder / "sectors.csv")["sector"].to_numpy()


def _segment(folder: Path, number: int, quick: bool) -> pd.DataFrame:
    start, end = SEGMENTS[number - 1]
    prices = read_series(folder / "close.csv", start=start, end=end, transform="diff")
    return prices.iloc[:, : 8 if quick else None]
