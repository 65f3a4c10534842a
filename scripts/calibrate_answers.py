"""Measure the size of Granger and subject tests, the coverage of bands, and the monitor."""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate_edges import SCENARIOS
from real_series import recursion
from scenarios import Scenario
from tables import print_table
from torchjgse import JGSE, GroupJGSE, analysis, simulate


def draw_subjects(generator: np.random.Generator, visits: int = 1) -> list[list[np.ndarray]]:
    """Return each visit of 20 subjects, whose own drives have mean zero."""
    own = [np.where(np.eye(6), 0.3, generator.normal(0, 0.15, (6, 6))) for _ in range(20)]
    return [[recursion(generator.standard_normal((100, 6)), B) for B in own] for _ in range(visits)]


def subject_size(seeds: Iterable[int]) -> float:
    """Return the share of those drives that `edge_tests` rejects at 5%."""
    draws = (draw_subjects(np.random.default_rng(seed))[0] for seed in seeds)
    tests = pd.concat(analysis.edge_tests(JGSE().fit(runs), runs) for runs in draws)
    return (tests.query("lag > 0 and source != target")["p_value"] < 0.05).mean()


def granger_size(seeds: Iterable[int]) -> list[float]:
    """Return for each scenario of the edge tests the share of false pairs rejected at 5%."""

    def rejected(scenario: Scenario, seed: int) -> pd.Series:
        draw = scenario.draw(seed)
        fit = scenario.fit(draw.series, draw.inputs)
        table = analysis.granger(fit, draw.series, inputs=draw.inputs)
        real = (draw.B != 0).reshape(-1, *draw.Omega.shape).any(0)
        return table["p_value"][~real[table["source"], table["target"]]] < 0.05

    return [pd.concat(rejected(own, seed) for seed in seeds).mean() for own in SCENARIOS.values()]


def paired_size(seeds: Iterable[int]) -> float:
    """Return the share of edges that seem to change between two visits, when none does."""
    draws = (draw_subjects(np.random.default_rng(seed), 2) for seed in seeds)
    tests = pd.concat(analysis.compare_groups(*visits, paired=True).edges for visits in draws)
    return (tests["p_value"] < 0.05).mean()


def between_edges(seeds: Iterable[int]) -> float:
    """Return the mean number of edges in `between_`, of 15, among independent levels."""
    counts = []
    for generator in map(np.random.default_rng, seeds):
        runs = [generator.standard_normal((30, 6)) + generator.normal(0, 2, 6) for _ in range(40)]
        counts.append(len(GroupJGSE().fit(runs).between_.edges()))
    return float(np.mean(counts))


def band_coverage(seeds: Iterable[int], resamples: int = 200, volatile: bool = False) -> float:
    """Return how often a 90% band holds a true entry of B, or of B squared, that is not zero."""
    covered = []
    for seed in seeds:
        truth = simulate(8, 500, seed=seed)
        B, series = truth.B.toarray(), truth.series
        if volatile:
            noise = series[1:] - series[:-1] @ B
            series = recursion(noise * np.repeat([1, 2.5] * 5, 50)[:, None], B)

        def powers(B: np.ndarray) -> np.ndarray:
            return np.stack([B, B @ B])

        bands = analysis.bootstrap(
            JGSE().fit(series), series, lambda fit: powers(fit.B.toarray()), resamples=resamples
        )
        real = powers(B)
        covered += [*((bands.lower <= real) & (real <= bands.upper))[real != 0]]
    return float(np.mean(covered))


def named_cut_edges(seeds: Iterable[int]) -> float:
    """Return how often the monitor's first edge is the drive that was cut for 300 rows."""
    named = []
    for seed in seeds:
        truth, generator = simulate(10, 2600, seed=seed), np.random.default_rng(seed)
        B, series = truth.B.toarray(), truth.series
        noise, drives = (
            series[1:] - series[:-1] @ B,
            np.argwhere((B != 0) & ~np.eye(10, dtype=bool)),
        )
        source, target = generator.choice(drives)
        B[source, target] = 0
        later = np.r_[series[2000:2300], recursion(np.r_[series[[2300]], noise[2300:]], B)]
        watch = analysis.monitor(JGSE().fit(series[:1000]), later, reference=series[1000:2000])
        named.append(
            watch.edges.loc[0, ["source", "target", "lag"]].tolist() == [source, target, 1]
        )
    return float(np.mean(named))


def plant_detections(folder: Path) -> list[float]:
    """Return the shares of faulty rows that the monitor and the rows' Mahalanobis length flag.

    Then the same for the rows before each fault.
    """
    data = np.load(folder / "plant" / "tennessee_eastman.npz")
    train, normal = data["train"].astype(float), data["normal"].astype(float)
    fit, inverse = JGSE().fit(train), np.linalg.inv(np.cov(train.T))

    def lengths(rows: np.ndarray) -> np.ndarray:
        return ((rows - train.mean(0)) @ inverse * (rows - train.mean(0))).sum(1)

    faults = [data[name].astype(float) for name in data if name.startswith("fault")]
    ours = np.array([analysis.monitor(fit, rows, reference=normal).alarm for rows in faults])
    theirs = np.array([lengths(rows) > np.quantile(lengths(normal), 0.99) for rows in faults])
    return [
        own[:, part].mean() for part in (slice(160, None), slice(160)) for own in (ours, theirs)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that has plant/")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(100, 100 + arguments.seeds)
    figures = {
        "size of 5% edge tests over subjects": subject_size(seeds),
        "size of 5% paired comparisons": paired_size(seeds),
        "false edges between subjects": between_edges(seeds),
        "coverage of 90% bands": band_coverage(seeds),
        "the same with changing volatility": band_coverage(seeds, volatile=True),
        "cut edges that are named": named_cut_edges(seeds),
    }
    sizes = zip(SCENARIOS, granger_size(seeds[:5]), strict=True)
    figures |= {f"size of Granger tests: {name}": size for name, size in sizes}
    if arguments.data:
        names = ["monitor", "Mahalanobis", "monitor, before", "Mahalanobis, before"]
        found = plant_detections(arguments.data)
        figures |= {f"plant alarms: {name}": x for name, x in zip(names, found, strict=True)}
    print_table("Answers", ["measure", "value"], ([k, f"{x:.3f}"] for k, x in figures.items()))


if __name__ == "__main__":
    main()
