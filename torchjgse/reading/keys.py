"""Work out when and whose each row is: the keys that `torchjgse.data.stack` describes."""

import pandas as pd

from torchjgse.data.clock import undo_clock_changes
from torchjgse.data.notes import count, spell_stamp
from torchjgse.data.stack import number_rows
from torchjgse.reading.numbers import as_text, to_numbers
from torchjgse.reading.parts import read_parts
from torchjgse.reading.request import Moment, Request
from torchjgse.reading.roles import Roles
from torchjgse.reading.stamps import holds_dates, present, read_stamps
from torchjgse.reading.table import Table


def read_keys(table: Table, roles: Roles, has_values: pd.Series, request: Request) -> pd.DataFrame:
    """The keys of the rows that are wanted and can be placed in time."""
    frame = table.frame
    keys = pd.DataFrame(index=frame.index)
    if roles.parts:
        keys["stamp"] = keys["clock"] = read_parts(frame, roles.parts, table.decimal, request)
    elif roles.time:
        keys["stamp"], keys["clock"] = read_stamps(frame[roles.time[0]], table.decimal, request)
    if roles.beep is not None:
        keys["clock"] = _read_beeps(frame[roles.beep], table.decimal)
        if not roles.time:
            keys["stamp"] = keys["clock"]

    subjects = {name: _read_ids(frame[name]) for name in roles.group}
    days = {name: _read_days(table, name, roles, keys, request) for name in roles.day}
    if roles.beep is not None and not days and keys["stamp"].dtype.kind == "M":
        dates = keys["stamp"].dt.normalize()
        if pd.DataFrame({**subjects, "": dates}).dropna().duplicated().any():
            days = {roles.time[0]: dates}
    if roles.file is not None:
        days[roles.file] = frame[roles.file]
    keys["subject"], keys["day"] = (number_rows(key, frame.index) for key in (subjects, days))

    if subjects:
        first, *others = subjects.values()
        keys["label"] = first.str.cat(others, sep=" / ") if others else first
    if roles.beep is None and roles.time and keys["clock"].dtype.kind == "M":
        names = {} if roles.name is None else {roles.name: frame[roles.name]}
        keys["clock"] = undo_clock_changes(
            keys["clock"], number_rows(subjects | names, frame.index), request
        )

    needed = subjects | days
    if roles.name is not None:
        needed[roles.name] = as_text(frame[roles.name]).replace("", None)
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
    if n_empty := (~placed & ~has_values).sum():
        request.decide(f"Dropped {count(n_empty, 'empty row')} with no place in time.")
    if (unprompted := ~placed & has_values).any():
        # A few entries outside the prompts are usual in diaries; many suggest the wrong column.
        note = request.doubt if unprompted.sum() > 0.01 * has_values.sum() else request.decide
        note(
            f"Dropped {count(unprompted.sum(), 'row')} with values but no {roles.beep!r}, "
            f"the first on {frame.index.name} {unprompted.idxmax()}."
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
    table: Table, name: str, roles: Roles, keys: pd.DataFrame, request: Request
) -> pd.Series:
    if name in roles.time[:1] and keys["stamp"].dtype.kind == "M":
        return keys["stamp"].dt.normalize()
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
    request.decide(f"Left out {count((~inside).sum(), 'row')} before the start or after the end.")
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
