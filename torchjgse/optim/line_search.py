"""The Armijo line search of GIST and FLOG, for every item of a batch at once."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.optim.losses import Evaluation, Loss, Point, total
from torchjgse.solvers.likelihood import choose, spread

SUFFICIENT_DECREASE = 1e-4
"""The paper's c1."""

SHORTEST_STEP = 1e-9
"""The paper's c2, as a share of the first step tried."""

LONGEST_STEP = 1e30
"""Near the largest float32, so that a step that keeps growing stays finite."""


class Move(NamedTuple):
    """A thresholded gradient step, short of its length.

    Each parameter named in ``weights`` moves by ``step * weight`` times its gradient, and then
    ``threshold(point, step)`` applies. ``penalty`` is None if that projects onto a constraint.
    A move in another geometry than Euclid's gives its squared ``distance`` from the start.
    """

    weights: dict[str, float]
    threshold: Callable[[Point, Tensor], Point]
    penalty: Callable[[Point], Tensor] | None
    longest: float = LONGEST_STEP
    distance: Callable[[Point], Tensor] | None = None


class Search(NamedTuple):
    """Where a search ended, the step it took, where it moved, and where it failed.

    ``bend`` is how far the loss ended above its tangent.
    """

    evaluation: Evaluation
    step: Tensor
    bend: Tensor
    moved: Tensor
    failed: Tensor


def line_search(
    loss: Loss,
    current: Evaluation,
    move: Move,
    *,
    step: Tensor,
    shrink: float,
    running: Tensor,
    slack: Tensor | float = 0.0,
) -> Search:
    """Shorten ``step`` until a thresholded gradient step lowers the penalised loss enough.

    The Armijo term uses the move really made, capped at zero, so an accepted step never raises the
    objective. An indefinite Omega has infinite loss and is rejected like any other bad trial. An
    item whose search fails, or that is not ``running``, stays where it is. So does one whose
    gradient promises no more than the rounding of its loss, but that has converged, and is no
    failure. A trial may miss the test by ``slack``.
    """
    weights, threshold, penalty = move.weights, move.threshold, move.penalty
    start, first, searching = current.point, step, running
    gradients = [current.gradient(name) for name in weights]
    start_penalty = 0 if penalty is None else total([penalty(start)], step)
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
        shifts = [getattr(point, name) - getattr(start, name) for name in weights]
        slope = total([shift * g for shift, g in zip(shifts, gradients, strict=True)], step)
        extra = 0 if penalty is None else total([penalty(point)], step) - start_penalty
        rise = trial.loss - current.loss
        wanted = SUFFICIENT_DECREASE * (slope + extra).clamp(max=0)
        rejected = searching & ~(rise + extra <= wanted + slack)
        if not bool(rejected.any()):
            break
        promised, found = (slope + extra).abs(), (rise + extra).abs()
        too_short = (promised.maximum(found) <= rounding) | (step * shrink <= SHORTEST_STEP * first)
        converged = (promised * first / step).maximum(found) <= visible
        failed = failed | (rejected & too_short & ~converged)
        searching = searching & ~(rejected & too_short)
        step = step.where(~rejected, step * shrink)
    return Search(trial, step, rise - slope, searching & (slope != 0), failed)


def long_step(start: Evaluation, search: Search, move: Move) -> Tensor:
    """Return Barzilai and Borwein's first step: one over the curvature along the last move.

    Reading that from the losses needs no gradient at the new point.
    """
    squares = []
    for name, weight in move.weights.items():
        shift = getattr(search.evaluation.point, name) - getattr(start.point, name)
        length = torch.linalg.vector_norm(shift.reshape(*search.step.shape, -1), dim=-1)
        squares.append(length**2 / weight)
    return total(squares, search.step) / (2 * search.bend)


def short_step(start: Evaluation, search: Search, move: Move) -> Tensor:
    """Return their second step: the one that best explains the last move by the gradient's change.

    On a mini-batch that change is partly noise, which shortens this step as far as it must.
    """
    products, squares = [], []
    for name, weight in move.weights.items():
        change = search.evaluation.gradient(name) - start.gradient(name)
        shift = getattr(search.evaluation.point, name) - getattr(start.point, name)
        products.append(shift * change)
        squares.append(weight * change.square())
    if move.distance is not None:  # There it is the distance over the curvature along the move.
        products, squares = [move.distance(search.evaluation.point)], products
    return total(products, search.step) / total(squares, search.step)
