"""A fitted network as a table of edges, and as networkx graphs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse

from torchjgse.data.layout import Layout
from torchjgse.options import check_choice

if TYPE_CHECKING:
    import networkx

GRAPHS = ("joint", "transition", "dependence")

Sparse: TypeAlias = scipy.sparse.csr_array


def partial_correlations(Omega: scipy.sparse.csr_array) -> scipy.sparse.coo_array:
    """Return ``-omega_ij / sqrt(omega_ii omega_jj)`` above the diagonal."""
    upper, root = scipy.sparse.triu(Omega, 1, format="coo"), np.sqrt(Omega.diagonal())
    return scipy.sparse.coo_array(
        (-upper.data / (root[upper.row] * root[upper.col]), upper.coords), Omega.shape
    )


def weight_matrix(graph: str, B: Sparse, Omega: Sparse, jag: Sparse) -> Sparse:
    """Return the weight from each node to each; of several lags, that of the strongest."""
    check_choice("graph", graph, GRAPHS)
    if graph == "joint":
        return jag
    if graph == "dependence":
        upper = partial_correlations(Omega)
        return Sparse(upper + upper.T)
    entries = B.tocoo()
    order = np.argsort(-np.abs(entries.data), kind="stable")
    ends = np.stack([Layout.of(B).source(entries.row), entries.col])[:, order]
    ends, strongest = np.unique(ends, axis=1, return_index=True)
    return Sparse((entries.data[order][strongest], tuple(ends)), Omega.shape)


def edge_table(
    standardized: tuple[Sparse, Sparse], in_units: tuple[Sparse, Sparse], names: Sequence[Any]
) -> pd.DataFrame:
    """See `Network.edges`. Both scales are given as B and Omega."""
    layout, labels = Layout.of(standardized[0]), pd.Index(names)
    tables = []
    for graph, weights, coefficients in (
        ("transition", standardized[0].tocoo(), in_units[0]),
        ("dependence", partial_correlations(standardized[1]), in_units[1]),
    ):
        order = np.argsort(-np.abs(weights.data), kind="stable")
        rows, columns = weights.row[order].astype(np.int64), weights.col[order]
        table = {
            "source": labels[layout.source(rows)],
            "target": labels[columns],
            "graph": np.full(len(rows), graph),
            "lag": layout.lag(rows) if graph == "transition" else np.zeros_like(rows),
            "weight": weights.data[order],
            "coefficient": coefficients[rows, columns] if len(rows) else np.empty(0),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def to_networkx(graph: str, edges: pd.DataFrame, jag: Any, nodes: pd.DataFrame) -> "networkx.Graph":
    """See `Network.to_networkx`. The columns of ``nodes`` become node attributes."""
    check_choice("graph", graph, GRAPHS)
    import networkx  # Only here, as it is slow to import.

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
