"""Count the ticks of the clock between one row and the next: more than one is a gap."""

import numpy as np
import pandas as pd

from torchjgse.reading.request import Request, count

# Exchanges close for up to a week and a half, as over the Chinese New Year.
LONGEST_HOLIDAY = 7
_WORKING_WEEKS = ("1111100", "1111001")  # Monday to Friday, and Sunday to Thursday.


def count_ticks(keys: pd.DataFrame, follows: np.ndarray, request: Request) -> np.ndarray:
    """For each row, the ticks since the row before it, or 0 where a night lies between them.

    ``keys`` is in order of time, and ``follows`` marks the rows that continue a run.
    """
    ticks = np.ones(len(keys), dtype=np.int64)
    later = np.flatnonzero(follows)
    if not len(later):
        return ticks
    clock, stamps = keys["clock"].to_numpy(), keys["stamp"].to_numpy()
    if clock.dtype.kind != "M":
        ticks[later] = _ticks(clock[later] - clock[later - 1], "time unit", request)
        return ticks
    dates = stamps.astype("datetime64[D]")
    same_day = dates[later] == dates[later - 1]
    seconds = (clock[later] - clock[later - 1]) / np.timedelta64(1, "s")
    if not same_day.any() and np.median(seconds) > 20 * 3600:
        ticks[later] = _calendar_ticks(dates[later - 1], dates[later], request)
    elif _has_nights(seconds, same_day):
        request.decide("Started a new run after each night; the ignore_gaps option joins them.")
        ticks[later[~same_day]] = 0
        ticks[later[same_day]] = _ticks(seconds[same_day], "second", request)
    else:
        ticks[later] = _ticks(seconds, "second", request)
    return ticks


def _has_nights(seconds: np.ndarray, same_day: np.ndarray) -> bool:
    """Whether the clock stops overnight, as diaries and markets do and sensors do not."""
    if same_day.all() or same_day.mean() < 0.2:
        return False
    return bool(np.median(seconds[~same_day]) > 1.5 * np.median(seconds[same_day]))


def _calendar_ticks(before: np.ndarray, after: np.ndarray, request: Request) -> np.ndarray:
    days = (after - before).astype(np.int64)
    months = (after.astype("datetime64[M]") - before.astype("datetime64[M]")).astype(np.int64)
    if days.min() >= 25 and months.min() >= 1 and (days % 28).any():
        return _ticks(months, "month", request)
    if np.median(days) <= 3 and days.min() <= 1 < days.max():
        for week in _WORKING_WEEKS:
            closed = np.busday_count(before + 1, np.maximum(after, before + 1), weekmask=week)
            skips_weekends = (days - 1 > closed).any()
            # A few exchanges have opened on the odd Saturday.
            if skips_weekends and np.is_busday([*before[:1], *after], weekmask=week).mean() > 0.98:
                request.decide(
                    "Took the rows as trading days: weekends and "
                    f"{count(closed[closed <= LONGEST_HOLIDAY].sum(), 'holiday')} are no gaps."
                )
                return np.where(closed <= LONGEST_HOLIDAY, 1, closed + 1)
    return _ticks(days, "day", request)


def _ticks(steps: np.ndarray, unit: str, request: Request) -> np.ndarray:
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
        request.doubt(
            f"The times are uneven around a usual step of {step}, and only steps of twice that "
            "count as gaps; give the beep or ignore_gaps option if that is wrong."
        )
        ticks[ratios < 2] = 1
    else:
        request.decide(f"The rows are {step} apart.")
    return ticks.astype(np.int64)


def _spell_step(size: float, unit: str) -> str:
    if unit == "second" and size >= 60:
        size, unit = (size / 3600, "hour") if size >= 3600 else (size / 60, "minute")
    return f"{size:g} {unit}{'' if size == 1 else 's'}"


def stamps_between(before: pd.Timestamp | float, after: pd.Timestamp | float, ticks: int) -> list:
    """Stamps for the rows that are absent from a gap of so many ticks."""
    if not isinstance(before, pd.Timestamp) or not isinstance(after, pd.Timestamp):
        if pd.isna(before) or pd.isna(after):
            return [pd.NaT] * (ticks - 1)
        return list(np.linspace(before, after, ticks + 1)[1:-1])
    days = (after - before).days
    if days >= 27 * ticks and days != 28 * ticks:
        months = (12 * (after.year - before.year) + after.month - before.month) // ticks
        month_ends = before.is_month_end and after.is_month_end
        month = pd.offsets.MonthEnd() if month_ends else pd.DateOffset(months=1)
        return [before + month * (months * tick) for tick in range(1, ticks)]
    weekdays = pd.bdate_range(before, after, normalize=False)
    if len(weekdays) == ticks + 1 < days + 1:
        return list(weekdays[1:-1])
    return list(pd.date_range(before, after, periods=ticks + 1)[1:-1].round("us"))
