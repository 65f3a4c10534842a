"""The columns of a table that have no role yet, seen as candidates for one."""

import dataclasses
from functools import cached_property

import pandas as pd

from torchjgse.io.dates import present
from torchjgse.io.numbers import as_text, to_numbers
from torchjgse.io.request import Request
from torchjgse.io.table import Table, unused_name
from torchjgse.io.vocabulary import suggested_role

# Keys stand at one end of a table, however wide it is, and show their kind in its first rows.
_FIRST_COLUMNS, _LAST_COLUMNS, _FIRST_ROWS = 12, 6, 200


@dataclasses.dataclass
class Roles:
    time: list[str]  # Several where the stamp is spread out, as in date and time of day.
    group: list[str]
    day: list[str]
    beep: str | None
    name: str | None
    file: str | None = None  # Where files are the runs of subjects that a column names.
    parts: dict[str, str] = dataclasses.field(
        default_factory=dict
    )  # The columns of ``time`` by their units.
    labels: list[str] = dataclasses.field(default_factory=list)  # Neither keys nor series.
    field: str | None = None  # The values of a long table.

    @property
    def owners(self) -> list[str]:
        """The columns that say which series of rows a row belongs to."""
        return [name for name in (*self.group, self.file, self.name) if name is not None]

    @property
    def keys(self) -> list[str]:
        names = (*self.owners, *self.day, *self.time, self.beep)
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def by_column(self) -> dict[str, str]:
        """The role of each column that has one."""
        single = {"prompt": self.beep, "run": self.file, "name": self.name, "values": self.field}
        lists = {"day": self.day, "time": self.time, "subject": self.group}
        roles = {name: role for role, names in lists.items() for name in names}
        return roles | {name: role for role, name in single.items() if name is not None}

    @property
    def taken(self) -> set[str]:
        return {*self.keys, *self.labels}


class Search:
    """A table, the roles given out so far, and the questions that the rules ask of both."""

    def __init__(self, table: Table, roles: Roles, request: Request) -> None:
        self.frame, self.decimal = table.frame, table.decimal
        self.roles, self.request = roles, request
        settled = {*request.columns, *request.exclude, request.field}
        self.hints = {name: suggested_role(name) for name in self.frame if name not in settled}
        self.text = {name for name, dtype in self.frame.dtypes.items() if dtype.kind not in "fiub"}

    def claim(self, meaning: str, candidates: list[str]) -> str | None:
        """Take the first candidate, if there is one, and say so."""
        if not candidates:
            return None
        column = repr(candidates[0]) if candidates[0] else "the unnamed first column"
        self.request.decide(f"Took {column} as {meaning}.")
        return candidates[0]

    def name_series_by(self, columns: list[str]) -> None:
        """Give the role of a long table's names to some columns, joined if there are several."""
        self.roles.name = columns[0]
        if columns[1:]:
            parts = [as_text(self.frame.pop(name)).str.removesuffix(".0") for name in columns]
            self.roles.name = unused_name(" and ".join(columns), self.frame.columns)
            self.frame[self.roles.name] = parts[0].str.cat(parts[1:], sep=" ").str.strip()
            self.hints = {name: hint for name, hint in self.hints.items() if name not in columns}
            self.text = self.text.difference(columns) | {self.roles.name}
            self.request.keys_used.update(dict.fromkeys(columns, "name"))

    def free(self, *hints: str | None) -> list[str]:
        """The columns without a role; given hints, those whose name suggests one of them."""
        taken = self.roles.taken
        names = (name for name, hint in self.hints.items() if not hints or hint in hints)
        return [name for name in names if name not in taken]

    def keys(self, *hints: str) -> list[str]:
        """Suggested columns of words or whole numbers. Measurements, as a rule, are neither."""
        return [name for name in self.free(*hints) if self._is_discrete(self.frame[name])]

    def at_the_ends(self, *hints: str | None) -> list[str]:
        """The free columns of words or whole numbers that stand where keys do."""
        return [name for name in self.free(*hints) if name in self._discrete_ends]

    def numbers(self, name: str) -> pd.Series:
        return to_numbers(self.frame[name], self.decimal).rename(name)

    def top(self) -> pd.DataFrame:
        """The first rows of the free columns that could hold numbers, as numbers."""
        top, ends = self.frame.iloc[:_FIRST_ROWS], self._ends
        names = [name for name in self.free() if name not in self.text or name in ends]
        spelt = {
            name: to_numbers(top[name], self.decimal) for name in self.text.intersection(names)
        }
        words = {name for name, numbers in spelt.items() if numbers.isna().all()}
        return top[names].assign(**spelt).drop(columns=list(words))

    @cached_property
    def _ends(self) -> set[str]:
        names = list(self.hints)
        return {*names[:_FIRST_COLUMNS], *names[-_LAST_COLUMNS:]}

    @cached_property
    def _discrete_ends(self) -> set[str]:
        top = self.frame.iloc[:_FIRST_ROWS]
        return {name for name in self._ends if self._is_discrete(top[name])}

    def _is_discrete(self, column: pd.Series) -> bool:
        column = column.drop_duplicates()
        whole = (to_numbers(column, self.decimal).dropna() % 1 == 0).all()
        return bool(whole) and not present(column).empty
