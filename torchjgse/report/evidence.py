"""The table of edges, with the test of each where there is one."""

from typing import Any, NamedTuple

import pandas as pd

from torchjgse.analysis import edge_tests
from torchjgse.exceptions import quote_names
from torchjgse.network import Network

_KEYS = ["source", "target", "graph", "lag"]
_RESULTS = ["z", "p_value", "q_value"]
_LEVEL = 0.05


class Evidence(NamedTuple):
    """The edges, and what their tests come to. A node's effect on itself is not counted.

    ``passing`` of the ``tested`` edges have a q-value of at most ``level``, and so have the
    ``missed`` ones, which the network lacks. ``tested`` is None without tests.
    """

    edges: pd.DataFrame
    missed: pd.DataFrame
    tested: int | None = None
    passing: int = 0
    level: float = _LEVEL


def gather_evidence(
    network: Network, series: Any, inputs: Any, tests: pd.DataFrame | None
) -> Evidence:
    """Test the edges on ``series``, or take their ``tests`` as given, or leave them untested."""
    if series is not None and tests is not None:
        raise ValueError("Pass series, to have the edges tested, or ready tests, but not both.")
    if series is None and inputs is not None:
        raise ValueError("inputs go with the series that were fitted; pass series too.")
    if series is not None:
        tests = edge_tests(network, series, inputs=inputs)
    if tests is None:
        return Evidence(network.edges(), pd.DataFrame(columns=_KEYS + _RESULTS))
    return _join(network, tests)


def _join(network: Network, tests: pd.DataFrame) -> Evidence:
    edges = network.edges()
    if not isinstance(tests, pd.DataFrame):
        raise TypeError(f"tests must be the table of edge_tests, got {type(tests).__name__}.")
    if lacking := [name for name in _KEYS + _RESULTS if name not in tests]:
        raise ValueError(
            f"tests lacks the columns {quote_names(lacking)}; pass the table of edge_tests."
        )
    # As text, since a table that was read from a file has lost the type of its names.
    as_text = {"source": str, "target": str, "graph": str, "lag": int}
    offered, wanted = (
        pd.MultiIndex.from_frame(table[_KEYS].astype(as_text)) for table in (tests, edges)
    )
    if not offered.is_unique:
        raise ValueError("tests lists an edge twice; pass the tests of this one network.")
    rows = offered.get_indexer(wanted)
    if (rows < 0).any():
        source, target, graph, _ = wanted[rows < 0][0]
        raise ValueError(
            f"tests has no row for the {graph} of {source!r} and {target!r}, so it is not of this "
            "fit; pass series instead."
        )
    results = tests[[name for name in ["estimate", *_RESULTS] if name in tests]].astype(float)
    edges = edges.join(results.iloc[rows].set_axis(edges.index))
    q_values = edges.loc[edges["source"] != edges["target"], "q_value"]
    passing = int((q_values <= _LEVEL).sum())
    # With column numbers for its ends, and the surest first.
    names = pd.Index([str(name) for name in network.node_names])
    ends = {end: names.get_indexer(tests[end].astype(str)) for end in _KEYS[:2]}
    missed = tests[_KEYS].assign(**ends, **results)[~offered.isin(wanted)]
    missed = missed[(missed["q_value"] <= _LEVEL) & (missed["source"] != missed["target"])]
    missed = missed[(missed[_KEYS[:2]] >= 0).all(axis=1)].sort_values("p_value", kind="stable")
    return Evidence(edges, missed, len(q_values), passing)
