"""Measure how well `edge_stability` is calibrated, on simulated networks.

Prints the two tables of docs/analysis.md. ``--quick`` only shows that the script works.
"""

import argparse
from itertools import pairwise

import numpy as np
import pandas as pd

from tables import print_table
from torchjgse import JGSE, simulate
from torchjgse.analysis import edge_stability
from torchjgse.data.simulation import Simulation
from torchjgse.exceptions import recording
from torchjgse.graphs import partial_correlations

DESIGNS = [([10], 100), ([10], 500), ([20], 200), ([20, 20], 200)]
"""The sizes of the blocks, and the number of pairs."""

PENALTIES = ("auto", "l1")
BANDS = (0, 0.2, 0.4, 0.6, 0.8, 0.95, 1)
KEY = ["lag", "source", "target"]


def true_weights(simulation: Simulation) -> pd.Series:
    """Return the true weight of every possible edge, on the scale of the standardised series."""
    scale = simulation.series.std(0)
    B = simulation.B.toarray() * scale[:, None] / scale
    partial = partial_correlations(simulation.Omega).toarray()
    weights = {(1, i, j): B[i, j] for i, j in np.ndindex(B.shape)}
    weights |= {(0, i, j): partial[i, j] for i, j in np.ndindex(B.shape) if i < j}
    return pd.Series(weights, name="truth").rename_axis(KEY)


def study(
    sizes: list[int], n: int, penalty: str, seed: int, resamples: int
) -> tuple[pd.DataFrame, int]:
    """Return a row for every possible edge of one network, and the number of failed resamples."""
    simulation = simulate(sizes, n, seed=seed)
    with recording(silent=True):
        fit = JGSE(penalty=penalty).fit(simulation.series)
        result = edge_stability(fit, simulation.series, resamples=resamples)
    truth = true_weights(simulation)
    edges = result.edges.set_index(KEY).drop(columns="graph").reindex(truth.index, fill_value=0)
    edges = edges.assign(
        penalty=penalty,
        design=f"{sum(sizes)} nodes, {n} pairs",
        true=truth != 0,
        selected=edges["weight"] != 0,
        covered=truth.between(edges["lower"], edges["upper"]),
    )
    return edges, len(result.failures)


def share(flags: pd.Series) -> str:
    return f"{flags.mean():.1%} of {len(flags):,}" if len(flags) else "none"


def print_frequencies(edges: pd.DataFrame) -> None:
    labels = [f"{low:g} to {high:g}" for low, high in pairwise(BANDS)]
    band = pd.cut(edges["frequency"], BANDS, labels=labels, include_lowest=True)
    print_table(
        "True edges by frequency",
        ["frequency", *(f'true edges, `penalty="{penalty}"`' for penalty in PENALTIES)],
        (
            [label, *(share(own["true"][own["penalty"] == penalty]) for penalty in PENALTIES)]
            for label, own in edges.groupby(band, observed=False)
        ),
    )


def print_coverage(edges: pd.DataFrame) -> None:
    kinds = {
        "true edges": "true",
        "true edges in the fit": "true and selected",
        "non-edges": "not true",
        "non-edges in the fit": "not true and selected",
    }
    print_table(
        "Coverage of 95% intervals",
        ["penalty", "network", *kinds],
        (
            [*labels, *(share(own.query(kind)["covered"]) for kind in kinds.values())]
            for labels, own in edges.groupby(["penalty", "design"], sort=False)
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small network, 20 resamples")
    designs, seeds, resamples = (DESIGNS, 3, 100)
    if parser.parse_args().quick:
        designs, seeds, resamples = DESIGNS[:1], 1, 20
    # The way of resampling was chosen on seeds below 100.
    studies = [
        study(sizes, n, penalty, 100 + 10 * number + seed, resamples)
        for penalty in PENALTIES
        for number, (sizes, n) in enumerate(designs)
        for seed in range(seeds)
    ]
    edges = pd.concat([table for table, _ in studies], ignore_index=True)
    print_frequencies(edges)
    print_coverage(edges)
    failures = sum(failed for _, failed in studies)
    print(f"\n{failures} of {len(studies) * resamples} resamples failed.")


if __name__ == "__main__":
    main()
