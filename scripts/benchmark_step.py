"""Time a mini-batch step of FLOG beside one of Adam, in processor time.

The times are those of the second half of the epochs.

python scripts/benchmark_step.py
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from tables import print_table
from torchjgse import JointGraphVAR, SparseGraphVAR, simulate
from torchjgse.optim import FLOG, GIST

BATCHES = 8

Loss = Callable[[Tensor, Tensor], Tensor]
Contender = tuple[torch.optim.Optimizer, Loss]


def batches_of(series: np.ndarray, rows: int) -> list[tuple[Tensor, Tensor]]:
    """Return the standardised lagged pairs in float32."""
    values = torch.tensor((series - series.mean(0)) / series.std(0)).float()
    return list(zip(values[:-1].split(rows), values[1:].split(rows), strict=True))[:BATCHES]


def milliseconds(contenders: list[Contender], batches: list, epochs: int) -> np.ndarray:
    """Return the mean time of each one's step in each epoch. They take turns, epoch by epoch."""

    def closure(optimizer: torch.optim.Optimizer, loss: Loss, x: Tensor, y: Tensor) -> Tensor:
        optimizer.zero_grad()
        value = loss(x, y)
        value.backward()
        return value

    times = np.empty((epochs, len(contenders)))
    for epoch, number in np.ndindex(times.shape):
        start, (optimizer, loss) = time.process_time(), contenders[number]
        for batch in batches:
            optimizer.step(partial(closure, optimizer, loss, *batch))
        times[epoch, number] = time.process_time() - start
    return 1000 * times / len(batches)


def dense(sizes: list[int], epochs: int) -> Iterator[list[object]]:
    """Yield a row for each size of `JointGraphVAR`."""
    for p in sizes:
        batches = batches_of(simulate(p, 128 * BATCHES + 1, topology="random").series, 128)
        one, other = JointGraphVAR(p), JointGraphVAR(p)
        contenders = [(torch.optim.Adam(one.parameters()), one.loss), (FLOG(other), other.loss)]
        times = milliseconds(contenders, batches, epochs)
        (adam, flog), early = times[epochs // 2 :].mean(0), times[:3].mean(0)
        yield [p, adam, flog, flog / adam, early[1] / early[0]]


def by_hand(model: SparseGraphVAR) -> Contender:
    """Return Adam and the pseudo-likelihood, on plain tensors with no guard."""
    parameters = [value.detach().clone().requires_grad_() for value in model.parameters()]
    (sources, targets), (rows, columns) = model.transition_index, model.dependence_index
    drives, links, intercept = parameters

    def loss(x: Tensor, y: Tensor) -> Tensor:
        residual = (y - intercept).index_add(1, targets, -x[:, sources] * drives)
        weighted = torch.zeros_like(y).index_add(1, rows, residual[:, columns] * links)
        weighted = weighted.index_add(1, columns, residual[:, rows] * (links * (rows != columns)))
        own = links[rows == columns]
        return (weighted.square().mean(0) / own - own.log()).sum() / 2

    return torch.optim.Adam(parameters), loss


def sparse(p: int, epochs: int) -> Iterator[list[object]]:
    """Yield a row for each optimizer of a `SparseGraphVAR` with the true edges."""
    truth = simulate(p, 256 * BATCHES + 1, topology="random")
    batches, spread = batches_of(truth.series, 256), truth.series.std(0)
    B, Omega = truth.B * spread[:, None] / spread, truth.Omega * spread[:, None] * spread
    own = [SparseGraphVAR(B, Omega, np.zeros(p)).float() for _ in range(3)]
    contenders = {
        "Adam, written by hand": by_hand(own[0]),
        "Adam": (torch.optim.Adam(own[0].parameters()), own[0].pseudo_loss),
        "FLOG": (FLOG(own[1]), own[1].pseudo_loss),
        "GIST": (GIST(own[2], q=2 / p), own[2].pseudo_loss),
    }
    times = milliseconds(list(contenders.values()), batches, epochs)[epochs // 2 :].mean(0)
    for name, mean in zip(contenders, times, strict=True):
        yield [name, mean, mean / times[0]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[20, 50, 100, 200, 500])
    parser.add_argument("--sparse-nodes", type=int, default=2000)
    parser.add_argument("--epochs", type=int, default=16)
    options = parser.parse_args()
    list(dense([16], 1))  # This loads the compiled kernels.
    header = ["nodes", "Adam, ms", "FLOG, ms", "ratio", "ratio in the first 24 steps"]
    print_table("JointGraphVAR, 128 rows", header, dense(options.nodes, options.epochs))
    title = f"SparseGraphVAR of {options.sparse_nodes:,} nodes, 256 rows"
    print_table(
        title, ["step", "ms", "ratio"], sparse(options.sparse_nodes, min(options.epochs, 4))
    )


if __name__ == "__main__":
    main()
