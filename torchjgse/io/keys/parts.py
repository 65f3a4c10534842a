"""Find a time stamp that is spread over columns, as in year, month, day and hour."""

import pandas as pd

from torchjgse.io.dates import present, read_stamps, seconds_of_day
from torchjgse.io.numbers import to_numbers
from torchjgse.io.request import Request
from torchjgse.io.runs.calendar import UNIT_RANGES, assemble_dates
from torchjgse.io.vocabulary import suggested_unit

# The parts that can refine a stamp which so far ends with the given one.
_NEXT = {
    "year": ("month", "day of the year", "week", "quarter"),
    "month": ("day",),
    **dict.fromkeys(("day", "day of the year", "date"), ("hour",)),
    "hour": ("minute",),
    "minute": ("second",),
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def part_numbers(column: pd.Series) -> pd.Series:
    """A part of a date as numbers, also where it is spelt Q3, M07 or July."""
    if column.dtype.kind != "O":
        return to_numbers(column, None)
    text = present(column).str.lower()
    months = text.str[:3].map({month: number for number, month in enumerate(_MONTHS, 1)})
    numbers = to_numbers(text.str.replace(r"^[qmw](?=\d)", "", regex=True), None)
    return numbers.fillna(months.astype(float)).reindex(column.index)


def find_year(candidates: pd.DataFrame) -> str | None:
    """A column of years, by its name or because they hold for a while and then count on."""
    for name, column in candidates.items():
        years = part_numbers(column)
        if _fits(years, "year"):
            steps = years.diff().dropna()
            steady = (steps == 0).mean() > 0.7 and (steps.abs() == 1).sum() >= (
                steps.abs() > 1
            ).sum()
            if suggested_unit(str(name)) == "year" or steady:
                return str(name)
    return None


def find_parts(
    start: dict[str, str], candidates: pd.DataFrame, known: pd.DataFrame
) -> dict[str, str]:
    """Add to a year or a date the columns that refine it, as a mapping from units to columns.

    ``known`` holds the start and the keys of the subjects. A part that is not named as such must
    turn like the wheel of an odometer, and is taken only while stamps still repeat.
    """
    parts = dict(start)
    numbers = {str(name): part_numbers(column) for name, column in candidates.items()}
    while units := _NEXT.get(list(parts)[-1]):
        repeats = known.duplicated().any()
        free = {name: column for name, column in numbers.items() if name not in parts.values()}
        found = [
            (unit, name)
            for unit in units
            for name, column in free.items()
            if suggested_unit(name) == unit and _fits(column, unit)
            if repeats or units[0] in ("month", "day")
        ]
        if not found and repeats:
            held = (known == known.shift()).all(axis=1)
            slowest_first = sorted(free, key=lambda name: (free[name].diff() != 0).sum())
            found = [
                (unit, name)
                for name in slowest_first
                for unit in units
                if _turns(free[name], unit, held, "date" in parts)
            ]
        if not found:
            break
        unit, name = found[0]
        parts[unit], known = name, known.assign(**{name: numbers[name]})
    return parts


def _fits(numbers: pd.Series, unit: str) -> bool:
    known = numbers.dropna()
    in_range = known.between(*UNIT_RANGES[unit]) & (known % 1 == 0)
    return len(known) > len(numbers) / 2 and bool(in_range.all())


def _turns(numbers: pd.Series, unit: str, held: pd.Series, after_date: bool) -> bool:
    """Whether numbers rise while the coarser parts hold, and go round from end to end."""
    if unit == "quarter" or not _fits(numbers, unit):  # Four subjects would look the same.
        return False
    steps = numbers.diff()[held]
    if not (steps != 0).any() or min((steps < 0).sum(), (steps > 0).sum()) > 0.02 * len(steps):
        return False
    low, high = UNIT_RANGES[unit]
    slack = {"month": 0, "minute": 30, "second": 30}.get(unit, 3)
    full_circle = numbers.min() <= low + 1 and numbers.max() >= high - slack
    # A few months of one year do not go round, but the days within them show what they are.
    return full_circle or (unit == "month" and (steps == 0).mean() > 0.9 and not after_date)


def read_parts(
    frame: pd.DataFrame, parts: dict[str, str], decimal: str | None, request: Request
) -> pd.Series:
    """The stamps that the parts spell, with NaT where one is blank."""
    values = {}
    for unit, name in parts.items():
        if unit == "date":
            values[unit] = read_stamps(frame[name], decimal, request)[0].dt.normalize()
        elif unit == "time of day":
            values["second"] = seconds_of_day(present(frame[name])).reindex(frame.index)
        else:
            values[unit] = part_numbers(frame[name])
    stamps = assemble_dates(values)
    cells = pd.DataFrame({name: present(frame[name]) for name in parts.values()}, frame.index)
    if (faulty := stamps.isna() & cells.notna().all(axis=1)).any():
        line = faulty.idxmax()
        raise ValueError(
            f"cannot read {' '.join(cells.loc[line])!r} as a date or time ({frame.index.name} "
            f"{line}, columns {', '.join(map(repr, cells))}); mend it, or give the time option"
        )
    return stamps
