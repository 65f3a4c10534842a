"""Large simulated networks: nodes in shuffled order, default settings, n=300 unless stated."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from benchmarks.inputs import Inputs, flog_problem
from benchmarks.processes import run
from tables import print_table
from torchjgse.data.topologies import TOPOLOGIES

_TILE, _MOST_STRIPS = 2048, 50

Case = tuple[str, str, dict[str, Any]]
"""A name, a strategy, and the arguments of `simulate`."""


def large_networks(inputs: Inputs) -> None:
    unequal = np.geomspace(20, 400, 80).round().astype(int).tolist()
    cases: list[Case] = [
        (topology, "auto", {"sizes": 4_000, "n": 500, "topology": topology})
        for topology in TOPOLOGIES
    ]
    cases += [
        ("blocks of 20 to 400", "auto", {"sizes": unequal}),
        ("blocks, with 3 edges each to others", "auto", {"sizes": [100] * 100, "bridges": 300}),
        ("blocks", "auto", {"sizes": [100] * 100}),
    ]
    _report("Large networks", cases, inputs)


def in_blocks(inputs: Inputs) -> None:
    _report("100,000 nodes in blocks", [("blocks", "auto", {"sizes": [100] * 1000})], inputs)


def connected(inputs: Inputs, p: int = 100_000) -> None:
    case = ("small-world", "auto", {"sizes": p, "topology": "small-world"})
    _report(f"{p:,} connected nodes", [case], inputs)


def huge(inputs: Inputs) -> None:
    connected(inputs, 300_000)


def against_dense(inputs: Inputs) -> None:
    cases: list[Case] = [
        (topology, strategy, {"sizes": 1_000, "topology": topology})
        for topology in TOPOLOGIES
        for strategy in ("dense", "tiled")
    ]
    _report("The two strategies", cases, inputs)


def middling(inputs: Inputs) -> None:
    cases: list[Case] = [
        (name, strategy, shape)
        for p in (500, 1_500, 3_000)
        for name, shape in (
            ("blocks", {"sizes": [100] * (p // 100)}),
            ("random", {"sizes": p, "topology": "random"}),
            ("blocks under a factor", {"sizes": [100] * (p // 100), "factor": 0.7}),
        )
        for strategy in ("auto", "dense")
        if strategy == "auto" or p == 500 or (p, name) == (1_500, "blocks")
    ]
    _report("The default from 500 to 3,000 nodes", cases, inputs)


def _report(title: str, cases: list[Case], inputs: Inputs) -> None:
    def row(name: str, strategy: str, shape: dict[str, Any]) -> list[Any]:
        if inputs.quick:
            shape = shape | {"sizes": 40 if "topology" in shape else [20, 20]}
        p, n = int(np.sum(shape["sizes"])), shape.get("n", 300)
        answer = run("network", options={"strategy": strategy}, **shape)
        if "note" in answer:
            inputs.failures.append(f"p={p} {answer['note']}")
            return [name, p, n, strategy, answer["note"]]
        seconds, used = answer["seconds"], answer["strategy"]
        costs = [seconds, seconds / _tiled_product(p, n), answer["megabytes"] / 1e3]
        ari = "" if "topology" in shape else f"{answer['ari']:.3f}"
        label = used if used == strategy else f"{strategy}: {used}"
        return [name, f"{p:,}", n, label, *costs, ari, f"{answer['f1']:.3f}"]

    header = ["network", "p", "n", "strategy", "seconds", "products", "peak GB", "block ARI", "F1"]
    print_table(title, header, (row(*case) for case in cases[: 1 if inputs.quick else None]))


def scaling(inputs: Inputs) -> None:
    """Time against p, for one fit at given penalties and for the tuned default."""
    curves = {
        "MRCE, one fit": (20, 40, 80, 160),
        "FLOG, one fit": (20, 40, 80, 160, 320, 640, 1280),
        "JGSE, tuned, dense": (20, 40, 80, 160, 320, 640),
        "JGSE, tuned, tiled": (640, 2560, 10240, 40960),
    }
    points: dict[str, list[tuple[int, float]]] = {name: [] for name in curves}

    def rows() -> Iterator[list[Any]]:
        for name, sizes in curves.items():
            for p in (20,) if inputs.quick else sizes:
                program, *_, last = name.split(", ")
                if program == "JGSE":
                    answer = run("network", options={"strategy": last}, sizes=[20] * (p // 20))
                else:
                    answer = run(program, **flog_problem(p))
                if "note" not in answer:
                    points[name].append((p, float(answer["seconds"])))
                yield [name, p, answer.get("note") or float(answer["seconds"])]

    print_table("Time against p", ["program", "p", "seconds"], rows())
    if inputs.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4), layout="constrained")
        axis = figure.subplots()
        for (name, curve), marker in zip(points.items(), "so^D", strict=True):
            if curve:
                axis.loglog(*zip(*curve, strict=True), marker=marker, label=name)
        axis.set(xlabel="nodes, p", ylabel="seconds")
        axis.grid(alpha=0.3)
        axis.legend(frameon=False)
        figure.savefig(inputs.plot, dpi=110)


def _tiled_product(p: int, n: int) -> float:
    """Return the time of the data's float32 product with itself, all p^2 entries, tile by tile.

    Of a very long product, the first strips are timed: the others are just like them.
    """
    tiles = torch.randn(p, n, generator=torch.Generator().manual_seed(0)).split(_TILE)
    space = torch.empty(_TILE**2)
    start = time.perf_counter()
    for left in tiles[:_MOST_STRIPS]:
        for right in tiles:
            torch.mm(left, right.T, out=space[: len(left) * len(right)].view(len(left), -1))
    return (time.perf_counter() - start) * p / sum(map(len, tiles[:_MOST_STRIPS]))
