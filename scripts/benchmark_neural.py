"""Measure how well `tuning.train` finds the drives of Lorenz-96 and of linear series.

python scripts/benchmark_neural.py
"""

import argparse
import time
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.integrate import solve_ivp
from sklearn.metrics import roc_auc_score

from tables import print_table
from torchjgse import JGSE, FitWarning, NeuralGraphVAR, simulate, tuning
from torchjgse.metrics import edge_recovery

ROWS, BURN_IN = 500, 200
INTERVAL, NOISE = 0.05, 0.1
"""The time between rows, and the deviation of the noise with which they are observed."""


def lorenz(p: int, forcing: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Lorenz-96 series, and who drives whom."""
    generator, times = np.random.default_rng(seed), INTERVAL * np.arange(BURN_IN + ROWS)

    def slope(_: float, x: np.ndarray) -> np.ndarray:
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing

    path = solve_ivp(slope, times[[0, -1]], generator.normal(size=p), t_eval=times, rtol=1e-5).y.T
    truth = sum(np.roll(np.eye(p), shift, 0) for shift in (1, -1, -2))
    return path[BURN_IN:] + NOISE * generator.normal(size=(ROWS, p)), truth


def measure(series: np.ndarray, truth: np.ndarray, tolerance: float) -> list[float]:
    """Return the AUROC and F1 of the drives, the F1 of `JGSE`'s, and the processor time."""
    start, others = time.process_time(), ~np.eye(len(truth), dtype=bool)
    drives = tuning.train(NeuralGraphVAR(len(truth)), series, tolerance=tolerance).drives().detach()
    seconds = time.process_time() - start
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # Its model is wrong here.
        linear = JGSE().fit(series).network_.B
    scores = (edge_recovery(found, truth, directed=True).f1 for found in (drives, linear))
    return [roc_auc_score(truth[others] != 0, drives.numpy()[others]), *scores, seconds]


def compare(p: int, seeds: int, tolerance: float) -> Iterator[list[object]]:
    """Yield the means over the seeds for each kind of series."""
    linear = [simulate(p, ROWS, seed=seed) for seed in range(seeds)]
    kinds = {f"Lorenz-96, F={F}": [lorenz(p, F, seed) for seed in range(seeds)] for F in (10, 40)}
    kinds["linear"] = [(truth.series, truth.B.toarray()) for truth in linear]
    for name, draws in kinds.items():
        figures = np.array([measure(*draw, tolerance) for draw in draws])
        yield [name, *(f"{own:.2f}" for own in figures.mean(0)), f"{figures[:, 1].min():.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=10)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tolerance", type=float, default=0.1)
    options = parser.parse_args()
    header = ["series", "AUROC", "F1", "F1 of `JGSE`", "seconds", "worst F1"]
    print_table("Drives", header, compare(options.nodes, options.seeds, options.tolerance))


if __name__ == "__main__":
    main()
