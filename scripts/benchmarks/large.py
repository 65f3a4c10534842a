"""Large simulated networks: blocks in shuffled order, n=300, default settings."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from benchmarks.inputs import Inputs, flog_problem
from benchmarks.processes import run
from tables import print_table

_TILE = 2048


def large_networks(inputs: Inputs) -> None:
    size, shrink = (20, 10) if inputs.quick else (100, 1)
    unequal = np.geomspace(size // 5, 4 * size, 80 // shrink).round().astype(int).tolist()
    cases: list[tuple[str, str, dict[str, Any]]] = [
        ("equal blocks", "dense", {"sizes": [size] * (20 // shrink)}),
        ("equal blocks", "tiled", {"sizes": [size] * (20 // shrink)}),
        (f"blocks of {min(unequal)} to {max(unequal)}", "tiled", {"sizes": unequal}),
        (
            "3 edges a block between blocks",
            "tiled",
            {"sizes": [size] * (100 // shrink), "bridges": 300 // shrink},
        ),
        ("equal blocks", "tiled", {"sizes": [size] * 100}),
        ("equal blocks", "tiled", {"sizes": [size] * 1000}),
    ]

    def row(name: str, strategy: str, shape: dict[str, Any]) -> list[Any]:
        p, answer = sum(shape["sizes"]), run("network", options={"strategy": strategy}, **shape)
        if "note" in answer:
            inputs.failures.append(f"p={p} {answer['note']}")
            return [name, p, strategy, answer["note"]]
        product = _tiled_product(p)
        left_out = "" if answer["left_out"] is None else f"{answer['left_out']:.1%}"
        costs = [answer["seconds"], product, answer["seconds"] / product, answer["megabytes"] / 1e3]
        return [
            name,
            f"{p:,}",
            strategy,
            *costs,
            f"{answer['ari']:.3f}",
            f"{answer['f1']:.3f}",
            left_out,
        ]

    header = [
        "network",
        "p",
        "strategy",
        "seconds",
        "product, s",
        "products",
        "peak GB",
        "block ARI",
        "F1",
        "left out",
    ]
    print_table(
        "Large networks", header, (row(*case) for case in cases[: 2 if inputs.quick else None])
    )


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


def _tiled_product(p: int) -> float:
    """Return the time of the data's float32 product with itself, all p^2 entries, tile by tile."""
    tiles = torch.randn(p, 300, generator=torch.Generator().manual_seed(0)).split(_TILE)
    space = torch.empty(_TILE**2)
    start = time.perf_counter()
    for left in tiles:
        for right in tiles:
            torch.mm(left, right.T, out=space[: len(left) * len(right)].view(len(left), -1))
    return time.perf_counter() - start
