"""What every solver returns."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import NamedTuple, Self

import torch
from torch import Tensor

from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.solvers.groups import linked
from torchjgse.solvers.likelihood import choose, diagonal


class Status(IntEnum):
    """Why a solver stopped."""

    CONVERGED = 0
    MAX_ITER = 1
    STALLED = 2
    UNBOUNDED = 3
    INVALID = 4


REASONS = {
    Status.MAX_ITER: "ran out of iterations (raise max_iter, tol or the penalties)",
    Status.STALLED: "could make no more progress (raise tol or the penalties, or use float64)",
    Status.UNBOUNDED: "has no finite solution, as the noise covariance is singular "
    "(raise the penalties, or penalise the diagonal)",
    Status.INVALID: "has invalid input (it must be finite, with positive variances; "
    "a covariance must be symmetric and positive semi-definite)",
}


@dataclass(frozen=True, eq=False)
class Result:
    """The answer to a problem, or to each of a batch of problems.

    Attributes
    ----------
    B : Tensor, shape (..., lags * p, p)
        The transition coefficients. From `graphical_lasso` it has no rows.
    precision, covariance : Tensor, shape (..., p, p)
        Omega and its inverse. An invalid item has NaN on the diagonal, and no edge.
    loss : Tensor, shape (...)
        ``(tr(S Omega) - logdet Omega) / 2``.
    objective : Tensor, shape (...)
        What the solver minimised, penalties included.
    optimality : Tensor, shape (...)
        What the solver compared with ``tol``. It is never negative, and zero at a solution.
    iterations, status : Tensor of int, shape (...)
        ``status`` holds values of `Status`.
    """

    B: Tensor
    precision: Tensor
    covariance: Tensor
    loss: Tensor
    objective: Tensor
    optimality: Tensor
    iterations: Tensor
    status: Tensor

    @property
    def converged(self) -> Tensor:
        """Whether each problem met the tolerance."""
        return self.status == int(Status.CONVERGED)

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Apply ``function`` to every field: ``result.map(lambda t: t[0])`` is the first item."""
        return type(self)(*(function(getattr(self, field.name)) for field in fields(self)))


class Progress(NamedTuple):
    """What a solver tells its ``callback``, in plain numbers.

    Attributes
    ----------
    iteration : int
        The iterations so far; in a batch, those of the slowest problem.
    objective : float
        Summed over the valid problems of a batch. It is ``inf`` while an unfinished Omega is not
        positive definite.
    edges : int
        The pairs of nodes that are linked in either graph, summed likewise.
    """

    iteration: int
    objective: float
    edges: int


Callback = Callable[[Progress], object]


def progress_of(
    iterations: Tensor, objective: Tensor, B: Tensor, Omega: Tensor, valid: Tensor
) -> Progress:
    """Sum up the state of a batch. This waits for the device, so do it only for a callback."""
    pairs = linked(B, Omega).triu(1).sum((-2, -1))
    return Progress(
        int(iterations.max()), float(objective.where(valid, 0).sum()), int((pairs * valid).sum())
    )


def blank_invalid(result: Result) -> Result:
    """Take the numbers out of invalid items, so that none can pass for an answer."""
    valid = result.status != int(Status.INVALID)
    unknown = torch.diag_embed(torch.full_like(diagonal(result.precision), torch.nan))
    return replace(
        result,
        B=choose(valid, result.B, torch.zeros_like(result.B)),
        precision=choose(valid, result.precision, unknown),
        covariance=choose(valid, result.covariance, unknown),
        loss=result.loss.where(valid, torch.nan),
        objective=result.objective.where(valid, torch.nan),
        optimality=result.optimality.where(valid, torch.inf),
    )


def warn_unless_converged(result: Result, solver: str) -> None:
    """Say which problems did not converge, and why."""
    codes = result.status.reshape(-1).tolist()
    for status, reason in REASONS.items():
        if items := [item for item, code in enumerate(codes) if code == status]:
            which = f" for {len(items)} of {len(codes)} problems, first {items[:5]}"
            worst = float(result.optimality.reshape(-1)[items[0]])
            warn(
                f"{solver} {reason}{which if result.status.ndim else ''}; optimality {worst:.2g}.",
                ConvergenceWarning,
            )
