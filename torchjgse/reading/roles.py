"""Decide which columns say when and whose a row is, so that they never become nodes."""

from dataclasses import dataclass, field

import pandas as pd

from torchjgse.data.keywords import fold, suggested_role
from torchjgse.exceptions import quote_names
from torchjgse.reading.counters import find_counters, rises, runs_like_a_clock
from torchjgse.reading.numbers import to_numbers
from torchjgse.reading.request import Request, require_names
from torchjgse.reading.stamps import (
    holds_compact_dates,
    holds_dates,
    holds_times_of_day,
    present,
)
from torchjgse.reading.table import Table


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
        if len(roles.time) == 1:
            self.complete_stamp()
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
        # A date of birth or of export changes less often than the time does.
        dates.sort(key=lambda name: (name not in roles.day, -frame[name].nunique()))
        parts = {fold(name): name for name in self.keys("time", "day")}
        if dates:
            roles.time = dates[:1]
            roles.labels += dates[1:]
        elif "year" in parts and "month" in parts:
            roles.time = [parts[part] for part in ("year", "month", "day") if part in parts]
            roles.time += [parts["hour"]] if "day" in parts and "hour" in parts else []
        elif "year" in parts and "quarter" in parts:
            roles.time = [parts["year"], parts["quarter"]]
        if roles.time:
            self.claim("the time", roles.time)

    def complete_stamp(self) -> None:
        """Join a date that repeats and a time of day, whichever of the two is the time so far."""
        frame, roles = self.frame, self.roles
        names = [name for name in (*roles.time, *roles.day, *self.free()) if name in self.text]
        date = next((name for name in names if holds_dates(frame[name])), None)
        owners = [*roles.group, *filter(None, [roles.name])]
        if date is None or not frame.duplicated([*owners, date]).any():
            return
        hours = [name for name in names if holds_times_of_day(frame[name])]
        hours += [name for name in self.keys("time") if fold(name) == "hour"]
        hour = next(iter(hours), None)
        if hour is not None and roles.time[0] in (date, hour):
            roles.time = [date, hour]
            self.request.decide(f"Joined {date!r} and {hour!r} into one time stamp.")

    def find_runs_and_days(self) -> None:
        """Find numbers that hold for a stretch of a subject's rows and then move on."""
        roles = self.roles
        for hint in ("run",) if roles.day else ("run", "day"):
            for name in self.keys(hint):
                column = self.frame[name]
                outer = [self.frame[key] for key in roles.group]
                stays = column == (column.groupby(outer).shift() if outer else column.shift())
                returns = pd.concat([*outer, column], axis=1)[~stays].duplicated().any()
                if stays.mean() >= 0.25 and (hint == "day" or not returns):
                    self.claim(f"the {hint}", [name])
                    if hint == "run" and not roles.group:
                        roles.group = [name]
                    else:
                        roles.day = [*roles.day, name]

    def find_steps(self) -> None:
        """Find a numeric clock: by its name or, failing that, a counter of rows."""
        names = [name for name in self.free("time", "day", "run") if self.is_clock(name)]
        names.sort(key=lambda name: -self.frame[name].nunique())
        if not names and self.roles.name is None:
            names = self.counters()
            names += [name for name in self.free("label") if rises(self.numbers(name))]
        if (time := self.claim("the time", names)) is not None:
            self.roles.time = [time]

    def is_clock(self, name: str) -> bool:
        if holds_times_of_day(self.frame[name]):
            return True
        # A single letter is a weak hint, which the numbers must make up for.
        return runs_like_a_clock(self.numbers(name), strictly=len(name) == 1)

    def counters(self) -> list[str]:
        names = [name for name in self.free() if name not in self.text or self.hints[name]]
        top = self.frame.iloc[:200][names]
        for name in self.text.intersection(names):
            top = top.assign(**{name: to_numbers(top[name], self.decimal)})
        return find_counters(top, first=self.frame.columns[0])

    def find_labels(self) -> None:
        roles = self.roles
        roles.labels += self.keys("subject", "day", "beep", "label")
        roles.labels += [name for name in self.free("label") if not name]
        roles.labels += [name for name in self.keys("time") if len(name) > 1]
        roles.labels += [name for name in self.free("time") if self.is_clock(name)]
        roles.labels += self.counters()
        if "" in roles.labels:
            self.request.decide("Left out the unnamed first column, which labels the rows.")
        if named := [name for name in dict.fromkeys(roles.labels) if name]:
            self.request.decide(f"Left out {quote_names(named)}: labels, not series.")
        for name in self.free("time"):
            if name.lower().startswith(("time", "date")) and self.numbers(name).notna().any():
                self.request.doubt(
                    f"Column {name!r} does not run like a clock, so it is a node; "
                    "if it is none, give the time or exclude option."
                )
