"""Gradients of a `Problem`'s solution, by differentiating its optimality conditions.

On the support, the gradient G of half the objective in B and Omega is zero. A change in the inputs
that would move G by dG therefore moves the solution by ``-inverse(H) dG`` on the support, with H
the Hessian there, and by nothing elsewhere. Autograd finds dG; only H is written out here.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.solvers.likelihood import (
    choose,
    diagonal,
    factorize,
    gaussian_loss,
    identity_like,
    inner,
    invert,
    outer,
    precision_gradient,
    residual_moments,
    spread,
    symmetrize,
    transition_gradient,
)
from torchjgse.solvers.problem import Problem
from torchjgse.solvers.result import Result, Status

_TOL = 1e-10
"""Of the backward pass, relative to the incoming gradient: far below that of any solution."""

_MAX_ITER = 5000
"""Conjugate gradients need about the root of the condition number, so this is rarely met."""


def with_gradients(problem: Problem, result: Result) -> Result:
    """Return ``result`` as a function of the problem's tensors. Invalid items get no gradient."""
    inputs = (problem.xx, problem.xy, problem.yy, problem.lambda_b, problem.lambda_omega)
    if not (torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)):
        return result
    valid, identity = result.status != int(Status.INVALID), identity_like(problem.yy)
    B, Omega = result.B, choose(valid, result.precision, identity)
    W = choose(valid, result.covariance, identity)
    # An unpenalised entry is free to move even if it happens to be zero.
    support = _stack((B != 0) | (problem.lambda_b == 0), (Omega != 0) | (problem.lambda_omega == 0))
    problem = replace(
        problem.neutralized(valid),
        lambda_b=problem.lambda_b.masked_fill(problem.lambda_b.isinf(), 0),
        lambda_omega=problem.lambda_omega.masked_fill(problem.lambda_omega.isinf(), 0),
    )
    D, S = residual_moments(problem.xx, problem.xy, problem.yy, B)
    G = _stack(
        transition_gradient(D, Omega) + problem.lambda_b * B.sign(),
        precision_gradient(S, W) + problem.lambda_omega * Omega.sign() / 2,
    )
    solution = _Solution.apply(G, B, Omega, W, problem.xx.detach(), D.detach(), support)
    B, Omega = _unstack(solution)

    factor, logdet = factorize(Omega)
    S = residual_moments(problem.xx, problem.xy, problem.yy, B)[1]
    loss = gaussian_loss(inner(S, Omega), logdet)
    fields = {
        "B": B,
        "precision": Omega,
        "covariance": invert(factor),
        "loss": loss,
        "objective": 2 * loss + problem.penalty(B, Omega),
    }
    kept = {name: choose(valid, value, getattr(result, name)) for name, value in fields.items()}
    return replace(result, **kept)


class _Solution(torch.autograd.Function):
    """B on top of Omega, as a function of G."""

    @staticmethod
    def forward(context: Any, G: Tensor, B: Tensor, Omega: Tensor, *rest: Tensor) -> Tensor:
        context.save_for_backward(Omega, *rest)
        return _stack(B, Omega)

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        Omega, W, xx, D, support = context.saved_tensors

        def hessian_times(change: Tensor) -> Tensor:
            in_b, in_omega = _unstack(change)
            return support * _stack(
                xx @ in_b @ Omega + D @ in_omega, symmetrize(D.mT @ in_b) + W @ in_omega @ W / 2
            )

        def precondition(change: Tensor) -> Tensor:
            """In Omega this is exact where the support is full. xx may have no inverse."""
            in_b, in_omega = _unstack(change)
            curvature = outer(diagonal(xx), diagonal(Omega))
            return support * _stack(in_b / curvature, 2 * Omega @ in_omega @ Omega)

        in_b, in_omega = _unstack(gradient)
        right = _stack(in_b, symmetrize(in_omega)).where(support, 0)
        in_b, in_omega = _unstack(_conjugate_gradients(hessian_times, precondition, right))
        return -_stack(in_b, symmetrize(in_omega)), *[None] * 6


def _conjugate_gradients(
    times: Callable[[Tensor], Tensor], precondition: Callable[[Tensor], Tensor], right: Tensor
) -> Tensor:
    """Solve ``times(solution) = right`` for each matrix of a batch."""
    solution, residual, direction = torch.zeros_like(right), right, precondition(right)
    size = inner(residual, direction)
    goal = size * _TOL**2
    for _ in range(_MAX_ITER):
        running = size > goal
        if not bool(running.any()):
            break
        bent = times(direction)
        length = spread((size / inner(direction, bent)).where(running, 0), right)
        solution, residual = solution + length * direction, residual - length * bent
        preconditioned = precondition(residual)
        size, before = inner(residual, preconditioned), size
        direction = preconditioned + spread((size / before).where(running, 0), right) * direction
    else:
        warn("The lasso's gradient did not converge; raise the penalties.", ConvergenceWarning)
    return solution


def _stack(like_b: Tensor, like_omega: Tensor) -> Tensor:
    return torch.cat([like_b, like_omega], -2)


def _unstack(both: Tensor) -> tuple[Tensor, Tensor]:
    p = both.shape[-1]
    return both[..., :-p, :], both[..., -p:, :]
