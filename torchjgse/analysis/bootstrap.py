"""Confidence bands for any function of a network."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchjgse.analysis.refitting import Resampler, attempt_all, percentiles
from torchjgse.estimator import JGSE
from torchjgse.exceptions import recording
from torchjgse.fit.solving import refit_all, without_shrinkage
from torchjgse.memory import CHUNK_ELEMENTS
from torchjgse.network import Coefficients, Network
from torchjgse.options import check_level


class Bands(NamedTuple):
    """A statistic and the bounds of its band, all three of the statistic's own type and shape."""

    estimate: Any
    lower: Any
    upper: Any


def bootstrap(
    fit: JGSE,
    series: Any,
    statistic: Callable[[Network], Any],
    level: float = 0.9,
    *,
    inputs: Any = None,
    resamples: int = 200,
    block_length: int | None = None,
    random_state: int = 0,
    progress: bool = False,
) -> Bands:
    """Return a confidence band for each value of ``statistic(network)``.

    The fit's edges are estimated again, with no penalty, on random halves of the series: in blocks
    of consecutive lagged pairs, or of whole subjects. So runs, gaps and spells of volatility stay
    as they are. The band is of the percentiles of those estimates, corrected for their bias.

    The edges themselves are taken as given: an effect that needs an edge which the fit lacks has
    the band [0, 0]. `edge_stability` says how sure the edges are.

    Parameters
    ----------
    fit : JGSE
    series : array, tensor, DataFrame, or a list of them
        The series that were fitted.
    statistic : callable
        Takes a `Network`, and returns a number, an array, a Series or a DataFrame.
    level : float
        The chance that one true value lies within its band.
    inputs, resamples, block_length, random_state, progress
        As in `edge_stability`.

    Returns
    -------
    Bands
        ``estimate`` is the statistic of the fit. Under a penalty that shrinks, it may lie outside.

    References
    ----------
    Politis, Romano and Wolf (1999), Subsampling, Springer.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> total = lambda network: analysis.connectedness(network).total
    >>> band = analysis.bootstrap(JGSE().fit(series), series, total, resamples=50)
    >>> band.lower < band.estimate < band.upper
    True
    """
    check_level(level)
    resampler = Resampler.of(fit, series, inputs, resamples, block_length, random_state)
    network, task = fit.network_, resampler.task
    estimate = statistic(network)
    _numbers(estimate, estimate)

    def values(coefficients: Coefficients | None) -> np.ndarray:
        if coefficients is None:
            raise ValueError("There are too few rows to estimate the edges without a penalty.")
        if network.adjustment is not None:  # The rows were centred, and say nothing of it.
            coefficients = replace(coefficients, intercept=network.standardized.intercept)
        other = replace(
            network, standardized=coefficients, known_communities=None, known_radius=None
        )
        with recording(silent=True):
            return _numbers(statistic(other), estimate)

    whole = without_shrinkage(network.standardized, task)
    size = int(np.clip(CHUNK_ELEMENTS // (8 * whole.layout.size**2), 1, 25))
    batches = (resampler.seeds[first : first + size] for first in range(0, resamples, size))
    refits = (
        own for seeds in batches for own in refit_all(whole, [*map(resampler.half, seeds)], task)
    )
    draws = np.stack(
        attempt_all(lambda _: values(next(refits)), resampler.seeds, "resamples", progress, False)[
            0
        ],
        -1,
    )
    # Half the rows have twice the bias, so their median is as far again from the whole's estimate.
    bias = np.median(draws, -1) - values(whole)
    return Bands(estimate, *(_like(estimate, own - 2 * bias) for own in percentiles(draws, level)))


def _numbers(value: Any, like: Any) -> np.ndarray:
    """Return a statistic as an array, with the labels of ``like`` in their order."""
    if isinstance(like, pd.Series | pd.DataFrame) and not value.index.equals(like.index):
        value = value.reindex_like(like)
    try:
        return np.asarray(value, dtype=np.float64).reshape(np.shape(like))
    except (TypeError, ValueError):
        raise TypeError(
            "statistic must return numbers of one shape: a number, an array, a Series or a "
            f"DataFrame, such as connectedness(network).total. It gave a {type(value).__name__}."
        ) from None


def _like(estimate: Any, values: np.ndarray) -> Any:
    if isinstance(estimate, pd.DataFrame):
        return type(estimate)(values, estimate.index, estimate.columns)
    if isinstance(estimate, pd.Series):
        return pd.Series(values, estimate.index, name=estimate.name)
    return values if np.ndim(estimate) else float(values)
