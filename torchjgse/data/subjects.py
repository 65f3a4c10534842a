"""Whose each run is, from any of the ways in which users pass several subjects."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from torchjgse.data.inputs import Given, line_up
from torchjgse.data.sample import as_arrays, take
from torchjgse.data.series import Runs
from torchjgse.exceptions import quote_names

_PER_RUN = [field.name for field in fields(Runs) if field.name != "names"]


@dataclass(frozen=True, eq=False)
class Subjects:
    """Each subject's name, runs and any inputs. All have the same columns, in the same order."""

    names: list[Hashable]
    parts: list[Runs]
    inputs: list[Given] | None = None

    @classmethod
    def of(cls, series: Any, inputs: Any = None) -> Self:
        """Take a mapping from names to series, or runs. Without labels each run is a subject."""
        if isinstance(series, Mapping):
            return cls._of_mapping(series, inputs)
        series, inputs = (list(x) if getattr(x, "ndim", 0) == 3 else x for x in (series, inputs))
        runs, owned = as_arrays(series), defaultdict(list)
        for number, name in enumerate(runs.subjects or range(len(runs.values))):
            owned[name].append(number)
        subjects = cls(list(owned), [take(runs, numbers) for numbers in owned.values()])
        if (given := line_up(inputs, series, runs)) is None:
            return subjects
        own = [given._replace(runs=[given.runs[n] for n in numbers]) for numbers in owned.values()]
        return replace(subjects, inputs=own)

    @classmethod
    def joined(cls, names: list[Hashable], parts: Sequence[Runs]) -> Self:
        """Match the columns of subjects that were read apart: by name, if they have names."""
        columns = next((part.names for part in parts if part.names), None)
        p = len(columns) if columns else parts[0].values[0].shape[1]
        named = zip(names, parts, strict=True)
        return cls(names, [_match(name, part, columns, p) for name, part in named])

    @classmethod
    def _of_mapping(cls, series: Mapping[Hashable, Any], inputs: Any) -> Self:
        if not series:
            raise ValueError("There are no subjects; pass a mapping from names to series.")
        if inputs is not None and not (isinstance(inputs, Mapping) and set(series) <= set(inputs)):
            raise ValueError("inputs must map each subject's name to a table, as the series do.")
        parts, tables = [], []
        for name, own in series.items():
            try:
                parts.append(as_arrays(own))
                given = line_up(None if inputs is None else inputs[name], own, parts[-1])
            except ValueError as error:
                raise ValueError(f"Subject {name!r}: {error}") from None
            tables += [given] if given else []
        kinds = {(tuple(table.names or ()), table.ahead.shape) for table in tables}
        if inputs is not None and (len(kinds) != 1 or len(tables) < len(parts)):
            raise ValueError("Every subject's inputs must have the same columns, in one order.")
        return replace(cls.joined(list(series), parts), inputs=tables or None)

    @property
    def p(self) -> int:
        """The number of nodes."""
        return int(self.parts[0].values[0].shape[1])

    @cached_property
    def ranges(self) -> np.ndarray:
        """How far each subject's nodes range over the rows that have a past. NaN if empty."""
        return np.array([_range([np.asarray(run) for run in own.values]) for own in self.parts])

    def refuse_unusable(self) -> None:
        """Raise if a run has no rows, or a column varies within nobody."""
        for name, runs in zip(self.names, self.parts, strict=True):
            if not all(map(len, runs.values)):
                raise ValueError(f"Subject {name!r} has a run with no rows; leave it out.")
        measured, varies = (
            ~np.isnan(self.ranges).all(0),
            (self.ranges != 0) & ~np.isnan(self.ranges),
        )
        if (fixed := measured & ~varies.any(0)).any():
            columns = np.array(self.parts[0].names or range(self.p))[fixed]
            raise ValueError(
                f"Columns {quote_names(columns)} are constant within every subject, so they "
                "describe the subject and not the moment; drop them."
            )

    def only(self, numbers: Sequence[int]) -> Self:
        """Keep the subjects with these numbers."""
        names, parts = [self.names[n] for n in numbers], [self.parts[n] for n in numbers]
        inputs = self.inputs and [self.inputs[n] for n in numbers]
        return replace(self, names=names, parts=parts, inputs=inputs)

    def one(self, number: int) -> tuple[Runs, Given | None]:
        """Return a subject's runs, labelled with their number, and their inputs."""
        runs = self.parts[number]
        given = None if self.inputs is None else self.inputs[number]
        return replace(runs, subjects=[number] * len(runs.values)), given

    def together(self) -> tuple[Runs, Given | None]:
        """Return the runs and the inputs of `one`, for everyone."""
        parts = [self.one(number)[0] for number in range(len(self.parts))]
        columns = {name: [getattr(part, name) for part in parts] for name in _PER_RUN}
        joined: dict[str, Any] = {
            name: None if any(own is None for own in lists) else [x for own in lists for x in own]
            for name, lists in columns.items()
        }
        runs, inputs = replace(parts[0], **joined), self.inputs
        if inputs is None:
            return runs, None
        return runs, inputs[0]._replace(runs=[run for own in inputs for run in own.runs])


def _range(runs: list[np.ndarray]) -> np.ndarray:
    rows = np.concatenate([run[1:][~np.isnan(run[:-1]).all(1)] for run in runs])
    return np.fmax.reduce(rows, initial=np.nan) - np.fmin.reduce(rows, initial=np.nan)


def _match(name: Hashable, runs: Runs, columns: list[str] | None, p: int) -> Runs:
    if runs.names and columns and runs.names != columns:
        if odd := sorted(set(runs.names) ^ set(columns)):
            raise ValueError(
                f"Subject {name!r} differs from the first in columns {quote_names(odd)}; "
                "add them, with NaN where they were not measured, or drop them."
            )
        order = [runs.names.index(column) for column in columns]
        runs = replace(runs, values=[run[:, order] for run in runs.values])
    if (own := runs.values[0].shape[1]) != p:
        raise ValueError(
            f"Subject {name!r} has {own} columns and the first has {p}; "
            "pass (time, nodes) series of the same nodes for everyone."
        )
    return replace(runs, names=columns)
