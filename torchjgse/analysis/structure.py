"""Summaries of the fitted graphs."""

import numpy as np
import pandas as pd

from torchjgse import graphs
from torchjgse.memory import require_memory
from torchjgse.network import NetworkLike, as_network
from torchjgse.options import check_count


def hubs(fit: NetworkLike, count: int | None = 10) -> pd.DataFrame:
    """Return the best connected nodes, by degree and then by strength.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    count : int or None
        How many nodes to list. None lists all.

    Returns
    -------
    DataFrame, indexed by node
        ``degree`` and ``strength`` are the number and the summed weight of the node's links in
        ``jag_``. ``in_degree`` counts the other nodes that drive it, at any lag, and
        ``out_degree`` those that it drives. ``community`` is as in ``communities_``.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> len(analysis.hubs(JGSE().fit(series), count=2))
    2
    """
    network = as_network(fit)
    if count is not None:
        check_count("count", count)
    jag, p = network.jag, network.p
    sources, targets = network.standardized.drives()
    columns = {
        "degree": (jag != 0).sum(1),
        "strength": jag.sum(1),
        "in_degree": np.bincount(targets, minlength=p),
        "out_degree": np.bincount(sources, minlength=p),
        "community": network.communities,
    }
    table = pd.DataFrame(columns, pd.Index(network.node_names, name="node"))
    return table.sort_values(["degree", "strength"], ascending=False).iloc[:count]


def partial_correlations(fit: NetworkLike) -> pd.DataFrame:
    """Return the correlation of each two nodes at one time, given the past and all other nodes.

    Parameters
    ----------
    fit : Network, fitted JGSE or module

    Returns
    -------
    DataFrame, shape (p, p)
        ``-omega_ij / sqrt(omega_ii omega_jj)``: symmetric, with ones on the diagonal.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> analysis.partial_correlations(JGSE().fit(series)).shape
    (5, 5)
    """
    network = as_network(fit)
    p = network.p
    remedy = "fit.edges() lists those that are not zero."
    require_memory(8 * p**2, f"A table of the partial correlations of {p:,} nodes", remedy)
    upper = graphs.partial_correlations(network.standardized.Omega)
    values = (upper + upper.T).toarray()
    np.fill_diagonal(values, 1)
    return pd.DataFrame(values, network.node_names, network.node_names, copy=False)
