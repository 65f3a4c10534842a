"""What the modules with a p-by-p Omega share, whether their mean is linear or not."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import Distribution, MultivariateNormal

from torchjgse.model.base import GraphVAR, check_pairs, check_width
from torchjgse.model.definite import lifted, revised_when_compiled
from torchjgse.model.masking import as_mask, marginal_losses
from torchjgse.model.noise import NextStep, pseudo_losses, row_losses
from torchjgse.model.observer import note_loss, note_predictors
from torchjgse.options import check_choice, check_count
from torchjgse.solvers.groups import association, drive_lengths
from torchjgse.solvers.likelihood import (
    choose,
    diagonal,
    identity_like,
    is_definite,
    log_determinant,
)
from torchjgse.solvers.precision_guard import without_autocast

_FIRST_DEGREES = 8.0
"""Between the heavy tails of returns, near 4, and noise that is nearly Gaussian."""


class DenseGraphVAR(GraphVAR):
    """A module whose ``B`` is a stack of p-by-p matrices, each with a weight for every drive."""

    B: Tensor
    Omega: Tensor
    intercept: Tensor
    log_degrees: Tensor

    tails: bool = False
    _precision_name = "Omega"

    def __init__(self, p: int, lags: int, features: int, tails: bool) -> None:
        super().__init__()
        self.p, self.lags = check_count("p", p), check_count("lags", lags)
        check_choice("tails", tails, (False, True))
        self.features, self.tails = check_count("features", features), bool(tails)

    @property
    def degrees_of_freedom(self) -> Tensor:
        """Those of the Student t noise, for each network; infinite if it is Gaussian."""
        if self.tails:
            return self.log_degrees.exp()
        return self.B.new_full(self.B.shape[:-2], torch.inf)

    def loss(self, x: Tensor, y: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return ``(tr(S Omega) - logdet Omega) / 2``, the mean over all rows, for each network.

        That is minus the log-likelihood, less ``p log(2 pi) / 2``; with ``tails`` it is the same of
        Student t noise. It is ``+inf`` where Omega is not positive definite. Inputs are cast to the
        model's dtype, and autocast does not apply: a line search cannot compare losses in half
        precision.

        ``mask`` is true at the targets that were observed, and broadcasts to ``y``. Each row then
        adds the marginal loss of its observed targets, whatever the others hold. A row with none
        adds zero, even if its ``x`` holds NaN.
        """
        x, y = self._pairs(x, y)
        if mask is not None:
            mask = as_mask(mask, y)
            x, y = x.where(mask.any(-1, keepdim=True), 0), y.where(mask, 0)
        with without_autocast(self.B.device):
            loss = self._mean_over_rows(self._row_losses(y - self(x.to(self.B.dtype)), mask))
        return note_loss(self.B, y, loss)

    def pseudo_loss(self, x: Tensor, y: Tensor) -> Tensor:
        """Return `SparseGraphVAR.pseudo_loss`, for each network."""
        if self.tails:
            raise ValueError("The pseudo-likelihood is Gaussian; with tails=True, use loss.")
        (x, y), Omega = self._pairs(x, y), self._precision()
        with without_autocast(Omega.device):
            weighted = (y - self(x.to(self.B.dtype))).to(Omega.dtype) @ Omega
            losses = pseudo_losses(weighted.square(), diagonal(Omega)[..., None, :])
        return note_loss(self.B, y, self._mean_over_rows(losses.sum(-1)))

    def drives(self) -> Tensor:
        """Return the length of all the weights from each source (row) to each target (column)."""
        return drive_lengths(self.B)

    def jag(self, phi: float = 1.0) -> Tensor:
        """Return the joint association graph, ``sqrt(b_ij^2 + b_ji^2 + 2 phi^2 omega_ij^2)``."""
        return association(self.B, self.Omega, phi)

    def distribution(self, x: Tensor) -> Distribution:
        """Return the distribution of the next step: without ``tails``, a `MultivariateNormal`."""
        x, Omega = self._side_by_side(x), self._precision()
        if self.tails:
            return NextStep(self(x).to(Omega.dtype), self, by_rows=self._by_rows(x))
        rows = Omega[..., None, :, :] if self._by_rows(x) else Omega
        return MultivariateNormal(self(x).to(Omega.dtype), precision_matrix=rows)

    def extra_repr(self) -> str:
        options = {
            f"batch_shape={tuple(self.B.shape[:-2])}": self.B.ndim > 2,
            f"features={self.features}": self.features > 1,
            "tails=True": self.tails,
        }
        return ", ".join([f"p={self.p}, lags={self.lags}", *filter(options.get, options)])

    def _allocate(self, layers: int, batch: Sequence[int], intercept: Any, **like: Any) -> None:
        """Make the parameters, with so many matrices in B for each lag and feature."""
        rows = layers * self.lags * self.features * self.p
        self.B = nn.Parameter(torch.empty(*batch, rows, self.p, **like))
        self.Omega = nn.Parameter(torch.empty(*batch, self.p, self.p, **like))
        self.intercept = nn.Parameter(torch.empty(*batch, *intercept, **like))
        if self.tails:
            self.log_degrees = nn.Parameter(torch.empty(tuple(batch), **like))

    def _reset_noise(self) -> None:
        self._accept_omega()
        if isinstance(self.Omega, nn.Parameter):
            diagonal(self.Omega.zero_()).fill_(1)
        else:  # A parametrisation is set by assignment.
            self.Omega = identity_like(self.Omega).expand_as(self.Omega)
        if self.tails:
            self.log_degrees.fill_(math.log(_FIRST_DEGREES))

    def _side_by_side(self, x: Tensor) -> Tensor:
        """Return rows of predictors, from those or from ``(time, nodes, features)``."""
        shape = (self.p, self.lags * self.features)
        by_node = x.ndim > 2 and (self.p > 1 or self.features > 1) and x.shape[-2:] == shape
        return x.mT.flatten(-2) if by_node else x

    def _predictors(self, x: Tensor) -> Tensor:
        """Return the checked rows of a forward pass."""
        x, each = self._side_by_side(x), self.lags * self.features
        if self.features > 1 and x.shape[-1:] != (each * self.p,):
            raise ValueError(
                f"x must have shape (time, {self.p}, {each}), with each node's features at every "
                f"lag, lag 1 first; got {tuple(x.shape)}."
            )
        check_width("x", x, each * self.p)
        note_predictors(self.B, x)
        return x

    def _pairs(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x = x if x.ndim == y.ndim else self._side_by_side(x)
        check_pairs(x, y, self.p)
        return torch.atleast_2d(x, y)

    def _row_losses(self, residual: Tensor, mask: Tensor | None = None) -> Tensor:
        Omega, degrees = self._precision(), self._degrees()
        # A failed factorisation must stay out of the graph, or its backward pass would give NaN.
        definite = is_definite(Omega.detach())
        safe, residual = choose(definite, Omega, identity_like(Omega)), residual.to(Omega.dtype)
        if mask is None:
            squares = (residual @ Omega * residual).sum(-1)
            losses = row_losses(squares, log_determinant(safe)[..., None], self.p, degrees)
        else:
            losses = marginal_losses(residual, safe, mask, degrees)
        return losses.where(definite[..., None], torch.inf)

    def _noise(self, shape: Sequence[int], generator: torch.Generator | None) -> Tensor:
        factor = torch.linalg.cholesky(self._precision())
        white = torch.randn(shape, generator=generator, dtype=factor.dtype, device=factor.device)
        if (degrees := self._degrees()) is not None:
            half = (degrees / 2).expand(shape[:-1])[..., None]
            # torch.distributions.Gamma draws by this function, but takes no generator.
            weights = torch._standard_gamma(half.contiguous(), generator) / half
            white = white * weights.clamp(min=torch.finfo(white.dtype).tiny).rsqrt()
        return torch.linalg.solve_triangular(factor, white, upper=False, left=False)

    def _variances(self) -> Tensor:
        variances = diagonal(self._precision().inverse())
        if (degrees := self._degrees()) is None:
            return variances
        return variances * (degrees / (degrees - 2)).where(degrees > 2, torch.inf)

    def _degrees(self) -> Tensor | None:
        """Return the degrees of freedom with a dimension for the rows, or None if Gaussian."""
        if not self.tails:
            return None
        dtype = torch.promote_types(self.log_degrees.dtype, torch.float32)
        return self.log_degrees.to(dtype).exp()[..., None]

    def _by_rows(self, x: Tensor) -> bool:
        """Return whether a dimension of rows lies between the batch and the nodes."""
        return self.B.ndim > 2 and x.ndim > 1

    def _mean_over_rows(self, values: Tensor) -> Tensor:
        return values.mean() if self.B.ndim == 2 else values.mean(-1)

    def _precision(self) -> Tensor:
        """Return Omega, lifted out of half precision. Its gradient comes out symmetric."""
        return lifted(revised_when_compiled(self.Omega))

    def _is_definite(self) -> Any:
        return lambda Omega: is_definite(lifted(Omega))
