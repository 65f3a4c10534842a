"""Turn the scores of the nodes' regressions into one estimate and one z for each edge."""

from typing import TypeAlias

import numpy as np
import scipy.sparse
import scipy.special
import torch

from torchjgse import graphs
from torchjgse.data.panel import Panel
from torchjgse.evidence.corrections import persistence_inflation, serial_inflation, to_normal
from torchjgse.evidence.doubts import doubts
from torchjgse.evidence.nodewise import Nodewise, Terms
from torchjgse.evidence.patterns import Pattern, pattern_of, strongest
from torchjgse.evidence.rates import Evidence, Tests
from torchjgse.evidence.regression import Scores
from torchjgse.evidence.scope import Scope
from torchjgse.evidence.signs import lean_to_usual_sign
from torchjgse.network import Coefficients
from torchjgse.solvers.precision_guard import full_precision

Sparse: TypeAlias = scipy.sparse.csr_array

MOST_TESTS = 2_000_000
"""With more entries in B and Omega than this, only the candidates are tested."""

FEWEST_FREE_ROWS = 8
"""With fewer, no test could reach a p-value of 0.01."""

_NEGLIGIBLE = 1e-8
"""A term or a node of which the other terms leave a smaller share cannot be tested."""

_MISSED_LEVEL = 0.05
"""An edge that passes Bonferroni's test at this level is given too, though the fit lacks it."""

_TOLERATED, _MOST_ADDED, _MOST_PASSES = 0.05, 3, 5
"""While such edges are more than this share of those given, each node gains its strongest."""

_NO_TESTS = Tests(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))


@torch.no_grad()
def weigh(panel: Panel, coefficients: Coefficients, scope: Scope) -> Evidence:
    """Test each edge of ``scope``, given the other edges that ``coefficients`` have."""
    if panel.n - panel.known_terms < FEWEST_FREE_ROWS:
        raise ValueError(
            f"Testing edges needs at least {FEWEST_FREE_ROWS + panel.known_terms} usable lagged "
            f"pairs, and the series have {panel.n}. Give longer series."
        )
    upper = graphs.partial_correlations(coefficients.Omega)
    terms = Terms(abs(coefficients.B), abs(upper).tocsr())
    bar = -scipy.special.ndtri(_MISSED_LEVEL / 2 / max(sum(scope.counts()), 1))
    for _ in range(_MOST_PASSES):
        with full_precision(panel.device):
            nodewise = Nodewise(panel, terms, scope)
            both = _test(nodewise, terms, scope)
        # An edge that the fit lacks makes the edges around it look real, so it must be given too.
        drives, links = (_missed(*pair, bar) for pair in zip(both, terms, strict=True))
        chosen = strongest(links + links.T, _MOST_ADDED)
        missed = drives * strongest(drives, _MOST_ADDED), links * (chosen + chosen.T)
        pairs = list(zip(terms, missed, strict=True))
        if settled := all(new.nnz <= _TOLERATED * max(old.nnz, panel.p) for old, new in pairs):
            break
        terms = Terms(*(old + new for old, new in pairs))
    transitions, dependences = both
    dependences = dependences._replace(z=lean_to_usual_sign(dependences.z, scope.counts()[2]))
    return Evidence(transitions, dependences, scope, doubts(nodewise, settled))


def _test(nodewise: Nodewise, terms: Terms, scope: Scope) -> tuple[Tests, Tests]:
    p = scope.layout.p
    given = None if scope.layout.size * p + p * (p - 1) // 2 <= MOST_TESTS else terms
    return (
        _transitions(nodewise, given, scope) if scope.transitions.any() else _NO_TESTS,
        _dependences(nodewise, given, scope) if scope.dependences.any() else _NO_TESTS,
    )


def _missed(tests: Tests, given: Sparse, bar: float) -> Sparse:
    """Return the sizes of the edges that pass the ``bar`` and are not given."""
    clear = np.abs(tests.z) > bar
    found = Sparse(
        (np.abs(tests.estimate[clear]), (tests.rows[clear], tests.columns[clear])), given.shape
    )
    return Sparse(found - found * (given != 0))


def _transitions(nodewise: Nodewise, given: Terms | None, scope: Scope) -> Tests:
    """Test all of B, or else what is ``given``, the own lags, and what screening finds."""
    side, panel, candidates = nodewise.transitions(), nodewise.panel, None
    if given:
        every = np.arange(scope.layout.size)
        own = pattern_of(every, scope.layout.source(every), scope.layout.shape)
        candidates = Pattern(side.screen() + own + (given.transitions != 0))
    rows, columns, scores = side.scores(candidates)
    slope, z = _slope_and_z(scores)
    spreads = [panel.at_lag(lag).std(-1).cpu().numpy() for lag in range(panel.lags + 1)]
    estimate = slope * spreads[0][columns] / np.concatenate(spreads[1:])[rows]
    memory = (nodewise.past[: panel.p] * nodewise.present).sum(-1).cpu().double().numpy()
    sources = scope.layout.source(rows)
    inflation = persistence_inflation(memory, sources, columns, panel.n)
    z /= np.sqrt(np.where(sources == columns, 1, inflation))
    kept = scope.has_transition(rows, columns)
    return Tests(rows[kept], columns[kept], estimate[kept], to_normal(z[kept], panel.n))


def _dependences(nodewise: Nodewise, given: Terms | None, scope: Scope) -> Tests:
    """Test all of Omega, or else what is ``given`` and what screening finds."""
    side, panel, candidates = nodewise.dependences(), nodewise.panel, None
    if given:
        found = side.screen() + (given.dependences != 0)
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
        z /= np.sqrt(serial_inflation(nodewise.noise, panel.layers, rows, columns))
    estimate = np.sign(z) * np.sqrt(np.abs(slope[one] * slope[other])).clip(max=1)
    return Tests(rows, columns, estimate, to_normal(z, panel.n))


def _slope_and_z(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    testable = (scores.information.minimum(scores.unexplained) > _NEGLIGIBLE) & (
        scores.variance > 0
    )
    slope, z = scores.score / scores.information, scores.score / scores.variance.sqrt()
    return slope.where(testable, 0).numpy(), z.where(testable, 0).numpy()
