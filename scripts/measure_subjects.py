"""Measure `GroupJGSE` and `compare_groups`, for the tables of docs/subjects.md.

``--quick`` only shows that the script works. The peer is R's graphicalVAR, if it is installed.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import scipy.io

from benchmarks import processes
from simulated_subjects import KINDS, Truth, draw_subjects, errors
from tables import print_table
from torchjgse import JGSE, Adjust, GroupJGSE, Network, read_series
from torchjgse.analysis import compare_groups
from torchjgse.data.subjects import Subjects
from torchjgse.exceptions import recording

DESIGNS = [(12, 25, 60, "random"), (20, 15, 120, "hub")]
"""Nodes, subjects, rows of each, and the shape of the graphs."""

NULLS = {
    "15 and 15 subjects, few changes": ("few changes", 15, 15, 60),
    "6 with 25 rows and 24 with 60, few changes": ("few changes", 6, 24, 25),
}
"""The kind of subjects, the sizes of the groups, and the rows of the first group's subjects."""

FIRST_SEED = 100
"""The method was built on seeds below it."""

MEASURES = ["error of B", "of the partial correlations", "F1 of B", "F1 of Omega"]


def stacked(networks: Iterable[Network]) -> tuple[np.ndarray, np.ndarray]:
    B, Omega = zip(*((own.B.toarray(), own.Omega.toarray()) for own in networks), strict=True)
    return np.array(B), np.array(Omega)


def pooled_fit(series: np.ndarray) -> Network:
    return JGSE(adjust=Adjust(levels=True)).fit(list(series)).network_


def two_fits(truth: Truth, kind: str) -> list[np.ndarray]:
    """Return the `errors` of the group's fit and of its rival: separate fits, or else pooling."""
    if kind == "unrelated":
        rival = [JGSE(adjust=Adjust()).fit(own).network_ for own in truth.series]
    else:
        rival = [pooled_fit(truth.series)]
    own = GroupJGSE().fit(truth.series).subjects_.values()
    return [errors(truth, *stacked(networks)) for networks in (own, rival)]


def accuracy(arguments: argparse.Namespace) -> None:
    designs, seeds = ([(6, 3, 60, "random")], 1) if arguments.quick else (DESIGNS, 3)

    def rows() -> Iterator[list[object]]:
        for kind in KINDS[: 1 if arguments.quick else None]:
            for *sizes, shape in designs:
                truths = (draw_subjects(kind, *sizes, FIRST_SEED + n, shape) for n in range(seeds))
                means = np.mean([two_fits(truth, kind) for truth in truths], 0)
                cells = (" / ".join(f"{value:.3f}" for value in column) for column in means.T)
                yield [kind, ", ".join(map(str, sizes)), *cells]

    header = ["subjects", "nodes, subjects, rows", *MEASURES]
    print_table("GroupJGSE / pooling, or for unrelated subjects separate fits", header, rows())


def size(arguments: argparse.Namespace) -> None:
    trials = 1 if arguments.quick else arguments.trials

    def trial(kind: str, one: int, other: int, rows: int, seed: int) -> tuple[float, ...]:
        series = draw_subjects(kind, 6, one + other, 60, seed).series
        result = compare_groups(series[:one, :rows], series[one:], permutations=199)
        edges = result.edges[["p_adjusted", "p_value"]] <= 0.05
        return result.p_value <= 0.05, edges["p_adjusted"].any(), edges["p_value"].mean()

    def shares(design: tuple[str, int, int, int]) -> list[str]:
        results = [trial(*design, FIRST_SEED + number) for number in range(trials)]
        return [f"{share:.1%}" for share in np.mean(results, 0)]

    print_table(
        f"Rejections at 5% of {trials} trials without a difference",
        ["groups", "`p_value`", "any `p_adjusted`", "an edge's `p_value`"],
        ([name, *shares(design)] for name, design in NULLS.items()),
    )


def real(arguments: argparse.Namespace) -> None:
    if arguments.data is None:
        print("\nThe public data are skipped: name their folder.")
        return
    scans = scipy.io.loadmat(arguments.data / "netsim/sim3.mat")["ts"].reshape(50, 200, -1)
    diaries = read_series(arguments.data / "diaries/bringmann2013.txt")

    def row(name: str, series: object) -> list[object]:
        start = time.perf_counter()
        group = GroupJGSE().fit(series)
        seconds = time.perf_counter() - start
        return [name, len(group.subjects_), group.shared_.p, seconds, *held_out_errors(series)]

    header = ["data", "subjects", "nodes", "seconds", "own networks", "the shared one"]
    sets = {"NetSim": scans[:3]} if arguments.quick else {"diaries": diaries, "NetSim": scans}
    print_table("Time, and held-out loss", header, (row(*item) for item in sets.items()))


def held_out_errors(series: object) -> list[float]:
    """Return the median subject's loss on their last quarter, with their own and shared graphs."""
    subjects, early, late = Subjects.of(series), {}, {}
    for name, part in zip(subjects.names, subjects.parts, strict=True):
        gap = np.full((1, subjects.p), np.nan)
        rows = np.concatenate([piece for run in part.values for piece in (run, gap)])
        early[name], late[name] = np.split(rows, [3 * len(rows) // 4])
    group, losses = GroupJGSE().fit(early), []
    for name, own in group.subjects_.items():
        if np.isfinite(late[name][1:] + late[name][:-1]).all(1).sum() > 1:
            shared = group.shared_.for_subject(early[name])
            losses.append([-network.score(late[name]) for network in (own, shared)])
    return list(np.median(losses, 0))


def run_peer(series: np.ndarray, grid: int) -> dict[str, np.ndarray]:
    """Return what mlGraphicalVAR finds, in the units of the series."""
    subjects, rows, p = series.shape
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([np.repeat(np.arange(subjects), rows), series.reshape(-1, p)])
        np.savetxt(Path(folder, "series.in"), table)
        command = ["Rscript", str(processes.HERE / "subjects.R"), folder, str(grid)]
        subprocess.run(command, check=True, capture_output=True)
        found = {path.stem: np.loadtxt(path) for path in Path(folder).glob("*.out")}
    # It standardises everyone together for the shared network, and each subject for their own.
    for name, scale in (("B", series.std(1)), ("shared_B", series.std((0, 1))[None])):
        found[name] = found[name].reshape(-1, p, p) * scale[:, None] / scale[..., None]
    return found


def peer(arguments: argparse.Namespace) -> None:
    if arguments.quick or not processes.installed("graphicalVAR"):
        print("\nThe peer is skipped: it needs R's graphicalVAR, and a full run.")
        return

    def rows() -> Iterator[list[object]]:
        for kind in arguments.kinds:
            truth = draw_subjects(kind, 6, 10, 60, FIRST_SEED)
            start = time.perf_counter()
            group = GroupJGSE().fit(truth.series)
            seconds = time.perf_counter() - start
            yield [kind, "GroupJGSE", *errors(truth, *stacked(group.subjects_.values())), seconds]
            found = run_peer(truth.series, arguments.grid)
            for label, B, Omega in (("own", "B", "Omega"), ("shared", "shared_B", "shared_Omega")):
                scores = errors(truth, found[B], found[Omega].reshape(found[B].shape))
                yield [kind, f"mlGraphicalVAR, {label}", *scores, float(found["seconds"])]

    header = ["subjects", "networks", *MEASURES, "seconds"]
    print_table("10 subjects of 6 nodes and 60 rows", header, rows())


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, size, real, peer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of public data")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS[:1], help="for the peer")
    parser.add_argument("--grid", type=int, default=15, help="the peer's nLambda; its own is 50")
    parser.add_argument("--trials", type=int, default=150, help="for each size")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    with recording(silent=True):
        GroupJGSE().fit(draw_subjects("alike", 3, 2, 30, 0).series)  # Compiling is not timed.
        for name in arguments.only:
            parts[name](arguments)


if __name__ == "__main__":
    main()
