"""The part of a network that is drawn: all of it, unless it is huge."""

import numpy as np
import pandas as pd
import scipy.sparse

from torchjgse import graphs
from torchjgse.analysis import hubs
from torchjgse.network import Network

MOST_NODES = 1_000  # More are specks in print, and the spring layout is quadratic in them.


def ranked_nodes(network: Network) -> np.ndarray:
    """Return column numbers, community by community, with the best connected first."""
    ranked = column_numbers(network, hubs(network, count=None).index)
    communities, _ = pd.factorize(network.communities[ranked])
    return ranked[np.argsort(communities, kind="stable")]


def drawn_nodes(network: Network) -> np.ndarray:
    """Return the first of `ranked_nodes`, which are the communities of the top hubs.

    The hubs alone would have few links among themselves, and show no structure.
    """
    return ranked_nodes(network)[:MOST_NODES]


def column_numbers(network: Network, names: pd.Index) -> np.ndarray:
    """Return the column of each name, or -1 for one that was not fitted."""
    return pd.Index(network.node_names).get_indexer(names)


def weight_matrix(network: Network, graph: str) -> scipy.sparse.csr_array:
    """Return the weight from each node to each; of several lags, that of the strongest."""
    scaled = network.standardized
    return graphs.weight_matrix(graph, scaled.B, scaled.Omega, network.jag)


def omitted_nodes(network: Network, drawn: int) -> list[str]:
    """Return the remark that a plot of only some nodes must carry."""
    return [f"{drawn:,} of {network.p:,} nodes"] if drawn < network.p else []
