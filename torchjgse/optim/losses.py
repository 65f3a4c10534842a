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
    xx, xy, yy = (matrix.to(dtype) for matrix in (moments.xx, moments.xy, moments.yy))

    def evaluate(point: Point) -> Evaluation:
        factor, logdet = factorize(point.Omega)
        D, S = residual_moments(xx, xy, yy, point.B)

        @cache
        def gradient(name: str) -> Tensor:
            if name == "B":
                return transition_gradient(D, point.Omega)
            if name == "Omega":
                return precision_gradient(S, invert(factor))
            return torch.zeros_like(point.intercept)

        return Evaluation(point, gaussian_loss(inner(S, point.Omega), logdet), gradient)

    return evaluate
