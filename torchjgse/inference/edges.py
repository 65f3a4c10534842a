"""A test of every possible edge, whether the fit selected it or not."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special
import torch

from torchjgse import graphs
from torchjgse.data.panel import Panel
from torchjgse.data.subjects import Subjects
from torchjgse.data.support import Support
from torchjgse.exceptions import FitWarning, warn
from torchjgse.inference.corrections import (
    between_subjects,
    lean_to_usual_sign,
    persistence_inflation,
    serial_inflation,
    to_normal,
)
from torchjgse.inference.nodewise import Nodewise, Pattern, Terms, pattern_of, sizes, strongest
from torchjgse.inference.regression import Scores
from torchjgse.network import Coefficients, Network, as_network
from torchjgse.solvers.precision_guard import full_precision


class Tests(NamedTuple):
    """The tested entries of B, or of Omega above its diagonal."""

    rows: np.ndarray
    columns: np.ndarray
    estimate: np.ndarray
    z: np.ndarray

    @property
    def p_value(self) -> np.ndarray:
        """The two-sided p-values."""
        return 2 * scipy.special.ndtr(-np.abs(self.z))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tests of both graphs, with the reasons, if any, not to trust them.

    ``parents`` are the entries of B that each node's tests were given.
    """

    transitions: Tests
    dependences: Tests
    support: Support
    parents: Pattern
    doubts: tuple[str, ...] = ()

    def q_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the q-values of the transitions and of the dependences.

        Sure edges buy room for false ones in their family. So own lags are a family apart, and an
        edge between nodes must pass both within its graph and within the two graphs together.
        """
        tests, counts = self.transitions, self.support.counts()
        p_values = np.concatenate([tests.p_value, self.dependences.p_value])
        kind = np.full(len(p_values), 2)
        kind[: len(tests.z)] = self.support.layout.source(tests.rows) != tests.columns
        order, q_values = np.argsort(p_values), np.zeros(len(p_values))
        for kinds in ([0], [1], [2], [1, 2]):
            family = order[np.isin(kind[order], kinds)]
            adjusted = benjamini_hochberg(p_values[family], sum(counts[k] for k in kinds))
            q_values[family] = np.maximum(q_values[family], adjusted)
        return q_values[: len(tests.z)], q_values[len(tests.z) :]


def benjamini_hochberg(ascending: np.ndarray, count: int) -> np.ndarray:
    """Return the q-values of the lowest p-values of ``count``, taking the others to be 1."""
    bounds = ascending * max(count, len(ascending)) / np.arange(1, len(ascending) + 1)
    return np.minimum.accumulate(bounds[::-1])[::-1].clip(max=1)


def tested_rows(fit: Any, series: Any, inputs: Any) -> tuple[Network, Panel]:
    """Return the network of a fit or of a group, and its rows: where the series or the fit are."""
    first = series[0] if isinstance(series, list | tuple) and len(series) else series
    device = getattr(fit, "device", None) or "cpu"
    device = first.device if isinstance(first, torch.Tensor) and not first.is_cpu else device
    if hasattr(fit, "shared_") or isinstance(series, Mapping):
        fit, (series, inputs) = getattr(fit, "shared_", fit), Subjects.of(series, inputs).together()
    network = as_network(fit)
    return network, network.panel(series, inputs=inputs, device=device)


def edge_tests(fit: Any, series: Any, *, inputs: Any = None) -> pd.DataFrame:
    """Test each possible edge of both graphs, given the other edges of the fit.

    The tests hold when volatility changes over time. Edges that the fit's ``graphs``, ``forbid`` or
    an infinite penalty ruled out are neither listed nor counted. Beyond two million possible edges,
    only the fit's own and each node's ten most promising in either graph are listed, and all are
    counted.

    Parameters
    ----------
    fit : Network, fitted JGSE or GroupJGSE, or module
    series : array, tensor, DataFrame, or a list of them
        The series that were fitted, or others of the same nodes. With several subjects, or runs
        that are nobody's, an edge is tested against its differences between them.
    inputs : table, optional
        As in `JGSE.fit`.

    Returns
    -------
    DataFrame
        Transitions, then dependences, the surest first. ``source``, ``target``, ``graph`` and
        ``lag`` are as in `Network.edges`. ``estimate`` is on the scale of its ``weight``, but not
        shrunk. Where there is no edge, ``z`` has the size of a standard normal and ``p_value`` is
        uniform. It is two-sided, and for dependences leans to the sign that the clear ones have.
        Of the edges with a ``q_value`` up to 0.1, about a tenth at most are false.

    References
    ----------
    Benjamini and Hochberg (1995), Controlling the false discovery rate, Journal of the Royal
    Statistical Society B 57.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> len(analysis.edge_tests(JGSE().fit(series), series))  # 25 transitions and 10 dependences
    35
    """
    network, panel = tested_rows(fit, series, inputs)
    layout, names = network.standardized.layout, pd.Index(network.node_names)
    evidence = score_tests(panel, _given(network), network.support)
    for message in evidence.doubts:
        warn(message, FitWarning)

    tables = []
    both = {"transition": evidence.transitions, "dependence": evidence.dependences}
    for (graph, tests), q_values in zip(both.items(), evidence.q_values(), strict=True):
        order = np.argsort(-np.abs(tests.z))
        rows = tests.rows[order]
        table = {
            "source": names[layout.source(rows)],
            "target": names[tests.columns[order]],
            "graph": pd.Index([graph]).repeat(len(rows)),
            "lag": layout.lag(rows) if graph == "transition" else np.zeros_like(rows),
            "estimate": tests.estimate[order],
            "z": tests.z[order],
            "p_value": tests.p_value[order],
            "q_value": q_values[order],
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _given(network: Network) -> Coefficients:
    """Return the edges that the tests take as given.

    A driver's lags can stand in for each other, so ``fdr`` may have kept only one of them. Without
    the others, further nodes would seem to be drivers.
    """
    fitted, facts = network.standardized, network.provenance
    if facts is None or facts.options.get("fdr") is None:
        return fitted
    same_node = scipy.sparse.kron(np.ones((network.lags,) * 2), scipy.sparse.eye_array(network.p))
    return replace(fitted, B=scipy.sparse.csr_array(same_node @ abs(fitted.B)))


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
def score_tests(panel: Panel, coefficients: Coefficients, support: Support) -> Evidence:
    """Test each edge of ``support``, given the other edges that ``coefficients`` have."""
    if panel.n - panel.known_terms < FEWEST_FREE_ROWS:
        raise ValueError(
            f"Testing edges needs at least {FEWEST_FREE_ROWS + panel.known_terms} usable lagged "
            f"pairs, and the series have {panel.n}. Give longer series."
        )
    upper = graphs.partial_correlations(coefficients.Omega)
    terms = Terms(abs(coefficients.B), abs(upper).tocsr())
    bar = -scipy.special.ndtri(_MISSED_LEVEL / 2 / max(sum(support.counts()), 1))
    for _ in range(_MOST_PASSES):
        with full_precision(panel.device):
            nodewise = Nodewise(panel, terms, support)
            both = _test(nodewise, terms, support)
        # An edge that the fit lacks makes the edges around it look real, so it must be given too.
        drives, links = (_missed(*pair, bar) for pair in zip(both, terms, strict=True))
        chosen = strongest(links + links.T, _MOST_ADDED)
        missed = drives * strongest(drives, _MOST_ADDED), links * (chosen + chosen.T)
        pairs = list(zip(terms, missed, strict=True))
        if settled := all(new.nnz <= _TOLERATED * max(old.nnz, panel.p) for old, new in pairs):
            break
        terms = Terms(*(old + new for old, new in pairs))
    transitions, dependences = both
    dependences = dependences._replace(z=lean_to_usual_sign(dependences.z, support.counts()[2]))
    return Evidence(transitions, dependences, support, nodewise.parents, doubts(nodewise, settled))


def _test(nodewise: Nodewise, terms: Terms, support: Support) -> tuple[Tests, Tests]:
    p = support.layout.p
    given = None if support.layout.size * p + p * (p - 1) // 2 <= MOST_TESTS else terms
    return (
        _transitions(nodewise, given, support) if any(support.counts()[:2]) else _NO_TESTS,
        _dependences(nodewise, given, support) if support.counts()[2] else _NO_TESTS,
    )


def _missed(tests: Tests, given: Sparse, bar: float) -> Sparse:
    """Return the sizes of the edges that pass the ``bar`` and are not given."""
    clear = np.abs(tests.z) > bar
    found = Sparse(
        (np.abs(tests.estimate[clear]), (tests.rows[clear], tests.columns[clear])), given.shape
    )
    return Sparse(found - found * (given != 0))


def _transitions(nodewise: Nodewise, given: Terms | None, support: Support) -> Tests:
    """Test all of B, or else what is ``given``, the own lags, and what screening finds."""
    side, panel, candidates = nodewise.transitions(), nodewise.panel, None
    if given:
        every = np.arange(support.layout.size)
        own = pattern_of(every, support.layout.source(every), support.layout.shape)
        candidates = Pattern(side.screen() + own + (given.transitions != 0))
    rows, columns, scores = side.scores(candidates)
    slope, z = _slope_and_z(scores)
    spreads = [panel.at_lag(lag).std(-1).cpu().numpy() for lag in range(panel.lags + 1)]
    estimate = slope * spreads[0][columns] / np.concatenate(spreads[1:])[rows]
    memory = (nodewise.past[: panel.p] * nodewise.present).sum(-1).cpu().double().numpy()
    sources = support.layout.source(rows)
    inflation = persistence_inflation(memory, sources, columns, panel.n)
    z /= np.sqrt(np.where(sources == columns, 1, inflation))
    kept = support.allows("transition", rows, columns)
    z = _over_subjects(to_normal(z[kept], panel.n), _ratios(scores)[kept], nodewise)
    return Tests(rows[kept], columns[kept], estimate[kept], z)


def _dependences(nodewise: Nodewise, given: Terms | None, support: Support) -> Tests:
    """Test all of Omega, or else what is ``given`` and what screening finds."""
    side, panel, candidates = nodewise.dependences(), nodewise.panel, None
    if given:
        found = side.screen() + (given.dependences != 0)
        candidates = Pattern(found + found.T)
    rows, columns, scores = side.scores(candidates)
    slope, z = _slope_and_z(scores)
    kept = np.flatnonzero(support.allows("dependence", rows, columns))
    pair = np.minimum(rows, columns) * panel.p + np.maximum(rows, columns)
    one, other = kept[np.argsort(pair[kept])].reshape(-1, 2).T
    rows, columns = np.divmod(pair[one], panel.p)

    # The two ends agree exactly only if they are given the same nodes. The less alike their
    # regressions, the more the second adds to the first.
    ratio = (scores.unexplained / scores.information.clamp(min=_NEGLIGIBLE)).numpy()
    correlation = np.sqrt(ratio[one] * ratio[other]).clip(max=1)
    z = (z[one] + z[other]) / np.sqrt(2 + 2 * correlation)
    z /= np.sqrt(serial_inflation(nodewise.noise, panel.layers, rows, columns))
    estimate = np.sign(z) * np.sqrt(np.abs(slope[one] * slope[other])).clip(max=1)
    ratios = (_ratios(scores)[one] + _ratios(scores)[other]) / 2
    return Tests(rows, columns, estimate, _over_subjects(to_normal(z, panel.n), ratios, nodewise))


def _ratios(scores: Scores) -> np.ndarray:
    return (scores.between / scores.variance).numpy()


def _over_subjects(z: np.ndarray, ratios: np.ndarray, nodewise: Nodewise) -> np.ndarray:
    return z if nodewise.clusters is None else between_subjects(z, ratios, len(nodewise.clusters))


def _slope_and_z(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    testable = (scores.information.minimum(scores.unexplained) > _NEGLIGIBLE) & (
        scores.variance > 0
    )
    slope, z = scores.score / scores.information, scores.score / scores.variance.sqrt()
    return slope.where(testable, 0).numpy(), z.where(testable, 0).numpy()


FEW_PAIRS = 80
"""With fewer, a fit misses so many edges that the tests of the others lose their size."""

_CROWDED = 0.5
"""The share of the pairs that a node's terms may use up."""

_LEAST_WORTH = 0.7
"""What a pair is worth with a sixth of the cells missing. With a quarter, the rate is exceeded."""


def doubts(nodewise: Nodewise, settled: bool) -> tuple[str, ...]:
    """Return the first reason, if there is any, not to trust the p-values and q-values."""
    panel = nodewise.panel
    terms = int((sizes(nodewise.parents) + sizes(nodewise.neighbours)).max())
    if panel.n < FEW_PAIRS:
        reason = f"they rest on {panel.n} lagged pairs, and need {FEW_PAIRS}. Give longer series."
    elif terms > _CROWDED * panel.n:
        reason = (
            f"a node has {terms} edges for {panel.n} lagged pairs. Give longer series, or fit with "
            "higher penalties."
        )
    elif not settled:
        reason = (
            "the series show many clear edges that the network lacks. Fit with lower penalties, or "
            "with adjust='auto' if something moves all the nodes."
        )
    elif panel.worth < _LEAST_WORTH:
        reason = (
            "too much of the series is lost to gaps and adjustments. Drop the columns with the "
            "most gaps, or give longer series."
        )
    else:
        return ()
    return (f"The edge tests may pass more false edges than they say: {reason}",)
