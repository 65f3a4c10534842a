"""Make dates: from their parts, for absent rows, and for the rows to come."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.data.clock import months_between, working_week

UNIT_RANGES = {
    "year": (1700, 2200),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day of the year": (1, 366),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
}
"""The parts of a date, coarsest first, with the values that each can take."""

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def assemble_dates(parts: Mapping[str, pd.Series]) -> pd.Series:
    """Join a ``date``, or a ``year`` and its parts, with those of a day; NaT where impossible."""
    if "date" in parts:
        dates = parts["date"]
    else:
        month = 3 * parts["quarter"] - 2 if "quarter" in parts else 1
        fields = {"year": parts["year"], "month": parts.get("month", month)}
        dates = pd.to_datetime(pd.DataFrame(fields | {"day": parts.get("day", 1)}), errors="coerce")
        if "day of the year" in parts:
            dates += pd.to_timedelta(parts["day of the year"] - 1, unit="D")
        elif "week" in parts:  # ISO weeks: the first is the one that holds the 4th of January.
            monday = 3 - (dates.dt.day_of_week + 3) % 7
            dates += pd.to_timedelta(monday + 7 * (parts["week"] - 1), unit="D")
    for unit in _SECONDS.keys() & parts.keys():
        dates = dates + pd.to_timedelta(parts[unit] * float(_SECONDS[unit]), unit="s")
    return dates.dt.as_unit("us")


def fill_stamps(stamps: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Add stamps for the absent rows, given each row's ticks since the one before it."""
    filled, ends = np.repeat(stamps, ticks), np.cumsum(ticks) - 1
    rows = np.repeat(np.arange(len(ticks)), ticks)
    ticks_left = ends[rows] - np.arange(len(rows))
    absent, rows, ticks_left = ticks_left > 0, rows[ticks_left > 0], ticks_left[ticks_left > 0]
    filled[absent] -= (stamps[rows] - stamps[rows - 1]) * ticks_left / ticks[rows]
    if stamps.dtype.kind != "M":
        whole = (filled % 1 == 0).all() and np.abs(filled).max() < 2**53
        return filled.astype(np.int64) if whole else filled
    gaps = np.flatnonzero(ticks > 1)
    days = (stamps[gaps] - stamps[gaps - 1]) / np.timedelta64(1, "D")
    for row in gaps[days > ticks[gaps]]:  # Months and working days are not evenly spaced.
        before, after = pd.Timestamp(stamps[row - 1]), pd.Timestamp(stamps[row])
        if between := _calendar_between(before, after, int(ticks[row])):
            filled[ends[row - 1] + 1 : ends[row]] = pd.Index(between).to_numpy()
    return filled


def _calendar_between(before: pd.Timestamp, after: pd.Timestamp, ticks: int) -> list[pd.Timestamp]:
    days = (after - before).days
    if days >= 27 * ticks and days != 28 * ticks:
        months = (12 * (after.year - before.year) + after.month - before.month) // ticks
        month_ends = before.is_month_end and after.is_month_end
        month = pd.offsets.MonthEnd() if month_ends else pd.DateOffset(months=1)
        return [before + month * (months * tick) for tick in range(1, ticks)]
    weekdays = pd.bdate_range(before, after, normalize=False)
    return list(weekdays[1:-1]) if len(weekdays) == ticks + 1 else []


def continue_times(index: pd.Index, steps: int) -> pd.Index:
    """Return the ``steps`` dates, periods or step numbers that follow those of a run.

    Months keep to their first or last day or working day. Trading days skip weekends, but not
    the holidays to come, which the past does not show.

    Raises
    ------
    ValueError
        If the index does not show how far apart its times are.
    """
    ahead = np.arange(1, steps + 1)
    if getattr(index, "freq", None) is not None and not isinstance(index, pd.PeriodIndex):
        return pd.Index([index[-1] + index.freq * int(step) for step in ahead], name=index.name)
    known = np.flatnonzero(index.notna())
    if len(known):
        ahead += len(index) - 1 - known[-1]  # Missed prompts at the end have no time.
    if isinstance(index, pd.PeriodIndex) and len(known):
        stride = _usual(np.diff(index.asi8[known])) if len(known) > 1 else index.freq.n
        ordinals = index.asi8[known[-1]] + stride * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    times = index[known]
    if len(times) == 1 and times.dtype.kind in "iu":
        return pd.Index(times[0] + ahead, name=index.name)
    if len(times) < 2 or times[0] == times[-1]:
        raise ValueError(
            "The times to come cannot be told from a single time; pass at least two rows."
        )
    if isinstance(times, pd.DatetimeIndex) and (offset := _calendar_step(times)) is not None:
        return pd.DatetimeIndex([times[-1] + offset * int(step) for step in ahead], name=index.name)
    strides = (times[1:] - times[:-1]).to_numpy()
    if (spans := np.diff(known)).max() > 1:
        strides = strides / spans
    return (times[-1] + pd.Index(_usual(strides) * ahead)).rename(index.name)


def _usual(strides: np.ndarray) -> Any:
    return np.sort(strides)[(len(strides) - 1) // 2]


def _calendar_step(times: pd.DatetimeIndex) -> pd.DateOffset | None:
    """Return the step between rows that are a day or more apart."""
    dates = times.tz_localize(None).to_numpy().astype("datetime64[D]")
    before, after = dates[:-1], dates[1:]
    if (before >= after).any() or (times[1:] - times[:-1]).median() < pd.Timedelta(hours=20):
        return None
    if (months := months_between(before, after)) is not None:
        offsets, stride = pd.offsets, int(_usual(months))
        for kind in (offsets.MonthEnd, offsets.MonthBegin, offsets.BMonthEnd, offsets.BMonthBegin):
            if all(map(kind().is_on_offset, times[-12:])):
                return kind(stride)
        return pd.DateOffset(months=stride)
    if (week := working_week(before, after)) is not None:
        return pd.offsets.CustomBusinessDay(weekmask=week)
    return pd.DateOffset(days=int(_usual((after - before).astype(np.int64))))
