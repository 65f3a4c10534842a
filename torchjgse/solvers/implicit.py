"""Gradients of the graphical lasso, by differentiating its optimality conditions.

On the support, ``S - inverse(Omega) + penalty * sign(Omega) = 0``. With W the inverse, a change in
the inputs therefore moves Omega by the solution of ``W dOmega W = -(dS + dpenalty * sign(Omega))``
on the support, and by nothing elsewhere.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.solvers.likelihood import (
    choose,
    factorize,
    gaussian_loss,
    identity_like,
    inner,
    invert,
    spread,
    symmetrize,
)
from torchjgse.solvers.penalties import l1_norm
from torchjgse.solvers.result import Result, Status

_TOL = 1e-10
_MAX_ITER = 5000


def attach_gradients(S: Tensor, penalty: Tensor, result: Result) -> dict[str, Tensor]:
    """Return the fields of ``result`` as functions of the inputs. Invalid items get no gradient."""
    valid = result.status != int(Status.INVALID)
    identity = identity_like(S)
    S = choose(valid, S, identity)
    Omega = _Solution.apply(
        S,
        penalty,
        choose(valid, result.precision, identity),
        choose(valid, result.covariance, identity),
    )
    factor, logdet = factorize(Omega)
    loss = gaussian_loss(inner(S, Omega), logdet)
    fields = {
        "precision": Omega,
        "covariance": invert(factor),
        "loss": loss,
        "objective": 2 * loss + l1_norm(Omega, penalty.masked_fill(penalty.isinf(), 0)),
    }
    return {name: choose(valid, value, getattr(result, name)) for name, value in fields.items()}


class _Solution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, S: Tensor, penalty: Tensor, Omega: Tensor, W: Tensor) -> Tensor:
        # An unpenalised entry is free to move even if it happens to be zero.
        context.save_for_backward(Omega, W, (Omega != 0) | (penalty == 0))
        return Omega.clone()

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        Omega, W, support = context.saved_tensors
        adjoint = _solve_on_support(W, Omega, support, symmetrize(gradient))
        return -adjoint, -adjoint * Omega.sign(), None, None


def _solve_on_support(W: Tensor, Omega: Tensor, support: Tensor, right: Tensor) -> Tensor:
    """Solve ``W Z W = right`` on the support by conjugate gradients.

    The preconditioner ``Omega Z Omega`` is the exact inverse where the support is full.
    """
    solution, residual = torch.zeros_like(right), right * support
    direction = Omega @ residual @ Omega * support
    size = inner(residual, direction)
    goal = size * _TOL**2
    for _ in range(_MAX_ITER):
        running = size > goal
        if not bool(running.any()):
            break
        bent = W @ direction @ W * support
        length = spread((size / inner(direction, bent)).where(running, 0), right)
        solution, residual = solution + length * direction, residual - length * bent
        preconditioned = Omega @ residual @ Omega * support
        size, before = inner(residual, preconditioned), size
        direction = preconditioned + spread((size / before).where(running, 0), right) * direction
    else:
        warn(
            "The gradient of graphical_lasso did not converge; raise the penalty.",
            ConvergenceWarning,
        )
    return symmetrize(solution)
