"""What needs more than products with B and Omega. It is done block by block."""

import numpy as np

from torchjgse.data.blocks import members
from torchjgse.network.coefficients import Coefficients
from torchjgse.network.modules import dense_module


def log_determinant(coefficients: Coefficients) -> float:
    """Return the log-determinant of Omega, or minus infinity if it is not positive definite."""
    total = 0.0
    for nodes in members(coefficients.blocks):
        try:
            factor = np.linalg.cholesky(coefficients.Omega[nodes][:, nodes].toarray())
        except np.linalg.LinAlgError:
            return -np.inf
        total += 2 * float(np.log(factor.diagonal()).sum())
    return total


def spectral_radius(coefficients: Coefficients) -> float:
    """Return the largest modulus of the companion matrix's eigenvalues; below 1 is stable."""
    blocks = (dense_module(coefficients.select(nodes)) for nodes in members(coefficients.blocks))
    return max(float(block.requires_grad_(False).spectral_radius()) for block in blocks)
