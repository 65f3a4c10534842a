"""The networks that a reader can switch to: each subject's, and each window's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchjgse.groups import GroupJGSE
from torchjgse.network import Network
from torchjgse.report.explorer import View
from torchjgse.report.findings import count_pairs

NOTABLE_CHANGE = 0.05
"""A subject's weight that is this far from the shared one is counted, and marked on the map."""

_MOST_WINDOWS = 300  # A slider has no more positions than that.
_MOST_VARIED = 10
_EDGE = ["source", "target", "graph", "lag"]
_WITH_SHARED = {
    "name": "shared",
    "changed": f"differs from the shared network by {NOTABLE_CHANGE} or more",
    "lost": "lost: in the shared network only",
}
_WITH_EARLIER = {
    "name": "before",
    "changed": "gained or lost since the window before",
    "lost": "lost: in the window before only",
}


class Subjects(NamedTuple):
    """Each subject's view and line of a table, and the edges in which most of them differ."""

    views: list[View]
    rows: list[dict[str, Any]]
    varied: list[dict[str, Any]]


def describe_subjects(group: GroupJGSE) -> Subjects:
    """Compare each subject with the shared network, whose edges they may lack, with weight 0."""
    shared = group.shared_.edges()
    views, rows, changes = [], [], []
    for name, network in group.subjects_.items():
        edges = _beside(network.edges(), shared)
        edges["changed"] = (edges["weight"] - edges["reference"]).abs() >= NOTABLE_CHANGE
        views.append(View(f"Subject {name}", network, edges, _WITH_SHARED))
        changes.append(edges[edges["changed"]])
        rows.append({"name": str(name), "pairs": count_pairs(network), "changes": len(changes[-1])})
    by_edge = pd.concat(changes).groupby([*_EDGE, "reference"])["weight"]
    varied = by_edge.agg(subjects="size", lowest="min", highest="max")
    varied = varied.nlargest(_MOST_VARIED, "subjects").reset_index()
    names = pd.Index(group.shared_.node_names)
    varied = varied.assign(**{end: names.get_indexer(varied[end]) for end in _EDGE[:2]})
    return Subjects(views, rows, varied.to_dict("records"))


def window_doubts(windows: Mapping[Any, Network]) -> list[str]:
    """Say in one sentence how many windows' fits gave a warning, and quote the first."""
    each = (own.provenance.warnings for own in windows.values() if own.provenance)
    firsts = [warnings[0] for warnings in each if warnings]
    count = f"{len(firsts):,} of the {len(windows):,} windows"
    return [f"The fit gave a warning in {count}. The first: {firsts[0]}"] if firsts else []


def window_length(windows: Mapping[Any, Network]) -> str | None:
    """Say how long the windows are, if they know it and agree."""
    lengths = {own.metadata.get("window_rows") for own in windows.values()}
    return f"{lengths.pop():,} rows" if len(lengths) == 1 and None not in lengths else None


def window_views(windows: Mapping[Any, Network], network: Network) -> list[View]:
    """Return a view of each window; of very many, of evenly spaced ones up to the last."""
    if not isinstance(windows, Mapping) or not windows:
        raise ValueError(
            "windows must map each window's last time to its Network, as rolling_networks does, "
            "and hold at least one."
        )
    times, views, earlier = pd.Index(list(windows), tupleize_cols=False), [], None
    # As a whole, so that dates lose their hour only if all are at midnight.
    labels, keys = times.astype(str), list(windows)
    for place in np.unique(np.linspace(0, len(keys) - 1, _MOST_WINDOWS).round().astype(int)):
        own = windows[keys[place]]
        if not isinstance(own, Network) or not set(own.node_names) <= set(network.node_names):
            raise ValueError(
                f"The window that ends at {labels[place]} is not a Network of the fit's nodes; "
                "run rolling_networks on the series that were fitted."
            )
        view = View(f"Up to {labels[place]}", own, own.edges())
        if earlier is not None:
            edges = _beside(view.edges, earlier)
            edges["changed"] = (edges["weight"] == 0) != (edges["reference"] == 0)
            views.append(view._replace(edges=edges, comparison=_WITH_EARLIER))
        else:
            views.append(view)
        earlier = view.edges
    return views


def _beside(edges: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Add the other table's weights as "reference". An edge that either lacks has weight 0."""
    other = other[[*_EDGE, "weight"]].rename(columns={"weight": "reference"})
    both = edges.merge(other, "outer", _EDGE)
    return both.fillna(dict.fromkeys(["weight", "coefficient", "reference"], 0.0))
