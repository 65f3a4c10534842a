"""A fitted network as a table of edges, and as networkx graphs."""

from collections.abc import Sequence
from typing import Any

import networkx
import numpy as np
import pandas as pd
import scipy.sparse

from torchjgse.options import check_choice
from torchjgse.pipeline.network import Network

GRAPHS = ("joint", "transition", "dependence")


def partial_correlations(Omega: scipy.sparse.csr_array) -> scipy.sparse.coo_array:
    """Return ``-omega_ij / sqrt(omega_ii omega_jj)`` above the diagonal."""
    upper, root = scipy.sparse.triu(Omega, 1, format="coo"), np.sqrt(Omega.diagonal())
    return scipy.sparse.coo_array(
        (-upper.data / (root[upper.row] * root[upper.col]), upper.coords), Omega.shape
    )


def edge_table(standardised: Network, in_units: Network, names: Sequence[Any]) -> pd.DataFrame:
    """See `JGSE.edges`."""
    p, labels = len(names), pd.Index(names)
    tables = []
    for graph, weights, coefficients in (
        ("transition", standardised.B.tocoo(), in_units.B),
        ("dependence", partial_correlations(standardised.Omega), in_units.Omega),
    ):
        order = np.argsort(-np.abs(weights.data), kind="stable")
        rows, columns = weights.row[order].astype(np.int64), weights.col[order]
        table = {
            "source": labels[rows % p],
            "target": labels[columns],
            "graph": np.full(len(rows), graph),
            "lag": rows // p + 1 if graph == "transition" else np.zeros_like(rows),
            "weight": weights.data[order],
            "coefficient": coefficients[rows, columns] if len(rows) else np.empty(0),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def to_networkx(graph: str, edges: pd.DataFrame, jag: Any, nodes: pd.DataFrame) -> networkx.Graph:
    """See `JGSE.to_networkx`. The columns of ``nodes`` become node attributes."""
    check_choice("graph", graph, GRAPHS)
    result = networkx.DiGraph() if graph == "transition" else networkx.Graph()
    result.add_nodes_from(nodes.to_dict("index").items())
    if graph == "joint":
        upper = scipy.sparse.triu(jag, 1, format="coo")
        ends = (nodes.index[side].tolist() for side in upper.coords)
        result.add_weighted_edges_from(zip(*ends, upper.data.tolist(), strict=True))
        return result
    own = edges[edges["graph"] == graph].drop(columns="graph").drop_duplicates(["source", "target"])
    result.add_edges_from(
        (edge.pop("source"), edge.pop("target"), edge) for edge in own.to_dict("records")
    )
    return result
