"""Read a sheet of an Excel workbook as rows of text, which then go the way of a CSV file."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from torchjgse.io.formats.archives import blaming_damage, import_extra
from torchjgse.io.formats.body import build_table
from torchjgse.io.formats.header import Row
from torchjgse.io.request import Request, choose_part
from torchjgse.io.table import BYTES_PER_CELL, REMEDY, Table
from torchjgse.io.vocabulary import is_value
from torchjgse.memory import require_memory

MOST_ROWS = 1_048_576  # Excel's own limit.
_MOST_BLANK_ROWS = 1000  # More in a row say nothing more.
# Stray cells can make a tiny file span billions of empty ones.
_MOST_EMPTY_CELLS, _EMPTY_PER_FILLED = 5_000_000, 100

Sheet = Callable[[], Iterable[Sequence[Any]]]


def read_xlsx(path: Path, request: Request) -> Table:
    openpyxl = import_extra("openpyxl", "Excel", "excel")
    damage = f"{path.name!r} is a damaged workbook or no Excel file; save it as .xlsx or CSV"

    def cells(sheet: Any) -> Iterable[Sequence[Any]]:
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table.
        return sheet.iter_rows(values_only=True)

    # An open file gets past openpyxl's check of the extension. Its warnings are about styles.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with blaming_damage(damage):
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(workbook):
            sheets = {sheet.title: partial(cells, sheet) for sheet in workbook.worksheets}
            return _read_sheet(dict(sheets), damage, request)


def read_xls(path: Path, request: Request) -> Table:
    calamine = import_extra("python_calamine", "old Excel", "excel")
    damage = f"{path.name!r} is a damaged or encrypted workbook; save it as .xlsx or CSV"
    with path.open("rb") as file, blaming_damage(damage):
        workbook = calamine.CalamineWorkbook.from_filelike(file)

    def cells(title: str) -> Iterator[list[Any]]:
        for row in workbook.get_sheet_by_name(title).to_python(skip_empty_area=False):
            # The format knows only floats, but a year or a subject is a whole number.
            yield [int(cell) if type(cell) is float and cell.is_integer() else cell for cell in row]

    sheets: dict[str, Sheet] = {title: partial(cells, title) for title in workbook.sheet_names}
    return _read_sheet(sheets, damage, request)


def _read_sheet(sheets: dict[str, Sheet], damage: str, request: Request) -> Table:
    def holds_numbers(title: str) -> bool:
        rows = islice(_rows(sheets[title], damage), 100)
        return sum(sum(map(is_value, row.cells[:50])) > 1 for row in rows) > 2

    if not sheets:
        raise ValueError(damage)
    title = choose_part(list(sheets), holds_numbers, "sheet", request)
    return build_table(_rows(sheets[title], damage), "row", request)


def _rows(sheet: Sheet, damage: str) -> Iterator[Row]:
    n_rows = n_blank = n_filled = width = 0
    for number, cells in enumerate(_guarded(sheet, damage), 1):
        if number > MOST_ROWS:
            raise ValueError(
                f"the sheet has cells below row {MOST_ROWS:,}, which is the limit; delete them, or "
                "save the table as CSV"
            )
        filled = len(cells) - cells.count(None) - cells.count("")
        n_blank = 0 if filled else n_blank + 1
        if n_blank > _MOST_BLANK_ROWS:
            continue
        n_rows, n_filled, width = n_rows + 1, n_filled + filled, max(width, len(cells))
        if n_rows * width > max(_MOST_EMPTY_CELLS, _EMPTY_PER_FILLED * n_filled):
            raise ValueError(
                f"the sheet spans {width:,} columns by row {number:,} and is nearly empty; delete "
                "the cells outside the table, or save it as CSV"
            )
        if n_rows % 10_000 == 0:
            require_memory(n_rows * width * BYTES_PER_CELL, "reading the sheet", REMEDY)
        yield Row(number, ["" if cell is None else str(cell) for cell in cells])


def _guarded(sheet: Sheet, damage: str) -> Iterator[Sequence[Any]]:
    """A sheet is unpacked as it is read, so damage can show at any row."""
    with blaming_damage(damage):
        yield from sheet()
