"""Forecasts with their uncertainty."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchjgse.analysis.checks import check_level, warn_if_unstable
from torchjgse.analysis.dynamics import forecast_variances, subnetworks
from torchjgse.network import NetworkLike, as_network


class ForecastIntervals(NamedTuple):
    """Three tables in the user's units, with a row for each step and a column for each node."""

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame


def forecast_intervals(
    fit: NetworkLike, series: Any, steps: int = 1, *, level: float = 0.95, inputs: Any = None
) -> ForecastIntervals:
    """Forecast the next ``steps`` rows after ``series``, with an interval for each value.

    The intervals allow for future Gaussian noise, and take the fitted network as known. Its noise
    covariance divides by the number of pairs n; statsmodels divides by ``n - lags * p - 1``.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    series : array, tensor, DataFrame, or a list of them
        As in `Network.forecast`.
    steps : int
    level : float
        The chance that one value falls within its bounds.
    inputs : table, optional
        As in `Network.forecast`.

    Returns
    -------
    ForecastIntervals
        ``mean`` is `Network.forecast`. With ``robust="rank"`` all three are mapped back from normal
        scores: ``mean`` is then a median, and the bounds stay within the range of the fitted data.
    """
    network = as_network(fit)
    quantile = network.quantile((1 + check_level(level)) / 2)
    mean, present = network.outlook(series, steps, inputs=inputs)
    warn_if_unstable(network, "its forecast intervals widen without bound")
    reach = np.empty_like(mean)
    for part in subnetworks(network):
        variance = forecast_variances(part, steps) + present[:, part.nodes]
        reach[:, part.nodes] = quantile * np.sqrt(variance)
    index = pd.RangeIndex(1, steps + 1, name="step")
    paths = map(network.scaler.restore, (mean, mean - reach, mean + reach))
    return ForecastIntervals(*(pd.DataFrame(path, index, network.node_names) for path in paths))
