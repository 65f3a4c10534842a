"""The loss of rows in which only some targets were observed."""

from typing import Any

import torch
from torch import Tensor

from torchjgse.model.noise import row_losses
from torchjgse.solvers.likelihood import diagonal, identity_like, log_determinant, outer


def as_mask(mask: Any, y: Tensor) -> Tensor:
    """Return a user's mask as booleans of the shape of ``y``."""
    mask = torch.as_tensor(mask, device=y.device)
    sizes = zip(reversed(mask.shape), reversed(y.shape), strict=False)
    if mask.ndim > y.ndim or any(own != 1 and own != wanted for own, wanted in sizes):
        raise ValueError(
            f"mask must broadcast to y, of shape {tuple(y.shape)}, got {tuple(mask.shape)}; "
            "to mask whole rows, give it a last dimension of 1."
        )
    if mask.dtype != torch.bool:
        raise ValueError(
            f"mask must be boolean, got {mask.dtype}; pass ~y.isnan(), or mask.bool(). "
            "It is true at the observed targets."
        )
    return mask.expand_as(y)


def marginal_losses(
    residual: Tensor, Omega: Tensor, observed: Tensor, degrees: Tensor | None = None
) -> Tensor:
    """Return the loss of each row's observed residuals; ``residual`` is ``(..., rows, p)``.

    The precision of the observed entries o is not a block of Omega, but the Schur complement
    ``Omega_oo - Omega_om inverse(Omega_mm) Omega_mo``. So each row needs a factorisation as large
    as its missing entries m, and no larger.
    """
    observed = observed.expand_as(residual)
    used = observed.any(-1)
    missing = ~observed & used[..., None]
    # Every row is padded to the largest count. A compiled graph cannot look that up.
    count = Omega.shape[-1] if torch.compiler.is_compiling() else int(missing.sum(-1).max())
    nodes = missing.to(torch.uint8).argsort(dim=-1, descending=True, stable=True)[..., :count]
    real = missing.gather(-1, nodes)

    places = nodes[..., :, None] * Omega.shape[-1] + nodes[..., None, :]
    entries = Omega.flatten(-2).expand(*residual.shape[:-2], -1)
    among_missing = entries.gather(-1, places.flatten(-3)).reshape(places.shape)
    among_missing = among_missing.where(outer(real, real), identity_like(among_missing))
    factor = torch.linalg.cholesky_ex(among_missing).L  # A block of a definite matrix is definite.

    residual = residual.where(observed, 0)
    weighted = residual @ Omega
    across = weighted.gather(-1, nodes).where(real, 0)[..., None]
    explained = torch.linalg.solve_triangular(factor, across, upper=False).square().sum((-2, -1))
    squares = (weighted * residual).sum(-1) - explained
    logdet = log_determinant(Omega)[..., None] - 2 * diagonal(factor).log().sum(-1)
    return row_losses(squares, logdet, observed.sum(-1), degrees).where(used, 0)
