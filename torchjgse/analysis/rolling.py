"""Rolling-origin evaluation of forecasts, beside the forecast that knows only the mean."""

from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchjgse.analysis.refitting import ONE_OF_MANY, attempt_all, require_convergence
from torchjgse.data.inputs import line_up
from torchjgse.data.sample import align, as_arrays
from torchjgse.estimator import JGSE
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.fit.configure import check_options
from torchjgse.fit.windows import Stretches
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.options import check_choice, check_count, check_number


@dataclass(frozen=True, eq=False)
class RollingEvaluation:
    """The errors of the model and of the mean forecast, at the same origins.

    Attributes
    ----------
    mse, mean_mse : float
        The paper's rolling MSE: the squared error summed over nodes, then averaged over origins.
    errors, mean_errors : DataFrame
        Outcome minus forecast, in the user's units, with a column for each node. A row is labelled
        by its origin, the last row seen: by its label in a single DataFrame, or else by its number.
    skipped_for_gaps, skipped_for_failures : int
        The origins left out for a missing value or a break between runs, or for a failed fit. If
        most rows have a missing value, they are used instead: ``errors`` is NaN there, and each
        node's error is averaged over the origins at which it was seen.
    """

    mse: float
    mean_mse: float
    errors: pd.DataFrame = field(repr=False)
    mean_errors: pd.DataFrame = field(repr=False)
    skipped_for_gaps: int
    skipped_for_failures: int


class _Stretch(NamedTuple):
    """What one fit did at the origins that it served."""

    origins: list[int]
    errors: list[np.ndarray]
    mean_errors: list[np.ndarray]
    gaps: int
    unstable: bool


def rolling_evaluation(
    estimator: JGSE,
    series: Any,
    *,
    window: int | float,
    inputs: Any = None,
    horizon: int = 1,
    refit_every: int = 1,
    expanding: bool = False,
    progress: bool = False,
) -> RollingEvaluation:
    """Forecast from each origin in turn, with a network fitted on earlier rows only.

    Parameters
    ----------
    estimator : JGSE
        Only its options are used. What they leave to be tuned is tuned in every window.
    series : array, tensor, DataFrame, or a list of them
        Runs must be in time order. A window may span several, but no pair or forecast does.
    window : int or float
        How many rows each fit sees, or their share of all the rows.
    inputs : table, optional
        Known drivers, with a row for each row of the series. Forecasts are given their future.
    horizon : int
        How many steps ahead the forecast is. Only that step is scored.
    refit_every : int
        How many origins in a row use one fit, and its window's mean.
    expanding : bool
        Keep the oldest rows, so that ``window`` is only the first window's size.
    progress : bool

    Returns
    -------
    RollingEvaluation

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> result = analysis.rolling_evaluation(JGSE(), series, window=0.8, refit_every=60)
    >>> result.mse < result.mean_mse
    True
    """
    if not isinstance(estimator, JGSE):
        raise TypeError(f"estimator must be a JGSE, got {type(estimator).__name__}.")
    check_options(options := estimator.get_params())
    check_count("horizon", horizon)
    check_count("refit_every", refit_every)
    check_choice("expanding", expanding, (True, False))
    given = as_arrays(series)
    runs, names = align(given, given.names, given.values[0].shape[1]), given.names
    # With step numbers, a window that starts within a run keeps the phase of its seasons.
    times = runs.times or [pd.RangeIndex(len(run)) for run in runs.values]
    rows = Stretches(replace(runs, times=times), line_up(inputs, series, given))
    values = np.concatenate(runs.values, dtype=np.float64)
    run_of = np.arange(len(runs.values)).repeat(np.diff(rows.starts))
    size = _window_size(window, len(values), horizon)
    origins = range(size - 1, len(values) - horizon)
    ragged = options["incomplete"] != "drop" and np.isnan(values).any(1).mean() > 0.5
    unusable = np.isnan(values).sum(1) >= (values.shape[1] if ragged else 1)

    def evaluate(served: range) -> _Stretch:
        start = 0 if expanding else served[0] + 1 - size
        kept, errors, mean_errors = [], [], []
        with recording(silent=True):
            past, known, *_ = rows.cut(start, served[0] + 1)
            fit = JGSE(**options | ONE_OF_MANY).fit(past, inputs=known)
            require_convergence(fit.converged_)
            mean = np.nanmean(values[start : served[0] + 1], 0)
            for origin in served:
                first, target = origin + 1 - fit.lags_, origin + horizon
                if (
                    run_of[first] != run_of[target]
                    or unusable[[*range(first, origin + 1), target]].any()
                ):
                    continue
                past, known, *_ = rows.cut(start, origin + 1, horizon)
                if known is None or np.isfinite(known.ahead).all():
                    kept.append(origin)
                    errors.append(values[target] - fit.forecast(past, horizon, inputs=known)[-1])
                    mean_errors.append(values[target] - mean)
        gaps = len(served) - len(kept)
        return _Stretch(kept, errors, mean_errors, gaps, fit.spectral_radius_ >= 1)

    shifts = [origins[start : start + refit_every] for start in range(0, len(origins), refit_every)]
    stretches, _ = attempt_all(
        evaluate, shifts, "windows", progress, str(estimator.device or "cpu") == "cpu"
    )
    if unstable := sum(stretch.unstable for stretch in stretches):
        warn(
            f"The fit is unstable in {unstable} of {len(shifts)} windows, whose forecasts are "
            "scored like the others. Take differences of trending series.",
            FitWarning,
        )
    labels = pd.RangeIndex(len(values))
    if isinstance(series, pd.DataFrame) and given.times and series.index.nlevels == 1:
        labels = given.times[0].append(given.times[1:])  # The rows may have been sorted or spread.
    elif isinstance(series, pd.DataFrame) and len(series) == len(values):
        labels = series.index
    return _summarize(stretches, len(origins), labels, names)


def _window_size(window: int | float, length: int, horizon: int) -> int:
    if isinstance(window, Integral):
        size = check_count("window", window)
    else:
        size = round(length * check_number("window", window, most=1))
    if not FEWEST_PAIRS < size <= length - horizon:
        raise ValueError(
            f"window={window!r} is {size} of the {length} rows. It must hold at least "
            f"{FEWEST_PAIRS + 1}, and leave horizon={horizon} to forecast."
        )
    return size


def _summarize(
    stretches: list[_Stretch], possible: int, labels: pd.Index, names: list[str] | None
) -> RollingEvaluation:
    origins = [origin for stretch in stretches for origin in stretch.origins]
    if not origins:
        raise ValueError(
            "No forecast can be scored: at every origin a value is missing, or the run ends "
            "within the horizon. Use a shorter window or horizon."
        )
    index = labels[origins].to_flat_index().rename("origin")
    errors = np.array([row for stretch in stretches for row in stretch.errors])
    mean_errors = np.array([row for stretch in stretches for row in stretch.mean_errors])
    gaps = sum(stretch.gaps for stretch in stretches)
    return RollingEvaluation(
        mse=float(pd.DataFrame(errors).pow(2).mean().sum()),
        mean_mse=float(pd.DataFrame(mean_errors).pow(2).mean().sum()),
        errors=pd.DataFrame(errors, index, names),
        mean_errors=pd.DataFrame(mean_errors, index, names),
        skipped_for_gaps=gaps,
        skipped_for_failures=possible - len(origins) - gaps,
    )
