"""Read dates, times and step numbers however they are spelt; never guess day or month."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from torchjgse.io.numbers import as_text, to_numbers
from torchjgse.io.request import Request
from torchjgse.io.runs.calendar import week_starts
from torchjgse.io.vocabulary import (
    ABOUT_TIME,
    COMPACT_DATE,
    DATE,
    MISSING,
    TIME_OF_DAY,
    YEAR,
    fold,
    is_date,
    respell,
)

# As a number, 2018.10 loses its zero. It is October among months, and else the first quarter.
_DOTTED_MONTH = rf"{YEAR}[.,](?:0[1-9]|1[0-2]?)"
_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}

DOTTED_QUARTER = rf"{YEAR}[.,][1-4]"
_ZONE = (
    r"(?i)(?<=:\d\d)(\.\d+)? ?(?:(?![AP]M$)([A-Z]{1,5}|[A-Z]+/\w+)"
    r"|(?:UTC|GMT)?([-+]\d\d?):?(\d\d)?(?: [A-Z]{2,5})?)$"
)
_PLAIN = r"\d{4}-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?"
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b,?"
_REWRITES = {
    r"^(\d{8})(\d\d)$": r"\1T\g<2>00",
    r"^(\d{8})(\d{4}|\d{6})$": r"\1T\2",
    r"^(\d{4})[.,]1$": r"\1-10-01",
    r"^(\d{4})[.,](\d\d)$": r"\1-\2-01",
    r"^(\d{4})(\d\d)$": r"\1-\2-01",
    r"^(\d{4})(?:[-/:]| ?[Mm])(\d\d?)$": r"\1-\2-01",
    r"^(\d\d?)[-/](\d{4})$": r"\2-\1-01",
    r"^[Qq](\d)[-/ ]?(\d{4})$": r"\2Q\1",
    **{rf"^(\d{{4}})[-: ]?[Qq]0?{n}$": rf"\1-{3 * n - 2:02}-01" for n in (1, 2, 3, 4)},
    r"^([A-Za-z]+)[- ](\d\d)$": r"01 \1 \2",
}


def present(column: pd.Series) -> pd.Series:
    """The cells that hold something, as text."""
    text = as_text(column)
    return text[~text.isin(MISSING)]


def _mostly(column: pd.Series, fits: Callable[[str], object]) -> bool:
    sample = present(column.dropna().iloc[:500])
    return 2 * sum(bool(fits(cell)) for cell in sample) > len(sample)


def holds_dates(column: pd.Series) -> bool:
    spelt = (
        column.dtype.kind == "O" and _mostly(column, is_date) and not _holds_dotted_times(column)
    )
    return spelt or column.dtype.kind == "M"


def holds_stamps(column: pd.Series, name: str) -> bool:
    """Whether a column holds dates or, under a name of time, numbers that run one way."""
    if not ABOUT_TIME.search(name) or holds_dates(column):
        return holds_dates(column)
    numbers = to_numbers(column, None).dropna()
    one_way = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    return (len(numbers) > 2 and one_way and numbers.is_unique) or holds_compact_dates(column)


def _holds_dotted_times(column: pd.Series) -> bool:
    """Whether cells like 18.00.00 are times: no date has a day or a month 0."""
    sample = present(column.iloc[:500])
    dotted = sample.str.fullmatch(r"[012]?\d\.[0-5]\d\.[0-5]\d")
    return bool(dotted.mean() > 0.5 and sample.str.match(r"(?:\d+\.)?00\.").any())


def holds_serial_dates(numbers: pd.Series) -> bool:
    """Whether a column that is named like a date counts days as spreadsheets do."""
    named = fold(str(numbers.name)).startswith("dat")
    return named and bool(numbers.min() > 10_000 and numbers.max() < 80_000)


def holds_compact_dates(column: pd.Series) -> bool:
    """Whether every cell is like 20240131, 202401, 2024.01 or, for quarters, 2024.1."""
    if not present(column.iloc[:50]).str.match(r"[12]\d{3}").any():
        return False
    cells = present(column).str.removesuffix(".0")
    if cells.str.fullmatch(COMPACT_DATE).all():
        return True
    several = cells.str[5:].nunique() >= 4
    return several and any(
        cells.str.fullmatch(dotted).all() for dotted in (_DOTTED_MONTH, DOTTED_QUARTER)
    )


def unix_unit(numbers: pd.Series) -> str | None:
    """The unit in which these numbers are Unix times between 1979 and 2096, if there is one."""
    low, high = numbers.min(), numbers.max()
    return next(
        (unit for unit, scale in _UNIX_UNITS.items() if 3e8 < low / scale <= high / scale < 4e9),
        None,
    )


def seconds_of_day(text: pd.Series) -> pd.Series:
    """Times of day in seconds, also from 18.30.00 or 1830; 24:00 ends the day."""
    codes, spellings = pd.factorize(text)
    spellings = spellings.str.replace(r"^(\d+)\.(\d\d)\.", r"\1:\2:", regex=True)
    spellings = spellings.str.removesuffix(".0").str.zfill(4)
    spellings = spellings.str.replace(r"^(\d\d)(\d\d)$", r"\1:\2", regex=True)
    late = spellings.str.match("24:")
    spellings = "2000-01-01 " + spellings.str.replace("^24:", "00:", regex=True)
    times = pd.to_datetime(spellings, format="mixed", errors="coerce")
    seconds = (times - times.normalize()).total_seconds() + 86400 * late
    return pd.Series(seconds.to_numpy()[codes], index=text.index)


def holds_times_of_day(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and (
        _mostly(column, re.compile(TIME_OF_DAY).fullmatch) or _holds_dotted_times(column)
    )


def read_stamps(
    column: pd.Series, decimal: str | None, request: Request
) -> tuple[pd.Series, pd.Series]:
    """The local times or step numbers of a column, and the same on a scale that never jumps.

    The two differ where the stamps carry offsets from UTC: the date is the local one, but the
    hour that is repeated when summer time ends is no duplicate.
    """
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_localize(None), column.dt.tz_convert(None)
    if column.dtype.kind == "M":
        return column, column
    text = present(column)
    offsets = None
    if column.dtype.kind == "m":
        stamps = column.dropna().dt.total_seconds()
    elif holds_dates(column) or holds_compact_dates(column):
        codes, spellings = pd.factorize(text.str.replace(r"^(\d+)\.0$", r"\1", regex=True))
        dates, shifts = parse_dates(pd.Series(spellings, dtype=object, name=column.name), request)
        stamps = pd.Series(dates.to_numpy()[codes], index=text.index)
        offsets = pd.Series(shifts.dt.as_unit("us").to_numpy()[codes], index=text.index)
    elif holds_times_of_day(column):
        stamps = seconds_of_day(text)
    else:
        numbers = to_numbers(column.loc[text.index], decimal)
        stamps = _from_numbers(numbers.where(np.isfinite(numbers)), str(column.name), request)
    if stamps.isna().any():
        line = stamps.isna().idxmax()
        raise ValueError(
            f"cannot read {text[line][:40]!r} as a date or time ({column.index.name} {line}, "
            f"column {column.name!r}); write it like 2024-01-31, or check the time and dayfirst "
            "options"
        )
    instants = stamps if offsets is None else stamps - offsets
    return stamps.reindex(column.index), instants.reindex(column.index)


def _from_numbers(numbers: pd.Series, name: str, request: Request) -> pd.Series:
    """Recognise the numbers that spreadsheets and Unix use for dates."""
    if holds_serial_dates(numbers.rename(name)):
        request.decide(f"Read {name!r} as spreadsheet serial dates.")
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s")
    if (unit := unix_unit(numbers)) is not None:
        request.decide(f"Read {name!r} as Unix time, in UTC.")
        return pd.to_datetime(numbers, unit=unit)
    return numbers


def parse_dates(text: pd.Series, request: Request) -> tuple[pd.Series, pd.Series]:
    """Parse distinct spellings into local times and their offsets from UTC."""
    if text.str.fullmatch(_PLAIN).all():  # Most long files end here, much sooner.
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce").astype("datetime64[us]")
        return dates, pd.Series(pd.Timedelta(0), text.index)
    shapes = text.str.replace("[0-9]", "0", regex=True).unique()  # Far fewer than the cells.
    if any(respell(shape) != shape for shape in shapes):
        text = text.map(respell).astype(object)
    zone = text.str.extract(_ZONE)
    hours, minutes = zone[2].astype(float).fillna(0), zone[3].astype(float).fillna(0)
    hours += zone[1].isin(_summer_times(set(zone[1].dropna())))
    offsets = pd.to_timedelta(60 * hours + np.copysign(minutes, hours), unit="min")
    text = text.str.replace(_ZONE, r"\1", regex=True)
    text = text.str.replace(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", regex=True)
    ends_the_day = text.str.contains(r"[ T]24:00")
    text = text.str.replace(r"(?<=[ T])24:00", "00:00", regex=True)
    if text.str.fullmatch(DOTTED_QUARTER).all():
        text = text.str.replace(r"[.,]", "Q", regex=True)
    for pattern, replacement in _REWRITES.items():
        text = text.str.replace(pattern, replacement, regex=True)
    if text.str.match(_YEAR_LAST).any():
        dates = _settle_day_and_month(text, request)
    else:
        dates = _parse(text)
    dates += pd.to_timedelta(ends_the_day.astype(int), unit="D")
    return _settle_century(dates, text, request), offsets


def _summer_times(zones: set[str]) -> set[str]:
    """The names of zones that are an hour ahead of another in the column: CEST of CET, say."""
    return {
        zone
        for zone in zones
        for winter in (zone.replace("S", "", 1), zone.replace("DT", "ST"), "GMT" * (zone == "BST"))
        if winter != zone and winter in zones
    }


def _parse(text: pd.Series) -> pd.Series:
    """Parse spellings that leave no doubt about the day and the month."""
    dates = _to_datetime(text, "ISO8601")
    weeks = text.str.extract(rf"^({YEAR})-?W(0[1-9]|[1-4]\d|5[0-3])$").dropna()
    if len(weeks):
        dates[weeks.index] = week_starts(pd.to_datetime(weeks[0]), weeks[1].astype(int))
    # The lenient parser would swap an impossible month with the day, so it sees no such dates.
    impossible = text.str.match(r"\d{4}[-/.](?:1[3-9]|[2-9]\d)")
    rest = dates.isna() & ~impossible & text.str.fullmatch(DATE)
    dates[rest] = _to_datetime(text[rest], "mixed")
    return dates


def _to_datetime(text: pd.Series, form: str) -> pd.Series:
    """Known zones are gone by now. Any that is left must not clash with the other cells."""
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(text, format=form, errors="coerce", utc=True)
    return dates.dt.tz_localize(None).astype("datetime64[us]")


def _settle_day_and_month(text: pd.Series, request: Request) -> pd.Series:
    def reading(dayfirst: bool) -> pd.Series:
        def year_first(match: re.Match[str]) -> str:
            day, month = match.group(1, 2) if dayfirst else match.group(2, 1)
            return f"{match[3].rjust(3, '0').rjust(4, '2')}-{month:0>2}-{day:0>2}"

        return _parse(text.str.replace(_YEAR_LAST, year_first, regex=True))

    if request.dayfirst is not None:
        return reading(request.dayfirst)
    by_day, by_month = reading(True), reading(False)
    if by_day.count() != by_month.count():
        dayfirst = by_day.count() > by_month.count()
    elif by_day.equals(by_month) or by_day.hasnans or text.str.match(r"\d+\.").all():
        dayfirst = True  # Nobody who writes dates with points puts the month first.
    elif max(spreads := (_unevenness(by_day), _unevenness(by_month))) > 20 * min(spreads):
        dayfirst = spreads[0] < spreads[1]  # The first of each month, not 12 days each January.
    else:
        raise ValueError(
            f"the date {text[by_day != by_month].iloc[0]!r} in column {text.name!r} could have the "
            "day or the month first; say which with the dayfirst option (--dayfirst or "
            "--no-dayfirst)"
        )
    request.decide(f"Read the dates with the {'day' if dayfirst else 'month'} first.")
    return by_day if dayfirst else by_month


def _unevenness(dates: pd.Series) -> float:
    steps = dates.dt.normalize().drop_duplicates().sort_values().diff().dropna()
    return steps.max() / steps.median() if len(steps) else 1.0


def _settle_century(dates: pd.Series, text: pd.Series, request: Request) -> pd.Series:
    """Put two-digit years in the past, where observations come from."""
    short = ~text.str.contains(r"\d{4}")
    if not short.any():
        return dates
    future = short & (dates.dt.year > pd.Timestamp.now().year + 1)
    dates = dates.where(~future, dates - pd.DateOffset(years=100))
    years = dates.dt.year
    request.decide(f"Read the two-digit years as {years.min():.0f} to {years.max():.0f}.")
    return dates
