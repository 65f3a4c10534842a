"""Turn a column of dates, times or step numbers into time stamps."""

import re

import numpy as np
import pandas as pd

from torchjgse.data.keywords import fold
from torchjgse.reading.numbers import as_text, to_numbers
from torchjgse.reading.request import Request
from torchjgse.reading.vocabulary import DATE, MISSING, TIME_OF_DAY

_ZONE = r"(?i)(?<=:\d\d)(\.\d+)? ?(?:Z|UTC|GMT|[A-Z]{1,3}[SDE]T|([-+]\d\d):?(\d\d)?)$"
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b,?"
_COMPACT = r"(?:1[7-9]|2[01])\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?"
_REWRITES = {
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


def _mostly(column: pd.Series, pattern: str) -> bool:
    sample = present(column.dropna().iloc[:500])
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > len(sample)


def holds_dates(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or (column.dtype.kind == "O" and _mostly(column, DATE))


def holds_compact_dates(column: pd.Series) -> bool:
    """Whether every cell is like 20240131 or 202401."""
    cells = present(column).str.removesuffix(".0")
    return len(cells) > 0 and bool(cells.str.fullmatch(_COMPACT).all())


def holds_times_of_day(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and _mostly(column, TIME_OF_DAY)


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
        dates, shifts = _parse_dates(pd.Series(spellings, dtype=object, name=column.name), request)
        stamps = pd.Series(dates.to_numpy()[codes], index=text.index)
        offsets = pd.Series(shifts.to_numpy()[codes], index=text.index)
    elif holds_times_of_day(column):
        times = pd.to_datetime("2000-01-01 " + text, format="mixed", errors="coerce")
        stamps = (times - times.dt.normalize()).dt.total_seconds()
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
    low, high = numbers.min(), numbers.max()
    if fold(name).startswith("dat") and low > 10_000 and high < 80_000:
        request.decide(f"Read {name!r} as spreadsheet serial dates.")
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s")
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if low > 3e8 * scale and high < 4e9 * scale:
            request.decide(f"Read {name!r} as Unix time, in UTC.")
            return pd.to_datetime(numbers, unit=unit)
    return numbers


def _parse_dates(text: pd.Series, request: Request) -> tuple[pd.Series, pd.Series]:
    """Parse distinct spellings into local times and their offsets from UTC."""
    zone = text.str.extract(_ZONE)
    hours, minutes = zone[1].astype(float).fillna(0), zone[2].astype(float).fillna(0)
    offsets = pd.to_timedelta(60 * hours + np.copysign(minutes, hours), unit="min")
    text = text.str.replace(_ZONE, r"\1", regex=True)
    text = text.str.replace(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", regex=True)
    for pattern, replacement in _REWRITES.items():
        text = text.str.replace(pattern, replacement, regex=True)
    if text.str.match(_YEAR_LAST).any():
        dates = _settle_day_and_month(text, request)
    else:
        dates = _parse(text)
    return _settle_century(dates, text, request), offsets


def _parse(text: pd.Series) -> pd.Series:
    """Parse spellings that leave no doubt about the day and the month."""
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce").astype("datetime64[us]")
    weeks = text.str.fullmatch(r"\d{4}-?W\d\d")
    dates[weeks] = pd.to_datetime(
        text[weeks].str.replace("-", "") + "1", format="%GW%V%u", errors="coerce"
    )
    # The lenient parser would swap an impossible month with the day, so it sees no such dates.
    impossible = text.str.match(r"\d{4}[-/.](?:1[3-9]|[2-9]\d)")
    rest = dates.isna() & ~impossible & text.str.fullmatch(DATE)
    dates[rest] = pd.to_datetime(text[rest], format="mixed", errors="coerce").dt.as_unit("us")
    return dates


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
