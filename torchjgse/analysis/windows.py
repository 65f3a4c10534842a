"""A network that changes over time: one for each window of the rows."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import pandas as pd

from torchjgse.analysis.spillovers import connectedness
from torchjgse.data.inputs import line_up
from torchjgse.data.sample import align, as_arrays
from torchjgse.data.series import Runs
from torchjgse.estimator import JGSE
from torchjgse.exceptions import FitWarning, recording, warn
from torchjgse.fit.configure import check_options, place
from torchjgse.fit.windows import Stretches, fit_windows
from torchjgse.io.checks import FEWEST_PAIRS
from torchjgse.network import Network, Provenance
from torchjgse.options import check_choice, check_count, check_number, check_steps

_TELLING = 30
"""Warnings that begin with the same so many letters, numbers aside, are of one kind."""


def rolling_networks(
    estimator: JGSE,
    series: Any,
    *,
    window: int | float,
    step: int = 1,
    inputs: Any = None,
    progress: bool = False,
) -> dict[Hashable, Network]:
    """Fit a network to each window of the rows. No window sees a later row.

    Each is scaled and adjusted on its own rows. The lags and the penalty are chosen on the first
    window and then kept, so that a change between windows is one in the data. The levels are tuned
    again only where subnetworks have to be joined, and a prior is learned in each window. A window
    that cannot be fitted is left out, with a warning. Only the first is checked for seasons, common
    factors and the like.

    Parameters
    ----------
    estimator : JGSE
        Only its options are used.
    series : array, tensor, DataFrame, or a list of them
        Runs must be in time order. A window may span several, but no lagged pair does.
    window : int or float
        How many rows each fit sees, or their share of all the rows.
    step : int
        How many rows later each window is than the one before. The first starts at the first row.
    inputs : table, optional
        As in `JGSE.fit`.
    progress : bool

    Returns
    -------
    dict
        From the time of each window's last row, or its number from 0, to the `Network`.

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> len(analysis.rolling_networks(JGSE(), series, window=200, step=100))
    2
    """
    if not isinstance(estimator, JGSE):
        raise TypeError(f"estimator must be a JGSE, got {type(estimator).__name__}.")
    check_choice("progress", progress, (True, False))
    one_of_many = {"progress": False, "callback": None, "checkpoint": None, "distributed": False}
    options = estimator.get_params() | one_of_many
    settings, given = place(check_options(options), series), as_arrays(series)
    runs = align(given, given.names, given.values[0].shape[1])
    labels, rows = _labels(runs, series), Stretches(runs, line_up(inputs, series, runs))
    size = _size(window, len(labels))
    ends = range(size, len(labels) + 1, check_count("step", step))

    networks, doubts = {}, []
    bar = replace(settings, progress=progress).bar("Windows", ends)
    for end, (network, failure) in zip(bar, fit_windows(rows, ends, size, settings), strict=True):
        time = labels[end - 1 : end].tolist()[0]
        if network is None:
            doubts.append((time, f"The fit failed, so the window is left out. {failure}"))
            continue
        facts = (network.provenance or Provenance()).with_options(options, network.node_names)
        networks[time] = replace(network, provenance=facts, metadata={"window_rows": size})
        doubts += [(time, message) for message in facts.warnings]
    if not networks:
        raise ValueError(
            f"All {len(ends)} windows failed. The first: {doubts[0][1].partition('. ')[2]}"
        )
    _warn_once_each(doubts, len(ends))
    return networks


@dataclass(frozen=True, eq=False)
class RollingConnectedness:
    """The measures of `Connectedness`, with a row for each window.

    Attributes
    ----------
    total : Series
    to_others, from_others, net : DataFrame
        With a column for each node.
    """

    total: pd.Series
    to_others: pd.DataFrame = field(repr=False)
    from_others: pd.DataFrame = field(repr=False)
    net: pd.DataFrame = field(repr=False)


def rolling_connectedness(
    windows: Mapping[Any, Network], horizon: int = 10
) -> RollingConnectedness:
    """Measure `connectedness` in each window.

    Parameters
    ----------
    windows : mapping
        From each window's last time to its network, as `rolling_networks` returns.
    horizon : int
        As in `connectedness`.

    Returns
    -------
    RollingConnectedness

    Examples
    --------
    >>> from torchjgse import JGSE, analysis, simulate
    >>> series = simulate(5, 300).series
    >>> windows = analysis.rolling_networks(JGSE(), series, window=200, step=100)
    >>> analysis.rolling_connectedness(windows).net.shape
    (2, 5)
    """
    if not isinstance(windows, Mapping) or not windows:
        raise ValueError("windows must map each window's last time to its Network.")
    check_steps("horizon", horizon)
    each, doubts = [], []
    for time, network in windows.items():
        with recording(silent=True) as messages:
            own = connectedness(network, horizon)
        each.append((own.total, own.to_others, own.from_others, own.net))
        doubts += [(time, message) for message in messages]
    _warn_once_each(doubts, len(windows))
    times = pd.Index(list(windows), tupleize_cols=False, name="time")
    totals, *by_node = zip(*each, strict=True)
    tables = (pd.DataFrame(list(rows), times) for rows in by_node)
    return RollingConnectedness(pd.Series(totals, times, name="total"), *tables)


def _labels(runs: Runs, series: Any) -> pd.Index:
    """Return each row's time, where times tell the rows apart, and else its number."""
    length = sum(map(len, runs.values))
    if runs.times:
        times = runs.times[0].append(runs.times[1:])
        if times.is_unique and times.is_monotonic_increasing:
            return times
        if len(set(runs.subjects or ())) > 1:
            raise ValueError(
                "The runs are of several subjects, and their times overlap or go back, so windows "
                "would mix them. Pass one subject's series, or runs in time order."
            )
    elif isinstance(series, pd.DataFrame) and len(series) == length and series.index.is_unique:
        return series.index
    return pd.RangeIndex(length)


def _size(window: int | float, length: int) -> int:
    if isinstance(window, Integral):
        size = check_count("window", window)
    else:
        size = round(length * check_number("window", window, most=1))
    if not FEWEST_PAIRS < size <= length:
        raise ValueError(
            f"window={window!r} is {size} rows. It must hold at least {FEWEST_PAIRS + 1}, and at "
            f"most the {length} that there are."
        )
    return size


def _warn_once_each(doubts: list[tuple[Hashable, str]], windows: int) -> None:
    kinds: dict[str, dict[Hashable, str]] = {}
    for time, message in doubts:
        kinds.setdefault(re.sub(r"[\d.,]+", "", message)[:_TELLING], {}).setdefault(time, message)
    for messages in kinds.values():
        time, message = next(iter(messages.items()))
        place = f"In {len(messages)} of {windows} windows, first in the one that ends at {time}"
        place = place if len(messages) > 1 else f"In the window that ends at {time}"
        warn(f"{place}: {message}", FitWarning)
