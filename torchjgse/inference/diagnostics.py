"""Checks of what a network assumes, made on its residuals and on the series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special
import torch

from torchjgse.data.panel import Panel
from torchjgse.io.checks import FEWEST_PAIRS, has_unit_root
from torchjgse.network import Coefficients, NetworkLike, as_network

ADVICE = {
    "memory": "The residuals are autocorrelated, and other nodes may stand in for the past that "
    "is missing. Set lags='auto'.",
    "tails": "A few large shocks can make false edges. Set adjust='auto' to weight them down.",
    "volatility": "Volatility changes. The tests and bands allow for that, and intervals of "
    "forecasts do not. Set adjust='auto' to weight the wild rows down.",
    "unit root": "The series is not stationary, which gives spurious edges. Take differences.",
    "filtering": "The series looks low-pass filtered or oversampled, so its lagged edges cannot "
    "be trusted. Fit it unfiltered, or set graphs='dependence'.",
    "stability": "Forecasts and responses do not die out. Take differences of trending series.",
}

_LEVEL = 0.05
"""Of each check, over all the nodes together."""

_MOST_LAGS, _PAIRS_PER_LAG = 10, 5
"""Hyndman and Athanasopoulos's rule for the lags of a portmanteau test."""

_HIGH_BAND, _EMPTY = 0.2, 0.02
"""A series looks filtered if its steps have less than the second share of their mean power in the
top fifth of the frequencies. A random walk has 1 there, and an AR(2) with roots 1 and 0.9, 0.05."""

_SEGMENT = 32
"""The rows of each periodogram. Shorter ones would leak more than that into the top band."""


class Check(NamedTuple):
    """A ``statistic`` for each node, its p-value if it is a test, and which nodes fail."""

    statistic: np.ndarray
    p_value: np.ndarray
    fails: np.ndarray


def diagnostics(fit: NetworkLike, series: Any, *, inputs: Any = None) -> pd.DataFrame:
    """Check whether the model suits the series, and say what to do where it does not.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    series : array, tensor, DataFrame, or a list of them
    inputs : table, optional
        As in `JGSE.fit`.

    Returns
    -------
    DataFrame
        A row for each ``check`` and ``node``, with its ``statistic`` and ``p_value``. ``advice`` is
        empty unless the node fails: a test at 5% over all the nodes together, or a threshold.

        ==========  =================================================================
        memory      Portmanteau test of the residuals, robust to changing volatility
        tails       Excess kurtosis of the residuals, with Anscombe and Glynn's test
        volatility  Portmanteau test of the residuals' absolute values
        unit root   The series' slope on its last value; no p-value
        filtering   Its steps' power at high frequencies over their mean; no p-value
        stability   The spectral radius; one row, with no node and no p-value
        ==========  =================================================================

    References
    ----------
    Lobato, Nankervis and Savin (2001), Testing for autocorrelation using a modified Box-Pierce Q
    test, International Economic Review 42. Anscombe and Glynn (1983), Biometrika 70.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> table = analysis.diagnostics(JGSE().fit(series), series)
    >>> list(table.columns)
    ['check', 'node', 'statistic', 'p_value', 'advice']
    """
    network = as_network(fit)
    panel = network.panel(series, inputs=inputs)
    if len(panel.rows) < FEWEST_PAIRS:
        raise ValueError(f"Diagnostics need at least {FEWEST_PAIRS} lagged pairs; give more rows.")
    radius = np.array([network.spectral_radius])
    checks = check_nodes(panel, network.standardized, np.arange(network.p))
    checks["stability"] = Check(radius, np.array([np.nan]), radius >= 1)
    tables = [
        {
            "check": name,
            "node": pd.Series([None] if name == "stability" else network.node_names, dtype=object),
            "statistic": own.statistic,
            "p_value": own.p_value,
            "advice": np.where(own.fails, ADVICE[name], ""),
        }
        for name, own in checks.items()
    ]
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True)


def check_nodes(panel: Panel, fitted: Coefficients, nodes: np.ndarray) -> dict[str, Check]:
    """Make every check of these nodes."""
    times, chosen = panel.rows.cpu().numpy(), torch.from_numpy(nodes).to(panel.device)
    residuals = panel.residuals(fitted.B, fitted.intercept)[chosen]
    noise, present, last = (
        _centred(own[:, : len(times)].cpu().numpy())
        for own in (residuals, panel.at_lag(0, chosen), panel.at_lag(1, chosen))
    )
    steps, unknown = _centred(present - last), np.full(len(nodes), np.nan)
    slopes = 1 - (steps**2).sum(1) / (2 * (present**2).sum(1) + 1e-30)
    power = _high_power(steps, times)
    return {
        "memory": _tested(*_portmanteau(noise, times)),
        "tails": _tested(*_kurtosis(noise)),
        "volatility": _tested(*_portmanteau(_centred(np.abs(noise)), times)),
        "unit root": Check(slopes, unknown, has_unit_root(slopes, len(times))),
        "filtering": Check(power, unknown, power < _EMPTY),
    }


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(1, keepdims=True)


def _tested(statistic: np.ndarray, p_value: np.ndarray) -> Check:
    return Check(statistic, p_value, p_value < _LEVEL / len(p_value))


def _portmanteau(noise: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum the squared autocorrelations, each over its own variance. None spans a gap."""
    places = np.cumsum(np.diff(times, prepend=times[0]).clip(0, _MOST_LAGS + 1))
    breaks = np.cumsum(np.diff(times, prepend=times[0]) > 1)
    spaced = np.zeros((len(noise), places[-1] + breaks[-1] * _MOST_LAGS + 1), noise.dtype)
    spaced[:, places + breaks * _MOST_LAGS] = noise / (noise.std(1, keepdims=True) + 1e-30)
    seen = np.zeros((1, spaced.shape[1]), noise.dtype)
    seen[:, places + breaks * _MOST_LAGS] = 1
    squares, total, count = spaced**2, np.zeros(len(noise)), np.zeros(len(noise))
    for lag in range(1, min(_MOST_LAGS, max(len(times) // _PAIRS_PER_LAG, 1)) + 1):
        product, variance, pairs = (
            np.einsum("it,it->i", a[:, lag:], a[:, :-lag]) for a in (spaced, squares, seen)
        )
        # Rare events seldom meet, which makes their own estimate of the variance far too small.
        variance = np.maximum(variance, pairs)
        total, count = total + product**2 / (variance + 1e-30), count + (variance > 0)
    return total, scipy.special.chdtrc(count.clip(1), total)


def _kurtosis(noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the excess kurtosis, and the chance of as much in normal noise."""
    n, squares = max(noise.shape[1], 5), np.square(noise, dtype=np.float64)
    kurtosis = np.square(squares).mean(1) / (squares.mean(1) ** 2 + 1e-60)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skew = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= (6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3))) ** 0.5
    shape = 6 + 8 / skew * (2 / skew + (1 + 4 / skew**2) ** 0.5)
    excess = (kurtosis - 3 * (n - 1) / (n + 1)) / variance**0.5
    root = np.cbrt((1 - 2 / shape) / (1 + excess * (2 / (shape - 4)) ** 0.5).clip(1e-9))
    return kurtosis - 3, scipy.special.ndtr((root - 1 + 2 / (9 * shape)) / (2 / (9 * shape)) ** 0.5)


def _high_power(steps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return Welch's estimate, from segments of consecutive rows; or NaN if there is none."""
    starts = np.arange(0, len(times) - _SEGMENT + 1, _SEGMENT // 2)
    starts = starts[times[starts + _SEGMENT - 1] - times[starts] == _SEGMENT - 1]
    if not len(starts):
        return np.full(len(steps), np.nan)
    segments = steps[:, starts[:, None] + np.arange(_SEGMENT)] * np.hanning(_SEGMENT).astype("f")
    power = np.square(np.abs(np.fft.rfft(segments))).sum(1)
    return power[:, -round(_HIGH_BAND * power.shape[1]) :].mean(1) / (power.mean(1) + 1e-30)
