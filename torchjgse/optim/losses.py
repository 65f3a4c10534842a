"""A loss and its gradients as the line search sees them, and their closed forms on moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from torchjgse.data.moments import Moments
from torchjgse.optim.residuals import residuals_of
from torchjgse.solvers.likelihood import factorize, gaussian_loss, invert, precision_gradient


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
    return torch.stack([term.reshape(*like.shape, -1).sum(-1) for term in terms]).sum(0)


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
