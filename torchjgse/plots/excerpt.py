"""The part of a network that is drawn: all of it, unless it is huge."""

import numpy as np
import pandas as pd
import scipy.sparse

from torchjgse.analysis import hubs
from torchjgse.estimator import JGSE
from torchjgse.graphs import GRAPHS
from torchjgse.options import check_choice

MOST_NODES = 1_000


def drawn_nodes(fit: JGSE) -> np.ndarray:
    """Return column numbers, community by community, with the best connected first.

    A huge network keeps the communities of its top hubs. The hubs alone would have few links
    among themselves, and show no structure.
    """
    ranked = column_numbers(fit, hubs(fit, count=None).index)
    communities, _ = pd.factorize(fit.communities_[ranked])
    return ranked[np.argsort(communities, kind="stable")][:MOST_NODES]


def column_numbers(fit: JGSE, names: pd.Index) -> np.ndarray:
    """Return the column of each name, or -1 for one that was not fitted."""
    return pd.Index(fit.node_names_).get_indexer(names)


def weight_matrix(fit: JGSE, graph: str) -> scipy.sparse.csr_array:
    """Return the weight from each node to each; of several lags, that of the strongest."""
    check_choice("graph", graph, GRAPHS)
    if graph == "joint":
        return scipy.sparse.csr_array(fit.jag_)
    edges = fit.edges()
    edges = edges[edges["graph"] == graph].drop_duplicates(["source", "target"])
    ends = tuple(column_numbers(fit, edges[end]) for end in ("source", "target"))
    weights = scipy.sparse.csr_array((edges["weight"].to_numpy(), ends), shape=fit.jag_.shape)
    return weights if graph == "transition" else weights + weights.T


def omitted_nodes(fit: JGSE, drawn: int) -> list[str]:
    """Return the remark that a plot of only some nodes must carry."""
    return [f"{drawn:,} of {fit.n_features_in_:,} nodes"] if drawn < fit.n_features_in_ else []
