"""A loss and its gradients as the line search sees them, and their closed forms on moments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.solvers.likelihood import (
    factorize,
    gaussian_loss,
    inner,
    invert,
    precision_gradient,
    residual_moments,
    symmetrize,
    transition_gradient,
)


class Point(NamedTuple):
    """Values of the model's parameters."""

    B: Tensor
    Omega: Tensor
    intercept: Tensor


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The loss at a point. ``gradient(name)`` computes a parameter's gradient when first asked."""

    point: Point
    loss: Tensor
    gradient: Callable[[str], Tensor]


Loss = Callable[[Point], Evaluation]


def moment_loss(moments: Moments, dtype: torch.dtype) -> Loss:
    """Return the Gaussian loss, with the intercept at its best for every B."""
    residuals = _Residuals(*(matrix.to(dtype) for matrix in (moments.xx, moments.xy, moments.yy)))

    def evaluate(point: Point) -> Evaluation:
        factor, logdet = factorize(point.Omega)
        D, S = residuals.at(point.B)

        @cache
        def gradient(name: str) -> Tensor:
            if name == "B":
                return transition_gradient(D, point.Omega)
            if name == "Omega":
                return precision_gradient(S, invert(factor))
            return torch.zeros_like(point.intercept)

        return Evaluation(point, gaussian_loss(inner(S, point.Omega), logdet), gradient)

    return evaluate


class _Residuals:
    """`residual_moments`, updated from the last B in the columns that have changed.

    A step in Omega changes B only where thresholding drops a pair, so most columns stay.
    """

    def __init__(self, xx: Tensor, xy: Tensor, yy: Tensor) -> None:
        self.xx, self.xy, self.yy = xx, xy, yy
        self.last: tuple[Tensor, Tensor, Tensor] | None = None

    def at(self, B: Tensor) -> tuple[Tensor, Tensor]:
        """Return D and S."""
        updated = None if self.last is None else self._update(B, *self.last)
        D, S = updated or residual_moments(self.xx, self.xy, self.yy, B)
        self.last = (B, D, S)
        return D, S

    def _update(self, B: Tensor, old: Tensor, D: Tensor, S: Tensor) -> tuple[Tensor, Tensor] | None:
        changed = (B - old).abs_().flatten(0, -2).amax(0).nonzero()[:, 0]
        if 2 * len(changed) > B.shape[-1]:
            return None
        own = B[..., changed]
        D = D.index_copy(-1, changed, self.xx @ own - self.xy[..., changed])
        columns = self.yy[..., changed] + B.mT @ D[..., changed] - self.xy.mT @ own
        columns[..., changed, :] = symmetrize(columns[..., changed, :])
        return D, S.index_copy(-1, changed, columns).index_copy_(-2, changed, columns.mT)
