"""What the page's script is given: where the nodes are, and the edges of each network."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchjgse.network import Network
from torchjgse.plots.excerpt import ranked_nodes
from torchjgse.plots.positions import discs_of, place_nodes
from torchjgse.plots.style import community_colors

MOST_EDGES = 300_000
"""Of all the networks of a page together. They take about 15 MB, which a browser still opens."""

_MOST_UNGROUPED = 150  # Above this the names no longer fit, and the map opens on the communities.
_DIGITS = {
    "weight": 4,
    "coefficient": 4,
    "joint": 3,
    "reference": 4,
    "estimate": 3,
    "z": 3,
    "p_value": 3,
    "q_value": 3,
}
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


class View(NamedTuple):
    """A network that the reader can switch to, with its table of edges.

    If it is compared with another, the table has that one's weight as "reference", and "changed".
    ``comparison`` then has the page's words: the other's "name", and the keys "changed" and "lost".
    """

    title: str
    network: Network
    edges: pd.DataFrame
    comparison: dict[str, str] | None = None


def atlas(network: Network, ranked: np.ndarray) -> dict[str, Any]:
    """Return the nodes and the discs that they fill. ``ranked`` has the best connected first."""
    order, places = ranked_nodes(network), np.empty((network.p, 2))
    places[order] = place_nodes(network, order)
    discs, communities = discs_of(network.communities), network.communities
    colors = np.round(255 * community_colors(communities)).astype(int)
    sizes = np.bincount(communities)

    def describe(members: np.ndarray) -> dict[str, Any]:
        community = communities[members[0]]
        x, y = (places[members].min(0) + places[members].max(0)) / 2
        is_alone = sizes[community] == 1
        return {
            "title": "In no community" if is_alone else f"Community {community}",
            "mark": "" if is_alone else str(community),
            "color": "#{:02x}{:02x}{:02x}".format(*colors[community]),
            "x": round(x, 2),
            "y": round(y, 2),
            "radius": round(len(members) ** 0.5, 2),
        }

    nodes = {
        "name": [visible(str(name)) for name in network.node_names],
        "x": places[:, 0].round(2).tolist(),
        "y": places[:, 1].round(2).tolist(),
        "disc": discs.tolist(),
        "rank": np.argsort(ranked).tolist(),
    }
    return {
        "nodes": nodes,
        "discs": [describe(np.flatnonzero(discs == disc)) for disc in range(discs.max() + 1)],
        "large": network.p > _MOST_UNGROUPED,
    }


def pack_views(offered: list[View], network: Network) -> list[dict[str, Any]]:
    """Return each view's strongest edges. The first may take half of the room, or what is left."""
    others = sum(len(view.edges) for view in offered[1:])
    first = min(len(offered[0].edges), max(MOST_EDGES // 2, MOST_EDGES - others))
    share = min((MOST_EDGES - first) / max(others, 1), 1)
    limits = [first, *(int(share * len(view.edges)) for view in offered[1:])]
    names = pd.Index(network.node_names)
    return [_pack(view, names, most) for view, most in zip(offered, limits, strict=True)]


def visible(text: str) -> str:
    """Spell out the control characters, which HTML does not allow."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def _pack(view: View, names: pd.Index, most: int) -> dict[str, Any]:
    edges = view.edges.sort_values("weight", key=abs, ascending=False, kind="stable").head(most)
    own = pd.Index(view.network.node_names)
    ends = tuple(own.get_indexer(edges[end]) for end in ("source", "target"))
    edges = edges.assign(joint=view.network.jag[ends] if len(edges) else [])
    columns = {end: names.get_indexer(edges[end]).tolist() for end in ("source", "target")}
    columns["lag"] = edges["lag"].tolist()
    for name, digits in _DIGITS.items():
        if name in edges:
            columns[name] = [_rounded(value, digits) for value in edges[name].tolist()]
    packed: dict[str, Any] = {"title": visible(view.title), "columns": columns, "remark": ""}
    if view.comparison:
        columns["changed"] = edges["changed"].astype(int).tolist()
        packed["comparison"] = view.comparison
    if most < len(view.edges):
        packed["remark"] = (
            f" This page holds only the strongest {most:,} of {len(view.edges):,} edges and own "
            "lags; edges.csv and edges() have all."
        )
    return packed


def _rounded(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if np.isfinite(value) else None
