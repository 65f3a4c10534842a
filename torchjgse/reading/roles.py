"""The roles of the columns that say when and whose a row is, and so never become nodes."""

from dataclasses import dataclass, field


@dataclass
class Roles:
    time: list[str]  # Several where the stamp is spread out, as in date and time of day.
    group: list[str]
    day: list[str]
    beep: str | None
    name: str | None
    file: str | None = None  # Where files are the runs of subjects that a column names.
    parts: dict[str, str] = field(default_factory=dict)  # The columns of ``time`` by their units.
    labels: list[str] = field(default_factory=list)  # Neither keys nor series.

    @property
    def owners(self) -> list[str]:
        """The columns that say which series of rows a row belongs to."""
        return [name for name in (*self.group, self.file, self.name) if name is not None]

    @property
    def keys(self) -> list[str]:
        names = (*self.owners, *self.day, *self.time, self.beep)
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def taken(self) -> set[str]:
        return {*self.keys, *self.labels}
