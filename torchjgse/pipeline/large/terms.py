"""What a search finds.

Given all else, a node is a regression on its parents' past and on its neighbours' noise. Those are
its *terms*. A sparse matrix of terms has a row for each node, and a column for each row of B and
then for each row of Omega.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array

from torchjgse.pipeline.large.rows import Rows, kept, row_of_each
from torchjgse.pipeline.settings import Settings

MOST_TERMS = 48
"""The most terms that a node chooses, given rows enough. Any number of nodes may choose it."""

_NOMINAL = 1e-3
"""The statistic of a term that is a candidate only because a matrix of penalties says so."""


@dataclass(frozen=True, eq=False)
class Found:
    """The statistics of the terms that were ``chosen``; the ``evidence`` has near misses too."""

    rows: Rows
    chosen: csr_array
    evidence: csr_array
    clusters: np.ndarray
    blocks: np.ndarray | None = None

    def within(self, blocks: np.ndarray | None) -> Self:
        """Rule out the terms between these blocks."""
        return replace(self, blocks=blocks)

    def terms(self, penalty: str, settings: Settings) -> csr_array:
        """Return the candidates for a shape of penalty. l1 suits weak edges, and so gets more."""
        terms = mirrored(self.evidence if penalty == "l1" else self.chosen)
        terms = terms.maximum(_asked_for(terms.shape, settings))
        if penalty == "own":  # The search drops a node's last value if others' noise stands in.
            terms = terms.maximum(_NOMINAL * scipy.sparse.eye_array(*terms.shape, format="csr"))
        p, allowed = terms.shape[0], np.isfinite(base_penalties(terms, settings, self.rows.device))
        targets, sources = row_of_each(terms), terms.indices % p
        if self.blocks is not None:
            allowed &= self.blocks[targets] == self.blocks[sources]
        if isinstance(settings.q, int | float) and terms.nnz:
            graph = by_pair(kept(terms, allowed))
            if (count := 2 * math.floor(settings.q * math.comb(p, 2))) < graph.nnz:
                bar = np.sort(graph.data)[-count - 1]
                allowed &= (targets == sources) | (graph[targets, sources] > bar)
        return kept(terms, allowed)


def by_pair(terms: csr_array) -> csr_array:
    """Return for each two nodes the sum of the statistics of their terms, as a symmetric graph."""
    p = terms.shape[0]
    targets, sources = row_of_each(terms), terms.indices % p
    # Both its ends have a statistic for a dependence.
    values = terms.data / np.where(terms.indices >= terms.shape[1] - p, 2, 1) * (sources != targets)
    directed = csr_array((values, (targets, sources)), (p, p))
    return csr_array(directed + directed.T)


def mirrored(terms: csr_array) -> csr_array:
    """Give both ends of each dependence the greater of their values."""
    size = terms.shape[1] - terms.shape[0]
    dependences = terms[:, size:]
    return scipy.sparse.hstack([terms[:, :size], dependences.maximum(dependences.T)], format="csr")


def _asked_for(shape: tuple[int, int], settings: Settings) -> csr_array:
    """Return the terms that a matrix of penalties leaves free, or all that it allows if few."""
    p, parts = shape[0], []
    for given, width in ((settings.lambda_b, shape[1] - p), (settings.lambda_omega, p)):
        parts.append(csr_array((p, width)))
        if given is not None and given.ndim:
            few = int(given.isfinite().sum()) <= MOST_TERMS * p
            sources, targets = (given.isfinite() if few else given == 0).nonzero().cpu().numpy().T
            parts[-1] = csr_array((np.full(len(sources), _NOMINAL), (targets, sources)), (p, width))
    return scipy.sparse.hstack(parts, format="csr")


def base_penalties(terms: csr_array, settings: Settings, device: torch.device) -> np.ndarray:
    """Return each stored entry's penalty before any level or weight, as `Posed` has them."""
    p = terms.shape[0]
    targets, size = row_of_each(terms), terms.shape[1] - p
    bases, in_omega = np.ones(terms.nnz), terms.indices >= size
    sources = np.where(in_omega, terms.indices - size, terms.indices)
    ends = torch.from_numpy(np.stack([sources, targets], 1)).to(device)
    for own, given, absent in (
        (~in_omega, settings.lambda_b, settings.graphs == "dependence"),
        (in_omega, settings.lambda_omega, settings.graphs == "transition"),
    ):
        if absent:
            bases[own] = np.inf
        elif given is not None:
            places = ends[torch.from_numpy(np.flatnonzero(own)).to(device)]
            bases[own] = (given[places[:, 0], places[:, 1]] if given.ndim else given).cpu().numpy()
    if settings.apart is not None and in_omega.any():
        pairs = ends[torch.from_numpy(np.flatnonzero(in_omega)).to(device)]
        bases[np.flatnonzero(in_omega)[settings.apart(pairs)[:, 0, 1].cpu().numpy()]] = np.inf
    return np.where(in_omega & (sources == targets), np.inf, bases)
