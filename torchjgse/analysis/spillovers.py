"""Whose shocks account for whose forecast errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.analysis import dynamics, probing
from torchjgse.analysis.dynamics import warn_if_unstable
from torchjgse.memory import CHUNK_ELEMENTS, require_memory
from torchjgse.network import Network, NetworkLike, as_network
from torchjgse.options import check_choice, check_steps

Band = tuple[float, float]
"""The shortest and the longest period, in rows."""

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
        Rows are sources and columns are targets, each of which sums to 100 over all frequencies.
        It is built on first use, so the rest is available where p-by-p numbers would not fit.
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
    _band: Band | None = field(default=None, repr=False)

    @cached_property
    def table(self) -> pd.DataFrame:
        return 100 * _table(self._network, self._horizon, True, self._band)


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

    References
    ----------
    Pesaran and Shin (1998), Generalized impulse response analysis in linear multivariate models,
    Economics Letters 58.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> analysis.variance_decomposition(JGSE().fit(series)).sum().round(6).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """
    network = as_network(fit)
    check_steps("horizon", horizon)
    check_choice("normalize", normalize, (True, False))
    warn_if_unstable(network, _UNSTABLE)
    return _table(network, horizon, normalize)


def connectedness(fit: NetworkLike, horizon: int = 10) -> Connectedness:
    """Measure how much of the nodes' forecast error variance comes from other nodes.

    A sparse fit lacks the effects that are too weak to be told from noise, and most named penalties
    shrink the rest, so the shares are biased low. With many more rows than nodes times lags, fit
    with ``lambda_b=0, lambda_omega=0`` to compare with published figures.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    horizon : int
        As in `variance_decomposition`.

    Returns
    -------
    Connectedness

    References
    ----------
    Diebold and Yilmaz (2012), Better to give than to receive, International Journal of Forecasting
    28.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> 0 < analysis.connectedness(JGSE().fit(series)).total < 100
    True
    """
    network = as_network(fit)
    check_steps("horizon", horizon)
    warn_if_unstable(network, _UNSTABLE)
    return _connectedness(network, horizon, None)


def spectral_connectedness(
    fit: NetworkLike, bands: Sequence[Any] | Mapping[Any, Band], horizon: int = 100
) -> dict[Any, Connectedness]:
    """Split `connectedness` by the period of the movements that shocks cause.

    Bands that cover all periods add up to ``connectedness(fit, horizon)``.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    bands : list or mapping
        Pairs of periods in rows, such as ``[(2, 5), (5, inf)]``, perhaps by name; or the periods at
        which to cut, such as ``[5, 20]``. The shortest period that rows can show is 2.
    horizon : int
        It should be several times the longest finite period.

    Returns
    -------
    dict
        A `Connectedness` for each band, by its name or by its two periods.

    References
    ----------
    Barunik and Krehlik (2018), Measuring the frequency dynamics of financial connectedness and
    systemic risk, Journal of Financial Econometrics 16.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> fit = JGSE().fit(simulate(5, 300).series)
    >>> list(analysis.spectral_connectedness(fit, [5, 20]))
    [(2, 5), (5, 20), (20, inf)]
    """
    network, named = as_network(fit), _bands(bands)
    require_memory(24 * check_steps("horizon", horizon) ** 2, "This horizon", "take a shorter one.")
    warn_if_unstable(network, _UNSTABLE)
    return {name: _connectedness(network, horizon, band) for name, band in named.items()}


def _bands(bands: Any) -> dict[Any, Band]:
    try:
        if not isinstance(bands, Mapping) and all(np.ndim(cut) == 0 for cut in bands):
            bands = pairwise(
                sorted({2, *(max(cut, 2) for cut in bands if 1 / (cut or 1) > 0), np.inf})
            )
        named = dict(bands) if isinstance(bands, Mapping) else {tuple(b): b for b in bands}
        named = {name: (float(low), float(high)) for name, (low, high) in named.items()}
    except (TypeError, ValueError):
        named = {}
    if not named or not all(0 <= low < high and high > 2 for low, high in named.values()):
        raise ValueError(
            "bands must be pairs of periods in rows, the shorter first and the longer above 2, "
            "such as [(2, 5), (5, inf)]; or the periods at which to cut, such as [5, 20]."
        )
    return named


def _connectedness(network: Network, horizon: int, band: Band | None) -> Connectedness:
    given, received = sums = np.zeros((2, network.p))
    estimated = False
    for part in dynamics.subnetworks(network):
        sums[:, part.nodes] = 100 * np.array(_shares_with_others(part, horizon, band))
        estimated |= part.is_estimated and band is None
    names = pd.Index(network.node_names, name="node")
    return Connectedness(
        to_others=pd.Series(given, names, name="to_others"),
        from_others=pd.Series(received, names, name="from_others"),
        net=pd.Series(given - received, names, name="net"),
        total=float(received.mean()),
        estimated=estimated,
        _network=network,
        _horizon=horizon,
        _band=band,
    )


def _explained(
    part: dynamics.Part, horizon: int, band: Band | None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield some sources at a time, with the variance that each accounts for in every target.

    That is given within the ``band``, and then in all, summed over those sources.
    """
    for sources, shocks in dynamics.shocks_to(part, "generalized", np.arange(len(part.nodes))):
        if band is None:
            explained = np.asarray(sum(map(np.square, dynamics.propagate(part, shocks, horizon))))
            yield sources, explained, explained.sum(0)
            continue
        # The integral of a squared Fourier transform over a band is a quadratic form in the steps.
        gaps = np.subtract.outer(np.arange(horizon), np.arange(horizon))
        fast, slow = (2 / max(period, 2) for period in band)
        kernel = fast * np.sinc(fast * gaps) - slow * np.sinc(slow * gaps)
        count = max(1, CHUNK_ELEMENTS // (horizon * shocks.shape[1]))
        for some in (slice(first, first + count) for first in range(0, len(sources), count)):
            paths = np.stack(list(dynamics.propagate(part, shocks[some], horizon)), -1)
            yield sources[some], (paths @ kernel * paths).sum(-1), np.square(paths).sum((0, 2))


def _shares_with_others(
    part: dynamics.Part, horizon: int, band: Band | None
) -> tuple[np.ndarray, np.ndarray]:
    if part.is_estimated and band is None:
        return probing.shares_with_others(part.system, len(part.nodes), horizon)
    # A large block's variances are computed twice rather than kept.
    kept = list(_explained(part, horizon, band)) if part.is_dense else []
    whole = sum(total for *_, total in kept or _explained(part, horizon, None))
    given, received = np.zeros((2, len(part.nodes)))
    for some, explained, _ in kept or _explained(part, horizon, band):
        shares = explained / whole
        shares[np.arange(len(some)), some] = 0
        given[some], received = shares.sum(1), received + shares.sum(0)
    return given, received


def _table(
    network: Network, horizon: int, normalize: bool, band: Band | None = None
) -> pd.DataFrame:
    names, p = pd.Index(network.node_names), network.p
    remedy = "connectedness gives each node's sums without it."
    require_memory(8 * p**2, f"A table of the variance shares of {p:,} nodes", remedy)
    values, whole = np.zeros((p, p)), np.zeros(p)
    for part in dynamics.subnetworks(network):
        for some, explained, total in _explained(part, horizon, band):
            values[np.ix_(part.nodes[some], part.nodes)] = explained
            whole[part.nodes] += total
        if not normalize:
            whole[part.nodes] = dynamics.forecast_variances(part, horizon)[-1]
    values /= whole
    return pd.DataFrame(values, names.rename("source"), names.rename("target"), copy=False)
