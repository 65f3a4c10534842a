"""Costs that have no peer: a step of GIST, and starting up."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from typing import Any

import torch

from benchmarks.inputs import Inputs
from paper.methods import standardized_moments
from tables import print_table
from torchjgse import JointGraphVAR, simulate
from torchjgse.optim import GIST


def gist_step(inputs: Inputs) -> None:
    """The mean over the paper's 50 steps from the identity, with rejected trials and set-up.

    Solves and products are timed in turns. The median solve is held against the fastest product.
    """

    def row(p: int, dtype: torch.dtype) -> list[Any]:
        moments = standardized_moments(simulate([50] * (p // 50), 1000).series)
        matrix = moments.xx.to(dtype)
        products, steps = [], []
        for _ in range(5 if p < 1000 else 1):
            products += timeit.repeat(lambda: matrix @ matrix, number=1, repeat=10)
            screen = GIST(JointGraphVAR(p, dtype=dtype), 0.1)
            start = time.perf_counter()
            count = int(screen.solve(moments, max_iter=50, warn=False).iterations)
            steps.append((time.perf_counter() - start) / count)
        step, product = statistics.median(steps), min(products)
        return [p, str(dtype).removeprefix("torch."), 1e3 * step, 1e3 * product, step / product]

    row(100, torch.float32)  # Loads the parts of torch that an optimizer needs.
    sizes = (50,) if inputs.quick else (500, 2000)
    rows = (row(p, dtype) for p in sizes for dtype in (torch.float64, torch.float32))
    print_table("One GIST step", ["p", "dtype", "step, ms", "product, ms", "products"], rows)


def cold_start(inputs: Inputs) -> None:
    """Whole processes, with an empty cache of compiled kernels and then a filled one."""
    fit = "import torchjgse as t; t.JGSE().fit(t.simulate(10, 100).series)"
    commands = {"`torchjgse --help`": ["-m", "torchjgse", "--help"]}
    if not inputs.quick:
        commands |= {
            "importing torch and scikit-learn": ["-c", "import torch, sklearn.cluster"],
            "first fit ever, p=10": ["-c", fit],
            "first fit in a later process": ["-c", fit],
        }

    def seconds(command: list[str], cache: str) -> float:
        start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, *command], env=environment, check=True, capture_output=True)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as cache:
        rows = ([name, seconds(command, cache)] for name, command in commands.items())
        print_table("A cold start", ["process", "seconds"], rows)
