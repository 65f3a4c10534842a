"""Renew each node's list of candidates, and the prior odds of those on it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.caching import cached
from torchjgse.data.support import Graph, Support
from torchjgse.fit.learned.entries import Entries
from torchjgse.fit.learned.odds import Features, Odds, SureEdges
from torchjgse.fit.learned.sweeps import Sweeps
from torchjgse.linalg.sparse import Pattern, at, is_strongest, kept, row_of_each, with_values

_SURE = math.log(4)
"""Features are taken from the edges with these log-odds. Doubtful ones would feed on themselves."""

_SLOTS = 8
"""Each node lists so many candidates of a graph, however unlikely, besides its own lags."""

_LIKELY, _MOST_SLOTS = -3.0, 256
"""It also lists all that have these log-odds, up to a bound on the cubic cost of its regression."""

_STRIP = 2048
"""Targets are weighed so many at a time, evenly spread. The first strip is enough to learn from."""

_PLAIN, _FEWEST_PLAIN = 0.0, 2000
"""Entries with less evidence are thinned to about as many as the others, or else to so many."""

_CONTROLS = 16
"""The pairs that nothing points to are stood in for by so many on either side of each target."""


class Pool(NamedTuple):
    """The node pairs that a strip of ``nodes`` chooses from, and how many each stands for.

    A pair's target is ``nodes[places]``.
    """

    nodes: np.ndarray
    places: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    pattern: Pattern


class Table(NamedTuple):
    """Entries of one graph, with their log Bayes factors. ``old`` is NaN, or their log-odds."""

    rows: np.ndarray
    targets: np.ndarray
    evidence: np.ndarray
    old: np.ndarray
    features: Features


@dataclass(eq=False)
class Renewal:
    """Weigh the listed pairs and those that were ``found``, all given the ``sweeps`` as they are.

    With a ``seed`` for the clustering, the sure edges give features and suggest further pairs.
    """

    sweeps: Sweeps
    support: Support
    found: csr_array
    prior: csr_array | None
    seed: int | None
    odds: dict[Graph, Odds] = field(default_factory=dict)

    def lists(self, graphs: tuple[Graph, ...]) -> dict[Graph, csr_array]:
        """Return for each graph the prior log-odds of its new candidates, a row for each target."""
        (p, lags), count = self.support.layout, math.ceil(self.support.layout.p / _STRIP)
        picks: dict[Graph, list[np.ndarray]] = {graph: [] for graph in graphs}
        for first in range(count):
            pool = self._pool(np.arange(first, p, count), controls=not first)
            of_b, of_omega = self._features(pool)
            if "transition" in graphs:
                table = self._transitions(pool, of_b)
                picks["transition"].append(self._pick("transition", table, pool, _SLOTS + lags))
            if "dependence" in graphs:
                table = self._dependences(pool, of_omega)
                # A node is also listed by its neighbours.
                picks["dependence"].append(self._pick("dependence", table, pool, _SLOTS - 2))
        return {graph: self._listed(graph, np.hstack(own)) for graph, own in picks.items()}

    @cached
    def _errors(self) -> tuple[Tensor, Tensor]:
        """What is left of each node given all else, at unit length; and that length."""
        weighted = self.sweeps.weighted(self.sweeps.residuals)
        lengths = weighted.norm(dim=1).clamp(min=1e-30)
        return weighted.div_(lengths[:, None]), lengths / self.sweeps.diagonal

    @cached
    def _sure(self) -> SureEdges | None:
        if self.seed is None:
            return None
        return SureEdges(self.sweeps.B.pairs(_SURE), self.sweeps.Omega.pairs(_SURE), self.seed)

    @cached
    def _known(self) -> csr_array:
        pairs = self.found + self.sweeps.B.pairs(-np.inf) + self.sweeps.Omega.pairs(-np.inf)
        if self.prior is not None:
            pairs = pairs + kept(self.prior, is_strongest(self.prior, 2 * _CONTROLS)).maximum(0)
        return csr_array(pairs + pairs.T + scipy.sparse.eye_array(pairs.shape[0]))

    def _pool(self, nodes: np.ndarray, controls: bool) -> Pool:
        p, pairs = self.support.layout.p, self._known[nodes]
        if self._sure is not None:
            pairs = pairs + self._sure.two_steps(nodes)
        steps = np.linspace(1, max(p // 2, 1), _CONTROLS * controls).round().astype(np.int64)
        steps = np.unique(np.append(steps, -steps) % p)
        ends = np.arange(len(nodes)).repeat(len(steps)), ((nodes[:, None] + steps) % p).ravel()
        pairs = csr_array(2 * pairs.sign() + csr_array((np.ones(len(ends[0])), ends), pairs.shape))
        pairs.sort_indices()
        control = pairs.data == 1
        rest = (len(nodes) * p - (~control).sum()) / max(control.sum(), 1)
        weights = np.where(control, rest, 1)
        return Pool(
            nodes,
            row_of_each(pairs),
            pairs.indices.astype(np.int64),
            weights,
            Pattern.of(pairs, self.sweeps.rows.device),
        )

    def _features(self, pool: Pool) -> tuple[Features, Features]:
        i, j = pool.sources, pool.nodes[pool.places]
        of_b, of_omega = self._sure.features(pool.nodes, pool.places, i) if self._sure else ({}, {})
        if self.prior is not None:
            of_b["prior"] = at(self.prior, i, j)
            of_omega["prior"] = np.maximum(of_b["prior"], at(self.prior, j, i))
        return of_b, of_omega

    def _transitions(self, pool: Pool, features: Features) -> Table:
        sweeps, (p, lags), (errors, lengths) = self.sweeps, self.support.layout, self._errors
        nodes, j = sweeps.rows.send(pool.nodes), pool.nodes[pool.places]
        own, targets = errors[nodes] * lengths[nodes, None], nodes[pool.pattern.rows]
        estimate = torch.cat([pool.pattern.sample(own, past) for past in sweeps.rows.past.split(p)])
        lag = np.arange(lags).repeat(len(j))
        rows, columns = lag * p + np.tile(pool.sources, lags), np.tile(j, lags)
        variance = sweeps.spurious(rows, columns) / sweeps.weights()[targets].tile(lags)
        evidence, old = sweeps.B.evidence(rows, columns, estimate, variance)
        features = {name: np.tile(values, lags) for name, values in features.items()}
        if lags > 1:
            features["an early lag"] = -np.log1p(lag)
        if lags > 1 and self._sure:
            count = np.tile(at(self._sure.drives, j, pool.sources), lags)
            features["another lag"] = count - (old > _SURE) > 0
        return Table(rows, columns, evidence, old, features)

    def _dependences(self, pool: Pool, features: Features) -> Table:
        Omega, errors, j = self.sweeps.Omega, self._errors[0], pool.nodes[pool.places]
        estimate = pool.pattern.sample(errors[self.sweeps.rows.send(pool.nodes)], errors)
        variance = torch.full_like(estimate, Omega.error**2)
        return Table(
            pool.sources, j, *Omega.evidence(pool.sources, j, estimate, variance), features
        )

    def _pick(self, graph: Graph, table: Table, pool: Pool, slots: int) -> np.ndarray:
        """Return the targets, rows, prior log-odds and posterior log-odds of those worth a slot."""
        layout, (rows, targets, evidence, old, features) = self.support.layout, table
        allowed = self.support.edges(graph, rows, targets, self.sweeps.rows.device)
        own = layout.source(rows) == targets
        if graph not in self.odds:
            use, size = allowed & ~own, layout.size if graph == "transition" else layout.p
            # Pairs that are not listed have not yet had to share their evidence with each other.
            capped = np.where(np.isnan(old), evidence.clip(max=math.log(size)), evidence)
            # A dependence is seen from both its ends.
            weights = np.resize(pool.weights, len(rows)) / (1 + (graph == "dependence"))
            # Most entries are plainly no edge, and a few of them can speak for all.
            plain = use & (capped < _PLAIN)
            stride = max(int(plain.sum()) // max(int((use & ~plain).sum()), _FEWEST_PLAIN), 1)
            use = np.append(np.flatnonzero(use & ~plain), np.flatnonzero(plain)[::stride])
            used = {name: values[use] for name, values in features.items()}
            weights = weights[use] * np.where(plain[use], stride, 1)
            self.odds[graph] = Odds.learn(used, capped[use], weights, -math.log(size))
        prior = self.odds[graph].of(features, len(rows))
        prior[own] = self._own_odds[rows[own] // layout.p]
        score = np.where(own, np.inf, prior + evidence)
        order = np.flatnonzero(allowed)
        order = order[np.argsort(targets[order], kind="stable")]
        starts = np.append(np.searchsorted(targets[order], pool.nodes), len(order))
        scores = csr_array((score[order], rows[order], starts), (len(pool.nodes), layout.size))
        likely = np.bincount(row_of_each(scores), scores.data > _LIKELY, len(pool.nodes))
        order = order[is_strongest(scores, likely.clip(slots, _MOST_SLOTS))]
        return np.stack([targets[order], rows[order], prior[order], score[order]])

    @cached
    def _own_odds(self) -> np.ndarray:
        """The log-odds that a node has its own past at each lag.

        Lag ``k`` has ``k**2`` made-up nodes with half an edge among them, so that the number of
        false own lags stays bounded however many are tried.
        """
        B, (p, lags) = self.sweeps.B, self.support.layout
        rows = np.arange(lags * p)
        chances = np.nan_to_num(scipy.special.expit(B.log_odds_at(rows, rows % p)), nan=0.5)
        nodes = p + np.arange(1, lags + 1) ** 2
        return scipy.special.logit((chances.reshape(lags, p).sum(1) + 0.5) / nodes)

    def _listed(self, graph: Graph, picks: np.ndarray) -> csr_array:
        entries: Entries = self.sweeps.B if graph == "transition" else self.sweeps.Omega
        ends, (prior, score) = tuple(picks[:2].astype(np.int64)), picks[2:]
        places = csr_array((np.arange(1, len(prior) + 1), ends), entries.listed.shape)
        if graph == "dependence":
            places = csr_array(places.maximum(places.T)).sorted_indices()
            room = is_strongest(with_values(places, score[places.data - 1]), _MOST_SLOTS)
            places = csr_array(kept(places, room).minimum(kept(places, room).T))
        places.sort_indices()
        return with_values(places, prior[places.data - 1])
