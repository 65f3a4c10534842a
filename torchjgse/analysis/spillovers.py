"""Whose shocks account for whose forecast errors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from torchjgse.analysis import dynamics
from torchjgse.analysis.checks import warn_if_unstable
from torchjgse.data.memory import require_memory
from torchjgse.network import Network, NetworkLike, as_network
from torchjgse.options import check_choice, check_steps

_UNSTABLE = "its variance shares never settle as the horizon grows"

Block = tuple[np.ndarray, np.ndarray]
"""The nodes of a subnetwork, and a ``(source, target)`` matrix over them."""


@dataclass(frozen=True, eq=False)
class Connectedness:
    """Diebold and Yilmaz's measures, in percent of a node's forecast error variance.

    Attributes
    ----------
    to_others, from_others : Series
        Per node, the summed shares that it accounts for in others, and they in it.
    net : Series
        ``to_others - from_others``: positive for a net source of shocks.
    total : float
        The mean of ``from_others``.
    table : DataFrame, shape (p, p)
        Rows are sources and columns are targets, each of which sums to 100. It is built on first
        use, so the rest is available where p-by-p numbers would not fit.
    """

    to_others: pd.Series
    from_others: pd.Series
    net: pd.Series
    total: float
    _blocks: list[Block] = field(repr=False)

    @cached_property
    def table(self) -> pd.DataFrame:
        return _table(self._blocks, self.net.index)


def variance_decomposition(
    fit: NetworkLike, horizon: int = 10, *, normalize: bool = True
) -> pd.DataFrame:
    """Return the share of each target's forecast error variance that each source accounts for.

    This is the generalised decomposition of Pesaran and Shin, which does not depend on the order
    or the units of the nodes.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    horizon : int
        How many steps ahead the forecast is. Responses at steps 0 to ``horizon - 1`` count.
    normalize : bool
        Scale each target's shares to sum to 1, which with correlated shocks they otherwise do not.

    Returns
    -------
    DataFrame, shape (p, p)
        Rows are sources and columns are targets.
    """
    network = as_network(fit)
    check_steps("horizon", horizon)
    check_choice("normalize", normalize, (True, False))
    warn_if_unstable(network, _UNSTABLE)
    return _table(_shares(network, horizon, normalize), pd.Index(network.node_names))


def connectedness(fit: NetworkLike, horizon: int = 10) -> Connectedness:
    """Measure how much of the nodes' forecast error variance comes from other nodes.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    horizon : int
        As in `variance_decomposition`.

    Returns
    -------
    Connectedness
    """
    network = as_network(fit)
    check_steps("horizon", horizon)
    warn_if_unstable(network, _UNSTABLE)
    blocks = [(nodes, 100 * shares) for nodes, shares in _shares(network, horizon, normalize=True)]
    given, received = np.zeros((2, network.p))
    for nodes, shares in blocks:
        given[nodes] = shares.sum(1) - shares.diagonal()
        received[nodes] = shares.sum(0) - shares.diagonal()
    names = pd.Index(network.node_names, name="node")
    return Connectedness(
        to_others=pd.Series(given, names, name="to_others"),
        from_others=pd.Series(received, names, name="from_others"),
        net=pd.Series(given - received, names, name="net"),
        total=float(received.mean()),
        _blocks=blocks,
    )


def _shares(network: Network, horizon: int, normalize: bool) -> Iterator[Block]:
    for part in dynamics.subnetworks(network):
        shocks = dynamics.generalized_shocks(part.system)[: len(part.nodes)]
        explained = np.zeros((len(shocks), len(shocks)))
        for response in dynamics.propagate(part, shocks, horizon):
            explained += np.square(response)
        whole = explained.sum(0) if normalize else dynamics.forecast_variances(part, horizon)[-1]
        yield part.nodes, explained / whole


def _table(blocks: Iterable[Block], names: pd.Index) -> pd.DataFrame:
    p = len(names)
    remedy = "connectedness gives each node's sums without it."
    require_memory(8 * p**2, f"A table of the variance shares of {p:,} nodes", remedy)
    values = np.zeros((p, p))
    for nodes, shares in blocks:
        values[np.ix_(nodes, nodes)] = shares
    return pd.DataFrame(values, names.rename("source"), names.rename("target"), copy=False)
