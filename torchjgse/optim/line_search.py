"""The Armijo line search of GIST and FLOG, for every item of a batch at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.optim.losses import Evaluation, Loss, Point
from torchjgse.solvers.likelihood import choose, spread

SUFFICIENT_DECREASE = 1e-4
"""The paper's c1."""

SHORTEST_STEP = 1e-9
"""The paper's c2, as a share of the first step tried."""

_MOST_GROWTH = 2.0
"""From one step to the next. Faster growth costs more in rejected trials than it gains."""

_MOST_FALL = 10.0


class Search(NamedTuple):
    """Where a search ended, the step it took, the step to try next time, and where it failed."""

    evaluation: Evaluation
    step: Tensor
    next_step: Tensor
    failed: Tensor


def line_search(
    loss: Loss,
    current: Evaluation,
    *,
    weights: dict[str, float],
    threshold: Callable[[Point, Tensor], Point],
    penalty: Callable[[Point], Tensor] | None,
    step: Tensor,
    shrink: float,
    running: Tensor,
) -> Search:
    """Shorten ``step`` until a thresholded gradient step lowers the penalised loss enough.

    Each parameter named in ``weights`` moves by ``step * weight`` times its gradient. The Armijo
    term uses the move really made, capped at zero, so an accepted step never raises the objective.
    An indefinite Omega has infinite loss and is rejected like any other bad trial. An item whose
    search fails, or that is not ``running``, stays where it is. So does one whose gradient promises
    no more than the rounding of its loss, but that has converged, and is no failure.
    """
    start, first, searching = current.point, step, running
    gradients = [current.gradient(name) for name in weights]
    start_penalty = 0 if penalty is None else _total([penalty(start)], step)
    eps = max(torch.finfo(step.dtype).eps, torch.finfo(current.loss.dtype).eps)
    rounding, visible = 8 * eps * current.loss.abs(), eps**0.5 * (current.loss.abs() + 1)
    failed = torch.zeros_like(running)
    while True:
        moved = {
            name: getattr(start, name).addcmul(gradient, spread(step, gradient), value=-weight)
            for (name, weight), gradient in zip(weights.items(), gradients, strict=True)
        }
        point = threshold(start._replace(**moved), step)
        if not bool(searching.all()):
            point = Point(*(choose(searching, *pair) for pair in zip(point, start, strict=True)))
        trial = loss(point)
        moves = [getattr(point, name) - getattr(start, name) for name in weights]
        slope = _total([move * g for move, g in zip(moves, gradients, strict=True)], step)
        extra = 0 if penalty is None else _total([penalty(point)], step) - start_penalty
        rise = trial.loss - current.loss
        rejected = searching & ~(rise + extra <= SUFFICIENT_DECREASE * (slope + extra).clamp(max=0))
        if not bool(rejected.any()):
            break
        promised, found = (slope + extra).abs(), (rise + extra).abs()
        too_short = (promised.maximum(found) <= rounding) | (step * shrink <= SHORTEST_STEP * first)
        converged = (promised * first / step).maximum(found) <= visible
        failed = failed | (rejected & too_short & ~converged)
        searching = searching & ~(rejected & too_short)
        step = step.where(~rejected, step * shrink)
    # The Barzilai-Borwein step is one over the curvature along the move. Reading that from the
    # losses needs no memory of earlier gradients, and holds on a mini-batch too.
    lengths = [torch.linalg.vector_norm(move.reshape(*step.shape, -1), dim=-1) for move in moves]
    squares = [size**2 / weight for size, weight in zip(lengths, weights.values(), strict=True)]
    guess = (_total(squares, step) / (2 * (rise - slope))).nan_to_num(0).to(step.dtype)
    guess = guess.where(guess > 0, 2 * step).clamp(step / _MOST_FALL, step * _MOST_GROWTH)
    return Search(trial, step, guess.where(searching & (slope != 0), first), failed)


def _total(terms: Sequence[Tensor], like: Tensor) -> Tensor:
    """Add up everything that belongs to each item."""
    return torch.stack([term.reshape(*like.shape, -1).sum(-1) for term in terms]).sum(0)
