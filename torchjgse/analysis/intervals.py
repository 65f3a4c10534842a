"""Forecasts with their uncertainty."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special

from torchjgse.analysis.checks import check_fit, check_level, warn_if_unstable
from torchjgse.analysis.dynamics import forecast_variances, subnetworks
from torchjgse.estimator import JGSE


class ForecastIntervals(NamedTuple):
    """Three tables in the user's units, with a row for each step and a column for each node."""

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame


def forecast_intervals(
    fit: JGSE, series: Any, steps: int = 1, *, level: float = 0.95
) -> ForecastIntervals:
    """Forecast the next ``steps`` rows after ``series``, with an interval for each value.

    The intervals allow for future Gaussian noise, and take the fitted network as known. Its noise
    covariance divides by the number of pairs n; statsmodels divides by ``n - lags * p - 1``.

    Parameters
    ----------
    fit : JGSE
    series : array, tensor, DataFrame, or a list of them
        As in `JGSE.forecast`.
    steps : int
    level : float
        The chance that one value falls within its bounds.

    Returns
    -------
    ForecastIntervals
        ``mean`` is `JGSE.forecast`. With ``robust="rank"`` all three are mapped back from normal
        scores: ``mean`` is then a median, and the bounds stay within the range of the fitted data.
    """
    check_fit(fit)
    quantile = scipy.special.ndtri((1 + check_level(level)) / 2)
    mean = fit._mean_path(series, steps)
    warn_if_unstable(fit, "its forecast intervals widen without bound")
    reach = np.empty_like(mean)
    for nodes, network in subnetworks(fit):
        reach[:, nodes] = quantile * np.sqrt(forecast_variances(network, steps))
    index = pd.RangeIndex(1, steps + 1, name="step")
    paths = map(fit._fitted.scaler.restore, (mean, mean - reach, mean + reach))
    return ForecastIntervals(*(pd.DataFrame(path, index, fit.node_names_) for path in paths))
