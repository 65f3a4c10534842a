"""What makes z standard normal in a short or a persistent series."""

import numpy as np
import scipy.fft
from torch import Tensor

_NEAREST_UNIT_ROOT = 3.0
"""Within this over n of a unit root an expansion in 1/n fails, and series act as random walks."""


def to_normal(z: np.ndarray, n: int) -> np.ndarray:
    """Correct the tails of a sum divided by the root of its squares, which are too light.

    This is the Cornish-Fisher term for a product of two normal series, whose kurtosis is 9.
    """
    return z * np.sqrt(1 + 1.5 * (z**2 - 3) / n)


def persistence_inflation(
    memory: np.ndarray, sources: np.ndarray, targets: np.ndarray, n: int
) -> np.ndarray:
    """Return the factor on the variance of z between series of autocorrelations ``memory``.

    Two persistent series seem related more often than they should, even given the target's own
    past. This is the term of order 1/n for independent first-order autoregressions.
    """
    limit = 1 - _NEAREST_UNIT_ROOT / n
    memory = (memory + (1 + 3 * memory) / n).clip(-limit, limit)  # Kendall's bias is taken out.
    phi, rho = memory[sources], memory[targets]
    shared = phi / (1 - phi * rho)
    return (1 + 2 / n * shared * (1 + 3 * rho - (1 - rho**2) * shared)).clip(min=1)


def serial_inflation(
    noise: Tensor, layers: int, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return Bartlett's factor on the variance of a correlation between autocorrelated series."""
    series = noise.chunk(layers, -1)[0].cpu().numpy()
    length = series.shape[1]
    power = np.abs(scipy.fft.rfft(series, 2 * length)) ** 2
    covariances = scipy.fft.irfft(power)[:, : 1 + int(np.sqrt(length))]
    factor = np.ones(len(rows))
    for correlations in (covariances[:, 1:] / covariances[:, :1]).T:
        factor += 2 * correlations[rows] * correlations[columns]
    return factor.clip(min=0.25)
