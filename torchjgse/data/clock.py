"""Count the ticks of the clock between one row and the next: more than one is a gap."""

import numpy as np
import pandas as pd

from torchjgse.data.notes import Notes, count

# Exchanges close for up to a week and a half, as over the Chinese New Year.
LONGEST_HOLIDAY = 7
_WORKING_WEEKS = ("1111100", "1111001")  # Monday to Friday, and Sunday to Thursday.
_HOUR = pd.Timedelta(hours=1)


def count_ticks(keys: pd.DataFrame, follows: np.ndarray, notes: Notes) -> np.ndarray:
    """For each row, the ticks since the row before it, or 0 where a night lies between them.

    ``keys`` is in order of time, and ``follows`` marks the rows that continue a run.
    """
    ticks = np.ones(len(keys), dtype=np.int64)
    later = np.flatnonzero(follows)
    if not len(later):
        return ticks
    clock, stamps = keys["clock"].to_numpy(), keys["stamp"].to_numpy()
    if clock.dtype.kind != "M":
        ticks[later] = _ticks(clock[later] - clock[later - 1], "time unit", notes)
        return ticks
    dates = stamps.astype("datetime64[D]")
    same_day = dates[later] == dates[later - 1]
    seconds = (clock[later] - clock[later - 1]) / np.timedelta64(1, "s")
    if not same_day.any() and np.median(seconds) > 20 * 3600:
        ticks[later] = _calendar_ticks(dates[later - 1], dates[later], notes)
    elif _has_nights(seconds, same_day):
        notes.decide("Started a new run after each night; the ignore_gaps option joins them.")
        ticks[later[~same_day]] = 0
        ticks[later[same_day]] = _ticks(seconds[same_day], "second", notes)
    else:
        ticks[later] = _ticks(seconds, "second", notes)
    return ticks


def _has_nights(seconds: np.ndarray, same_day: np.ndarray) -> bool:
    """Whether the clock stops overnight, as diaries and markets do and sensors do not."""
    if same_day.all() or same_day.mean() < 0.2:
        return False
    return bool(np.median(seconds[~same_day]) > 1.5 * np.median(seconds[same_day]))


def _calendar_ticks(before: np.ndarray, after: np.ndarray, notes: Notes) -> np.ndarray:
    days = (after - before).astype(np.int64)
    if (months := months_between(before, after)) is not None:
        return _ticks(months, "month", notes)
    if (week := working_week(before, after)) is None:
        return _ticks(days, "day", notes)
    closed = _open_days_between(before, after, week)
    notes.decide(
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


def _ticks(steps: np.ndarray, unit: str, notes: Notes) -> np.ndarray:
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
    step = _spell_step(usual, unit)
    if off_beat.mean() > 0.1 or ratios.min() < 0.5:
        notes.doubt(
            f"The times are uneven around a usual step of {step}, and only steps of twice that "
            "count as gaps; give the beep or ignore_gaps option if that is wrong."
        )
        ticks[ratios < 2] = 1
    else:
        notes.decide(f"The rows are {step} apart.")
    return ticks.astype(np.int64)


def _spell_step(size: float, unit: str) -> str:
    if unit == "second" and size >= 60:
        size, unit = (size / 3600, "hour") if size >= 3600 else (size / 60, "minute")
    return f"{size:g} {unit}{'' if size == 1 else 's'}"


def undo_clock_changes(stamps: pd.Series, owners: np.ndarray, notes: Notes) -> pd.Series:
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
    notes.decide(
        f"Took the hour that comes twice on {stamps[changes].iloc[0].date()} as the end of "
        "summer time."
    )
    return stamps + changes.groupby(owners).cumsum() * shift
