"""A test of every possible edge, whether the fit selected it or not."""

from typing import Any

import numpy as np
import pandas as pd

from torchjgse.evidence import Scope, weigh
from torchjgse.exceptions import FitWarning, warn
from torchjgse.network import NetworkLike, as_network


def edge_tests(fit: NetworkLike, series: Any, *, inputs: Any = None) -> pd.DataFrame:
    """Test each possible edge of both graphs, given the other edges of the fit.

    The tests hold when volatility changes over time. Edges that the fit's ``graphs`` or an infinite
    penalty ruled out are neither listed nor counted. Beyond two million possible edges, only the
    fit's own and each node's ten most promising in either graph are listed, and all are counted.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    series : array, tensor, DataFrame, or a list of them
        The series that were fitted, or others of the same nodes.
    inputs : table, optional
        As in `JGSE.fit`.

    Returns
    -------
    DataFrame
        Transitions, then dependences, the surest first. ``source``, ``target``, ``graph`` and
        ``lag`` are as in `Network.edges`. ``estimate`` is on the scale of its ``weight``, but not
        shrunk. Where there is no edge, ``z`` has the size of a standard normal and ``p_value`` is
        uniform. It is two-sided, and for dependences leans to the sign that the clear ones have.
        Of the edges with a ``q_value`` up to 0.1, about a tenth at most are false.
    """
    network = as_network(fit)
    layout, names = network.standardized.layout, pd.Index(network.node_names)
    options = network.provenance.options if network.provenance else {}
    limits = {
        name: options[name] for name in options.keys() & {"graphs", "lambda_b", "lambda_omega"}
    }
    panel = network.panel(series, inputs=inputs)
    evidence = weigh(panel, network.standardized, Scope.of(layout, **limits))
    for message in evidence.doubts:
        warn(message, FitWarning)

    tables = []
    both = {"transition": evidence.transitions, "dependence": evidence.dependences}
    for (graph, tests), q_values in zip(both.items(), evidence.q_values(), strict=True):
        order = np.argsort(-np.abs(tests.z))
        rows = tests.rows[order]
        table = {
            "source": names[layout.source(rows)],
            "target": names[tests.columns[order]],
            "graph": pd.Index([graph]).repeat(len(rows)),
            "lag": layout.lag(rows) if graph == "transition" else np.zeros_like(rows),
            "estimate": tests.estimate[order],
            "z": tests.z[order],
            "p_value": tests.p_value[order],
            "q_value": q_values[order],
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
