"""The paper's experiments on simulated networks, and the default on shapes that it did not try."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.stats
import torch

from paper.methods import GRAPHS, paper_method, paper_screening, standardized_moments
from tables import figure, print_table
from torchjgse import JGSE, JointGraphVAR, Moments, decompose, metrics, simulate
from torchjgse.data.blocks import batch_blocks, gather, members
from torchjgse.data.simulation import Simulation
from torchjgse.optim import FLOG

EXAMPLES: dict[str, dict[str, Any]] = {
    "Example 1": {"sizes": [20, 20], "n": 100},
    "Example 2": {"sizes": [40, 20, 20], "n": 200},
    "Example 3": {"sizes": [40, 40, 40, 40], "n": 300},
    "Example 4": {"sizes": [20], "n": 50, "dependence": "empty"},
    "Example 5": {"sizes": [20], "n": 50, "transition": "empty"},
}

SHAPES: dict[str, dict[str, Any]] = {
    "Example 2": EXAMPLES["Example 2"],
    "Example 3": EXAMPLES["Example 3"],
    "hubs, p=60, n=150": {"sizes": 60, "n": 150, "transition": "hub", "dependence": "hub"},
    "chain, p=60, n=150": {"sizes": 60, "n": 150, "transition": "chain", "dependence": "chain"},
    "no blocks, p=60, n=200": {"sizes": 60, "n": 200},
    "B=0, p=50, n=200": {"sizes": 50, "n": 200, "transition": "empty"},
    "Omega=I, p=50, n=200": {"sizes": 50, "n": 200, "dependence": "empty"},
    "p=100, n=60": {"sizes": [20] * 5, "n": 60},
}

TABLE_2 = {(500, 250): 0.427, (500, 100): 0.161, (500, 50): 0.133}
TABLE_2 |= {(1000, 500): 0.404, (1000, 200): 0.148, (1000, 100): 0.112}


def table_1(quick: bool) -> None:
    """All methods but the default choose their penalties on 1,000 validation pairs."""
    draws, methods = 1 if quick else 50, ["sGTG", "sCDG", "FLOG", "JGSE", "default"]

    def row(name: str) -> Iterator[str]:
        networks = [simulate(**EXAMPLES[name], validation=1000, seed=seed) for seed in range(draws)]
        yield name
        for method in methods:
            estimator = paper_method(method, subnetworks=len(EXAMPLES[name]["sizes"]))
            tpr, fpr, _, error = _summarize(estimator, networks, validate=method != "default")
            shown = "n/a" if method == "sCDG" and networks[0].B.nnz else figure(error)
            yield f"({tpr:.0%}, {fpr:.0%}), {shown}"

    names = ["Example 1", "Example 5"] if quick else EXAMPLES
    print_table(
        f"Table 1: (TPR, FPR), model error; {draws} draws",
        ["", *methods],
        (list(row(name)) for name in names),
    )


def other_shapes(quick: bool) -> None:
    """The default beside whole-network l1 FLOG tuned by BIC, with no validation data."""
    draws = 1 if quick else 10

    def row(name: str) -> list[Any]:
        networks = [simulate(**SHAPES[name], seed=100 + seed) for seed in range(draws)]
        ours, theirs = (_summarize(paper_method(m), networks, False) for m in ("default", "FLOG"))
        return [name, f"{ours[2]:.2f}", f"{theirs[2]:.2f}", f"{ours[3] / theirs[3]:.2f}"]

    header = ["network", "F1, default", "F1, l1 by BIC", "error, as a share of l1's"]
    print_table(
        f"Other shapes; {draws} draws", header, map(row, list(SHAPES)[2:3] if quick else SHAPES)
    )
    noise = np.random.default_rng(0).standard_normal((draws, 200, 50))
    shares = [np.count_nonzero(JGSE().fit(series).jag_) / (50 * 49) for series in noise]
    print(f"\nPure noise, p=50, T=200: at most {max(shares):.2%} of the pairs got an edge.")


def rand_index(quick: bool) -> None:
    """Two equal blocks and n=30, screened from the identity and clustered spectrally."""
    draws = 1 if quick else 10
    cases = [(500, q) for q in (0.1, 0.3, 0.5, 0.7)] + [(p, 0.5) for p in (100, 300, 700)]

    def row(p: int, q: float) -> list[Any]:
        scores = np.empty((draws, len(GRAPHS)))
        for seed in range(draws):
            network = simulate([p // 2] * 2, 30, dependence="equicorrelated", seed=seed)
            for column, graphs in enumerate(GRAPHS.values()):
                jag = paper_screening(standardized_moments(network.series), q, graphs)[1]
                scores[seed, column] = metrics.rand_index(
                    decompose.spectral(jag, 2), network.blocks
                ).plain
        return [p, q, *(f"{score:.2f}" for score in scores.mean(0))]

    rows = (row(*case) for case in ([(60, 0.5)] if quick else cases))
    print_table(f"Rand index against q and p; {draws} draws", ["p", "q", *GRAPHS], rows)


def table_2(quick: bool) -> None:
    """Time the same warm-started path of penalties with and without screening and decomposition."""

    def row(p: int, size: int) -> list[Any]:
        network = simulate([size] * (p // size), 100, dependence="equicorrelated", shuffle=True)
        moments = standardized_moments(network.series)
        start = time.perf_counter()
        _path(moments, None)
        whole = time.perf_counter()
        mask, jag = paper_screening(moments, 0.3)
        labels = decompose.spectral(jag, p // size)
        screened = time.perf_counter()
        for nodes in batch_blocks(members(labels), mask.device):
            _path(moments.select(nodes), gather(mask, nodes))
        end = time.perf_counter()
        times = [whole - start, screened - whole, end - screened, (end - whole) / (whole - start)]
        return [
            p,
            size,
            metrics.rand_index(labels, network.blocks).adjusted,
            *times,
            TABLE_2.get((p, size), ""),
        ]

    row(40, 20)  # Loads the compiled kernels.
    header = [
        "p",
        "block",
        "ARI",
        "whole FLOG, s",
        "GIST and cut, s",
        "blocks, s",
        "ratio",
        "paper",
    ]
    print_table("Table 2", header, (row(*case) for case in ([(60, 20)] if quick else TABLE_2)))


def _path(moments: Moments, mask: torch.Tensor | None) -> None:
    """Fit a 4 by 4 grid, from nearly empty graphs to dense ones, each fit starting at the last."""
    model = JointGraphVAR(moments.p, batch_shape=moments.n.shape, dtype=torch.float64)
    for number, lambda_omega in enumerate(np.geomspace(0.8, 0.2, 4)):
        for lambda_b in np.geomspace(0.8, 0.2, 4)[:: -1 if number % 2 else 1]:
            FLOG(model, lambda_b, lambda_omega, mask=mask, penalize_diagonal=True).solve(moments)


def _summarize(estimator: JGSE, networks: list[Simulation], validate: bool) -> list[float]:
    """Return the mean TPR, FPR and F1, and the 25% trimmed mean of the error in B, or in Omega."""
    rates, errors = [], []
    for network in networks:
        fit = estimator.fit(network.series, validation=network.validation if validate else None)
        found = metrics.edge_recovery(fit.jag_, network.jag)
        rates.append((found.tpr, found.fpr, found.f1))
        X = network.series[:-1] - network.series[:-1].mean(0)
        if network.B.nnz:
            errors.append(metrics.model_error(fit.transition_.T, network.B, X.T @ X))
        else:
            errors.append(metrics.precision_error(fit.precision_, network.Omega))
    return [*np.mean(rates, 0), float(scipy.stats.trim_mean(errors, 0.25))]
