"""Turn the scores of the nodes' regressions into one estimate and one z for each edge."""

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from torchjgse.data.panel import Panel
from torchjgse.evidence.nodewise import Nodewise
from torchjgse.evidence.patterns import Pattern, pattern_of
from torchjgse.evidence.rates import Evidence, Tests
from torchjgse.evidence.regression import Scores
from torchjgse.evidence.scope import Scope
from torchjgse.network import Coefficients
from torchjgse.solvers.precision_guard import full_precision

MOST_TESTS = 2_000_000
"""With more entries in B and Omega than this, only the candidates are tested."""

FEWEST_FREE_ROWS = 8
"""With fewer, no test could reach a p-value of 0.01."""

_NEGLIGIBLE = 1e-8
"""A term or a node of which the other terms leave a smaller share cannot be tested."""

_NEAREST_UNIT_ROOT = 3.0
"""Within this over n of a unit root an expansion in 1/n fails, and series act as random walks."""

_NO_TESTS = Tests(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))


@torch.no_grad()
def weigh(panel: Panel, coefficients: Coefficients, scope: Scope) -> Evidence:
    """Test each edge of ``scope``, given the other edges that ``coefficients`` have."""
    if panel.n - panel.known_terms < FEWEST_FREE_ROWS:
        raise ValueError(
            f"Testing edges needs at least {FEWEST_FREE_ROWS + panel.known_terms} usable lagged "
            f"pairs, and the series have {panel.n}. Give longer series."
        )
    p = panel.p
    every = scope.layout.size * p + p * (p - 1) // 2 <= MOST_TESTS
    with full_precision(panel.device):
        nodewise = Nodewise(panel, coefficients, scope)
        transitions = dependences = _NO_TESTS
        if scope.transitions.any():
            transitions = _transitions(nodewise, None if every else coefficients, scope)
        if scope.dependences.any():
            dependences = _dependences(nodewise, None if every else coefficients, scope)
    return Evidence(transitions, dependences, scope)


def _transitions(nodewise: Nodewise, fitted: Coefficients | None, scope: Scope) -> Tests:
    """Test all of B, or else what was ``fitted``, the own lags, and what screening finds."""
    side, panel, candidates = nodewise.transitions(), nodewise.panel, None
    if fitted:
        every = np.arange(scope.layout.size)
        own = pattern_of(every, scope.layout.source(every), scope.layout.shape)
        candidates = Pattern(side.screen() + own + (fitted.B != 0))
    rows, columns, scores = side.scores(candidates)
    slope, z = _slope_and_z(scores)
    spreads = [panel.at_lag(lag).std(-1).cpu().numpy() for lag in range(panel.lags + 1)]
    estimate = slope * spreads[0][columns] / np.concatenate(spreads[1:])[rows]
    memory = (nodewise.past[: panel.p] * nodewise.present).sum(-1).cpu().double().numpy()
    sources = scope.layout.source(rows)
    inflation = _persistence_inflation(memory, sources, columns, panel.n)
    z /= np.sqrt(np.where(sources == columns, 1, inflation))
    kept = scope.has_transition(rows, columns)
    return Tests(rows[kept], columns[kept], estimate[kept], _normal(z[kept], panel.n))


def _dependences(nodewise: Nodewise, fitted: Coefficients | None, scope: Scope) -> Tests:
    """Test all of Omega, or else what was ``fitted`` and what screening finds."""
    side, panel, candidates = nodewise.dependences(), nodewise.panel, None
    if fitted:
        found = side.screen() + (fitted.Omega != 0)
        candidates = Pattern(found + found.T)
    rows, columns, scores = side.scores(candidates)
    slope, z = _slope_and_z(scores)
    kept = np.flatnonzero(scope.has_dependence(rows, columns))
    pair = np.minimum(rows, columns) * panel.p + np.maximum(rows, columns)
    one, other = kept[np.argsort(pair[kept])].reshape(-1, 2).T
    rows, columns = np.divmod(pair[one], panel.p)

    # The two ends agree exactly only if they are given the same nodes. The less alike their
    # regressions, the more the second adds to the first.
    ratio = (scores.unexplained / scores.information.clamp(min=_NEGLIGIBLE)).numpy()
    correlation = np.sqrt(ratio[one] * ratio[other]).clip(max=1)
    z = (z[one] + z[other]) / np.sqrt(2 + 2 * correlation)
    if not scope.transitions.any():
        z /= np.sqrt(_serial_inflation(nodewise.noise, panel.layers, rows, columns))
    estimate = np.sign(z) * np.sqrt(np.abs(slope[one] * slope[other])).clip(max=1)
    return Tests(rows, columns, estimate, _normal(z, panel.n))


def _slope_and_z(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    testable = (scores.information.minimum(scores.unexplained) > _NEGLIGIBLE) & (
        scores.variance > 0
    )
    slope, z = scores.score / scores.information, scores.score / scores.variance.sqrt()
    return slope.where(testable, 0).numpy(), z.where(testable, 0).numpy()


def _normal(z: np.ndarray, n: int) -> np.ndarray:
    """Correct the tails of a sum divided by the root of its squares, which are too light.

    This is the Cornish-Fisher term for a product of two normal series, whose kurtosis is 9.
    """
    return z * np.sqrt(1 + 1.5 * (z**2 - 3) / n)


def _persistence_inflation(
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


def _serial_inflation(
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
