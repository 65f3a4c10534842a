"""Work out when and whose each row is: the keys that `torchjgse.io.runs.stack` describes."""

import pandas as pd

from torchjgse.io.dates import holds_dates, present, read_stamps
from torchjgse.io.keys.parts import read_parts
from torchjgse.io.keys.search import Roles
from torchjgse.io.log import count, spell_stamp
from torchjgse.io.numbers import as_text, to_numbers
from torchjgse.io.request import Moment, Request
from torchjgse.io.runs.stack import make_keys
from torchjgse.io.table import Table


def read_keys(table: Table, roles: Roles, has_values: pd.Series, request: Request) -> pd.DataFrame:
    """The keys of the rows that are wanted and can be placed in time."""
    frame = table.frame
    times = None
    if roles.parts:
        times = (stamps := read_parts(frame, roles.parts, table.decimal, request)), stamps
    elif roles.time:
        times = read_stamps(frame[roles.time[0]], table.decimal, request)
    prompts = None if roles.beep is None else _read_beeps(frame[roles.beep], table.decimal)
    subjects = {name: _read_ids(frame[name]) for name in roles.group}
    days = {name: _read_days(table, name, roles, times, request) for name in roles.day}
    if roles.file is not None:
        days[roles.file] = frame[roles.file]
    nodes = {} if roles.name is None else {roles.name: as_text(frame[roles.name]).replace("", None)}
    owners, within, series = (list(part.values()) for part in (subjects, days, nodes))
    keys = make_keys(frame.index, times, prompts, owners, within, request, nodes=series)
    if owners:
        keys["label"] = owners[0].str.cat(owners[1:], sep=" / ") if owners[1:] else owners[0]

    needed = subjects | days | nodes
    if roles.time and roles.beep is None:
        needed[roles.time[0]] = keys["clock"]
    placed = pd.Series(True, index=frame.index)
    for name, key in needed.items():
        if (lost := key.isna() & has_values).any():
            raise ValueError(
                f"{frame.index.name} {lost.idxmax()} has values but no {name or 'row label'!r}; "
                f"fill it in or remove the {frame.index.name}"
            )
        placed &= key.notna()
    if "clock" not in keys:
        # Only its place says when an empty row was, so it stays with the rows above it.
        owners = keys.where(placed, axis=0).ffill().bfill().fillna({"subject": 0, "day": 0})
        return _within_range(owners.astype({"subject": int, "day": int}), request)
    placed &= keys["clock"].notna()
    n_empty = (~placed & ~has_values).sum()
    request.skip(n_empty, "empty", f"Dropped {count(n_empty, 'empty row')} with no place in time.")
    unprompted = ~placed & has_values
    request.skip(
        unprompted.sum(),
        "no prompt number",
        f"Dropped {count(unprompted.sum(), 'row')} with values but no {roles.beep!r}, "
        f"the first on {frame.index.name} {unprompted.idxmax()}.",
        # A few entries outside the prompts are usual in diaries; many suggest the wrong column.
        doubtful=unprompted.sum() > 0.01 * has_values.sum(),
    )
    return _within_range(keys[placed], request)


def _read_beeps(column: pd.Series, decimal: str | None) -> pd.Series:
    beeps = to_numbers(column, decimal)
    text = present(column)
    if (faulty := beeps.loc[text.index] % 1 != 0).any():
        line = faulty.idxmax()
        raise ValueError(
            f"the prompt number {text[line][:40]!r} ({column.index.name} {line}, column "
            f"{column.name!r}) is not a whole number; for times, use the time option and not beep"
        )
    return beeps


def _read_ids(column: pd.Series) -> pd.Series:
    """Identifiers as text. NA is a gap among numbers, but may be Namibia among words."""
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    labels = as_text(pd.Series(labels)).str.normalize("NFKC")
    known = present(labels)
    if len(known) and known.str.fullmatch(r"[-\d.]+").all():
        labels = known.str.removesuffix(".0").reindex(labels.index)
    return labels.where(labels != "").iloc[codes].set_axis(column.index)


def _read_days(
    table: Table, name: str, roles: Roles, times: tuple[pd.Series, ...] | None, request: Request
) -> pd.Series:
    if name in roles.time[:1] and times and times[0].dtype.kind == "M":
        return times[0].dt.normalize()
    if holds_dates(table.frame[name]):
        return read_stamps(table.frame[name], table.decimal, request)[0].dt.normalize()
    return _read_ids(table.frame[name])


def _within_range(keys: pd.DataFrame, request: Request) -> pd.DataFrame:
    if request.start is None and request.end is None:
        return keys
    if "stamp" not in keys:
        raise ValueError("the start and end options need a time column; give the time option")
    stamps = keys["stamp"]
    low = stamps.min() if request.start is None else _span(request.start, stamps, "start")[0]
    high = stamps.max() if request.end is None else _span(request.end, stamps, "end")[1]
    inside = stamps.between(low, high)
    if not inside.any():
        raise ValueError(
            "no rows lie between the start and end options; the file runs from "
            f"{spell_stamp(stamps.min())} to {spell_stamp(stamps.max())}"
        )
    outside, reason = (~inside).sum(), "before the start or after the end"
    request.skip(outside, reason, f"Left out {count(outside, 'row')} {reason}.")
    return keys[inside]


def _span(moment: Moment, stamps: pd.Series, option: str) -> tuple[object, object]:
    """The first and last instant of a moment: 2020 is the whole of that year."""
    text = str(moment)
    dated = stamps.dtype.kind == "M"
    try:
        if not dated:
            return float(text), float(text)
        if text[:4].isdigit():  # With the year last, the day and month would be a guess.
            period = pd.Period(text)
            return period.start_time, period.end_time.floor("us")
    except ValueError:
        pass
    expected = "a date like 2024, 2024-01 or 2024-01-31" if dated else "a number, as the times are"
    raise ValueError(f"the {option} option must be {expected}, not {text!r}")
