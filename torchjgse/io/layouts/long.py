"""Bring a long table, with a row for each time and series, to a column for each series."""

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.log import count, spell_stamp
from torchjgse.io.request import Request, require_names
from torchjgse.io.runs.order import find_conflicts, merge_repeats, repeats_remedy
from torchjgse.io.vocabulary import fold, price_field
from torchjgse.memory import require_memory


def choose_field(fields: list[str], name: str, request: Request) -> str:
    """The column of a long table that holds the values."""
    if request.field is not None:
        require_names([request.field], fields, "numeric column")
        return request.field
    values = [field for field in fields if fold(field) == "value"]
    field = fields[0] if len(fields) == 1 else price_field(fields) or next(iter(values), None)
    if field is None:
        raise ValueError(
            f"each {name!r} has several values ({quote_names(fields)}); choose one with the field "
            f"option to make each {name!r} a node, or name {name!r} in the group option"
        )
    request.note_field(field)
    return field


def widen(
    values: pd.Series, names: pd.Series, keys: pd.DataFrame, request: Request
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Spread a long table into a column for each name, with the keys of its new rows."""
    if "clock" not in keys:
        raise ValueError(f"a table that is long in {names.name!r} needs the time option")
    rows = keys.groupby(["subject", "day", "clock"], sort=False).ngroup().to_numpy()
    columns, nodes = pd.factorize(_one_spelling(names, rows, request))
    shape = (int(rows.max()) + 1, len(nodes))
    require_memory(
        32 * shape[0] * shape[1],
        f"a table of {shape[0]:,} times by {shape[1]:,} series",
        "round the time stamps to a common clock, or check the name option",
    )
    cells, numbers = rows * shape[1] + columns, values.to_numpy()[:, None]
    if n_repeats := pd.Index(cells).duplicated().sum():
        conflicts = find_conflicts(numbers, cells)
        if len(conflicts) and request.repeats is None:
            first, second = keys.index[conflicts[cells[conflicts] == cells[conflicts[0]]][:2]]
            raise ValueError(
                f"{keys.index.name}s {first} and {second} both hold {names[first]!r} at "
                f"{spell_stamp(keys['stamp'][first])}; {repeats_remedy(n_repeats, len(cells))}"
            )
        request.decide(f"Merged {count(n_repeats, 'repeated row')}.")
        numbers, firsts = merge_repeats(numbers, cells, request.repeats)
        cells = cells[firsts]
    wide = np.full(shape, np.nan)
    wide.ravel()[cells] = numbers[:, 0]
    # A new row comes from many lines, so it has no line number for messages to give.
    keys = keys[~pd.Index(rows).duplicated()].reset_index(drop=True)
    return pd.DataFrame(wide, columns=pd.Index(nodes, dtype=object), copy=False), keys


def _one_spelling(names: pd.Series, rows: np.ndarray, request: Request) -> pd.Series:
    """Merge names that differ only in case or spacing, unless they ever share a time."""
    spellings = names.value_counts().index.to_series()
    folded = spellings.str.normalize("NFKC").str.casefold().str.replace(r"\s|\.$", "", regex=True)
    for _, alike in spellings[folded.duplicated(keep=False)].groupby(folded):
        own = names.isin(alike).to_numpy()
        if names[own].groupby(rows[own]).nunique().max() == 1:
            request.decide(f"Took {quote_names(alike)} as one series.")
            names = names.mask(own, alike.iloc[0])
    return names
