"""Time the same work on the CPU and on a device, and check that their answers agree.

python scripts/benchmark_device.py --device cuda
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from tables import print_table
from torchjgse import JGSE, JointGraphVAR, Moments, graphical_lasso, simulate
from torchjgse.optim import FLOG, GIST

Job = Callable[[str], float]


def jobs(p: int) -> dict[str, Job]:
    """Return pieces of work, each of which gives a loss. Reading it waits for the device."""
    series = simulate([p // 10] * 10, 2 * p).series
    moments = Moments.from_series(series / series.std(0))
    noise = np.random.default_rng(0).standard_normal((2 * p, 100, 20))
    small, large = Moments.from_series(noise).yy, simulate([p // 10] * 100, 300).series

    def model(device: str) -> JointGraphVAR:
        return JointGraphVAR(p, device=device, dtype=torch.float64)

    return {
        f"graphical lasso, p={p}": lambda on: float(graphical_lasso(moments.yy.to(on), 0.1).loss),
        f"{2 * p} graphical lassos, p=20": lambda on: float(
            graphical_lasso(small.to(on), 0.1).loss.mean()
        ),
        f"FLOG, p={p}": lambda on: float(FLOG(model(on), 0.1, 0.06).solve(moments).loss),
        f"50 GIST steps, p={p}": lambda on: float(
            GIST(model(on)).solve(moments, max_iter=50, warn=False).loss
        ),
        f"tuned, dense, p={p}": lambda on: -JGSE(device=on).fit(series).score(series),
        f"tuned, tiled, p={10 * p}": lambda on: (
            -JGSE(device=on, strategy="tiled").fit(large).score(large)
        ),
    }


def compare(name: str, job: Job, device: str) -> list[Any]:
    seconds, losses = [], []
    for on in ("cpu", device):
        start = time.perf_counter()
        losses.append(job(on))
        seconds.append(time.perf_counter() - start)
    return [name, *seconds, seconds[0] / seconds[1], f"{abs(losses[1] / losses[0] - 1):.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--nodes", type=int, default=1000, help="p, a multiple of 10")
    arguments = parser.parse_args()
    for on in ("cpu", arguments.device):  # Warms both up, and names a missing device.
        try:
            JGSE(device=on).fit(simulate([15, 15], 100).series)
        except ValueError as error:
            parser.error(str(error))
    header = ["work", "CPU, s", f"{arguments.device}, s", "speed-up", "relative difference in loss"]
    rows = (compare(name, job, arguments.device) for name, job in jobs(arguments.nodes).items())
    print_table(f"The CPU beside {arguments.device}", header, rows)


if __name__ == "__main__":
    main()
