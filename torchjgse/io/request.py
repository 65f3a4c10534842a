"""What the caller asked for, and what the reader decided for itself."""

import dataclasses
import difflib
from collections.abc import Callable, Iterable, Mapping
from datetime import date

from torchjgse.exceptions import quote_names
from torchjgse.io.log import Log, quote_all
from torchjgse.io.runs.order import REPEATS

Transform = str | int | Mapping[str, str | int]
Moment = str | float | date


@dataclasses.dataclass(kw_only=True)
class Request(Log):
    """The options of one call of ``read_series``, and the notes that it gathers."""

    columns: list[str] = dataclasses.field(default_factory=list)
    exclude: list[str] = dataclasses.field(default_factory=list)
    time: str | None = None
    group: list[str] = dataclasses.field(default_factory=list)
    day: list[str] = dataclasses.field(default_factory=list)
    beep: str | None = None
    name: list[str] = dataclasses.field(default_factory=list)
    field: str | None = None
    start: Moment | None = None
    end: Moment | None = None
    transform: Transform | None = None
    center: bool = False
    ignore_gaps: bool = False
    repeats: str | None = None
    drop_constant: bool = False
    transpose: bool | None = None
    missing: list[str] = dataclasses.field(default_factory=list)
    header: int | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        for option in ("columns", "exclude", "group", "day", "name", "missing"):
            setattr(self, option, _as_list(getattr(self, option)))
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"the decimal option must be '.' or ',', not {self.decimal!r}")
        if self.repeats not in (None, *REPEATS):
            raise ValueError(
                f"the repeats option must be one of {quote_names(REPEATS)}, not {self.repeats!r}"
            )
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise ValueError(
                f"the header option must be a line number, or 0 for none, not {self.header!r}"
            )

    @property
    def keys(self) -> list[str]:
        """The columns that the caller gave a role other than that of a node."""
        named = (self.time, self.beep, *self.name, *self.group, *self.day)
        return [column for column in named if column is not None]

    @property
    def alters_values(self) -> bool:
        """Whether anything was asked for beyond the numbers as they stand."""
        choices = (self.field, self.start, self.end, self.transform)
        lists = (self.columns, self.exclude, self.keys, self.missing)
        switches = (self.center, self.drop_constant)
        return any(switches) or any(lists) or any(choice is not None for choice in choices)

    def rejoin_name(self, columns: Iterable[str]) -> None:
        """Undo the command line's split at commas, if they belong to one column's name."""
        if len(self.name) > 1 and (whole := ",".join(self.name)) in columns:
            self.name = [whole]

    def note_field(self, field: str) -> None:
        """Say which of several values was taken for each series, unless the caller chose."""
        if self.field is None:
            self.decide(f"Took the values from {field!r}; the field option chooses others.")

    def refuse(self, kind: str, *options: str) -> None:
        """Reject options that mean nothing for this kind of file."""
        for option in options:
            if getattr(self, option) is not None:
                raise ValueError(f"the {option} option does not apply to {kind}; leave it out")


def _as_list(names: str | float | Iterable[str | float] | None) -> list[str]:
    if names is None:
        return []
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [str(names)]
    return list(dict.fromkeys(map(str, names)))


def require_names(wanted: Iterable[str], known: Iterable[str], what: str = "column") -> None:
    """Raise for the names that the file lacks, with the nearest that it has to the first."""
    known = dict.fromkeys(known)
    if absent := [name for name in wanted if name not in known]:
        folded = {other.lower(): other for other in known}
        near = difflib.get_close_matches(absent[0].lower(), folded, n=1)
        hint = f"did you mean {folded[near[0]]!r}?" if near else f"it has {quote_names(known)}"
        raise ValueError(f"the file has no {what} {quote_all(absent)}; {hint}")


def choose_part(
    titles: list[str], holds_numbers: Callable[[str], bool], what: str, request: Request
) -> str:
    """The sheet or object that the sheet option names or numbers, else the only one of numbers."""
    if request.sheet is not None:
        by_number = {str(number): title for number, title in enumerate(titles, 1)}
        wanted = str(request.sheet)
        title = wanted if wanted in titles else by_number.get(wanted, wanted)
        require_names([title], titles, what)
        return title
    tables = list(filter(holds_numbers, titles)) or titles[:1]
    if len(tables) > 1:
        raise ValueError(
            f"the {what}s {quote_all(tables)} all hold numbers; choose one with the sheet option"
        )
    if len(titles) > 1:
        request.decide(f"Read the {what} {tables[0]!r}; the others hold no table of numbers.")
    return tables[0]
