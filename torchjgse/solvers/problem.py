"""The l1-penalised problem that FLOG solves, and the test of a solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchjgse.data.series import NO_FLOAT64, as_tensor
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
    symmetrize,
    transition_gradient,
)
from torchjgse.solvers.penalties import l1_norm, l1_violation
from torchjgse.solvers.sparse_products import WORTH_SAVING, move_residuals


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``tr(S Omega) - logdet Omega + 2 |lambda_b B|_1 + |lambda_omega Omega|_1``.

    All tensors are float64 and have the same batch dimensions. Penalties are per entry, diagonals
    included, and ``inf`` forbids an entry. With no predictors (B has no rows) this is the
    graphical lasso of ``yy``; with ``fit_omega`` off it is the B step alone.
    """

    xx: Tensor
    xy: Tensor
    yy: Tensor
    lambda_b: Tensor
    lambda_omega: Tensor
    fit_omega: bool = True

    @classmethod
    def of_covariance(cls, S: Tensor, penalty: Tensor) -> Self:
        """Pose the graphical lasso."""
        return cls(S[..., :0, :0], S[..., :0, :], S, S[..., :0, :], penalty.expand_as(S))

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Apply ``function`` to every tensor."""
        names = ("xx", "xy", "yy", "lambda_b", "lambda_omega")
        changes: dict[str, Any] = {name: function(getattr(self, name)) for name in names}
        return replace(self, **changes)

    def neutralized(self, usable: Tensor) -> Self:
        """Put white noise in place of unusable items, so that they cannot make the batch fail."""
        return replace(
            self,
            xx=choose(usable, self.xx, identity_like(self.xx)),
            xy=choose(usable, self.xy, torch.zeros_like(self.xy)),
            yy=choose(usable, self.yy, identity_like(self.yy)),
        )

    def penalty(self, B: Tensor, Omega: Tensor) -> Tensor:
        """Return the penalty's part of the objective."""
        return 2 * l1_norm(B, self.lambda_b) + l1_norm(Omega, self.lambda_omega)

    def certify(self, B: Tensor, Omega: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return Omega's inverse, the loss, and the optimality measure of a point.

        The measure is the largest violation of the optimality conditions, on the scale of
        correlations. It is computed from the point alone, so it holds whichever back end found it.
        """
        D, S = self._residual_moments(B) if B.shape[-2] else (B, self.yy)
        factor, logdet = factorize(Omega)
        covariance = invert(factor)
        optimality = torch.zeros_like(logdet)
        if B.shape[-2]:
            violation = l1_violation(B, transition_gradient(D, Omega), self.lambda_b)
            scale = outer(diagonal(self.xx).rsqrt(), diagonal(Omega).rsqrt())
            optimality = (violation * scale).amax((-2, -1))
        if self.fit_omega:
            violation = l1_violation(
                Omega, 2 * precision_gradient(S, covariance), self.lambda_omega
            )
            unit = diagonal(covariance).rsqrt()
            optimality = optimality.maximum((violation * outer(unit, unit)).amax((-2, -1)))
        optimality = optimality.where(logdet.isfinite() & ~optimality.isnan(), torch.inf)
        return covariance, gaussian_loss(inner(S, Omega), logdet), optimality

    def _residual_moments(self, B: Tensor) -> tuple[Tensor, Tensor]:
        worth_a_look = B.is_cpu and B.shape[-1] >= WORTH_SAVING
        if worth_a_look and (moved := move_residuals(self.xx, -self.xy, self.yy, B)):
            return moved[0], symmetrize(moved[1])
        return residual_moments(self.xx, self.xy, self.yy, B)


def as_penalty(name: str, value: Any, shape: tuple[int, ...], device: torch.device) -> Tensor:
    """Return a user's penalty in float64, ready to broadcast to matrices of ``shape``.

    It is a number, one number per problem of a batch, or a matrix; shape ``(..., 1, 1)`` always
    means one per problem.
    """
    try:
        penalty = value if isinstance(value, Tensor) else torch.tensor(value, dtype=torch.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        if isinstance(value, float):
            raise TypeError(NO_FLOAT64) from error
        raise ValueError(f"{name} must be a number or a matrix, got {value!r}.") from None
    if not bool((penalty >= 0).all()):
        raise ValueError(f"{name} must not be negative or NaN; use inf to forbid an edge.")
    if penalty.ndim == 1:
        penalty = penalty[:, None, None]
    if penalty.ndim and penalty.shape[-2:] not in (shape[-2:], (1, 1)):
        raise ValueError(
            f"{name} must be a number or of shape {tuple(shape[-2:])}, got {tuple(penalty.shape)}."
        )
    try:
        torch.broadcast_shapes(penalty.shape, shape)
    except RuntimeError:
        raise ValueError(
            f"{name} has batch shape {tuple(penalty.shape[:-2])}, "
            f"which does not fit the problems' {tuple(shape[:-2])}."
        ) from None
    return as_tensor(penalty, device)


def precision_penalty(
    name: str, value: Any, shape: tuple[int, ...], device: torch.device, penalize_diagonal: bool
) -> Tensor:
    """Return a user's penalty on Omega as symmetric matrices, with the diagonal set."""
    penalty = as_penalty(name, value, shape, device)
    penalty = penalty.expand(*penalty.shape[:-2], *shape[-2:])
    if not bool(penalty.isclose(penalty.mT, rtol=1e-4, atol=1e-5).all()):
        raise ValueError(f"{name} must be symmetric, as Omega is; use (M + M.T) / 2.")
    on_diagonal = torch.eye(shape[-1], dtype=torch.bool, device=device)
    if penalize_diagonal and bool(diagonal(penalty).isinf().any()):
        raise ValueError(f"The diagonal of {name} must be finite when it is penalised.")
    return (penalty + penalty.mT).div(2).masked_fill(on_diagonal & (not penalize_diagonal), 0)
