"""The vector autoregression with two graphs, as a torch module."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.distributions import MultivariateNormal

from torchjgse.data.layout import Layout
from torchjgse.model.base import GraphVAR, check_width
from torchjgse.model.definite import lifted, revised_when_compiled
from torchjgse.model.masking import as_mask, marginal_losses
from torchjgse.model.observer import current_observer
from torchjgse.options import check_count
from torchjgse.solvers.groups import association
from torchjgse.solvers.likelihood import (
    choose,
    diagonal,
    gaussian_loss,
    identity_like,
    is_definite,
    log_determinant,
)
from torchjgse.solvers.precision_guard import without_autocast


class JointGraphVAR(GraphVAR):
    """``y = x B + intercept + noise``, where the noise has precision Omega.

    A row of ``x`` holds the last ``lags`` time points side by side, lag 1 first. The model starts
    as unit white noise, and draws no random numbers.

    Parameters
    ----------
    p : int
        The number of nodes.
    lags : int
    batch_shape : tuple of int
        Leading dimensions of the parameters, for many independent networks in one module.
        Inputs then have shape ``(*batch_shape, rows, lags * p)``.
    device, dtype

    Attributes
    ----------
    B : Parameter, shape (..., lags * p, p)
        ``B[i, j] != 0`` means that i drives j.
    Omega : Parameter, shape (..., p, p)
        Symmetric and positive definite. It stays so under any optimizer; see `PositiveDefinite`.
    intercept : Parameter, shape (..., p)
    """

    _precision_name = "Omega"

    def __init__(
        self,
        p: int,
        lags: int = 1,
        *,
        batch_shape: Sequence[int] = (),
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.p, self.lags = check_count("p", p), check_count("lags", lags)
        self.B = nn.Parameter(torch.empty(*batch_shape, lags * p, p, device=device, dtype=dtype))
        self.Omega = nn.Parameter(torch.empty(*batch_shape, p, p, device=device, dtype=dtype))
        self.intercept = nn.Parameter(torch.empty(*batch_shape, p, device=device, dtype=dtype))
        self.reset_parameters()

    @classmethod
    def from_tensors(cls, B: Tensor, Omega: Tensor, intercept: Tensor | None = None) -> Self:
        """Return a model that holds copies of these values."""
        model = cls(*Layout.of(B), batch_shape=B.shape[:-2], device=B.device, dtype=B.dtype)
        intercept = model.intercept if intercept is None else intercept
        model.load_state_dict({"B": B, "Omega": Omega, "intercept": intercept})
        return model

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Go back to ``B = 0``, ``Omega = I`` and no intercept."""
        self._accept_omega()
        self.B.zero_()
        self.intercept.zero_()
        if isinstance(self.Omega, nn.Parameter):
            diagonal(self.Omega.zero_()).fill_(1)
        else:  # A parametrisation is set by assignment.
            self.Omega = identity_like(self.Omega).expand_as(self.Omega)

    def forward(self, x: Tensor) -> Tensor:
        """Return the mean of the next step: ``(..., lags * p)`` to ``(..., p)``."""
        check_width("x", x, self.lags * self.p)
        if (observer := current_observer()) is not None:
            observer.saw_predictors(self.B, x)
        return x @ self.B + (self.intercept[..., None, :] if self._by_rows(x) else self.intercept)

    def loss(self, x: Tensor, y: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return ``(tr(S Omega) - logdet Omega) / 2``, the mean over all rows, for each network.

        It is ``+inf`` where Omega is not positive definite. Inputs are cast to the model's dtype,
        and autocast does not apply: a line search cannot compare losses in half precision.

        ``mask`` is true at the targets that were observed, and broadcasts to ``y``. Each row then
        adds the marginal loss of its observed targets, whatever the others hold. A row with none
        adds zero, even if its ``x`` holds NaN.
        """
        check_width("y", y, self.p)
        if x.shape[:-1] != y.shape[:-1]:
            raise ValueError(
                f"x and y must have the same rows, got {tuple(x.shape)} and {tuple(y.shape)}."
            )
        Omega = self._precision()
        x, y = torch.atleast_2d(x, y)
        if mask is not None:
            mask = as_mask(mask, y)
            x, y = x.where(mask.any(-1, keepdim=True), 0), y.where(mask, 0)
        # A failed factorisation must stay out of the graph, or its backward pass would give NaN.
        definite = is_definite(Omega.detach())
        safe = choose(definite, Omega, identity_like(Omega))
        with without_autocast(Omega.device):
            residual = (y - self(x.to(self.B.dtype))).to(Omega.dtype)
            if mask is None:
                squares = (residual @ Omega * residual).sum(-1)
                loss = gaussian_loss(self._mean_over_rows(squares), log_determinant(safe))
            else:
                loss = self._mean_over_rows(marginal_losses(residual, safe, mask))
        loss = loss.where(definite, torch.inf)
        if (observer := current_observer()) is not None:
            observer.saw_loss(self.B, y, loss)
        return loss

    def jag(self, phi: float = 1.0) -> Tensor:
        """Return the joint association graph, ``sqrt(b_ij^2 + b_ji^2 + 2 phi^2 omega_ij^2)``."""
        return association(self.B, self.Omega, phi)

    def distribution(self, x: Tensor) -> MultivariateNormal:
        """Return the distribution of the next step."""
        Omega = self._precision()
        rows = Omega[..., None, :, :] if self._by_rows(x) else Omega
        return MultivariateNormal(self(x).to(Omega.dtype), precision_matrix=rows)

    def sample(
        self,
        steps: int,
        history: Tensor | None = None,
        *,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw a path ``(..., steps, p)`` that continues ``history``, or else starts from zeros.

        ``history`` is ``(..., time, p)``, oldest first; its leading dimensions give as many paths.
        Gradients flow through the draws.
        """
        check_count("steps", steps)
        if history is None:
            history = self.B.new_zeros(*self.B.shape[:-2], self.lags, self.p)
        state = self._state("history", history)
        factor = torch.linalg.cholesky(self._precision())
        like = {"dtype": factor.dtype, "device": factor.device}
        white = torch.randn((*state.shape[:-2], steps, self.p), generator=generator, **like)
        noise = torch.linalg.solve_triangular(factor, white, upper=False, left=False)
        return self._continue(state, steps, noise)

    def spectral_radius(self) -> Tensor:
        """Return the largest modulus of the companion matrix's eigenvalues; below 1 is stable."""
        B = self.B.to(self._precision().dtype)
        size = B.shape[-2]
        shift = torch.eye(size, size - self.p, dtype=B.dtype, device=B.device)
        companion = torch.cat([B, shift.expand(*B.shape[:-2], -1, -1)], -1)
        return torch.linalg.eigvals(companion).abs().amax(-1)

    def extra_repr(self) -> str:
        batch = f", batch_shape={tuple(self.B.shape[:-2])}" if self.B.ndim > 2 else ""
        return f"p={self.p}, lags={self.lags}{batch}"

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
