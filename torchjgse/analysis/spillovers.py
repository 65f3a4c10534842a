"""Whose shocks account for whose forecast errors."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from torchjgse.analysis import dynamics, probing
from torchjgse.analysis.dynamics import warn_if_unstable
from torchjgse.memory import require_memory
from torchjgse.network import Network, NetworkLike, as_network
from torchjgse.options import check_choice, check_steps

_UNSTABLE = "its variance shares never settle as the horizon grows"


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
    estimated : bool
        Whether a subnetwork has more than 5,000 nodes. Its nodes' sums are then estimated from
        random shocks, each to about 6% of its value. The table is always exact.
    """

    to_others: pd.Series
    from_others: pd.Series
    net: pd.Series
    total: float
    estimated: bool
    _network: Network = field(repr=False)
    _horizon: int = field(repr=False)

    @cached_property
    def table(self) -> pd.DataFrame:
        return 100 * _table(self._network, self._horizon, normalize=True)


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
    return _table(network, horizon, normalize)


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
    given, received = sums = np.zeros((2, network.p))
    estimated = False
    for part in dynamics.subnetworks(network):
        sums[:, part.nodes] = 100 * np.array(_shares_with_others(part, horizon))
        estimated |= part.is_estimated
    names = pd.Index(network.node_names, name="node")
    return Connectedness(
        to_others=pd.Series(given, names, name="to_others"),
        from_others=pd.Series(received, names, name="from_others"),
        net=pd.Series(given - received, names, name="net"),
        total=float(received.mean()),
        estimated=estimated,
        _network=network,
        _horizon=horizon,
    )


def _explained(part: dynamics.Part, horizon: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some sources at a time, with the variance that each accounts for in every target."""
    for some, shocks in dynamics.shocks_to(part, "generalized", np.arange(len(part.nodes))):
        yield some, np.asarray(sum(map(np.square, dynamics.propagate(part, shocks, horizon))))


def _shares_with_others(part: dynamics.Part, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    if part.is_estimated:
        return probing.shares_with_others(part.system, len(part.nodes), horizon)
    # A large block's variances are computed twice rather than kept.
    kept = list(_explained(part, horizon)) if part.is_dense else []
    whole = sum(explained.sum(0) for _, explained in kept or _explained(part, horizon))
    given, received = np.zeros((2, len(part.nodes)))
    for some, explained in kept or _explained(part, horizon):
        shares = explained / whole
        shares[np.arange(len(some)), some] = 0
        given[some], received = shares.sum(1), received + shares.sum(0)
    return given, received


def _table(network: Network, horizon: int, normalize: bool) -> pd.DataFrame:
    names, p = pd.Index(network.node_names), network.p
    remedy = "connectedness gives each node's sums without it."
    require_memory(8 * p**2, f"A table of the variance shares of {p:,} nodes", remedy)
    values, whole = np.zeros((p, p)), np.zeros(p)
    for part in dynamics.subnetworks(network):
        for some, explained in _explained(part, horizon):
            values[np.ix_(part.nodes[some], part.nodes)] = explained
            whole[part.nodes] += explained.sum(0)
        if not normalize:
            whole[part.nodes] = dynamics.forecast_variances(part, horizon)[-1]
    values /= whole
    return pd.DataFrame(values, names.rename("source"), names.rename("target"), copy=False)
