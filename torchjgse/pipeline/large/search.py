"""Find each node's parents and neighbours among all the nodes.

Scans over node pairs propose the terms that correlate with what a node's regression leaves, and
stepwise least squares chooses among them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.panel import unit_rows
from torchjgse.pipeline.large import placement, stepwise, tiles
from torchjgse.pipeline.large.bars import Bars
from torchjgse.pipeline.large.rows import (
    Rows,
    batches,
    gram,
    kept,
    padded,
    strongest,
    times,
    with_values,
)
from torchjgse.pipeline.large.terms import MOST_TERMS, Found, base_penalties, by_pair, mirrored
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.work import Work
from torchjgse.solvers.precision_guard import full_precision

_PAIRS_PER_TERM = 4

_MOST_PASSES = 4
"""Over all the node pairs. Each takes ``lags + 1/2`` products of the data with itself."""

_WORTH_A_PASS = 0.005
"""Another pass must promise to add this share to the edges."""

_NEAR_MISS = 7.0
"""A term with this statistic stays a candidate, as it may pass once others have been chosen."""

_SURE = 1e6
"""Stands for the statistic of a term that must not lose its place among the candidates."""

_TASK_PRODUCTS = 2**20
"""Regressions are batched into tasks with about so many products among their terms."""


def search(rows: Rows, settings: Settings, work: Work) -> Found:
    """Alternate between scans within clusters, which are cheap, and scans over all node pairs."""
    with full_precision(rows.device):
        state = _Search.start(rows, settings, work)
        # B goes first, or Omega would take the correlation that series inherit from their past.
        state.choose(state.scan(dependences=False))
        state.choose(state.scan(transitions=False))
        for passes in range(1, _MOST_PASSES + 1):
            for _ in range(2):
                state.regroup()
                state.choose(state.scan(within=state.bars.clusters))
            # Unless scans are long, the second is made in any case: it costs as little as asking.
            asks = passes > 1 or tiles.is_long(rows.layout.p)
            if passes == _MOST_PASSES or (asks and not state.promises_more()):
                break
            state.choose(state.scan())
        state.regroup()
    return Found(rows, state.chosen, state.evidence, state.bars.clusters)


@dataclass(eq=False)
class _Search:
    """``table`` holds the terms and then the responses, and ``errors`` what is left of those."""

    rows: Rows
    settings: Settings
    work: Work
    bars: Bars
    chosen: csr_array
    evidence: csr_array
    table: Tensor
    errors: Tensor

    @classmethod
    def start(cls, rows: Rows, settings: Settings, work: Work) -> "_Search":
        p, size = rows.layout.p, rows.layout.size
        nothing, table = csr_array((p, size + p)), torch.cat([rows.past, *[rows.present] * 2])
        bars = Bars.at_first(rows.layout, rows.n)
        state = cls(rows, settings, work, bars, nothing, nothing, table, rows.present)
        state.choose(nothing)
        return state

    def scan(self, transitions: bool = True, dependences: bool = True, **options: Any) -> csr_array:
        """Return the terms that correlate most with the errors. See `tiles.strongest_partners`."""
        p, graphs = len(self.errors), self.settings.graphs
        wanted = [
            (lag, transitions and graphs != "dependence") for lag in self.rows.past.split(p)
        ] + [(self.errors, dependences and graphs != "transition")]
        found = [
            tiles.strongest_partners(self.errors, others, self.rows.n, self.work, **options)
            if is_wanted
            else csr_array((p, p))
            for others, is_wanted in wanted
        ]
        return scipy.sparse.hstack(found, format="csr")

    def promises_more(self) -> bool:
        """Scan a sample of the node pairs, and see whether clear new edges are among them."""
        found = self._allowed(self.scan(sample=True))
        found = csr_array(found - found * mirrored(self.evidence).sign())
        # Between clusters the bars may have risen so far that no edge there could start them down.
        bars = np.minimum(
            self.bars.of(found), tiles.chance_bar(_WORTH_A_PASS / 2, len(self.errors))
        )
        new = np.count_nonzero(found.data > bars) / tiles.sampled_share(len(self.errors))
        return bool(new > _WORTH_A_PASS * self.chosen.nnz)

    def regroup(self) -> None:
        """Cluster the graph so far, and set the bars by what it has of each kind of edge."""

        def cluster(_: int) -> Tensor:
            most, seed = self.settings.max_block_size, self.settings.seed
            clusters = placement.bounded_clusters(by_pair(self.chosen).sqrt(), most, seed)
            return torch.from_numpy(
                placement.attach(by_pair(self.evidence), clusters, self.rows.n, most)
            )

        clusters = self.work.map("clustering", cluster, [1])[0].numpy()
        self.bars = Bars.given(self.chosen, clusters, self.rows.n)

    def choose(self, proposed: csr_array) -> None:
        """Let each node choose among its terms so far, its near misses and the ``proposed``."""
        layout, device, n = self.rows.layout, self.rows.device, self.rows.n
        own = np.arange(layout.size)
        own_past = csr_array((np.full(len(own), _SURE), (layout.source(own), own)), proposed.shape)
        terms = (
            mirrored(proposed.maximum(self.evidence)) + own_past + 2 * _SURE * self.chosen.sign()
        )
        terms = strongest(self._allowed(terms), 2 * MOST_TERMS)
        terms.sort_indices()
        bars, groups = self.bars.of(terms), list(batches(terms, _TASK_PRODUCTS))
        most = min(MOST_TERMS, max(n // _PAIRS_PER_TERM, 1))

        def regress(task: int) -> Tensor:
            nodes, places = groups[task]
            responses = torch.from_numpy(terms.shape[1] + nodes[:, None]).to(device)
            lists = torch.cat([padded(terms.indices, places, -1, device), responses], 1)
            hurdles = padded(bars, places, np.inf, device)
            earlier = padded(terms.data, places, 0, device) >= 2 * _SURE
            selection = stepwise.select(gram(self.table, lists), hurdles, earlier, n - 1, most)
            return torch.stack(selection).float().cpu()

        costs = [places.size * places.shape[1] for _, places in groups]
        results = self.work.map("piloting", regress, costs, threads=device.type == "cpu")
        statistics, coefficients = answers = np.zeros((2, terms.nnz))
        for (_, places), result in zip(groups, results, strict=True):
            answers[:, places[places >= 0]] = result.numpy()[:, places >= 0]
        terms, chosen = with_values(terms, statistics), coefficients != 0
        self.chosen = kept(terms, chosen)
        self.evidence = kept(terms, chosen | (statistics > _NEAR_MISS))
        self._update(with_values(self.chosen, coefficients[chosen]))

    def _update(self, coefficients: csr_array) -> None:
        p, size = len(self.errors), self.rows.layout.size
        noise = unit_rows(self.rows.present - times(coefficients[:, :size], self.rows.past))
        self.errors = unit_rows(self.rows.present - times(coefficients, self.table))
        self.table[size : size + p] = noise

    def _allowed(self, terms: csr_array) -> csr_array:
        return kept(terms, np.isfinite(base_penalties(terms, self.settings, self.rows.device)))
