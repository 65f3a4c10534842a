"""Turn a table whose time runs across, with a row for each series, so that it runs down."""

import re

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.dates import holds_compact_dates, holds_dates, holds_times_of_day, present
from torchjgse.io.layouts.grid import Grid, find_grid, stack_waves
from torchjgse.io.layouts.timeline import HeaderTimes, counts_time, find_timeline
from torchjgse.io.log import count
from torchjgse.io.numbers import as_text, read_values, to_numbers
from torchjgse.io.request import Request, require_names
from torchjgse.io.table import Table, unused_name
from torchjgse.io.vocabulary import SUMMARY, suggested_role

# Statistical offices flag a value with letters: 7.1 p is provisional, and ": c" confidential.
_FLAG = re.compile(r"(?<=[\d:]) +[a-z]{1,3}$")


def turn_if_across(table: Table, request: Request) -> Table:
    """Return the table with its time running down; ``request.transpose`` overrules the evidence."""
    frame = table.frame
    if request.transpose is False:
        return table
    timeline, runs = find_timeline(list(frame.columns)), []
    if (grid := _find_grid(frame, timeline, request)) is not None:
        others = list(frame.columns.difference(grid.columns, sort=False))
        roles = {name: suggested_role(name) for name in others}
        named = any(_holds_words(frame[name]) and roles[name] != "subject" for name in others)
        timed = grid.timed or request.transpose
        if timed and ("name" in roles.values() or (named and grid.has_replicates)):
            frame, runs = frame[[*others, *grid.columns]], grid.parts
            timeline = HeaderTimes(len(others), frame.shape[1], grid.times, "steps")
        else:
            ids = request.group or [name for name in others if _names_rows(frame[name])][:1]
            require_names(ids, others)
            if request.transpose or (grid.timed and ids):
                return stack_waves(table, grid, ids, request)
            if ids and roles[ids[0]] == "subject":
                request.doubt(
                    f"The rows were read as times although {ids[0]!r} names each; if each is a "
                    f"subject with waves like {grid.columns[0]!r} across, give the transpose "
                    "option, or else set it to false."
                )
            return table
    if not request.transpose and (timeline is None or not _runs_across(frame, timeline, request)):
        return table
    if timeline is None:
        is_label = [name in request.keys or _holds_words(frame[name]) for name in frame]
        start = is_label.index(False) if False in is_label else 0
        timeline = HeaderTimes(start, frame.shape[1], [], "none")

    cells = frame.iloc[:, timeline.start : timeline.stop]
    labels = frame.drop(columns=[*cells.columns, *request.exclude], errors="ignore").apply(as_text)
    require_names([*request.group, *request.name], labels.columns)
    is_series = _holds_series(cells, labels)
    cells, labels = cells[is_series], labels[is_series]
    names = _name_rows(labels.drop(columns=request.group), labels[request.group], request)
    values = read_values(_without_flags(cells, request), table.decimal, request)
    turned = values.reindex(columns=cells.columns).T.reset_index(drop=True)
    times = timeline.times or list(range(len(turned)))
    places = np.arange(len(turned))
    if request.group:
        turned.columns = pd.MultiIndex.from_frame(labels[request.group].assign(**{"": names}))
        turned = turned.stack(list(range(len(request.group))), future_stack=True)
        places = turned.index.get_level_values(0).to_numpy()
        turned = turned.reset_index(request.group).reset_index(drop=True)
    else:
        turned.columns = pd.Index(names, dtype=object)
    time = request.time or unused_name("time", turned.columns)
    group = [unused_name("run", turned.columns)] if runs else []
    keys = pd.DataFrame({time: times} | dict.fromkeys(group, runs)).iloc[places]
    turned = pd.concat([keys.reset_index(drop=True), turned], axis=1)
    if runs:
        request.decide(
            f"Each time comes several times, so {quote_names(sorted(set(runs)))} are runs."
        )
        request.group = [*request.group, *group] if request.group else []
    turned.index = pd.RangeIndex(
        timeline.start + 1, timeline.start + len(turned) + 1, name="column"
    )

    request.decide(f"The time runs across, so each of {count(len(cells), 'row')} is a series.")
    n_notes, notes = (~is_series).sum(), "totals, notes or units"
    request.skip(n_notes, notes, f"Skipped {count(n_notes, 'row')} of {notes}.")
    request.reading["layout"] = "time across"
    request.keys_used.update(dict.fromkeys(labels.columns, "name"))
    request.name, request.exclude = [], [name for name in request.exclude if name not in frame]
    return Table(turned, np.zeros(len(turned), int), only_series=True, time=time, group=group)


def _find_grid(frame: pd.DataFrame, timeline: HeaderTimes | None, request: Request) -> Grid | None:
    """Names that cross times with parts, unless they are even times or a clock stands beside."""
    if timeline is not None and (
        timeline.kind != "steps" or np.ptp(np.diff(timeline.times).round(9)) == 0
    ):
        return None
    grid = find_grid(list(frame.columns))
    if grid is None or request.transpose:
        return grid
    labels = [column for _, column in frame.drop(columns=grid.columns).items()]
    clocks = [
        own for own in labels if suggested_role(str(own.name)) != "subject" and _is_clock(own)
    ]
    asked = request.time in frame or set(request.columns).intersection(frame.columns)
    return None if clocks or asked or not (grid.timed or any(map(_names_rows, labels))) else grid


def _names_rows(column: pd.Series) -> bool:
    named = suggested_role(str(column.name)) == "subject" or _holds_words(column)
    return named and column.is_unique


def _holds_words(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and present(column).str.contains(r"[^\W\d]").mean() > 0.5


def _runs_across(frame: pd.DataFrame, timeline: HeaderTimes, request: Request) -> bool:
    """Times in the header are not enough: maturities and wavelengths stand beside a clock."""
    labels = [
        frame[name] for name in (*frame.columns[: timeline.start], *frame.columns[timeline.stop :])
    ]
    if set(request.columns).intersection(frame.columns) or any(map(_is_clock, labels)):
        return False
    if timeline.kind == "dates" or not labels:
        return timeline.kind == "dates"
    if timeline.kind == "numbers":
        corner = suggested_role(str(labels[0].name))
        return all(map(_holds_words, labels)) and corner in ("time", "name")
    # Whole numbers can name rows too, as the codes of countries do.
    return any(_holds_words(column) or column.dtype.kind in "iu" for column in labels)


def _is_clock(column: pd.Series) -> bool:
    if holds_dates(column) or holds_times_of_day(column) or holds_compact_dates(column):
        return bool(column.nunique() > len(column) / 2)
    if _holds_words(column):
        return all(map(counts_time, as_text(column.iloc[:20])))
    steps = to_numbers(column, None).diff().dropna()
    even = len(steps) > 3 and steps.iloc[0] != 0 and np.isclose(steps, steps.median()).mean() > 0.8
    return bool(even) or suggested_role(str(column.name)) in ("time", "beep", "day")


def _holds_series(cells: pd.DataFrame, labels: pd.DataFrame) -> np.ndarray:
    """Mark the rows that are not totals, nor notes or units, which have no number."""
    numbers = [
        column.notna() if column.dtype.kind != "O" else as_text(column).str.contains(r"\d")
        for _, column in cells.items()
    ]
    totals = [column.str.fullmatch(SUMMARY) for _, column in labels.items()]
    lone = [marks for marks in totals if marks.sum() == 1]
    return np.any(numbers, axis=0) & ~np.any([np.zeros(len(cells), bool), *lone], axis=0)


def _without_flags(cells: pd.DataFrame, request: Request) -> pd.DataFrame:
    text = [name for name, dtype in cells.dtypes.items() if dtype.kind == "O"]
    spelt = as_text(pd.Series(cells[text].to_numpy(object).ravel()))
    plain = spelt.str.replace(_FLAG, "", regex=True)
    if not (n_flags := (plain != spelt).sum()):
        return cells
    request.decide(f"Dropped the letters that flag {count(n_flags, 'value')}.")
    unflagged = pd.DataFrame(plain.to_numpy(object).reshape(len(cells), -1), cells.index, text)
    return pd.concat([cells.drop(columns=text), unflagged], axis=1)[cells.columns]


def _name_rows(labels: pd.DataFrame, owners: pd.DataFrame, request: Request) -> list[str]:
    """Name each row by a label that is its own, or else by those that differ between rows."""
    if labels.columns.empty:
        return [f"x{row}" for row in range(len(labels))]
    columns = [labels[name] for name in request.name or labels]
    # Eurostat packs several labels into one field, under a title like "freq,unit,geo".
    columns = [
        part
        for column in columns
        for part in (_parts(column) if "," in str(column.name) else [column])
    ]
    columns = [column for column in columns if column.nunique() > 1] or columns[-1:]
    words = [column for column in columns if _holds_words(column)] or columns[:1]
    joined = words[0].str.cat(words[1:], sep=" ").str.strip() if words[1:] else words[0]
    for names in (*words, joined, *columns):
        repeats = pd.concat([owners, names], axis=1, ignore_index=True).duplicated()
        if not repeats.any() and (names != "").all():
            return names.tolist()
    line = (joined.duplicated() | (joined == "")).idxmax()
    raise ValueError(
        f"the time runs across, but {labels.index.name} {line} has no name of its own "
        f"({joined[line]!r}); give each series one, or set the transpose option to false"
    )


def _parts(column: pd.Series) -> list[pd.Series]:
    return [part for _, part in column.str.split(",", expand=True).fillna("").items()]
