"""Impulse responses."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.analysis import dynamics
from torchjgse.analysis.dynamics import warn_if_unstable
from torchjgse.memory import require_memory
from torchjgse.network import NetworkLike, as_network
from torchjgse.options import check_choice, check_steps


def impulse_responses(
    fit: NetworkLike,
    steps: int = 10,
    *,
    shock: str = "unit",
    sources: Hashable | Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    """Return how each target moves, 0 to ``steps`` steps after a shock to each source.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    steps : int
    shock : {"unit", "orthogonalized", "generalized"}
        "unit" adds 1, in the user's units, to the source alone. The others add one standard
        deviation of noise, and move correlated nodes at once. "orthogonalized" (Cholesky) moves
        only those in later columns, so it depends on their order. "generalized" (Pesaran and
        Shin) moves all by what is expected given the source's shock.
    sources : a node name or a list of them, optional
        The nodes to shock. By default all.

    Returns
    -------
    DataFrame
        Rows are indexed by ``(source, step)`` and columns by ``target``, in the user's units; with
        ``robust="rank"``, in normal scores at each column's robust deviation.
        ``table.loc[source, target]`` is one path, also where the nodes are numbers; a step is
        ``table.xs(step, level="step")``.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> len(analysis.impulse_responses(JGSE().fit(series), steps=4).loc[0, 1])  # of 1, to 0
    5
    """
    network = as_network(fit)
    count = check_steps("steps", steps, 0) + 1
    check_choice("shock", shock, dynamics.SHOCKS)
    names = pd.Index(network.node_names, name="target")
    chosen = network.positions("sources", sources)
    require_memory(
        8 * len(chosen) * count * len(names),
        f"A table of the responses of {len(names):,} nodes to {len(chosen):,} shocks",
        "name fewer sources, or take fewer steps.",
    )
    warn_if_unstable(network, "its impulse responses do not die out")
    values = np.zeros((len(chosen), count, len(names)))
    places = np.zeros(len(names), dtype=np.int64)
    places[chosen] = np.arange(len(chosen))
    for part in dynamics.subnetworks(network):
        nodes = part.nodes
        if len(sources_here := np.flatnonzero(np.isin(nodes, chosen))):
            for some, shocks in dynamics.shocks_to(part, shock, sources_here):
                for step, response in enumerate(dynamics.propagate(part, shocks, count)):
                    values[places[nodes[some], None], step, nodes] = response
    index = pd.MultiIndex.from_product([names[chosen], range(count)], names=["source", "step"])
    return _Responses(values.reshape(-1, len(names)), index, names, copy=False)


class _Responses(pd.DataFrame):
    """To pandas, a target that is a number could as well be a step. Here it is a target."""

    @property
    def loc(self) -> Any:
        return _ByTarget(self, super().loc)


class _ByTarget:
    def __init__(self, table: pd.DataFrame, plain: Any) -> None:
        self._table, self._plain = table, plain

    def __getitem__(self, key: Any) -> Any:
        is_pair = type(key) is tuple and len(key) == 2 and all(map(pd.api.types.is_scalar, key))
        if is_pair and key[1] in self._table.columns:
            return self._plain[key[0]][key[1]]
        return self._plain[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._plain[key] = value

    def __call__(self, axis: Any = None) -> Any:
        return self._plain(axis)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)
