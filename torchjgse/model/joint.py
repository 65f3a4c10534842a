"""The vector autoregression with two graphs, as a torch module."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from torchjgse.data.layout import Layout
from torchjgse.model.dense import DenseGraphVAR


class JointGraphVAR(DenseGraphVAR):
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
    features : int
        The predictors that each node gives at each lag. With several, ``x`` has shape
        ``(time, p, lags * features)``, and B has a p-by-p matrix for each of those.
    tails : bool
        Whether the noise is multivariate Student t, with learned ``degrees_of_freedom``. Omega is
        then the inverse of its scale matrix.
    device, dtype

    Attributes
    ----------
    B : Parameter, shape (..., lags * features * p, p)
        ``B[i, j] != 0`` means that i drives j.
    Omega : Parameter, shape (..., p, p)
        Symmetric and positive definite. It stays so under any optimizer; see `PositiveDefinite`.
    intercept : Parameter, shape (..., p)
    log_degrees : Parameter, shape (...)
        With ``tails`` only.

    Examples
    --------
    >>> import torch
    >>> from torchjgse import JointGraphVAR
    >>> model = JointGraphVAR(3, features=4, tails=True)
    >>> tuple(model.distribution(torch.zeros(10, 3, 4)).sample().shape)
    (10, 3)
    """

    def __init__(
        self,
        p: int,
        lags: int = 1,
        *,
        batch_shape: Sequence[int] = (),
        features: int = 1,
        tails: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(p, lags, features, tails)
        self._allocate(1, batch_shape, (p,), device=device, dtype=dtype)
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
        self.B.zero_()
        self.intercept.zero_()
        self._reset_noise()

    def forward(self, x: Tensor) -> Tensor:
        """Return the mean of the next step: ``(..., lags * p)`` to ``(..., p)``."""
        x = self._predictors(x)
        return x @ self.B + (self.intercept[..., None, :] if self._by_rows(x) else self.intercept)

    def _continue(self, state: Tensor, steps: int, noise: Tensor | None = None) -> Tensor:
        """With many windows, find what each step makes of any window, and multiply once."""
        p, count = self.p, state.shape[:-1].numel()
        # The maps then cost less than the windows would, in at most four times the result's room.
        if noise is not None or self.B.ndim > 2 or count <= max(p, self.lags * p // 4):
            return super()._continue(state, steps, noise)
        maps, offsets = [_flushed(self.B)], [self.intercept]
        for _ in range(steps - 1):
            newest, older = maps[-1][:p], maps[-1][p:]
            maps.append(_flushed(maps[0] @ newest + torch.nn.functional.pad(older, (0, 0, 0, p))))
            offsets.append(offsets[-1] + self.intercept @ newest)
        paths = state.squeeze(-2) @ torch.cat(maps, 1) + torch.cat(offsets)
        return paths.unflatten(-1, (steps, p))

    def spectral_radius(self) -> Tensor:
        """Return the largest modulus of the companion matrix's eigenvalues; below 1 is stable."""
        if self.features > 1:
            raise ValueError("A model with several features is no recursion, and has no radius.")
        B = self.B.to(self._precision().dtype)
        size = B.shape[-2]
        shift = torch.eye(size, size - self.p, dtype=B.dtype, device=B.device)
        companion = torch.cat([B, shift.expand(*B.shape[:-2], -1, -1)], -1)
        return torch.linalg.eigvals(companion).abs().amax(-1)


def _flushed(values: Tensor) -> Tensor:
    """Zero the entries whose products would be subnormal, and so slow. Their gradient stays."""
    return values - values.detach().where(values.abs() < torch.finfo(torch.float32).tiny ** 0.5, 0)
