"""Find the column names among the titles, units and codes above the data."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from torchjgse.io.layouts.timeline import find_timeline
from torchjgse.io.request import Request, require_names
from torchjgse.io.vocabulary import MISSING, fold, is_date, is_value, price_field, suggested_role

# The first columns of a row are enough to tell its kind, however wide the file is.
PROBED_COLUMNS = 200
_DESCRIPTION = re.compile(r"factors|ticker|units?|description|title|(series|station)(id|code)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_empty(self) -> bool:
        return not any(map(str.strip, self.cells))

    @property
    def is_comment(self) -> bool:
        return bool(self.cells) and self.cells[0][:2] in ("#", "# ", "##")


@dataclass
class Header:
    names: list[str | None]  # None marks a column of a field that was not chosen.
    last_line: int
    cells: list[str] | None = None  # As written, to know the row if it comes again.
    codes: list[str] = field(default_factory=list)


def default_names(n_columns: int) -> list[str]:
    return [f"x{position}" for position in range(n_columns)]


class Profile:
    """What the rows of data look like, learnt from rows well below the top of the file."""

    def __init__(self, rows: list[Row], missing: list[str], by_spaces: bool) -> None:
        self.by_spaces = by_spaces  # Then an empty field leaves no trace.
        self.missing = MISSING.union(missing)
        with_values = [row for row in rows if self.values(row) and not row.is_comment]
        self.sample = with_values[len(with_values) // 3 :][-30:]
        if not self.sample:
            raise ValueError(
                "the file has no rows of numbers; if it should, give the separator or sheet option"
            )
        self.width = Counter(len(row.cells) for row in self.sample).most_common(1)[0][0]
        words = Counter(column for row in self.sample for column in self.words(row))
        values = Counter(column for row in self.sample for column in self.values(row))
        self.text_columns = {column for column in words if words[column] > values[column]}
        # Under a first column of dates, a row that starts with a word is a note.
        self.dated = all(is_date(row.cells[0].strip()) for row in self.sample[:-5] or self.sample)

    def values(self, row: Row) -> set[int]:
        return {column for column, cell in enumerate(row.cells[:PROBED_COLUMNS]) if is_value(cell)}

    def words(self, row: Row) -> set[int]:
        cells = enumerate(row.cells[:PROBED_COLUMNS])
        present = {column for column, cell in cells if cell.strip() not in self.missing}
        return present - self.values(row)

    def is_data(self, row: Row) -> bool:
        return bool(self.values(row)) and self.words(row) <= self.text_columns

    def is_labelled_note(self, row: Row) -> bool:
        label = row.cells[0].strip()
        return self.dated and label not in self.missing and not re.search(r"\d", label)


def find_header(rows: list[Row], profile: Profile, unit: str, request: Request) -> Header:
    rows = [row for row in rows if not row.is_empty]
    after = request.header or 0
    data = (row for row in rows if row.line > after and profile.is_data(row) and not row.is_comment)
    first = next((row for row in data if 2 * len(row.cells) > profile.width), rows[-1])
    above = [row for row in rows if row.line < first.line]
    named = _name_row(above, first, profile, unit, request)
    if named is None:
        request.decide("Found no column names, so the columns are x0, x1 and so on.")
        _note_skipped(above, unit, request)
        return Header(list(default_names(profile.width)), above[-1].line if above else 0)

    header = Header(list(_names(named)), named.line, named.cells)
    others = [row for row in above if row.line < named.line]
    for row in (row for row in above if row.line > named.line):
        if _is_codes(row):
            header.codes = row.cells
        elif (
            row.is_comment
            or _describes_columns(row, profile)
            or (profile.is_labelled_note(row) and others and others[-1].line > named.line)
        ):
            others.append(row)
        else:
            break
        header.last_line = row.line

    # Under several header rows, pandas gives the name of the index a row of its own.
    last = above[-1] if above else named
    names_index = len(above) > 2 and _distinct(above[-2]) > 0 and not _distinct(last)
    names_index &= last in others and not last.is_comment and last.line > named.line
    if levels := _header_rows(named, others, whole=names_index):
        header.names = flatten_levels([_names(row) for row in levels], request)
        others = [row for row in others if row not in levels]
    if names_index and suggested_role(named.cells[0]) != "time":
        header.names[0] = others.pop().cells[0].strip()
    _note_skipped(others, unit, request)
    return header


def _header_rows(named: Row, others: list[Row], whole: bool) -> list[Row]:
    """The rows that tell repeated names apart, as in Close and Volume for each ticker."""

    def repeat(rows: list[Row]) -> bool:
        names = [name for name in zip_longest(*map(_names, rows), fillvalue="") if any(name)]
        return len(set(names)) < len(names)

    by_line = {row.line: row for row in others if _distinct(row) and not row.is_comment}
    block = [named]
    while beside := by_line.get(block[0].line - 1) or by_line.get(block[-1].line + 1):
        block = sorted([*block, beside])
    second = [row for row in block if abs(row.line - named.line) == 1]
    if not second or not repeat([named]):
        return []
    pair = sorted([named, max(second, key=_distinct)])
    return block if whole or (repeat(pair) and not repeat(block)) else pair


def _name_row(
    above: list[Row], first: Row, profile: Profile, unit: str, request: Request
) -> Row | None:
    if request.header == 0:
        return None
    if request.header is not None:
        for row in above:
            if row.line == request.header:
                return row
        raise ValueError(f"the header option names {unit} {request.header}, which holds no names")

    if _lists_times(first, profile):
        return first

    def merit(row: Row) -> tuple[int, int]:
        return _distinct(row), len(profile.words(row) - {0})

    candidates = [row for row in above if not (_is_codes(row) or _is_remark(row, profile))]
    candidates = [row for row in candidates if _distinct(row) or profile.width <= 2]
    if not candidates:
        return first if _has_numbers_for_names(first, profile, unit) else None
    best = max(candidates, key=merit)
    rivals = [row for row in candidates if row is not best and merit(row) == merit(best)]
    if suggested_role(best.cells[0]) == "time":
        rivals = [row for row in rivals if not _DESCRIPTION.fullmatch(fold(row.cells[0]))]
    if rivals and len(set(best.cells[1:])) == len(best.cells) - 1:
        request.doubt(
            f"Took the column names from {unit} {best.line}; "
            f"if they are on {unit} {rivals[-1].line}, give the header option."
        )
    return best


def _is_remark(row: Row, profile: Profile) -> bool:
    """Whether a row is a comment, other than one that has a name for each column."""
    if not row.is_comment:
        return False
    if not profile.by_spaces:
        return len(row.cells) < profile.width
    names = row.cells[1:]
    numbered = all(other.cells[0].isdigit() for other in profile.sample)  # Under the sign itself.
    fits = len(names) == profile.width or (numbered and len(row.cells) == profile.width)
    return not fits or any(name[-1:] in ("=", ":", ",") for name in names)


def _lists_times(row: Row, profile: Profile) -> bool:
    """Whether a row that passes for data is the header of a table whose time runs across."""
    timeline = find_timeline(row.cells)
    if timeline is None:
        return False
    if timeline.kind == "dates":  # A row of data may end in several dates, but then all do.
        return not any(
            find_timeline(other.cells) for other in profile.sample[-3:] if other is not row
        )
    corner = suggested_role(row.cells[timeline.start - 1]) if timeline.start else None
    labelled = bool(profile.text_columns - set(range(timeline.start, timeline.stop)))
    return labelled and (timeline.kind != "numbers" or corner in ("time", "name"))


def _has_numbers_for_names(row: Row, profile: Profile, unit: str) -> bool:
    """Whether a first row without words is a header, such as pandas' 0, 1, 2."""
    cells = [cell.strip() for cell in row.cells]
    below = [other for other in profile.sample if other is not row]
    labels = {re.sub(r"\d+", "0", other.cells[0].strip()) for other in below}
    if 0 in profile.text_columns and len(labels) == 1 and re.search(r"0", min(labels)):
        return not re.search(r"\d", cells[0])  # A word above labels like "week 1" is their title.
    names = cells[1:] if not cells[0] or 0 in profile.text_columns else cells
    if len(set(names)) < len(names) or not all(name.isdigit() for name in names):
        return False
    if len(names) > 1 and names == [str(number) for number in range(len(names))]:
        return True
    if not cells[0] and all(other.cells[0].strip() for other in below):
        return True
    if any(all(cell.strip().isdigit() for cell in other.cells[-len(names) :]) for other in below):
        return False
    if not any(re.search(r"\d[.,]\d", cell) for other in below for cell in other.cells[:50]):
        return False
    raise ValueError(
        f"{unit} {row.line} could hold column names or data; "
        f"set the header option to {row.line} for names, or to 0 for data"
    )


def _names(row: Row) -> list[str]:
    names = [cell.strip() for cell in row.cells]
    # NumPy's savetxt writes the header as a comment.
    if names[0] == "#" and len(names) > 1:
        return ["", *names[1:]]
    return [names[0].removeprefix("# "), *names[1:]]


def _distinct(row: Row) -> int:
    """How many names a row offers. The first cell may be a title, or blank above an index."""
    return len({cell.strip() for cell in row.cells[1:]} - {""})


def _is_codes(row: Row) -> bool:
    label = fold(row.cells[0])
    return label in ("transform", "tcode") and all(map(is_value, filter(None, row.cells[1:9])))


def _describes_columns(row: Row, profile: Profile) -> bool:
    """Whether a row below the names holds units or the like, and not faulty or missing data."""
    labelled = _DESCRIPTION.fullmatch(fold(row.cells[0])) is not None
    return labelled or (not profile.values(row) and not profile.words(row) <= profile.text_columns)


def _note_skipped(rows: list[Row], unit: str, request: Request) -> None:
    if rows:
        lines = ", ".join(str(row.line) for row in rows[:5]) + (" and more" if rows[5:] else "")
        request.skip(
            len(rows), "titles or units", f"Skipped the titles or units on {unit} {lines}."
        )


def flatten_levels(levels: list[list[str]], request: Request) -> list[str | None]:
    """One name for each column under several header rows; None for the fields not chosen."""
    columns = list(zip_longest(*levels, fillvalue=""))
    # A merged cell is written once, above the first of its columns.
    for position in range(1, len(columns)):
        top, *below = columns[position]
        if not top and any(below):
            columns[position] = (columns[position - 1][0], *below)
    cells = [cell for column in columns for cell in column]
    field = request.field or price_field(cells)
    if field is None:
        request.decide("Joined the header rows into one name for each column.")
    else:
        require_names([field], cells, "field")
        request.note_field(field)
        request.field = None  # It is spent: no long table is to be looked for.

    names: list[str | None] = []
    for position, column in enumerate(columns):
        parts = [cell for cell in column if cell]
        keys = [cell for cell in parts if cell in request.keys]
        if position == 0 and field not in parts:
            keys += [cell for cell in parts if suggested_role(cell) not in (None, "name")]
        if keys:
            names.append(keys[0])
        elif field is None:
            names.append(" ".join(parts))
        elif field in parts:
            names.append(" ".join(cell for cell in parts if cell != field) or field)
        elif position == 0 and all(cells.count(cell) == 1 for cell in parts):
            names.append("")  # Above the index stand the titles of the header rows.
        else:
            names.append(None)
    return names
