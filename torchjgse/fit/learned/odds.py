"""Where edges are likely: a logistic regression on what the sure edges say of each node pair."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.special
from scipy.sparse import csr_array

from torchjgse import decompose
from torchjgse.caching import cached
from torchjgse.linalg.sparse import at

Features = dict[str, np.ndarray]

_MADE_UP = 10
"""So many entries, with half an edge among them, say that graphs are sparse. A few nodes would
otherwise have too few entries to learn that from, and would take noise for edges."""

_BUSY = 32
"""Paths through a node with more edges say little of their ends, and there are too many of them."""


@dataclass(frozen=True, eq=False)
class SureEdges:
    """For each target (row), at how many lags each source drives it; and who moves with whom."""

    drives: csr_array
    moves: csr_array
    seed: int

    @cached
    def graph(self) -> csr_array:
        """The node pairs that are linked in any way."""
        return csr_array((self.drives + self.drives.T + self.moves).sign())

    def two_steps(self, nodes: np.ndarray) -> csr_array:
        """Return how many paths of two steps lead from each of ``nodes`` to every node."""
        return self.graph[nodes] @ self._onward

    def features(
        self, nodes: np.ndarray, places: np.ndarray, i: np.ndarray
    ) -> tuple[Features, Features]:
        """Return the features of B and of Omega, for sources ``i`` and targets ``nodes[places]``.

        A pair's own link is set aside, or an edge would be evidence for itself.
        """
        j, degrees = nodes[places], np.diff(self.graph.indptr)
        linked, two = at(self.graph, j, i), self.two_steps(nodes)
        rest_i, rest_j = degrees[i] - linked, degrees[j] - linked
        three = at(two @ self._onward, places, i) - linked * (degrees[i] + degrees[j] - 1)
        clusters, towards = self._clusters
        shared = {
            "paths of two steps": np.log1p(at(two, places, i)),
            "paths of three steps": np.log1p(three.clip(0)),
            "a shared cluster": (at(towards, i, clusters[j]) - linked) / np.maximum(rest_i, 1)
            + (at(towards, j, clusters[i]) - linked) / np.maximum(rest_j, 1),
        }
        forth, back = at(self.drives, j, i) > 0, at(self.drives, i, j) > 0
        outs, ins = self._directed_degrees
        of_b = {
            "the source's degree": np.log1p(rest_i),
            "the target's degree": np.log1p(rest_j),
            "the source's other drives": np.log1p(outs[i] - forth),
            "the target's other drivers": np.log1p(ins[j] - forth),
            "a drive the other way": back,
            "a dependence": at(self.moves, j, i),
        }
        of_omega = {"the degrees": np.log1p(rest_i) + np.log1p(rest_j), "a drive": forth | back}
        return shared | of_b, shared | of_omega

    @cached
    def _onward(self) -> csr_array:
        quiet = np.diff(self.graph.indptr) <= _BUSY
        return csr_array(scipy.sparse.diags_array(quiet.astype(np.float32)) @ self.graph)

    @cached
    def _directed_degrees(self) -> tuple[np.ndarray, np.ndarray]:
        drives = self.drives.sign()
        return drives.sum(0), drives.sum(1)

    @cached
    def _clusters(self) -> tuple[np.ndarray, csr_array]:
        """Each node's cluster, and how many edges it has into each."""
        clusters = decompose.louvain_once(self.graph, 1.0, self.seed)
        nodes = np.arange(len(clusters))
        return clusters, self.graph @ csr_array((np.ones(len(nodes)), (nodes, clusters)))


class Odds(NamedTuple):
    """The prior log-odds of an edge, as a linear function of its features."""

    intercept: float
    slopes: dict[str, float]

    @classmethod
    def learn(
        cls, features: Features, evidence: np.ndarray, weights: np.ndarray, start: float
    ) -> Self:
        """Maximise the marginal likelihood of entries with these log Bayes factors.

        No slope is negative, and each has a standard normal prior. Made-up entries at the features'
        means keep the intercept finite.
        """
        table = np.stack([np.ones(len(evidence)), *features.values()], dtype=np.float64)
        means = table[1:] @ weights / max(weights.sum(), 1)
        table[1:] -= means[:, None]
        edges = weights * scipy.special.expit(evidence + start)
        units = (table**2 @ edges + 1) ** -0.5  # They make the curvature about 1 every way.

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            level, slopes = point[0] * units[0], point[1:] * units[1:]
            odds = (point * units) @ table
            (before, prior), (after, posterior) = _softplus(odds), _softplus(odds + evidence)
            value = weights @ (before - after) + _MADE_UP * np.logaddexp(0, level) - level / 2
            gradient = table @ (weights * (prior - posterior))
            gradient += np.append(_MADE_UP * scipy.special.expit(level) - 0.5, slopes)
            return value + slopes @ slopes / 2, gradient * units

        level = scipy.special.logit((edges.sum() + 0.5) / (weights.sum() + _MADE_UP))
        first, bounds = np.append(level, 0 * means), [(None, None)] + [(0, None)] * len(means)
        found = scipy.optimize.minimize(
            loss, first / units, jac=True, bounds=bounds, options={"gtol": 1e-2}
        )
        intercept, *slopes = (found.x * units).tolist()
        return cls(intercept - float(means @ slopes), dict(zip(features, slopes, strict=True)))

    def of(self, features: Features, count: int) -> np.ndarray:
        """Return the log-odds of ``count`` entries."""
        terms = (slope * features[name] for name, slope in self.slopes.items() if slope)
        return sum(terms, np.full(count, self.intercept))


def _softplus(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``log(1 + exp(values))`` and its slope, from one exponential."""
    small = np.exp(-np.abs(values))
    return values.clip(0) + np.log1p(small), np.where(values > 0, 1, small) / (1 + small)
