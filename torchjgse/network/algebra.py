"""What needs more than products with B and Omega: exact in small blocks, estimated in huge ones."""

from torchjgse.data import spectra
from torchjgse.network.coefficients import Coefficients


def log_determinant(coefficients: Coefficients) -> float:
    """Return the log-determinant of Omega, or minus infinity if it is not positive definite."""
    return spectra.log_determinant(coefficients.Omega)


def spectral_radius(coefficients: Coefficients) -> float:
    """Return the largest modulus of the companion matrix's eigenvalues; below 1 is stable."""
    return spectra.spectral_radius(coefficients.B)
