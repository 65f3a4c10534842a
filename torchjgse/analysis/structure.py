"""Summaries of the fitted graphs."""

import numpy as np
import pandas as pd

from torchjgse import graphs
from torchjgse.analysis.checks import check_fit
from torchjgse.data.memory import require_memory
from torchjgse.data.series import as_sparse
from torchjgse.estimator import JGSE
from torchjgse.options import check_count


def hubs(fit: JGSE, count: int | None = 10) -> pd.DataFrame:
    """Return the best connected nodes, by degree and then by strength.

    Parameters
    ----------
    fit : JGSE
    count : int or None
        How many nodes to list. None lists all.

    Returns
    -------
    DataFrame, indexed by node
        ``degree`` and ``strength`` are the number and the summed weight of the node's links in
        ``jag_``. ``in_degree`` counts the other nodes that drive it, at any lag, and
        ``out_degree`` those that it drives. ``community`` is as in ``communities_``.
    """
    check_fit(fit)
    if count is not None:
        check_count("count", count)
    jag, B, p = as_sparse(fit.jag_), fit._fitted.network.B.tocoo(), fit.n_features_in_
    links = np.unique([B.row % p, B.col], axis=1)
    sources, targets = links[:, links[0] != links[1]]
    columns = {
        "degree": (jag != 0).sum(1),
        "strength": jag.sum(1),
        "in_degree": np.bincount(targets, minlength=p),
        "out_degree": np.bincount(sources, minlength=p),
        "community": fit.communities_,
    }
    table = pd.DataFrame(columns, pd.Index(fit.node_names_, name="node"))
    return table.sort_values(["degree", "strength"], ascending=False).iloc[:count]


def partial_correlations(fit: JGSE) -> pd.DataFrame:
    """Return the correlation of each two nodes at one time, given the past and all other nodes.

    Parameters
    ----------
    fit : JGSE

    Returns
    -------
    DataFrame, shape (p, p)
        ``-omega_ij / sqrt(omega_ii omega_jj)``: symmetric, with ones on the diagonal.
    """
    check_fit(fit)
    p = fit.n_features_in_
    remedy = "fit.edges() lists those that are not zero."
    require_memory(8 * p**2, f"A table of the partial correlations of {p:,} nodes", remedy)
    upper = graphs.partial_correlations(fit._fitted.network.Omega)
    values = (upper + upper.T).toarray()
    np.fill_diagonal(values, 1)
    return pd.DataFrame(values, fit.node_names_, fit.node_names_, copy=False)
