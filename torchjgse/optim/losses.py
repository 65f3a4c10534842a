"""A loss and its gradients as the line search sees them, and their closed forms on moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.data.moments import Moments, equivalent_rows
from torchjgse.solvers.likelihood import (
    diagonal,
    factorize,
    gaussian_loss,
    inner,
    invert,
    precision_gradient,
    residual_moments,
    symmetrize,
    transition_gradient,
)
from torchjgse.solvers.sparse_products import WORTH_SAVING, move_residuals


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


def total(terms: Sequence[Tensor], like: Tensor) -> Tensor:
    """Add up everything that belongs to each item. ``like`` has one value per item."""
    sums = (term.reshape(*like.shape, -1).sum(-1) if like.ndim else term.sum() for term in terms)
    return reduce(torch.add, sums)


def moment_loss(moments: Moments, dtype: torch.dtype) -> Loss:
    """Return the Gaussian loss, with the intercept at its best for every B."""
    residuals_at = residuals_of(moments, dtype)

    def evaluate(point: Point) -> Evaluation:
        factor, logdet = factorize(point.Omega)
        residuals = residuals_at(point.B, point.Omega)

        @cache
        def gradient(name: str) -> Tensor:
            if name == "B":
                return residuals.gradient()
            if name == "Omega":
                return precision_gradient(residuals.covariance(), invert(factor))
            return torch.zeros_like(point.intercept)

        return Evaluation(point, gaussian_loss(residuals.trace, logdet), gradient)

    return evaluate


_WIDE = 3
"""With at least this many nodes per pair, products with the rows beat those with the moments."""


class Residuals(NamedTuple):
    """``tr(S Omega)`` at a point, and how to get S and the loss's gradient in B if wanted."""

    trace: Tensor
    covariance: Callable[[], Tensor]
    gradient: Callable[[], Tensor]


def residuals_of(moments: Moments, dtype: torch.dtype) -> Callable[[Tensor, Tensor], Residuals]:
    """Return the function that gives the `Residuals` of B and Omega."""
    if moments.p >= WORTH_SAVING and _WIDE * (n := int(moments.n.max())) <= moments.p:
        rows = equivalent_rows(moments, n)
        if rows is not None:
            return _FromRows(*(matrix.to(dtype) for matrix in rows))
    return _FromMoments(*(matrix.to(dtype) for matrix in (moments.xx, moments.xy, moments.yy)))


class _FromRows:
    """Each product costs ``n / p`` of one with the moments."""

    def __init__(self, X: Tensor, Y: Tensor) -> None:
        self.X, self.Y = X, Y

    def __call__(self, B: Tensor, Omega: Tensor) -> Residuals:
        errors = self.X @ B - self.Y
        weighted = errors @ Omega
        return Residuals(
            inner(errors, weighted),
            lambda: symmetrize(errors.mT @ errors),
            lambda: self.X.mT @ weighted,
        )


class _Anchor(NamedTuple):
    """B with its `residual_moments`. S is right only once it is symmetrised."""

    B: Tensor
    D: Tensor
    S: Tensor


class _FromMoments:
    """Works from the last step in B, of which a step in Omega only drops a few entries.

    A step in B, which shows on its diagonal, starts again from zero. So rounding does not build
    up, and a rejected trial that was far too large leaves no trace.
    """

    def __init__(self, xx: Tensor, xy: Tensor, yy: Tensor) -> None:
        self.xx, self.xy, self.yy = xx, xy, yy
        self.zero = self.last = _Anchor(torch.zeros_like(xy), -xy, yy)

    def __call__(self, B: Tensor, Omega: Tensor) -> Residuals:
        if B.shape[-1] < WORTH_SAVING:
            D, S = residual_moments(self.xx, self.xy, self.yy, B)
        elif torch.equal(diagonal(B), diagonal(self.last.B)):
            D, S = self._move(self.last, B, B - self.last.B)
        else:
            D, S = self._move(self.zero, B, B)
            self.last = _Anchor(B, D, S)
        return Residuals(
            inner(S, Omega), lambda: symmetrize(S), lambda: transition_gradient(D, Omega)
        )

    def _move(self, start: _Anchor, B: Tensor, change: Tensor) -> tuple[Tensor, Tensor]:
        moved = move_residuals(self.xx, start.D, start.S, change)
        return moved or residual_moments(self.xx, self.xy, self.yy, B)
