"""The Gaussian loss ``(tr(S Omega) - logdet Omega) / 2``, and its gradients."""

import torch
from torch import Tensor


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


def factorize(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Return the lower Cholesky factor and the log-determinant.

    Where ``matrix`` is not positive definite, they are the identity and minus infinity. The sign
    of a determinant cannot tell that: ``logdet(-I)`` may be 0.
    """
    upper, info = torch.linalg.cholesky_ex(matrix, upper=True)  # Faster than the lower on a CPU.
    definite = (info == 0) & diagonal(upper).isfinite().all(-1)
    factor = choose(definite, upper.mT, identity_like(matrix))
    return factor, (2 * diagonal(factor).log().sum(-1)).where(definite, -torch.inf)


def invert(factor: Tensor) -> Tensor:
    """Return the inverse of a matrix, given its Cholesky factor."""
    return symmetrize(torch.cholesky_inverse(factor.mT, upper=True))


def gaussian_loss(trace: Tensor, logdet: Tensor) -> Tensor:
    """Return the loss per row from ``tr(S Omega)`` and ``logdet Omega``."""
    return (trace - logdet) / 2


def residual_moments(xx: Tensor, xy: Tensor, yy: Tensor, B: Tensor) -> tuple[Tensor, Tensor]:
    """Return ``D = Sxx B - Sxy`` and the residual covariance S, in two matrix products."""
    D = xx @ B - xy
    return D, symmetrize(yy + B.mT @ (D - xy))


def transition_gradient(D: Tensor, Omega: Tensor) -> Tensor:
    """Return the gradient of the loss in B."""
    return D @ Omega


def precision_gradient(S: Tensor, covariance: Tensor) -> Tensor:
    """Return the gradient of the loss in Omega, given Omega's inverse."""
    return (S - covariance) / 2
