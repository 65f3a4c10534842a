"""Decide which columns say when and whose a row is, so that they never become nodes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from torchjgse.data.reading.numbers import to_numbers
from torchjgse.data.reading.request import Request, require_names
from torchjgse.data.reading.stamps import (
    holds_compact_dates,
    holds_dates,
    holds_times_of_day,
    present,
)
from torchjgse.data.reading.table import Table
from torchjgse.data.reading.vocabulary import fold, suggested_role
from torchjgse.exceptions import quote_names


@dataclass
class Roles:
    time: list[str]  # Several where the stamp is spread out, as in date and time of day.
    group: list[str]
    day: list[str]
    beep: str | None
    name: str | None
    labels: list[str] = field(default_factory=list)  # Neither keys nor series.

    @property
    def taken(self) -> set[str | None]:
        return {*self.time, *self.group, *self.day, self.beep, self.name, *self.labels}


def assign_roles(table: Table, request: Request) -> Roles:
    """Take the roles that the caller gave, and infer the others from names and values."""
    require_names(request.keys, table.frame.columns)
    time = [] if request.time is None else [request.time]
    roles = Roles(time, request.group, request.day, request.beep, request.name)
    if clash := [name for name in request.columns if name in roles.taken]:
        raise ValueError(
            f"{quote_names(clash)} cannot be both a node and a key; check the columns option"
        )
    if not table.only_series:
        _Inference(table, roles, request).run()
    return roles


class _Inference:
    def __init__(self, table: Table, roles: Roles, request: Request) -> None:
        self.frame, self.decimal = table.frame, table.decimal
        self.roles, self.request = roles, request
        settled = {*request.columns, *request.exclude, request.field}
        self.hints = {name: suggested_role(name) for name in self.frame if name not in settled}
        self.text = {name for name, dtype in self.frame.dtypes.items() if dtype.kind not in "fiub"}

    def run(self) -> None:
        roles = self.roles
        if roles.name is None:
            roles.name = self.claim("the names of the series", self.repeating("name"))
        if not roles.group:
            subject = self.claim("the subject", self.repeating("subject"))
            roles.group = [] if subject is None else [subject]
        if roles.beep is None:
            beeps = [name for name in self.keys("beep") if self.numbers(name).notna().any()]
            roles.beep = self.claim("the prompt number", beeps)
        if not roles.time:
            self.find_dates()
        if not roles.day:
            self.find_runs_and_days()
        if not roles.time and roles.beep is None:
            self.find_steps()
        self.find_labels()

    def claim(self, meaning: str, candidates: list[str]) -> str | None:
        if not candidates:
            return None
        column = repr(candidates[0]) if candidates[0] else "the unnamed first column"
        self.request.decide(f"Took {column} as {meaning}.")
        return candidates[0]

    def free(self, *hints: str) -> list[str]:
        """The columns without a role; given hints, those whose name suggests one of them."""
        taken = self.roles.taken
        names = (name for name, hint in self.hints.items() if not hints or hint in hints)
        return [name for name in names if name not in taken]

    def numbers(self, name: str) -> pd.Series:
        return to_numbers(self.frame[name], self.decimal)

    def keys(self, *hints: str) -> list[str]:
        """Suggested columns of words or whole numbers. Measurements, as a rule, are neither."""
        names = [name for name in self.free(*hints) if len(present(self.frame[name]))]
        return [name for name in names if (self.numbers(name).dropna() % 1 == 0).all()]

    def repeating(self, hint: str) -> list[str]:
        names = self.keys(hint)
        return [name for name in names if 1 < self.frame[name].nunique() <= len(self.frame) / 2]

    def find_dates(self) -> None:
        frame, roles = self.frame, self.roles
        candidates = [name for name in (*self.free(), *roles.day) if name in self.text]
        dates = [name for name in candidates if holds_dates(frame[name])]
        compact = dict.fromkeys((*self.free("time", "label"), *self.free()[:1]))
        dates = dates or [name for name in compact if holds_compact_dates(frame[name])]
        # A date of birth or of export does not change from row to row.
        dates.sort(key=lambda name: (name not in roles.day, frame[name].nunique() * 2 < len(frame)))
        parts = {fold(name): name for name in self.keys("time", "day")}
        if dates:
            hours = [name for name in candidates if holds_times_of_day(frame[name])]
            roles.time = dates[:1] + hours[:1]
            roles.labels += dates[1:]
        elif "year" in parts and "month" in parts:
            roles.time = [parts[part] for part in ("year", "month", "day") if part in parts]
            roles.time += [parts["hour"]] if "day" in parts and "hour" in parts else []
        elif "year" in parts and "quarter" in parts:
            roles.time = [parts["year"], parts["quarter"]]
        if roles.time:
            self.claim("the time", roles.time)

    def find_runs_and_days(self) -> None:
        """Find numbers that hold for a stretch of a subject's rows and then move on."""
        for hint, meaning in (("run", "the run"), ("day", "the day")):
            for name in self.keys(hint):
                column = self.frame[name]
                outer = [self.frame[key] for key in (*self.roles.group, *self.roles.day)]
                stays = column == (column.groupby(outer).shift() if outer else column.shift())
                returns = pd.concat([*outer, column], axis=1)[~stays].duplicated().any()
                if stays.mean() >= 0.25 and (hint == "day" or not returns):
                    self.claim(meaning, [name])
                    self.roles.day = [*self.roles.day, name]

    def find_steps(self) -> None:
        """Find a numeric clock: by its name or, failing that, a counter of rows."""
        names = [name for name in self.free("time", "day", "run") if self.is_clock(name)]
        names.sort(key=lambda name: -self.frame[name].nunique())
        if not names and self.roles.name is None:
            names = self.counters()
            names += [name for name in self.free("label") if self.rises(name)]
        if (time := self.claim("the time", names)) is not None:
            self.roles.time = [time]

    def rises(self, name: str) -> bool:
        numbers = self.numbers(name)
        return bool((numbers % 1 == 0).all() and (numbers.diff().iloc[1:] > 0).all())

    def is_clock(self, name: str) -> bool:
        if holds_times_of_day(self.frame[name]):
            return True
        numbers = self.numbers(name).dropna()
        steps = numbers.diff().dropna().round(9)
        steps = steps[steps != 0]
        if steps.empty:
            return False
        one_way = max((steps > 0).mean(), (steps < 0).mean()) >= 0.95
        regular = steps.value_counts().iloc[0] >= 0.6 * len(steps)
        shuffled = numbers.is_unique and (numbers % 1 == 0).all() and len(name) > 1
        return bool(one_way or regular or shuffled)

    def counters(self) -> list[str]:
        """Columns that count up by one, or by any step if they come first, and may start again."""
        names = [name for name in self.free() if name not in self.text or self.hints[name]]
        if len(self.frame) < 6 or len(names) < 2:
            return []
        top = self.frame.iloc[:200][names]
        spelt = {
            name: to_numbers(top[name], self.decimal) for name in self.text.intersection(names)
        }
        values = top.assign(**spelt).to_numpy(np.float64, na_value=np.nan)
        with np.errstate(invalid="ignore"):
            steps = np.diff(values, axis=0)
            usual = np.median(steps, axis=0)
            even = np.isclose(steps, usual, rtol=1e-6, atol=0)
        counts = (even.mean(axis=0) >= 0.75) & (even | (values[1:] == values[0])).all(axis=0)
        first = np.array(names, dtype=object) == self.frame.columns[0]
        counts &= (usual == 1) | (first & (usual > 0))
        return [] if counts.all() else [names[position] for position in np.flatnonzero(counts)]

    def find_labels(self) -> None:
        roles = self.roles
        roles.labels += self.keys("subject", "day", "beep", "label")
        roles.labels += [name for name in self.free("label") if not name]
        roles.labels += [name for name in self.keys("time") if len(name) > 1]
        roles.labels += [name for name in self.free("time") if self.is_clock(name)]
        roles.labels += self.counters()
        if roles.labels:
            names = quote_names(name or "the row names" for name in roles.labels)
            self.request.decide(f"Left out {names}: labels, not series.")
        for name in self.free("time"):
            if name.lower().startswith(("time", "date")) and self.numbers(name).notna().any():
                self.request.doubt(
                    f"Column {name!r} does not run like a clock, so it is a node; "
                    "if it is none, give the time or exclude option."
                )
