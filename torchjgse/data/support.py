"""The entries of B and of Omega that may be edges."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.linalg.sparse import at

Graph = Literal["transition", "dependence"]
GRAPHS: tuple[Graph, Graph] = ("transition", "dependence")


_PAIRS_AT_ONCE = 2**14
"""Bounds the memory of the check of which nodes were seen together."""


@dataclass(frozen=True, eq=False)
class Support:
    """All entries, less those that the options or the data rule out.

    An entry has a row of B or of Omega, and a column, which is its target.

    Attributes
    ----------
    layout : Layout
    graphs : tuple of str
        Those that are fitted at all.
    forbidden : dict
        For a graph, a matrix of its shape that marks the entries which must be zero.
    blocks : ndarray, optional
        Labels. No edge joins two of them.
    screened : csr_array, optional
        The only node pairs that may be linked.
    barred : ndarray of bool, optional
        The nodes that may drive no other.
    apart : callable, optional
        For a padded batch of blocks, which two nodes were never seen together.
    """

    layout: Layout
    graphs: tuple[Graph, ...] = GRAPHS
    forbidden: dict[Graph, csr_array] = field(default_factory=dict)
    blocks: np.ndarray | None = None
    screened: csr_array | None = None
    barred: np.ndarray | None = None
    apart: Callable[[Tensor], Tensor] | None = None

    @classmethod
    def of(
        cls,
        layout: Layout,
        graphs: str = "joint",
        lambda_b: Any = None,
        lambda_omega: Any = None,
        forbid: dict[Graph, csr_array] | None = None,
    ) -> Self:
        """Return what these options of `JGSE` leave open. ``forbid`` has nodes-by-nodes masks."""
        forbidden: dict[Graph, csr_array] = {}
        fitted = [graph for graph in GRAPHS if graphs in ("joint", graph)]
        for graph, penalty, lags in zip(
            GRAPHS, (lambda_b, lambda_omega), (layout.lags, 1), strict=True
        ):
            infinite = np.isinf(on_host(penalty))
            if infinite.all() and graph in fitted:
                fitted.remove(graph)
            masks = [csr_array(infinite)] if infinite.any() and graph in fitted else []
            if forbid and graph in forbid:
                masks.append(scipy.sparse.vstack([forbid[graph] != 0] * lags))
            if masks:
                forbidden[graph] = csr_array(sum(masks[1:], masks[0]))
        return cls(layout, tuple(fitted), forbidden)

    def within(self, blocks: np.ndarray) -> Self:
        """Rule out the edges between these blocks."""
        return replace(self, blocks=blocks if blocks.any() else None)

    def with_lags(self, lags: int) -> Self:
        """Keep the first ``lags``."""
        layout = Layout(self.layout.p, lags)
        forbidden = {graph: mask[: layout.size] for graph, mask in self.forbidden.items()}
        return replace(self, layout=layout, forbidden=forbidden)

    def has(self, graph: Graph) -> bool:
        """Return whether this graph is fitted at all."""
        return graph in self.graphs

    def narrows(self, graph: Graph) -> bool:
        """Return whether the options rule out some entries of this graph, short of all."""
        limits = (self.blocks, self.screened, self.barred if graph == "transition" else None)
        return graph in self.forbidden or any(limit is not None for limit in limits)

    def allows(self, graph: Graph, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return which entries the options allow. ``rows`` and ``columns`` broadcast."""
        rows, columns = np.broadcast_arrays(rows, columns)
        sources = self.layout.source(rows)
        allowed, own = np.full(rows.shape, self.has(graph)), sources == columns
        if graph in self.forbidden:
            allowed &= at(self.forbidden[graph], rows, columns) == 0
        if self.blocks is not None:
            allowed &= self.blocks[sources] == self.blocks[columns]
        if self.screened is not None:
            allowed &= own | (at(self.screened, sources, columns) != 0)
        if self.barred is not None and graph == "transition":
            allowed &= own | ~self.barred[sources]
        return allowed if graph == "transition" else allowed & ~own

    def edges(
        self, graph: Graph, rows: np.ndarray, columns: np.ndarray, device: torch.device
    ) -> np.ndarray:
        """Return which of a list of entries may be edges, given the options and the data."""
        allowed = self.allows(graph, rows, columns)
        if graph == "dependence" and self.apart is not None and len(rows):
            ends = torch.from_numpy(np.stack([rows, columns], 1)).long().to(device)
            apart = [self.apart(own)[:, 0, 1] for own in ends.split(_PAIRS_AT_ONCE)]
            allowed &= ~torch.cat(apart).cpu().numpy()
        return allowed

    def masks(self, nodes: Tensor) -> tuple[Tensor, Tensor]:
        """Return `edges` for all of B and of Omega, in a padded batch of blocks."""
        masks = []
        for graph, rows in zip(GRAPHS, (lagged_nodes(nodes, *self.layout), nodes), strict=True):
            mask = (rows >= 0)[:, :, None] & (nodes >= 0)[:, None, :] & self.has(graph)
            if self.narrows(graph):
                down, across = (own.clamp(min=0).cpu().numpy() for own in (rows, nodes))
                allowed = self.allows(graph, down[:, :, None], across[:, None, :])
                mask = mask & torch.from_numpy(allowed).to(nodes.device)
            masks.append(mask)
        return masks[0], masks[1] if self.apart is None else masks[1] & ~self.apart(nodes)

    def counts(self) -> tuple[int, int, int]:
        """Return how many own lags, other transitions and dependences are not forbidden."""
        p, size = self.layout.p, self.layout.size
        B, Omega = (self.forbidden.get(graph, csr_array((1, 1))) for graph in GRAPHS)
        rows = np.arange(size)
        own = int(self.allows("transition", rows, self.layout.source(rows)).sum())
        transitions = self.has("transition") * (size * p - B.nnz) - own
        dependences = p * (p - 1) // 2 - scipy.sparse.triu(Omega, 1).nnz
        return own, transitions, self.has("dependence") * dependences


def on_host(penalty: Any) -> np.ndarray:
    """Return a penalty, in whatever form the user gave it, as an array. None is zero."""
    if isinstance(penalty, Tensor):
        penalty = penalty.detach().cpu().double().numpy()
    return np.asarray(0.0 if penalty is None else penalty, dtype=float)
