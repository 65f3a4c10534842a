"""How strong a term must be to be chosen, given how common edges of its kind have proved."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from torchjgse.data.layout import Layout
from torchjgse.pipeline.large.placement import SMALLEST_BLOCK
from torchjgse.pipeline.large.rows import row_of_each

_OWN, _NEAR, _FAR = range(3)


@dataclass(frozen=True, eq=False)
class Bars:
    """The extended BIC's price of an edge: ``log n + 2 log(places / edges)``.

    It is set apart for each lag and for Omega, and in each for a node's own past, for pairs within
    a cluster and for all others. So the more a network does fall into blocks or neighbourhoods,
    the weaker the edges that can be found in them.
    """

    table: np.ndarray
    clusters: np.ndarray

    @classmethod
    def at_first(cls, layout: Layout, n: int) -> "Bars":
        """Expect one edge of each kind for a node."""
        table = np.tile(math.log(n) + 2 * np.log([1, layout.p, layout.p]), (layout.lags + 1, 1))
        return cls(table, np.arange(layout.p))

    @classmethod
    def given(cls, chosen: csr_array, clusters: np.ndarray, n: int) -> "Bars":
        """Expect as many edges of each kind as were ``chosen``."""
        p, near = (
            len(clusters),
            float(np.where(_is_sizable(clusters), np.bincount(clusters)[clusters], 1).sum()),
        )
        edges = np.bincount(_kinds(chosen, clusters), minlength=3 * chosen.shape[1] // p)
        odds = np.array([p, near - p, p**2 - near]) / (edges.reshape(-1, 3) + 1)
        return cls(math.log(n) + 2 * np.log(odds.clip(1)), clusters)

    def of(self, terms: csr_array) -> np.ndarray:
        """Return the bar of each stored entry."""
        return self.table.ravel()[_kinds(terms, self.clusters)]


def _is_sizable(clusters: np.ndarray) -> np.ndarray:
    """A chance edge makes a tiny cluster of its ends, which must not lower that edge's own bar."""
    return np.bincount(clusters)[clusters] >= SMALLEST_BLOCK


def _kinds(terms: csr_array, clusters: np.ndarray) -> np.ndarray:
    targets, (graphs, sources) = row_of_each(terms), np.divmod(terms.indices, len(clusters))
    near = (clusters[sources] == clusters[targets]) & _is_sizable(clusters)[targets]
    relation = np.where(near, _NEAR, _FAR)
    return 3 * graphs + np.where(sources == targets, _OWN, relation)
