"""Turn a column of dates, times or step numbers into time stamps."""

import re

import numpy as np
import pandas as pd

from torchjgse.data.keywords import fold
from torchjgse.reading.dates import DOTTED_QUARTER, parse_dates
from torchjgse.reading.numbers import as_text, to_numbers
from torchjgse.reading.request import Request
from torchjgse.reading.vocabulary import DATE, MISSING, TIME_OF_DAY

_COMPACT = r"(?:1[7-9]|2[01])\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?)?"
# As a number, 2018.10 loses its zero. It is October among months, and else the first quarter.
_DOTTED_MONTH = r"(?:1[7-9]|2[01])\d\d[.,](?:0[1-9]|1[0-2]?)"
_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def present(column: pd.Series) -> pd.Series:
    """The cells that hold something, as text."""
    text = as_text(column)
    return text[~text.isin(MISSING)]


def _mostly(column: pd.Series, pattern: str) -> bool:
    sample = present(column.dropna().iloc[:500])
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > len(sample)


def holds_dates(column: pd.Series) -> bool:
    spelt = column.dtype.kind == "O" and _mostly(column, DATE) and not _holds_dotted_times(column)
    return spelt or column.dtype.kind == "M"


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
    if cells.str.fullmatch(_COMPACT).all():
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
        _mostly(column, TIME_OF_DAY) or _holds_dotted_times(column)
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
        offsets = pd.Series(shifts.to_numpy()[codes], index=text.index)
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
