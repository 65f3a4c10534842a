"""The Gaussian loss ``(tr(S Omega) - logdet Omega) / 2``, and its gradients."""

import torch
from torch import Tensor

SMALLEST_NOISE = 1e-12
"""A noise variance below this share of the node's variance counts as zero."""


def diagonal(matrix: Tensor) -> Tensor:
    """Return a view of the diagonal of the last two dimensions."""
    return matrix.diagonal(dim1=-2, dim2=-1)


def identity_like(matrix: Tensor) -> Tensor:
    """Return the identity that fits the last dimension of ``matrix``."""
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def symmetrize(matrix: Tensor) -> Tensor:
    """Return the symmetric part, which is symmetric to the last bit."""
    return (matrix + matrix.mT).div_(2)


def inner(left: Tensor, right: Tensor) -> Tensor:
    """Return ``tr(left.T right)`` for each matrix of a batch."""
    return (left * right).sum((-2, -1))


def outer(left: Tensor, right: Tensor) -> Tensor:
    """Return the outer product of each two vectors of a batch."""
    return left[..., :, None] * right[..., None, :]


def choose(condition: Tensor, chosen: Tensor, otherwise: Tensor) -> Tensor:
    """Pick whole items of a batch: ``condition`` has the batch's shape."""
    return torch.where(spread(condition, chosen), chosen, otherwise)


def spread(per_item: Tensor, like: Tensor) -> Tensor:
    """Append dimensions to a value per item, so that it broadcasts over the items of ``like``."""
    return per_item.reshape(per_item.shape + (1,) * (like.ndim - per_item.ndim))


def log_determinant(matrix: Tensor) -> Tensor:
    """Return the log-determinant, or minus infinity where ``matrix`` is not positive definite.

    The sign of a determinant cannot tell that: ``logdet(-I)`` may be 0. Nothing here branches on
    values, so it runs under ``torch.compile`` and ``vmap``.
    """
    return _cholesky(matrix)[1]


def is_definite(matrix: Tensor) -> Tensor:
    """Return whether each matrix of a batch is positive definite."""
    return log_determinant(matrix).isfinite()


def factorize(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Return the lower Cholesky factor, or the identity if there is none, and `log_determinant`."""
    factor, logdet = _cholesky(matrix)
    definite = logdet.isfinite()
    if matrix.is_cpu and bool(definite.all()):  # Looking would stall a GPU.
        return factor, logdet
    return choose(definite, factor, identity_like(matrix)), logdet


def _cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    upper, info = torch.linalg.cholesky_ex(matrix, upper=True)  # Faster than the lower on a CPU.
    logdet = 2 * diagonal(upper).log().sum(-1)
    return upper.mT, logdet.where((info == 0) & logdet.isfinite(), -torch.inf)


def invert(factor: Tensor) -> Tensor:
    """Return the inverse of a matrix, given its Cholesky factor."""
    # LAPACK answers by column, and arithmetic between the two layouts is several times slower.
    return symmetrize(torch.cholesky_inverse(factor.mT, upper=True).mT)


def gaussian_loss(trace: Tensor, logdet: Tensor) -> Tensor:
    """Return the loss per row from ``tr(S Omega)`` and ``logdet Omega``."""
    return (trace - logdet) / 2


def residual_moments(xx: Tensor, xy: Tensor, yy: Tensor, B: Tensor) -> tuple[Tensor, Tensor]:
    """Return ``D = Sxx B - Sxy`` and the residual covariance S, in two matrix products."""
    D = (xx @ B).sub_(xy)
    return D, symmetrize((B.mT @ (D - xy)).add_(yy))


def transition_gradient(D: Tensor, Omega: Tensor) -> Tensor:
    """Return the gradient of the loss in B."""
    return D @ Omega


def precision_gradient(S: Tensor, covariance: Tensor) -> Tensor:
    """Return the gradient of the loss in Omega, given Omega's inverse."""
    return (S - covariance).div_(2)
