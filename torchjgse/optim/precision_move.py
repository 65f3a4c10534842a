"""A step in Omega that measures distance by the log-determinant, for mini-batches.

Gradient steps on Omega crawl when the series share a common factor, and damped ones hardly move.
So this minimises ``<gradient, Omega> + penalty + distance / step``, with the Bregman distance of
``-logdet / 2``. That is the graphical lasso of ``inverse(Omega) + 2 step gradient``. On the
Gaussian loss a step of 1 lands on the best Omega, however ill-conditioned it is.
"""

from torch import Tensor

from torchjgse.optim.line_search import Move
from torchjgse.optim.losses import Point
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
    """Return ``move``, a soft-thresholded step in Omega from ``start``, in this geometry."""
    Omega = start.double()
    W = invert(factorize(Omega)[0])

    def threshold(point: Point, step: Tensor) -> Point:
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
        end = point.Omega.double()
        return (inner(end - Omega, W - invert(factorize(end)[0])) / 2).to(start)

    return move._replace(threshold=threshold, distance=distance, longest=_LONGEST)
