"""Three changes to a plain thresholded gradient step, for mini-batches and for encoders."""

from functools import cache
from typing import Any

import torch
from torch import Tensor

from torchjgse.exceptions import FitWarning, warn
from torchjgse.optim.line_search import Move
from torchjgse.optim.losses import Evaluation, Point
from torchjgse.optim.packing import Packing
from torchjgse.solvers.likelihood import choose, factorize, inner, invert, is_definite, spread
from torchjgse.solvers.problem import Problem
from torchjgse.solvers.result import Status
from torchjgse.solvers.solve import solve

_TOL, _SMALLEST_TOL = 1e-3, 1e-12
"""The graphical lasso's tolerance for a step of 1, in proportion below that, down to rounding."""

_MAX_ITER = 20
"""An unfinished answer will do: the line search tests it, and the next step goes on from it."""

_LEAST_KEPT = 0.5
"""The share of the covariance that a step must keep in every direction.

A batch of few rows has none in most directions, and would send Omega to infinity there.
"""

_LONGEST = 1e6
"""Enough for a loss that is scaled down a millionfold, yet finite if it ignores Omega."""


def in_logdet_geometry(move: Move, start: Tensor, lambda_omega: Tensor) -> Move:
    """Return ``move``, a step in Omega from ``start``, with distance measured by ``logdet``.

    Gradient steps on Omega crawl when the series share a common factor, and damped ones hardly
    move. So this minimises ``<gradient, Omega> + penalty + distance / step``, with the Bregman
    distance of ``-logdet / 2``. That is the graphical lasso of ``inverse(Omega) + 2 step
    gradient``. On the Gaussian loss a step of 1 lands on the best Omega, however ill-conditioned.
    """

    @cache
    def origin() -> tuple[Tensor, Tensor]:
        return start.double(), invert(factorize(start.double())[0])

    def threshold(point: Point, step: Tensor) -> Point:
        Omega, W = origin()
        S = W + 2 * (Omega - point.Omega)  # The point is a plain gradient step from the start.
        problem = Problem.of_covariance(S, lambda_omega * spread(step, lambda_omega))
        result = solve(
            problem,
            (problem.xy, Omega, W),
            tol=max(_TOL * min(float(step.min()), 1), _SMALLEST_TOL),
            max_iter=_MAX_ITER,
            valid=is_definite(S - _LEAST_KEPT * W),
        )
        # An indefinite matrix makes the line search try a shorter step.
        found = choose(result.status < int(Status.UNBOUNDED), result.precision, -Omega)
        return point._replace(Omega=found.to(start))

    def distance(point: Point) -> Tensor:
        (Omega, W), end = origin(), point.Omega.double()
        return (inner(end - Omega, W - invert(factorize(end)[0])) / 2).to(start)

    return move._replace(threshold=threshold, distance=distance, longest=_LONGEST)


_DOUBLINGS = 8
"""New pairs try steps from 1 to 128 times the damped one, in turn.

These fade with the damping, or the noise in one batch's curvature would swap near ties for ever.
"""


def with_longer_first_trial(move: Move, start: Point, turn: int) -> Move:
    """Lengthen the first trial of a search for the entries that are zero at ``start``.

    A pair enters GIST's pattern only by outgrowing a kept one within a step, which damped steps
    never allow: the pattern would freeze short of the one that `GIST.solve` finds.
    """
    trials: list[Tensor] = []

    def threshold(point: Point, step: Tensor) -> Point:
        trials.append(step)
        factor = torch.ones_like(step).masked_fill(step == trials[0], 2 ** (turn % _DOUBLINGS))
        B, Omega = (
            new.where(old != 0, new * spread(factor, new))
            for new, old in zip(point[:2], start[:2], strict=True)
        )
        return move.threshold(Point(B, Omega, point.intercept), step)

    return move._replace(threshold=threshold)


_CLEAR_MARGIN = 2.0
"""If some entry of B would survive this many times the penalty, there is no warm-up."""

_FEWEST_STEPS, _MOST_STEPS = 40, 320
"""The lengths of a warm-up at its fast and at its slow pace.

The pace is slow while some output of the encoder drives nothing, so that the encoder can catch up.
"""


def warmed_up(move: Move, start: Evaluation, packing: Packing, state: dict[str, Any]) -> Move:
    """Return the move in B behind an encoder, with the share of its penalty that is due.

    An encoder's gradient passes through B. A new encoder's outputs predict little, so the whole
    penalty would keep B at zero, and then the encoder would never learn.
    """
    empty = not bool(start.point.B.any())
    if "warm_up" not in state and not (empty and _would_stay_empty(move, start)):
        return move
    in_use = torch.cat([part.B.any(-1).flatten() for part in packing.split(start.point)])
    behind = "warm_up" in state and not bool(in_use.all())
    progress = state.get("warm_up", 0) + 1 / (_MOST_STEPS if behind else _FEWEST_STEPS)
    state["warm_up"] = min(progress, 1.0)
    if progress >= 1:
        if empty and not state.get("warned_of_empty"):
            state["warned_of_empty"] = True
            warn(
                "lambda_b keeps all of B at zero, so that the encoder gets no gradient; lower it, "
                "or normalise the encoder's outputs.",
                FitWarning,
            )
        return move
    # A square spends more steps on the low penalties, under which the encoder learns fastest.
    share, threshold, penalty = progress**2, move.threshold, move.penalty
    return move._replace(
        threshold=lambda point, step: threshold(point, step * share),
        penalty=None if penalty is None else lambda point: share * penalty(point),
    )


def _would_stay_empty(move: Move, start: Evaluation) -> bool:
    margin = torch.full_like(start.loss, _CLEAR_MARGIN).to(start.point.B)
    return not bool(move.threshold(start.point._replace(B=start.gradient("B")), margin).B.any())
