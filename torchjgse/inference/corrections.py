"""What makes z standard normal in a short or a persistent series, and shares out its tails."""

import numpy as np
import scipy.fft
import scipy.special
import scipy.stats
import torch
from torch import Tensor

_NEAREST_UNIT_ROOT = 3.0
"""Within this over n of a unit root an expansion in 1/n fails, and series act as random walks."""


def to_normal(z: np.ndarray, n: int) -> np.ndarray:
    """Correct the tails of a sum divided by the root of its squares, which are too light.

    This is the Cornish-Fisher term for a product of two normal series, whose kurtosis is 9.
    """
    return z * np.sqrt(1 + 1.5 * (z**2 - 3) / n)


def between_subjects(z: np.ndarray, ratios: np.ndarray, subjects: int) -> np.ndarray:
    """Return z with its variance taken over subjects, which is ``ratios`` times that over rows.

    Few subjects estimate each ratio poorly, so the ratios are shrunk towards their common value as
    far as their spread allows. This is the moderated t of Smyth (2004).
    """
    freedom, usable = subjects - 1, np.isfinite(ratios) & (ratios > 0)
    if usable.sum() < 2:
        return z
    logs = np.log(ratios[usable]) - scipy.special.digamma(freedom / 2) + np.log(freedom / 2)
    excess = logs.var(ddof=1) - scipy.special.polygamma(1, freedom / 2)
    # The trigamma function of x is about 1 / (x - 1/2). No prior outweighs all the tests together.
    prior = min(1 + 2 / max(excess, 1e-9), freedom * usable.sum())
    common = np.exp(logs.mean() + scipy.special.digamma(prior / 2) - np.log(prior / 2))
    moderated = (prior * common + freedom * np.where(usable, ratios, common)) / (prior + freedom)
    tails = scipy.stats.t.logsf(np.abs(z) / np.sqrt(moderated.clip(min=1)), prior + freedom)
    return np.sign(z) * np.minimum(-scipy.special.ndtri_exp(tails), np.abs(z))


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


def autocorrelations(noise: Tensor, layers: int) -> np.ndarray:
    """Return those of each centred series, ``(lags, p)``, up to the root of its length."""
    series = noise.chunk(layers, -1)[0]
    length = series.shape[1]
    power = torch.fft.rfft(series, 2 * length).abs().square()
    covariances = torch.fft.irfft(power)[:, : 1 + int(np.sqrt(length))].T.cpu().numpy()
    return covariances[1:] / covariances[0].clip(1e-30)


def serial_inflation(
    noise: Tensor, layers: int, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return Bartlett's factor on the variance of a correlation between autocorrelated series."""
    factor = np.ones(len(rows))
    for correlations in autocorrelations(noise, layers):
        factor += 2 * correlations[rows] * correlations[columns]
    return factor.clip(min=0.25)


_CLEAR = 0.05
"""The edges that pass Bonferroni's test at this level vote."""

_MOST_LEAN = 0.8
"""The rarer sign keeps at least a tenth of the level."""


def lean_to_usual_sign(z: np.ndarray, possible: int) -> np.ndarray:
    """Return z with the same signs, and sizes that are still half normal where there is no edge.

    A tail that had half of the level ``a`` gets ``(a + lean a (1 - a)) / 2``, and the other
    the same with ``-lean``. Solving that for ``a`` gives the new p-value.
    """
    clear = np.abs(z) > -scipy.special.ndtri(_CLEAR / 2 / max(possible, 1))
    positive, negative = int((clear & (z > 0)).sum()), int((clear & (z < 0)).sum())
    # Each edge's lean is towards its own sign, and leaves out its own vote.
    with_positive = np.where(clear, _lean(positive - 1, negative), _lean(positive, negative))
    with_negative = np.where(clear, _lean(negative - 1, positive), _lean(negative, positive))
    lean = np.where(z > 0, with_positive, with_negative)
    log_tail = scipy.special.log_ndtr(-np.abs(z))
    gain = (1 + lean + np.sqrt((1 + lean) ** 2 - 8 * lean * np.exp(log_tail))) / 2
    return np.sign(z) * np.abs(scipy.special.ndtri_exp(log_tail - np.log(gain)))


def _lean(alike: int, unlike: int) -> float:
    """Return by how much one sign is expected to outnumber the other, from -1 to 1.

    Beforehand it is as likely that the signs are even as that their shares follow Jeffreys' prior.
    """
    alike, votes = max(alike, 0), max(alike, 0) + unlike
    uneven = scipy.special.betaln(alike + 0.5, unlike + 0.5) - np.log(np.pi) + votes * np.log(2)
    lean = scipy.special.expit(uneven) * (alike - unlike) / (votes + 1)
    return float(np.clip(lean, -_MOST_LEAN, _MOST_LEAN))
