"""Forecasts with their uncertainty."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special

from torchjgse.analysis.dynamics import Part, forecast_variances, subnetworks, warn_if_unstable
from torchjgse.inference.estimation import Estimation
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.network import Coefficients, Network, NetworkLike, as_network
from torchjgse.options import check_level

_TELLING_ROWS = 1_000
"""So many last rows tell whether a column holds counts."""


class ForecastIntervals(NamedTuple):
    """Three tables in the user's units, with a row for each step and a column for each node."""

    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame


def forecast_intervals(
    fit: NetworkLike, series: Any, steps: int = 1, *, level: float = 0.95, inputs: Any = None
) -> ForecastIntervals:
    """Forecast the next ``steps`` rows after ``series``, with an interval for each value.

    The intervals allow for future noise, and for the error of a network that `JGSE` estimated. A
    module does not say how many rows it was fitted to, so its network is taken as known. In a
    subnetwork of more than 5,000 nodes the widths are estimated, to about 2%.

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
        The lower bound of a column of counts stops at zero.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> analysis.forecast_intervals(JGSE().fit(series), series, steps=3).upper.shape
    (3, 5)
    """
    network = as_network(fit)
    share = (1 + check_level(level)) / 2
    mean, present = network.outlook(series, steps, inputs=inputs)
    warn_if_unstable(network, "its forecast intervals widen without bound")
    variance, freedom = _spread(network, mean)
    widening = scipy.special.stdtrit(freedom, share) / scipy.special.ndtri(share)
    reach = network.quantile(share) * widening * np.sqrt(variance + present)
    index = pd.RangeIndex(1, steps + 1, name="step")
    paths = [network.scaler.restore(path) for path in (mean, mean - reach, mean + reach)]
    past = np.nan_to_num(network.runs(series).values[-1][-_TELLING_ROWS:])
    counts = ((past >= 0) & (past == past.round())).all(0) & (len(past) >= FEWEST_PAIRS)
    paths[1] = np.where(counts, np.maximum(paths[1], np.minimum(paths[0], 0)), paths[1])
    return ForecastIntervals(*(pd.DataFrame(path, index, network.node_names) for path in paths))


def _spread(network: Network, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances about the forecasts ``mean``, and their degrees of freedom."""
    estimation, scaler = Estimation.of(network), network.scaler
    remoteness = ((mean[0] - scaler.center) / scaler.scale) ** 2
    options = network.provenance.options if network.provenance else {}
    if network.adjustment is not None or not options.get("standardize", True):
        remoteness[:] = 0  # The scaler then does not hold the spread that the fit saw.
    variance, freedom = np.empty_like(mean), np.full_like(mean, np.inf)
    for part in subnetworks(network):
        nodes = part.nodes
        if estimation is None:
            variance[:, nodes] = forecast_variances(part, len(mean))
        else:
            variance[:, nodes], freedom[:, nodes] = estimation.spread(
                part.system, partial(_variances, part), len(mean), remoteness[nodes]
            )
    return variance, freedom


def _variances(part: Part, system: Coefficients, steps: int) -> np.ndarray:
    return forecast_variances(part._replace(system=system), steps)
