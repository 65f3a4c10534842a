"""Read from a frame's index when and whose each row is."""

import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from torchjgse.data.clock import undo_clock_changes
from torchjgse.data.dates import UNIT_RANGES, assemble_dates
from torchjgse.data.keywords import suggested_role, suggested_unit
from torchjgse.data.notes import Notes
from torchjgse.data.stack import number_rows

_TIMES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_LIKE_A_DATE = re.compile(r"\d{4}-\d\d\b.*|\d{4}-?Q[1-4]|\d+[-/.]\d+[-/.]\d+\b.*|.*\w{3},? \d{4}")


@dataclass
class Levels:
    """The levels of an index, by their roles."""

    time: pd.Index | None = None
    prompt: pd.Index | None = None
    subjects: list[pd.Index] = field(default_factory=list)
    days: list[pd.Index] = field(default_factory=list)


def find_levels(index: pd.Index, notes: Notes) -> Levels | None:
    """Give each level its role, or return None for a plain index, which says nothing."""
    free = [_as_times(index.get_level_values(level), notes) for level in range(index.nlevels)]
    levels = Levels(time=_take_dates(free))
    levels.prompt = _take(free, [level for level in free if _counts(level, "beep")])
    if levels.time is None and levels.prompt is None:
        steps = [level for role in ("day", "time") for level in free if _counts(level, role)]
        if not steps and index.nlevels > 1:
            steps = [level for level in free if _counts(level, None, "label", "run")]
        levels.time = _take(free, steps)
    if index.nlevels == 1 and free:
        repeats = _role(index) in ("subject", "run") and index.nunique() <= len(index) / 3
        return Levels(subjects=free) if repeats else None
    if levels.time is None and levels.prompt is None and index.is_unique:
        free.pop()  # The last level labels the rows.
    for level in free:
        within = _role(level) in ("day", "run", "time") or isinstance(level, _TIMES)
        (levels.days if within else levels.subjects).append(level)
    if not levels.subjects:
        levels.subjects = [level for level in levels.days if _role(level) == "run"]
        levels.days = [level for level in levels.days if _role(level) != "run"]
    return levels


def keys_of(levels: Levels, n_rows: int, notes: Notes) -> pd.DataFrame:
    """Return the keys that `torchjgse.data.stack` describes."""
    keys = pd.DataFrame({"block": 0}, index=pd.RangeIndex(n_rows))
    keys["subject"] = number_rows(_columns(levels.subjects), keys.index)
    if levels.subjects:
        one, *others = levels.subjects
        keys["label"] = pd.MultiIndex.from_arrays(levels.subjects).to_numpy() if others else one
    days = list(levels.days)
    if levels.time is not None:
        keys["stamp"], keys["clock"] = scales_of(levels.time)
    if levels.prompt is not None:
        keys["clock"] = levels.prompt.to_numpy(np.float64, na_value=np.nan)
        if levels.time is None:
            keys["stamp"] = keys["clock"]
        elif not days and keys["stamp"].dtype.kind == "M":
            days = [pd.Index(keys["stamp"].dt.normalize())]
    elif isinstance(levels.time, pd.DatetimeIndex):
        keys["clock"] = undo_clock_changes(keys["clock"], keys["subject"].to_numpy(), notes)
    columns = _columns(days)
    groups = pd.DataFrame(columns).groupby(list(columns), dropna=False) if days else None
    keys["day"] = 0 if groups is None else groups.ngroup()
    return keys


def scales_of(times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return times as local stamps, and on a scale that summer time does not move."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz_localize(None).to_numpy()
        return local, (local if times.tz is None else times.tz_convert(None).to_numpy())
    if isinstance(times, pd.TimedeltaIndex):
        times = times.total_seconds()
    numbers = times.to_numpy(np.float64, na_value=np.nan)
    return numbers, numbers


def like(stamps: pd.Index, times: pd.Index) -> pd.Index:
    """Turn the stamps of `scales_of` back into the kind of times that they came from."""
    if isinstance(times, pd.PeriodIndex):
        stamps = stamps.to_period(times.freq)
    elif isinstance(times, pd.TimedeltaIndex):
        stamps = pd.to_timedelta(stamps, unit="s")
    elif (zone := getattr(times, "tz", None)) is not None:
        summer = ~stamps.duplicated()
        stamps = stamps.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return stamps.rename(times.name)


def _columns(levels: list[pd.Index]) -> dict[str, pd.Series]:
    return {str(number): pd.Series(np.asarray(level)) for number, level in enumerate(levels)}


def _role(level: pd.Index) -> str | None:
    return None if level.name is None else suggested_role(str(level.name))


def _counts(level: pd.Index, *roles: str | None) -> bool:
    return level.dtype.kind in "iuf" and _role(level) in roles


def _take(free: list[pd.Index], candidates: list[pd.Index]) -> pd.Index | None:
    """Remove the last candidate from the free levels, as inner levels move fastest."""
    if not candidates:
        return None
    free[:] = [level for level in free if level is not candidates[-1]]
    return candidates[-1]


def _take_dates(free: list[pd.Index]) -> pd.Index | None:
    """Remove the dates from the free levels, with their parts if they are spread over several."""
    dated = [level for level in free if isinstance(level, _TIMES)]
    dates = _take(free, sorted(dated, key=pd.Index.nunique) if len(dated) > 1 else dated)
    parts = {
        unit: level
        for level in free
        if level.dtype.kind in "iu" and (unit := suggested_unit(str(level.name)))
        if UNIT_RANGES[unit][0] <= level.min() and level.max() <= UNIT_RANGES[unit][1]
    }
    if isinstance(dates, pd.DatetimeIndex) and "hour" in parts and (dates.hour == 0).all():
        parts = {unit: parts[unit] for unit in ("hour", "minute", "second") if unit in parts}
        parts["date"] = dates
    elif dates is not None or "year" not in parts or len(parts) < 2:
        return dates
    for level in parts.values():
        _take(free, [level])
    return pd.Index(assemble_dates({unit: pd.Series(level) for unit, level in parts.items()}))


def _as_times(level: pd.Index, notes: Notes) -> pd.Index:
    """Parse a level that holds dates as objects or as text; leave any other as it is."""
    if isinstance(level, pd.CategoricalIndex):
        level = pd.Index(np.asarray(level), name=level.name)
    if isinstance(level, _TIMES) or level.dtype.kind in "iufb" or level.empty:
        return level
    if level.dtype.kind == "M" or level.inferred_type in ("date", "datetime"):
        return pd.to_datetime(level.tolist(), utc=_has_zone(level[0])).rename(level.name)
    if not isinstance(level[0], str) or not _LIKE_A_DATE.fullmatch(level[0]):
        return level
    readings = _readings(level)
    if len(readings) == 1 or (readings and readings[0].equals(readings[1])):
        return readings[0]
    notes.doubt(
        f"The index holds text like {level[0]!r}, which could not be read as dates beyond doubt, "
        "so the rows were taken as consecutive; convert it with pd.to_datetime."
    )
    return level


def _has_zone(stamp: object) -> bool:
    return getattr(stamp, "tzinfo", None) is not None


def _readings(text: pd.Index) -> list[pd.Index]:
    """Return the dates under each spelling that fits every label."""
    if "Q" in text[0]:
        text = text.str.replace(
            r"-?Q([1-4])$", lambda match: f"-{3 * int(match[1]) - 2:02}", regex=True
        )
    if re.match(r"\d{4}-", text[0]):
        spellings = {"ISO8601"}
    else:
        orders = (False,) if text[0][:4].isdigit() else (False, True)
        with warnings.catch_warnings(action="ignore"):  # It warns where the order cannot hold.
            spellings = {guess_datetime_format(text[0], dayfirst=first) for first in orders}
    zoned = bool(re.search(r":\d\d(Z|[-+]\d\d:?\d\d)$", text[0]))
    readings = [
        pd.to_datetime(text, format=spelling, errors="coerce", utc=zoned)
        for spelling in filter(None, spellings)
    ]
    return [dates for dates in readings if (dates.isna() == text.isna()).all()]
