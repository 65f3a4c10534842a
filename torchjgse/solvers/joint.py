"""Solve for both graphs from `Moments`, under a mask of the pairs that may be linked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchjgse.data.blocks import scatter
from torchjgse.data.layout import every_lag
from torchjgse.data.moments import Moments
from torchjgse.solvers.likelihood import identity_like, outer
from torchjgse.solvers.problem import Problem
from torchjgse.solvers.result import Callback, Result
from torchjgse.solvers.solve import Start, solve


def solve_joint(
    moments: Moments,
    lambda_b: Tensor,
    lambda_omega: Tensor,
    start: Start | None = None,
    *,
    fit_omega: bool = True,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Solve the `Problem` with these per-entry penalties. ``options`` are those of `solve`."""
    problem = pose(moments, lambda_b, lambda_omega, fit_omega)
    result = solve(
        problem, start, callback=callback_without_padding(callback, moments, 1.0), **options
    )
    return without_padding(result, moments, 1.0)


def pose(
    moments: Moments, lambda_b: Tensor, lambda_omega: Tensor, fit_omega: bool = True
) -> Problem:
    """Return the `Problem` of these moments, in which padding nodes can get no edge."""
    lambda_b, lambda_omega = lambda_b.expand_as(moments.xy), lambda_omega.expand_as(moments.yy)
    if not bool(moments.real.all()):
        real = outer(moments.real, moments.real)
        lambda_b, lambda_omega = forbid(lambda_b, lambda_omega.where(real, 0), real)
    return Problem(moments.xx, moments.xy, moments.yy, lambda_b, lambda_omega, fit_omega)


def join_blocks(parts: Sequence[Result], batches: Sequence[Tensor], whole: Moments) -> Result:
    """Report the results of batches of blocks, whose nodes are ``batches``, as one problem."""

    def per_block(name: str) -> Tensor:
        return torch.cat([getattr(part, name) for part in parts], -1)

    return Result(
        scatter([part.B for part in parts], batches, whole.xy),
        scatter([part.precision for part in parts], batches, whole.yy),
        scatter([part.covariance for part in parts], batches, whole.yy),
        *(per_block(name).sum(-1) for name in ("loss", "objective")),
        *(per_block(name).amax(-1) for name in ("optimality", "iterations", "status")),
    )


def forbid(lambda_b: Tensor, lambda_omega: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
    """Make the penalties infinite outside a ``(..., p, p)`` mask. Diagonals are never masked."""
    mask = mask | identity_like(mask)
    return lambda_b.where(every_lag(mask, lambda_b), torch.inf), lambda_omega.where(mask, torch.inf)


def without_padding(result: Result, moments: Moments, objective_per_node: float) -> Result:
    """Take out what padding nodes, which are unit white noise, added to the loss and objective."""
    padding = (~moments.real).sum(-1).to(result.loss.dtype)
    return replace(
        result,
        loss=result.loss - padding / 2,
        objective=result.objective - padding * objective_per_node,
    )


def callback_without_padding(
    callback: Callback | None, moments: Moments, objective_per_node: float
) -> Callback | None:
    """Return a callback that corrects its objective as `without_padding` does."""
    if callback is None:
        return None
    added = int((~moments.real).sum()) * objective_per_node
    return lambda progress: callback(progress._replace(objective=progress.objective - added))


def intercept_of(moments: Moments, B: Tensor) -> Tensor:
    """Return the intercept that gives the residuals a mean of zero."""
    return moments.mean_y - (moments.mean_x[..., None, :] @ B.double())[..., 0, :]
