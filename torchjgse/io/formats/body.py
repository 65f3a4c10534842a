"""Make a table of the rows of a text file or a sheet, less the notes and other tables in them."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchjgse.io.formats.header import PROBED_COLUMNS, Header, Profile, Row, find_header
from torchjgse.io.log import count
from torchjgse.io.numbers import detect_decimal
from torchjgse.io.request import Request
from torchjgse.io.table import Table, name_columns
from torchjgse.io.vocabulary import MISSING, SUMMARY, is_value, suggested_role

_SHORTEST_TABLE = 8
"""Fewer rows of numbers above a blank line are taken for a preamble."""
_LONGEST_INTERLUDE, _LONGEST_PREAMBLE = 20, 60


# Before 3.1, pandas' default parser could get the last digit wrong.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class _Body(NamedTuple):
    """The rows of data as plain CSV, with the line of each and the blank stretches above it."""

    text: io.BytesIO
    lines: list[int]
    blocks: list[int]


def build_table(rows: Iterator[Row], unit: str, request: Request, by_spaces: bool = False) -> Table:
    """Build a table from rows of text; ``unit`` is "line" for a text file, "row" for a sheet."""
    rows = _one_table(rows, unit, request)
    top = _take_top(rows)
    if unit == "row":
        # A sheet does not store the empty cells that end a row.
        width = max((len(row.cells) for row in top), default=0)
        top, rows = list(_padded(top, width)), _padded(rows, width)
    profile = Profile(top, request.missing, by_spaces)
    header = find_header(top, profile, unit, request)
    names = header.names = _fit_to_data(header.names, profile, request)
    below = (row for row in chain(top, rows) if row.line > header.last_line)
    body, lines, blocks = _copy_body(below, header, profile, unit, request)

    sample = (row.cells[:PROBED_COLUMNS] for row in top if row.line > header.last_line)
    decimal = request.decimal or detect_decimal(chain.from_iterable(sample), request)
    # Keys stay text, so that subject 007 is not subject 7.
    keys = profile.text_columns.intersection(range(len(names))) | {
        position
        for position, name in enumerate(names)
        if name is not None and (name in request.keys or suggested_role(name))
    }
    frame = pd.read_csv(
        body,
        header=None,
        converters=dict.fromkeys(keys, _shield),
        na_values=list(profile.missing),
        keep_default_na=False,
        skip_blank_lines=False,
        decimal=decimal or ".",
        low_memory=False,  # Reading in pieces costs pieces times columns, and mixes types.
        **_EXACT,
    )
    frame.index = pd.Index(lines, name=unit)
    codes = {name: code for name, code in zip(names, header.codes, strict=False) if name}
    return Table(name_columns(frame, names, request), np.array(blocks), decimal, codes)


def _one_table(rows: Iterator[Row], unit: str, request: Request) -> Iterator[Row]:
    """The rows from the header option on, up to a blank line and the header of another table."""
    recent: deque[Row] = deque(maxlen=_SHORTEST_TABLE)
    interlude: list[Row] = []  # From a blank line below the data up to the next row of numbers.
    words: list[list[str]] = []  # The first rows, one of which is the header.
    n_rows = 0
    for row in rows if request.header is not None else _after_preamble(rows, unit, request):
        if row.line < (request.header or 0) - 1:  # The line above may be a second header row.
            continue
        if row.is_empty:
            if interlude or (len(recent) == _SHORTEST_TABLE and _are_data(recent)):
                interlude.append(row)
                continue
        elif interlude:
            if not _has_values(row) and len(interlude) < _LONGEST_INTERLUDE:
                interlude.append(row)
                continue
            header = _other_header(interlude, words)
            # A few settings above a wider table are a preamble.
            if header and (
                n_rows > _LONGEST_PREAMBLE or _width(header) <= max(map(_width, recent))
            ):
                note = request.doubt if request.header is None else request.decide
                note(
                    f"Read the first of two tables or more; for the one from {unit} {header.line} "
                    f"on, set the header option to {header.line}."
                )
                return
            yield from interlude
            interlude.clear()
        if not row.is_empty:
            recent.append(row)
            n_rows += 1
            if len(words) < _LONGEST_INTERLUDE:
                words.append(row.cells)
        yield row
    yield from interlude


def _after_preamble(rows: Iterator[Row], unit: str, request: Request) -> Iterator[Row]:
    """Skip a table of one row, such as a site's coordinates, above a blank line and a header."""
    top = list(islice(rows, 5))
    kinds = "".join("-" if row.is_empty else "v" if _has_values(row) else "w" for row in top)
    if kinds == "wv-wv" and _filled(top[3]) > 1 and top[3].cells != top[0].cells:
        request.decide(f"Skipped the settings above {unit} {top[3].line}.")
        top = top[3:]
    return chain(top, rows)


def _width(row: Row) -> int:
    return max((place for place, cell in enumerate(row.cells, 1) if cell.strip()), default=0)


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells[1:PROBED_COLUMNS]))


def _filled(row: Row) -> int:
    return sum(cell.strip() not in MISSING for cell in row.cells)


def _are_data(rows: deque[Row]) -> bool:
    return _has_values(rows[-1]) and _has_values(rows[0]) and len(rows[0].cells) > 1


def _other_header(interlude: list[Row], headers: list[list[str]]) -> Row | None:
    """The header among the rows between two stretches of numbers, if it opens another table."""
    notes = [row for row in interlude if not row.is_empty]
    named = [row for row in notes if _filled(row) >= 2]
    # The same header with no title only marks where files were joined.
    if not named or (len(notes) == 1 and notes[0].cells in headers):
        return None
    return named[-1]


def _copy_body(
    rows: Iterator[Row], header: Header, profile: Profile, unit: str, request: Request
) -> _Body:
    """Write the rows of data as plain CSV.

    pandas would pad a short row in silence, and could not say which line a value came from.
    """
    width = len(header.names)
    text = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="")
    writer = csv.writer(text)
    lines: list[int] = []
    blocks: list[int] = []
    short: list[Row] = []
    lengths: set[int] = set()  # Of the short rows.
    block, after_blank, n_short, ends_blank = 0, False, 0, False
    held: list[Row] = []  # Rows that are a footer unless more data follow.
    for newest in rows:
        is_break = (len(newest.cells) <= 1 and newest.is_empty) or newest.cells == header.cells
        if is_break:
            held += [Row(newest.line, [])] if not held or held[-1].cells else []
            continue
        if newest.is_comment and (len(newest.cells) != width or not profile.is_data(newest)):
            request.skip(1, "comments", f"Skipped the {unit}s that start with #.")
            continue
        held.append(newest)
        if _could_be_footer(newest, profile) or (held[1:] and _is_footnote(newest, profile)):
            continue
        for row in held:
            if not row.cells:
                after_blank = bool(lines)
                continue
            if any(row.cells[width:]) and not row.is_empty:
                raise _misfit(row, width, unit)
            if len(row.cells) >= width:
                ends_blank = ends_blank or not (row.cells[width - 1].strip() or row.is_empty)
            elif not row.is_empty:
                n_short += 1
                lengths.add(len(row.cells))
                short = [min(*short, row, row, key=lambda other: len(other.cells))]
            block, after_blank = block + after_blank, False
            writer.writerow((row.cells + [""] * (width - len(row.cells)))[:width])
            lines.append(row.line)
            blocks.append(block)
        held.clear()
    if not lines:
        raise ValueError("the file has no rows of numbers below its header")
    if short:
        # Some programs leave out the empty fields that end a row. Then many rows are short, and
        # none ends in an empty field; a few short rows have lost a field who knows where.
        only_text = profile.text_columns.issuperset(range(len(short[0].cells), width))
        usual = only_text or n_short >= max(3, len(lines) / 20)
        # Others stop all such rows at one place, as for a prompt that was not answered.
        alike = len(lengths) == 1 and max(lengths) < width - 1
        if (ends_blank and not alike) or not usual or (profile.by_spaces and not only_text):
            raise _misfit(short[0], width, unit)
        request.decide(f"Took the fields that {count(n_short, 'short ' + unit)} lack as empty.")
    if footer := [row for row in held if not row.is_empty]:
        sentence = f"Skipped the notes or totals from {unit} {footer[0].line} on."
        request.skip(len(footer), "notes or totals", sentence)
    body = text.detach()
    body.seek(0)
    return _Body(body, lines, blocks)


def _misfit(row: Row, width: int, unit: str) -> ValueError:
    if not any(map(is_value, row.cells)):
        return ValueError(
            f"{unit} {row.line} has no numbers, but more follow; remove it if it is a note, or put "
            f"a blank {unit} above it if it starts another table"
        )
    return ValueError(
        f"{unit} {row.line} has {count(len(row.cells), 'field')} but the header has {width}; "
        f"mend the {unit}, or give the separator or header option"
    )


def _could_be_footer(row: Row, profile: Profile) -> bool:
    label = next(filter(None, map(str.strip, row.cells)), "")
    if label.lstrip("-")[:1].isdigit():  # Nearly every row ends here, which keeps long files quick.
        return False
    if not label or (SUMMARY.match(label) and not profile.is_data(row)):
        return True
    if (
        _filled(row) < profile.width
        and re.match(r"[^\d:]+: ", label)
        and (profile.dated or len(row.cells) < profile.width)
    ):  # As in "Source: ...".
        return True
    if profile.is_labelled_note(row) and _filled(row) < profile.width:
        return True
    start = Row(row.line, row.cells[:8])
    if 2 * len(profile.values(start)) >= len(start.cells) or not profile.words(start):
        return False
    if profile.is_data(row) and len(profile.values(row)) > 1:  # Many labels, or a short row.
        return False
    return len(row.cells) < profile.width or not profile.words(start) <= profile.text_columns


def _is_footnote(row: Row, profile: Profile) -> bool:
    """Whether a row below a blank line or a note has a word for its date, or a number and words."""
    numbered = re.fullmatch(r"\W?\d\d?\W?", row.cells[0].strip()) is not None
    wordy = numbered and not profile.is_data(row) and profile.values(row) <= {0}
    return wordy or profile.is_labelled_note(row)


def _shield(cell: str) -> str:
    """Keep pandas from taking the ticker NA for a missing value. Text is trimmed before use."""
    return " " + cell.strip()


def _take_top(rows: Iterator[Row]) -> list[Row]:
    """Enough rows to get past any preamble, but few of them where they are very wide."""
    top, n_cells = [], 0
    for row in rows:
        top.append(row)
        n_cells += len(row.cells)
        if len(top) >= 500 or (len(top) >= 12 and n_cells > 100_000):
            break
    return top


def _padded(rows: Iterable[Row], width: int) -> Iterator[Row]:
    return (Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows)


def _fit_to_data(names: list[str | None], profile: Profile, request: Request) -> list[str | None]:
    if len(names) == profile.width + 1 and names[0] == "":
        return names[1:]
    # One name over two fields is more likely a single column with decimal commas.
    if 1 < len(names) == profile.width - 1 and any(row.cells[-1].strip() for row in profile.sample):
        labels = [row.cells[0] for row in profile.sample]
        if len(set(labels)) == len(labels):
            request.decide("The header is one field short, so the first field holds row names.")
            return ["", *names]
    while len(names) > profile.width and not names[-1]:
        names = names[:-1]
    return names
