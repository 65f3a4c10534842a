"""The facts with which the report opens."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.stats

from torchjgse.network import Network, Provenance

_MOST_TOLD = 3
_WEAK = 0.2  # Between Cohen's small and medium correlation; most edges of real networks lie below.


class Findings(NamedTuple):
    """What was found. An edge is a row of `Network.edges`, with column numbers for its ends."""

    drives: int
    strongest_drives: list[dict[str, Any]]
    dependences: int
    strongest_dependences: list[dict[str, Any]]
    self_driven: int
    own_lags: int
    communities: int
    unlinked: int
    chance: float | None
    mostly_faint: bool

    @property
    def is_short(self) -> bool:
        """Whether the rows are so few that chance hides the weak edges."""
        return self.chance is not None and self.chance > _WEAK


def summarize(network: Network, edges: pd.DataFrame) -> Findings:
    """Count the edges between different nodes, and pick the strongest."""
    names = pd.Index(network.node_names)
    edges = edges.assign(**{end: names.get_indexer(edges[end]) for end in ("source", "target")})
    is_own = edges["source"] == edges["target"]
    drives = edges[~is_own & (edges["graph"] == "transition")]
    pairs = drives.drop_duplicates(["source", "target"])
    dependences = edges[edges["graph"] == "dependence"]
    facts = network.provenance
    chance = chance_correlation(count_pairs(network), network.p, network.lags) if facts else None
    strengths = edges.loc[~is_own, "weight"].abs()
    return Findings(
        drives=len(drives),
        strongest_drives=pairs.head(_MOST_TOLD).to_dict("records"),
        dependences=len(dependences),
        strongest_dependences=dependences.head(_MOST_TOLD).to_dict("records"),
        self_driven=edges.loc[is_own, "source"].nunique(),
        own_lags=int(is_own.sum()),
        communities=int((np.bincount(network.communities) > 1).sum()),
        unlinked=int((network.jag.sum(1) == 0).sum()),
        chance=chance,
        mostly_faint=2 * (strengths < (chance or 0)).sum() > len(strengths),
    )


def count_pairs(network: Network) -> int:
    """Return the lagged pairs that were fitted; with gaps, what they are worth in complete ones."""
    facts = network.provenance or Provenance()
    return facts.n_pairs if facts.worth is None else facts.worth


def chance_correlation(pairs: int, p: int, lags: int) -> float:
    """Return the correlation that one in 20 unrelated nodes reaches with some possible neighbour.

    A node has ``lags * p`` possible drivers and ``p - 1`` possible partners, so this is the
    critical value of Pearson's r after Bonferroni's correction for that many.
    """
    if pairs < 3:
        return 1.0
    t = scipy.stats.t.isf(0.025 / ((lags + 1) * p - 1), pairs - 2)
    return float(t / np.sqrt(t**2 + pairs - 2))
