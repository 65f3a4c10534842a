"""The losses of Gaussian and Student t noise, and the distribution of a module's next step."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.distributions import Distribution, constraints

from torchjgse.solvers.likelihood import gaussian_loss


def row_losses(
    squares: Tensor, logdet: Tensor, cells: Tensor | int, degrees: Tensor | None = None
) -> Tensor:
    """Return minus each row's log-density, less the constant ``cells * log(2 pi) / 2``.

    ``squares`` are the rows' squared Mahalanobis lengths. The noise is Student t with so many
    ``degrees`` of freedom, or else Gaussian.
    """
    if degrees is None:
        return gaussian_loss(squares, logdet)
    half = degrees.double() / 2  # The terms of the constant are large, and nearly cancel.
    constant = half.lgamma() - (half + cells / 2).lgamma() + cells / 2 * half.log()
    trace = (degrees + cells) * (squares / degrees).log1p()
    return gaussian_loss(trace, logdet) + constant.to(squares.dtype)


def pseudo_losses(squares: Tensor, precisions: Tensor) -> Tensor:
    """Return the loss of each residual given the others, from the squares of ``residual @ Omega``.

    ``precisions`` is Omega's diagonal. The loss is ``+inf`` where that is not positive.
    """
    positive = precisions > 0
    safe = precisions.where(positive, 1)
    return gaussian_loss(squares / safe, safe.log().where(positive, -torch.inf))


class NextStep(Distribution):
    """A forecast plus a module's noise. It reads the module's parameters when it is used."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real_vector
    has_rsample = True

    def __init__(self, loc: Tensor, model: Any, *, by_rows: bool = False) -> None:
        super().__init__(loc.shape[:-1], loc.shape[-1:], validate_args=False)
        self.loc, self._model, self._by_rows = loc, model, by_rows

    @property
    def mean(self) -> Tensor:
        return self.loc

    @property
    def variance(self) -> Tensor:
        variances = self._model._variances()
        return (variances[..., None, :] if self._by_rows else variances).expand_as(self.loc)

    def log_prob(self, value: Tensor) -> Tensor:
        residual = value - self.loc
        losses = self._model._row_losses(residual if self._by_rows else residual[..., None, :])
        constant = self.loc.shape[-1] * math.log(2 * math.pi) / 2
        return -losses.reshape(residual.shape[:-1]) - constant

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        shape = self._extended_shape(torch.Size(sample_shape))
        noise = self._model._noise(shape if self._by_rows else (*shape[:-1], 1, shape[-1]), None)
        return self.loc + noise.reshape(shape)
