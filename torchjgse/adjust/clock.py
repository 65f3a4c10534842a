"""Number the rows in time, so that seasons and trends line up between series."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from torchjgse.data.series import Runs

UNITS = ("rows", "steps", "days", "working days", "months", "prompts")

_MONDAY = np.datetime64("1970-01-05")
"""Days are counted from here, so that phase 0 of a week is Monday."""

_DAYS_A_YEAR = 365.25
_WORKING_WEEK = 5

_SHORTEST_MONTH = 27.5
"""In days. Steps from here on are months, except exactly four weeks."""


_DAYS_TO_TELL_WEEKENDS = 14
"""Two weeks with no weekend day are no chance."""


@dataclass(frozen=True)
class Clock:
    """Gives each row a tick; consecutive rows are one tick apart, except over holidays.

    Attributes
    ----------
    unit
        What the index counts: "rows" if there is none, "steps", "days", "working days", "months",
        or "prompts" in a diary.
    step
        How many of those make a tick. For prompts, how many make a day.
    start
        The tick of the first fitted row. Series with no such index are taken to start there.
    """

    unit: str = "rows"
    step: float = 1.0
    start: float = 0.0

    @classmethod
    def of(cls, runs: Runs) -> Self:
        """Return the clock that suits the index of these runs."""
        clock = cls(*_unit_and_step(runs))
        return replace(clock, start=float(np.concatenate(clock.ticks(runs)).min()))

    def ticks(self, runs: Runs) -> list[np.ndarray]:
        """Return the tick of each row, run by run."""
        ticks = []
        for number, run in enumerate(runs.values):
            rows = np.arange(len(run), dtype=np.float64)
            read = self._read(runs, number)
            if read is None or not (known := np.isfinite(read)).any():
                ticks.append(self.start + rows)
            else:  # A missed prompt has no time, and follows from its neighbours.
                ticks.append(rows + np.interp(rows, rows[known], (read - rows)[known]))
        return ticks

    def natural_periods(self) -> list[float]:
        """Return the day, the week and the year in ticks, as far as they are periods."""
        lengths = {
            "days": np.array([1, 7, _DAYS_A_YEAR]) / self.step,
            "working days": [_WORKING_WEEK, _DAYS_A_YEAR * _WORKING_WEEK / 7],
            "months": [12 / self.step],
            "prompts": [self.step, 7 * self.step],
        }.get(self.unit, [])
        return [round(float(length), 4) for length in lengths if length >= 2]

    def in_ticks(self, period: float) -> float:
        """Return a period as this clock counts it: a week of trading days has five."""
        return _WORKING_WEEK if (self.unit, period) == ("working days", 7) else period

    def _read(self, runs: Runs, number: int) -> np.ndarray | None:
        times = None if runs.times is None else runs.times[number]
        dates = None if times is None else _dates(times)
        if self.unit == "prompts":
            if runs.prompts is None:
                return None
            days = np.zeros(1) if dates is None else np.floor(_days(dates))
            return np.nan_to_num(np.fmin.reduce(days)) * self.step + runs.prompts[number]
        if self.unit == "steps" and times is not None and dates is None:
            return _numbers(times) / self.step
        if dates is None or self.unit in ("rows", "steps"):
            return None
        if self.unit == "days":
            return _days(dates) / self.step
        missing = np.isnat(dates)
        days = np.where(missing, _MONDAY, dates.astype("datetime64[D]"))
        if self.unit == "months":
            counts = np.floor(days.astype("datetime64[M]").astype(np.int64) / self.step)
        else:
            counts = np.busday_count(_MONDAY, days)
        return np.where(missing, np.nan, counts)


def _unit_and_step(runs: Runs) -> tuple[str, float]:
    if runs.prompts is not None:
        return "prompts", float(np.ptp(np.concatenate(runs.prompts)) + 1)
    if runs.times is None:
        return "rows", 1.0
    dates = [own for times in runs.times if (own := _dates(times)) is not None]
    dated = len(dates) == len(runs.times)
    numbers = map(_days, dates) if dated else map(_numbers, runs.times)
    strides = np.concatenate([np.diff(own) for own in numbers])
    if not len(strides := strides[strides > 0]):
        return "rows", 1.0
    stride = float(np.median(strides))
    if not dated:
        return "steps", stride
    if stride >= _SHORTEST_MONTH and stride != 28:
        return "months", float(round(12 * stride / _DAYS_A_YEAR))
    days = np.concatenate(dates).astype("datetime64[D]")
    days = days[~np.isnat(days)]
    if stride == 1 and len(days) >= _DAYS_TO_TELL_WEEKENDS and np.is_busday(days).all():
        return "working days", 1.0
    seconds = stride * 86_400  # Rounded, or the error of a float would add up to a shift of phase.
    return "days", (round(seconds) if seconds >= 1 else round(seconds, 6) or seconds) / 86_400


def _dates(times: pd.Index) -> np.ndarray | None:
    """Return dates as the clock on the wall shows them, or None for other times."""
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    return times.tz_localize(None).to_numpy() if isinstance(times, pd.DatetimeIndex) else None


def _days(dates: np.ndarray) -> np.ndarray:
    return (dates - _MONDAY) / np.timedelta64(1, "D")


def _numbers(times: pd.Index) -> np.ndarray:
    if isinstance(times, pd.TimedeltaIndex):
        return times.total_seconds().to_numpy()
    return pd.to_numeric(times, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
