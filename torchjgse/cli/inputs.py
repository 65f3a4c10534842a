"""Read series together with their inputs, which are columns of the same file or of another."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io import read_series

_FOR_ANY_FILE = ("time", "missing", "encoding", "separator", "decimal", "dayfirst")
"""The reading options that say how a file is written, and not what to make of its series."""


class Table(NamedTuple):
    """The runs of some series. Inputs are a frame for each run, or one for all."""

    runs: list[pd.DataFrame]
    inputs: list[pd.DataFrame] | pd.DataFrame | None = None

    @property
    def series(self) -> pd.DataFrame | list[pd.DataFrame]:
        """The runs as `read_series` returns them."""
        return self.runs if len(self.runs) > 1 else self.runs[0]


def read_table(
    files: Path | Sequence[Path],
    reading: dict[str, Any],
    names: list[str] | None = None,
    inputs_file: Path | None = None,
) -> Table:
    """Read the series, and the inputs ``names``: from ``inputs_file``, or else from among them."""
    if inputs_file is not None:
        own = {option: reading[option] for option in _FOR_ANY_FILE if option in reading}
        runs = _read(files, reading)
        inputs = _read(inputs_file, own | {"columns": names})
        if twice := [name for name in inputs[0] if name in runs[0]]:
            raise ValueError(
                f"Columns {quote_names(twice)} are both series and inputs; leave them out of the "
                "series with --exclude, or choose other --inputs."
            )
        return Table(runs, pd.concat(inputs) if len(inputs) > 1 else inputs[0])
    if not names:
        return Table(_read(files, reading))
    if columns := reading.get("columns"):
        reading = reading | {"columns": list(dict.fromkeys([*columns, *names]))}
    runs = _read(files, reading)
    if absent := [name for name in names if name not in runs[0]]:
        raise ValueError(
            f"The inputs {quote_names(absent)} are not among the series that were read "
            f"({quote_names(runs[0].columns)}); check the names, list the series with --columns, "
            "or give --inputs-file."
        )
    if set(runs[0].columns) <= set(names):
        raise ValueError("Every column is among --inputs, so no series is left to fit.")
    names = list(dict.fromkeys(names))
    return Table([run.drop(columns=names) for run in runs], [run[names] for run in runs])


def looking_ahead(table: Table, steps: int, unbounded: Table | None = None) -> Table:
    """End the series at their last value, and the inputs ``steps`` rows later.

    ``unbounded`` is the same file read without ``--end``, which would cut the inputs short too.
    """
    runs, inputs = list(table.runs), table.inputs
    if isinstance(inputs, pd.DataFrame):
        is_timed = inputs.index.name is not None or not pd.api.types.is_integer_dtype(inputs.index)
        return Table(runs, inputs if is_timed else inputs.iloc[: sum(map(len, runs)) + steps])
    if inputs is None:
        return table
    while len(runs) > 1 and runs[-1].isna().all(axis=None):
        runs.pop()
    last, own = runs[-1], inputs[len(runs) - 1]
    for run, longer in zip(*unbounded, strict=True) if unbounded else ():  # type: ignore[arg-type]
        if run.attrs.get("subject") == last.attrs.get("subject") and run.index[0] == last.index[0]:
            own = longer
    length = len(last) - int(last.notna().any(axis=1).to_numpy()[::-1].argmax())
    if len(own) < length + steps:
        raise ValueError(
            f"The inputs {quote_names(own.columns)} must go on for the {steps} step(s) ahead, and "
            f"have {len(own) - length} row(s) after the series. Add rows with the inputs and with "
            "the other series left empty, or take fewer --steps."
        )
    ahead = [*inputs[: len(runs) - 1], own.iloc[: length + steps]]
    return Table([*runs[:-1], last.iloc[:length]], ahead)


def _read(files: Path | Sequence[Path], reading: dict[str, Any]) -> list[pd.DataFrame]:
    series = read_series(files, **reading)
    return series if isinstance(series, list) else [series]
