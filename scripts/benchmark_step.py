"""Time a mini-batch step of FLOG beside one of Adam, in processor time.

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


def batches_of(series: np.ndarray, rows: int) -> list[tuple[Tensor, Tensor]]:
    """Return the standardised lagged pairs in float32."""
    values = torch.tensor((series - series.mean(0)) / series.std(0)).float()
    return list(zip(values[:-1].split(rows), values[1:].split(rows), strict=True))[:BATCHES]


def milliseconds(optimizer: torch.optim.Optimizer, loss: Loss, batches: list, epochs: int) -> float:
    """Return the mean time of a step, after as many epochs that are not timed."""

    def closure(x: Tensor, y: Tensor) -> Tensor:
        optimizer.zero_grad()
        value = loss(x, y)
        value.backward()
        return value

    for _ in range(2):
        start = time.process_time()
        for batch in batches * epochs:
            optimizer.step(partial(closure, *batch))
    return 1000 * (time.process_time() - start) / (epochs * len(batches))


def dense(sizes: list[int], epochs: int) -> Iterator[list[object]]:
    """Yield a row for each size of `JointGraphVAR`."""
    for p in sizes:
        batches = batches_of(simulate(p, 128 * BATCHES + 1, topology="random").series, 128)
        one, other = JointGraphVAR(p), JointGraphVAR(p)
        adam = milliseconds(torch.optim.Adam(one.parameters()), one.loss, batches, epochs)
        flog = milliseconds(FLOG(other), other.loss, batches, epochs)
        yield [p, f"{adam:.1f}", f"{flog:.1f}", f"{flog / adam:.1f}"]


def by_hand(model: SparseGraphVAR) -> tuple[torch.optim.Optimizer, Loss]:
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
    plain = milliseconds(*by_hand(SparseGraphVAR(B, Omega, np.zeros(p)).float()), batches, epochs)
    yield ["Adam, written by hand", f"{plain:.1f}", "1.0"]
    for name, optimizer in (
        ("Adam", lambda model: torch.optim.Adam(model.parameters())),
        ("FLOG", FLOG),
        ("GIST", partial(GIST, q=2 / p)),
    ):
        model = SparseGraphVAR(B, Omega, np.zeros(p)).float()
        own = milliseconds(optimizer(model), model.pseudo_loss, batches, epochs)
        yield [name, f"{own:.1f}", f"{own / plain:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[20, 50, 100, 200, 500])
    parser.add_argument("--sparse-nodes", type=int, default=2000)
    parser.add_argument("--epochs", type=int, default=3)
    options = parser.parse_args()
    header = ["nodes", "Adam, ms", "FLOG, ms", "ratio"]
    print_table("JointGraphVAR, 128 rows", header, dense(options.nodes, options.epochs))
    title = f"SparseGraphVAR of {options.sparse_nodes:,} nodes, 256 rows"
    print_table(title, ["step", "ms", "ratio"], sparse(options.sparse_nodes, options.epochs))


if __name__ == "__main__":
    main()
