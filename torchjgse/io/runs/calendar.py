"""Count the steps of the clock between rows, and make dates for absent rows and those to come."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.io.log import Log, count

# Exchanges close for up to a week and a half, as over the Chinese New Year.
LONGEST_HOLIDAY = 7
_WORKING_WEEKS = ("1111100", "1111001")  # Monday to Friday, and Sunday to Thursday.
_HOUR = pd.Timedelta(hours=1)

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


def count_ticks(keys: pd.DataFrame, follows: np.ndarray, log: Log) -> np.ndarray:
    """For each row, the ticks since the row before it, or 0 where a night lies between them.

    ``keys`` is in order of time, and ``follows`` marks the rows that continue a run.
    """
    ticks = np.ones(len(keys), dtype=np.int64)
    later = np.flatnonzero(follows)
    if not len(later):
        return ticks
    clock, stamps = keys["clock"].to_numpy(), keys["stamp"].to_numpy()
    if clock.dtype.kind != "M":
        ticks[later] = _ticks(clock[later] - clock[later - 1], "time unit", log)
        return ticks
    dates = stamps.astype("datetime64[D]")
    same_day = dates[later] == dates[later - 1]
    seconds = (clock[later] - clock[later - 1]) / np.timedelta64(1, "s")
    if not same_day.any() and np.median(seconds) > 20 * 3600:
        ticks[later] = _calendar_ticks(dates[later - 1], dates[later], log)
    elif _has_nights(seconds, same_day):
        log.decide("Started a new run after each night; the ignore_gaps option joins them.")
        ticks[later[~same_day]] = 0
        ticks[later[same_day]] = _ticks(seconds[same_day], "second", log)
    else:
        ticks[later] = _ticks(seconds, "second", log)
    return ticks


def _has_nights(seconds: np.ndarray, same_day: np.ndarray) -> bool:
    """Whether the clock stops overnight, as diaries and markets do and sensors do not."""
    if same_day.all() or same_day.mean() < 0.2:
        return False
    # An hour or two that are absent around a single midnight are a gap like any other.
    if (~same_day).sum() < 3 and seconds[~same_day].max() < 4 * 3600:
        return False
    return bool(np.median(seconds[~same_day]) > 1.5 * np.median(seconds[same_day]))


def _calendar_ticks(before: np.ndarray, after: np.ndarray, log: Log) -> np.ndarray:
    days = (after - before).astype(np.int64)
    if (months := months_between(before, after)) is not None:
        return _ticks(months, "month", log)
    if (week := working_week(before, after)) is None:
        return _ticks(days, "day", log)
    closed = _open_days_between(before, after, week)
    log.reading["step"] = "1 trading day"
    log.decide(
        "Took the rows as trading days: weekends and "
        f"{count(closed[closed <= LONGEST_HOLIDAY].sum(), 'holiday')} are no gaps."
    )
    return np.where(closed <= LONGEST_HOLIDAY, 1, closed + 1)


def months_between(before: np.ndarray, after: np.ndarray) -> np.ndarray | None:
    """Return the months from each date to the next, if the dates go by months."""
    days = (after - before).astype(np.int64)
    months = (after.astype("datetime64[M]") - before.astype("datetime64[M]")).astype(np.int64)
    return months if days.min() >= 25 and months.min() >= 1 and (days % 28).any() else None


def working_week(before: np.ndarray, after: np.ndarray) -> str | None:
    """Return the days of the week that these steps between dates keep to, if they skip the rest."""
    days = (after - before).astype(np.int64)
    # A few rows around a holiday need not hold two days in a row.
    if np.median(days) > 3 or (days.min() > 1 and len(days) > 3):
        return None
    for week in _WORKING_WEEKS:
        skips_weekends = (days - 1 > _open_days_between(before, after, week)).any()
        # A few exchanges have opened on the odd Saturday.
        if skips_weekends and np.is_busday(np.r_[before[:1], after], weekmask=week).mean() > 0.98:
            return week
    return None


def _open_days_between(before: np.ndarray, after: np.ndarray, week: str) -> np.ndarray:
    return np.busday_count(before + 1, np.maximum(after, before + 1), weekmask=week)


def _ticks(steps: np.ndarray, unit: str, log: Log) -> np.ndarray:
    """Express the steps between rows in the usual step, allowing for jitter."""
    usual = np.quantile(steps, 0.5, method="lower")
    # Where most rows are absent, the commonest step is a multiple of the true one.
    short = np.quantile(steps, 0.1, method="lower")
    if short < 0.6 * usual and np.allclose(
        steps / short, np.round(steps / short), atol=0.05, rtol=0
    ):
        usual = short
    ratios = steps / usual
    ticks = np.clip(np.round(ratios), 1, 1e15)
    off_beat = np.abs(ratios - ticks) > 0.3
    step = log.reading["step"] = _spell_step(usual, unit)
    if off_beat.mean() > 0.1 or ratios.min() < 0.5:
        log.doubt(
            f"The times are uneven around a usual step of {step}, and only steps of twice that "
            "count as gaps; give the beep or ignore_gaps option if that is wrong."
        )
        ticks[ratios < 2] = 1
    else:
        log.decide(f"The rows are {step} apart.")
    return ticks.astype(np.int64)


def _spell_step(size: float, unit: str) -> str:
    if unit == "second" and size >= 60:
        size, unit = (size / 3600, "hour") if size >= 3600 else (size / 60, "minute")
    return f"{size:g} {unit}{'' if size == 1 else 's'}"


def undo_clock_changes(stamps: pd.Series, owners: np.ndarray, log: Log) -> pd.Series:
    """Put local times, in their given order, on a scale that does not repeat an autumn hour.

    The end of summer time is a step that is an hour short of the usual one, on a weekend night
    in the autumn of either hemisphere. ``owners`` tells apart the series that share the column.
    """
    steps = stamps.groupby(owners).diff()
    usual = steps.median()
    if pd.isna(usual) or not pd.Timedelta(0) < abs(usual) <= _HOUR:
        return stamps
    shift = _HOUR if usual > pd.Timedelta(0) else -_HOUR
    changes = (
        ((steps + shift - usual).abs() < abs(usual) / 4)
        & stamps.dt.day_of_week.isin((5, 6))
        & stamps.dt.hour.isin((23, 0, 1, 2, 3))
        & stamps.dt.month.isin((2, 3, 4, 9, 10, 11))
    )
    # Where other times repeat too, these are repeats like them.
    if not changes.any() or (steps[~changes] == pd.Timedelta(0)).any():
        return stamps
    log.decide(
        f"Took the hour that comes twice on {stamps[changes].iloc[0].date()} as the end of "
        "summer time."
    )
    return stamps + changes.groupby(owners).cumsum() * shift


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
        elif "week" in parts:
            dates = week_starts(dates, parts["week"])
    for unit in _SECONDS.keys() & parts.keys():
        dates = dates + pd.to_timedelta(parts[unit] * float(_SECONDS[unit]), unit="s")
    return dates.dt.as_unit("us")


def week_starts(new_years: pd.Series, weeks: pd.Series) -> pd.Series:
    """The Mondays of ISO weeks, or the Sundays of epidemiological weeks if those run more evenly.

    In both the first week holds the 4th of January, but different years have 53 weeks.
    """

    def n_breaks(starts: pd.Series) -> int:
        distinct = starts[~pd.concat([new_years, weeks], axis=1).duplicated()].sort_values()
        return int((distinct.diff() != pd.Timedelta(days=7)).sum())

    days = (3 - (new_years.dt.day_of_week + shift) % 7 + 7 * (weeks - 1) for shift in (3, 4))
    return min((new_years + pd.to_timedelta(own, unit="D") for own in days), key=n_breaks)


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
