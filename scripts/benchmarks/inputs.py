"""The problems that every contender is given."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from paper.markets import clipped_returns
from torchjgse import simulate


@dataclass
class Inputs:
    """The options of a run, and the checks that failed in it."""

    folder: Path | None
    quick: bool
    plot: Path | None
    failures: list[str] = field(default_factory=list)

    def flog(self) -> dict[str, dict[str, Any]]:
        """Return series with their penalties, by name."""
        names, keys = ("mrce_sim160", "mrce_sp500_first150"), ("series", "lambda_b", "lambda_omega")
        if self.folder and not self.quick:
            files = {name: np.load(self.folder / "reference" / f"{name}.npz") for name in names}
            return {name: {key: file[key] for key in keys} for name, file in files.items()}
        p = 20 if self.quick else 160
        return {f"simulated, p={p}": flog_problem(p)}

    def returns(self) -> tuple[str, np.ndarray]:
        """Return the S&P 500 returns or, in their place, blocks under a common factor."""
        if self.folder and not self.quick:
            return "S&P", clipped_returns(self.folder / "data" / "sp500")
        series = simulate([4 if self.quick else 45] * 10, 1256, transition="empty").series
        series = series + 0.6 * np.random.default_rng(0).standard_normal((len(series), 1))
        return "simulated", (series - series.mean(0)) / series.std(0)

    def covariance(self) -> tuple[str, np.ndarray]:
        """Return the correlations of `returns`."""
        if self.folder and not self.quick:
            return "S&P", np.load(self.folder / "reference" / "glasso_sp500.npz")["covariance"]
        name, series = self.returns()
        return name, np.corrcoef(series.T)


def flog_problem(p: int) -> dict[str, Any]:
    """Return standardised series from blocks of 20 nodes, with middling penalties.

    There are at least twice as many rows as nodes: with fewer than p, there is no minimum.
    """
    series = simulate([20] * (p // 20), max(300, 2 * p)).series
    return {
        "series": (series - series.mean(0)) / series.std(0),
        "lambda_b": 0.1,
        "lambda_omega": 0.06,
    }
