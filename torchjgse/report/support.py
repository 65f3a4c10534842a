"""How many of the edges behind a hub or a community stand out from chance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from torchjgse.network import Network, Provenance
from torchjgse.report.evidence import Evidence


class Support(NamedTuple):
    """The two ends of each edge between nodes, and whether it is sure, which ``phrase`` words."""

    ends: np.ndarray
    is_sure: np.ndarray
    communities: np.ndarray
    phrase: str

    def at(self, node: int) -> tuple[int, int]:
        """Count a node's sure edges, and all its edges."""
        return self._count((self.ends == node).any(axis=0))

    def within(self, member: int | None = None) -> tuple[int, int]:
        """Count the sure edges and all edges within a member's community, or within any."""
        first, second = self.communities[self.ends]
        wanted = second if member is None else self.communities[member]
        return self._count((first == second) & (first == wanted))

    def _count(self, chosen: np.ndarray) -> tuple[int, int]:
        return int(self.is_sure[chosen].sum()), int(chosen.sum())


def weigh_support(network: Network, evidence: Evidence, chance: float | None) -> Support | None:
    """Judge edges by their tests, or else by the chance correlation. None if neither applies."""
    edges = evidence.edges[evidence.edges["source"] != evidence.edges["target"]]
    if evidence.tested is not None:
        is_sure, phrase = edges["q_value"] <= evidence.level, f"pass at q ≤ {evidence.level}"
    elif chance is None or (network.provenance or Provenance()).options.get("fdr"):
        return None
    else:
        is_sure, phrase = edges["weight"].abs() >= chance, "stand out from chance"
    names = pd.Index(network.node_names)
    ends = np.array([names.get_indexer(edges[end]) for end in ("source", "target")])
    return Support(ends, is_sure.to_numpy(), network.communities, phrase)
