"""Count the common factors, by how much each improves on a sparse network."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import torch

from torchjgse.adjust import loop
from torchjgse.adjust.completion import Completion
from torchjgse.adjust.equation import Adjustment
from torchjgse.adjust.grid import Grid
from torchjgse.adjust.panel import AdjustedPanel
from torchjgse.linalg.spectra import log_determinant

_TRIAL_ROUNDS = 3
"""Enough to compare numbers of factors, each of which gains or costs hundreds in deviance."""

_PROBES = 4
"""Of the unknowns' log-determinant. Its error is then far below such differences."""


class Rough(Protocol):
    """Fits a rough network to each round's rows, going on from its last ``fit``."""

    fit: Any
    score: float
    """What the edges of that fit cost in extended BIC."""

    def __call__(self, panel: AdjustedPanel) -> loop.Sketch: ...


NewRough = Callable[..., Rough]
"""Takes the nodes that are ``apart``, a ``fit`` to start from, and whether to be ``strict``."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A few rounds of the loop with some number of factors, and its extended BIC."""

    factors: int
    estimate: loop.Estimate
    rough: Rough
    score: float


def count_factors(
    grid: Grid,
    like: Adjustment,
    levels: bool,
    tails: bool | str,
    counts: tuple[int, int],
    new_rough: NewRough,
    seed: int,
) -> tuple[Trial, float]:
    """Return the best trial, and its lead over the next fewer. ``counts`` are the first and most.

    A hub or a tight cluster can look like a factor, so a factor must beat the sparse network that
    does without it, by the extended BIC of the observed cells.
    """

    def trial(factors: int) -> Trial:
        rough, estimate = new_rough(strict=True), loop.start(grid, like, levels, factors)
        for _ in range(_TRIAL_ROUNDS):  # As many for each, since they also make the pilot sparser.
            estimate = loop.advance(estimate, rough(estimate.panel), tails, seed)
        equation = estimate.regress(rough(estimate.panel))[0]
        completion = Completion.of(replace(grid, values=grid.values.to(torch.float32)), equation)
        deviance = completion.deviance(log_determinant(equation.Omega), _PROBES)
        cost = equation.adjustment.loadings.size * np.log(estimate.panel.n)
        return Trial(factors, estimate, rough, deviance + rough.score + cost)

    tried = {counts[0]: trial(counts[0])}
    best = tried[counts[0]]
    for step in (-1, 1):
        while 0 <= (factors := best.factors + step) <= counts[1] and factors not in tried:
            tried[factors] = trial(factors)
            if tried[factors].score < best.score:
                best = tried[factors]
    return best, tried.get(best.factors - 1, best).score - best.score
