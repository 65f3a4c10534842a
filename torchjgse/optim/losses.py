"""The two sources of a loss and its gradients: a user's closure, and closed forms on moments."""

from collections.abc import Callable, Sequence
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


def closure_loss(closure: Callable[[], Tensor], parameters: Sequence[Tensor]) -> Loss:
    """Return the loss that ``closure`` computes. Evaluating it moves the model to the point."""

    def evaluate(point: Point) -> Evaluation:
        for parameter, value in zip(parameters, point, strict=True):
            parameter.copy_(value)
            parameter.grad = None
        with torch.enable_grad():
            loss = closure()
        if loss is None or all(parameter.grad is None for parameter in parameters):
            raise ValueError(
                "The closure left no gradient on the model: it must compute a loss from the model, "
                "call loss.backward() and return the loss."
            )
        gradients = {
            name: torch.zeros_like(parameter) if parameter.grad is None else parameter.grad
            for name, parameter in zip(Point._fields, parameters, strict=True)
        }
        gradients["Omega"] = symmetrize(gradients["Omega"])
        loss = torch.as_tensor(loss, device=point.B.device).detach()
        per_item = loss.shape == point.B.shape[:-2]
        return Evaluation(point, loss if per_item else loss.sum(), gradients.__getitem__)

    return evaluate
