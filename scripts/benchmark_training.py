"""Compare the graphs that training loops end on with those of `solve`, and with the truth.

python scripts/benchmark_training.py
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim.lr_scheduler import CosineAnnealingLR, StepLR

from tables import print_table
from torchjgse import JointGraphVAR, Moments, simulate
from torchjgse.optim import FLOG, GIST

NODES, ROWS = 20, 1000
SHAPES: list[dict[str, Any]] = [
    *({"seed": seed} for seed in range(10, 14)),
    {"seed": 14, "transition": "hub", "dependence": "chain"},
    {"seed": 15, "transition": "chain", "dependence": "hub"},
]


@dataclass(frozen=True)
class Loop:
    """A way to train. Each step takes ``passes`` batches of ``rows``."""

    optimizer: Callable[[JointGraphVAR], Any] = FLOG
    rows: int = 32
    passes: int = 1
    scheduler: Callable[[Any], Any] | None = None
    replacement: bool = False


LOOPS = {
    "FLOG, batches of 32": Loop(),
    "FLOG, batches of 32 drawn with replacement": Loop(replacement=True),
    "FLOG, four batches of 250 accumulated": Loop(rows=250, passes=4),
    "FLOG, batches of 32, cosine schedule": Loop(scheduler=partial(CosineAnnealingLR, T_max=30)),
    "FLOG, batches of 32, `lr` cut tenfold each epoch": Loop(scheduler=lambda o: StepLR(o, 1)),
    "GIST with `q=0.3`, batches of 32": Loop(partial(GIST, q=0.3)),
}


def train(loop: Loop, x: Tensor, y: Tensor, epochs: int) -> JointGraphVAR:
    """Train a network for each shape, as one batch."""
    model = JointGraphVAR(NODES, batch_shape=x.shape[:1])
    optimizer = loop.optimizer(model)
    scheduler = loop.scheduler(optimizer) if loop.scheduler else None

    def closure(rows: Tensor) -> Tensor:
        loss = model.loss(x[:, rows], y[:, rows]) / loop.passes
        loss.sum().backward()
        return loss

    for _ in range(epochs):
        order = torch.randint(ROWS, (ROWS,)) if loop.replacement else torch.randperm(ROWS)
        for number, rows in enumerate(order.split(loop.rows), 1):
            if number % loop.passes:
                closure(rows)
            else:
                optimizer.step(partial(closure, rows))
        if scheduler:
            scheduler.step()
    return model


def f1(found: Tensor, wanted: Tensor) -> Tensor:
    """Return the F1 of each network's pairs."""
    return 2 * (found & wanted).sum((1, 2)) / (found.sum((1, 2)) + wanted.sum((1, 2)))


def compare(epochs: int) -> Iterator[list[object]]:
    """Yield a row of the table for each loop."""
    truths = [simulate(NODES, ROWS, **shape) for shape in SHAPES]
    true = torch.stack([torch.tensor(truth.jag.toarray()) for truth in truths])
    series = torch.stack([torch.tensor(truth.series).float() for truth in truths])
    series = (series - series.mean(1, keepdim=True)) / series.std(1, keepdim=True)
    x, y = series[:, :-1], series[:, 1:]
    for name, loop in LOOPS.items():
        torch.manual_seed(0)
        reference = JointGraphVAR(NODES, batch_shape=x.shape[:1])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "GIST ran out")  # Its pattern settles long before.
            loop.optimizer(reference).solve(Moments.from_pairs(x, y), max_iter=20 * epochs + 100)
        found, solved = train(loop, x, y, epochs).jag() > 0, reference.jag() > 0
        agreement = f1(found, solved)
        figures = (
            agreement.mean(),
            agreement.min(),
            f1(found, true).mean(),
            f1(solved, true).mean(),
        )
        yield [name, *(f"{figure:.2f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=30)
    header = ["loop", "F1 on `solve`", "worst", "F1 on the truth", "that of `solve`"]
    print_table("Training loops", header, compare(parser.parse_args().epochs))


if __name__ == "__main__":
    main()
