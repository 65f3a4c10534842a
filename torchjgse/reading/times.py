"""Find the columns that hold the time: dates, their parts, or a clock of numbers."""

import re

import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.reading import counters
from torchjgse.reading.parts import find_parts, find_year
from torchjgse.reading.stamps import (
    holds_compact_dates,
    holds_dates,
    holds_serial_dates,
    holds_times_of_day,
    unix_unit,
)
from torchjgse.reading.subjects import changes
from torchjgse.reading.survey import Survey

_ABOUT_TIME = re.compile(r"(?i)time|stamp|date|unix|epoch")


def find_dates(survey: Survey) -> None:
    """Find a column of dates, or else a year, and then the columns that refine it."""
    frame, roles = survey.frame, survey.roles
    if not roles.time:
        dates = _date_columns(survey)
        # A date of birth or of export changes less often than the time does.
        dates.sort(key=lambda name: (name not in roles.day, -frame[name].nunique()))
        if survey.claim("the time", dates) is not None:
            roles.time = dates[:1]
            roles.labels += dates[1:]
    _refine(survey, _coarse_stamp(survey))


def _date_columns(survey: Survey) -> list[str]:
    frame, free = survey.frame, survey.free()
    spelt = [name for name in (*free, *survey.roles.day) if name in survey.text]
    stamps = [name for name in free if _ABOUT_TIME.search(name) and not survey.hints[name]]
    suggested = dict.fromkeys((*survey.free("time", "label"), *stamps, *free[:1]))
    return (
        [name for name in spelt if holds_dates(frame[name])]
        or [name for name in suggested if holds_compact_dates(frame[name])]
        or [name for name in survey.free("time") if holds_serial_dates(survey.numbers(name))]
        or [name for name in stamps if not survey.free("time") and unix_unit(survey.numbers(name))]
    )


def _coarse_stamp(survey: Survey) -> dict[str, str]:
    """The date that repeats or the year that finer parts may complete, by its unit."""
    frame, roles = survey.frame, survey.roles
    if not roles.time:
        year = find_year(frame[list(dict.fromkeys(survey.keys("time") + survey.at_the_ends(None)))])
        return {} if year is None else {"year": year}
    names = [name for name in (*roles.time, *roles.day, *survey.free()) if name in survey.text]
    dates = [name for name in names if holds_dates(frame[name])]
    if not dates and (
        holds_compact_dates(frame[time := roles.time[0]])
        or holds_serial_dates(survey.numbers(time))
    ):
        dates = [time]
    repeats = bool(dates) and frame.duplicated([*roles.owners, dates[0]]).any()
    return {"date": dates[0]} if repeats else {}


def _refine(survey: Survey, parts: dict[str, str]) -> None:
    frame, roles = survey.frame, survey.roles
    if not parts:
        return
    candidates = list(dict.fromkeys(survey.keys("time", "day") + survey.at_the_ends(None)))
    parts = find_parts(parts, frame[candidates], frame[[*roles.owners, *parts.values()]])
    by_day = list(parts)[-1] in ("date", "day", "day of the year")
    if by_day and frame.duplicated([*roles.owners, *parts.values()]).any():
        hours = [name for name in (*roles.time, *survey.free()) if holds_times_of_day(frame[name])]
        numbers = [name for name in survey.keys("time") if name not in parts.values()]
        hours += [name for name in numbers if _spells_hours(survey.numbers(name))]
        parts |= {"time of day": hours[0]} if hours else {}
    if len(parts) > 1 and set(roles.time) <= set(parts.values()):
        roles.time, roles.parts = list(parts.values()), parts
        survey.request.decide(f"Joined {quote_names(roles.time, 6)} into one time stamp.")


def _spells_hours(numbers: pd.Series) -> bool:
    """Whether numbers are times of day without their colon: 0, 30, 100 and so on to 2400."""
    known = numbers.dropna()
    return bool(known.between(0, 2400).all() and (known % 100 < 60).all() and known.max() >= 100)


def find_steps(survey: Survey) -> None:
    """Where there is no time yet, find a clock of numbers: by its name, or else by its steps."""
    roles = survey.roles
    if roles.time or roles.beep is not None:
        return
    names = [name for name in survey.free("time", "day", "run") if is_clock(survey, name)]
    names.sort(key=lambda name: -survey.frame[name].nunique())
    if not names and roles.name is None:
        names = [name for name, kind in find_counters(survey).items() if kind == "clock"]
        names += [name for name in survey.free("label") if counters.rises(survey.numbers(name))]
    if (time := survey.claim("the time", names)) is not None:
        roles.time = [time]


def is_clock(survey: Survey, name: str) -> bool:
    """Whether a column that is named like a clock is one."""
    if holds_times_of_day(survey.frame[name]) or survey.frame[name].dtype.kind == "m":
        return True
    # A single letter is a weak hint, which the numbers must make up for.
    return counters.runs_like_a_clock(survey.numbers(name), strictly=len(name) == 1)


def find_counters(survey: Survey) -> dict[str, str]:
    """The free columns that count or rise, by the kinds of `counters.find_rising`."""
    top, roles = survey.top(), survey.roles
    kinds = dict.fromkeys(counters.find_counters(top, first=survey.frame.columns[0]), "clock")
    if roles.name is None and not top.columns.empty:
        continues = ~changes(survey.frame.iloc[: len(top)][[*roles.owners, *roles.day]]).to_numpy()
        # With no other time, a countdown taken for the clock would reverse every edge.
        rising = counters.find_rising(top, continues, either_way=bool(roles.time))
        kinds |= {name: kind for name, kind in rising.items() if name not in kinds}
    return kinds
