"""Whose each run is, from any of the ways in which users pass several subjects."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from torchjgse.data.sample import as_arrays
from torchjgse.data.series import Runs
from torchjgse.exceptions import quote_names

_PER_RUN = [field.name for field in fields(Runs) if field.name != "names"]


@dataclass(frozen=True, eq=False)
class Subjects:
    """Each subject's name and runs. All have the same columns, in the same order."""

    names: list[Hashable]
    parts: list[Runs]

    @classmethod
    def of(cls, series: Any) -> Self:
        """Take a mapping from names to series, or runs. Without labels each run is a subject."""
        if isinstance(series, Mapping):
            if not series:
                raise ValueError("There are no subjects; pass a mapping from names to series.")
            return cls.joined(list(series), [_read(name, own) for name, own in series.items()])
        runs = as_arrays(list(series) if getattr(series, "ndim", None) == 3 else series)
        owned: dict[Hashable, list[int]] = {}
        for number, name in enumerate(runs.subjects or range(len(runs.values))):
            owned.setdefault(name, []).append(number)
        return cls(list(owned), [_take(runs, numbers) for numbers in owned.values()])

    @classmethod
    def joined(cls, names: list[Hashable], parts: Sequence[Runs]) -> Self:
        """Match the columns of subjects that were read apart: by name, if they have names."""
        columns = next((part.names for part in parts if part.names), None)
        p = len(columns) if columns else parts[0].values[0].shape[1]
        named = zip(names, parts, strict=True)
        return cls(names, [_match(name, part, columns, p) for name, part in named])

    @property
    def p(self) -> int:
        """The number of nodes."""
        return int(self.parts[0].values[0].shape[1])

    @cached_property
    def constant(self) -> np.ndarray:
        """For each subject and node, whether it takes fewer than two values."""
        rows = (np.concatenate(part.values) for part in self.parts)
        return np.array(
            [
                ~(np.fmin.reduce(own, initial=np.inf) < np.fmax.reduce(own, initial=-np.inf))
                for own in rows
            ]
        )

    def each(self) -> Iterator[Runs]:
        """Yield each subject's runs, labelled with the subject's number."""
        for number, part in enumerate(self.parts):
            yield replace(part, subjects=[number] * len(part.values))

    def together(self) -> Runs:
        """Return all the runs of `each`, with whatever is known of every one of them."""
        parts = list(self.each())
        columns = {name: [getattr(part, name) for part in parts] for name in _PER_RUN}
        joined = {
            name: None if any(own is None for own in lists) else [x for own in lists for x in own]
            for name, lists in columns.items()
        }
        return replace(parts[0], **joined)  # type: ignore[arg-type]


def _read(name: Hashable, series: Any) -> Runs:
    try:
        return as_arrays(series)
    except ValueError as error:
        raise ValueError(f"Subject {name!r}: {error}") from None


def _take(runs: Runs, numbers: list[int]) -> Runs:
    known = {name: own for name in _PER_RUN if (own := getattr(runs, name)) is not None}
    taken: dict[str, Any] = {name: [own[n] for n in numbers] for name, own in known.items()}
    return replace(runs, **taken)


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
