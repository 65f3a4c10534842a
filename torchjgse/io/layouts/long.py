"""Bring a long table, with a row for each time and series, to a column for each series."""

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.log import count, spell_stamp
from torchjgse.io.request import Request, require_names
from torchjgse.io.runs.order import find_conflicts, merge_repeats, repeats_remedy
from torchjgse.io.vocabulary import price_field, value_field
from torchjgse.memory import require_memory

_FEWEST_SHARING = 1.25
"""With fewer values for each time, on average, the series are on different clocks."""
_ROUND = 0.1
"""Stamps within this share of a series' step are one round of readings, and not its lags."""


def choose_field(fields: list[str], name: str, request: Request) -> str:
    """The column of a long table that holds the values."""
    if request.field is not None:
        require_names([request.field], fields, "numeric column")
        return request.field
    field = fields[0] if len(fields) == 1 else price_field(fields) or value_field(fields)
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
    if (common := common_times(keys, names)) is not None:
        apart = (keys["clock"] - common["clock"]).max().total_seconds()
        request.decide(
            f"The stamps of each round of {names.name!r} differ by up to {apart:g} seconds; took "
            "the first for all."
        )
        keys = common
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
        request.skip(n_repeats, "repeats", f"Merged {count(n_repeats, 'repeated row')}.")
        numbers, firsts = merge_repeats(numbers, cells, request.repeats)
        cells = cells[firsts]
    if shape[1] > 1 and len(cells) < _FEWEST_SHARING * shape[0]:
        request.doubt(
            f"The series in {names.name!r} seldom share a time, so most values are missing; round "
            "the stamps to a common clock, or if they are subjects, give the group option."
        )
    wide = np.full(shape, np.nan)
    wide.ravel()[cells] = numbers[:, 0]
    # A new row comes from many lines, so it has no line number for messages to give.
    keys = keys[~pd.Index(rows).duplicated()].reset_index(drop=True)
    return pd.DataFrame(wide, columns=pd.Index(nodes, dtype=object), copy=False), keys


def common_times(keys: pd.DataFrame, names: pd.Series) -> pd.DataFrame | None:
    """The keys with one time for each round, if a logger stamps the series one after another."""
    if keys["clock"].dtype.kind != "M" or keys["clock"].nunique() <= names.value_counts().max():
        return None
    rows = keys.assign(name=names).sort_values(["subject", "clock"])
    step = rows.groupby(["subject", "name"])["clock"].diff().median()
    if pd.isna(step):
        return None
    steps = rows.groupby("subject")["clock"].diff()
    rows["round"] = (~(steps <= _ROUND * step)).cumsum()
    firsts = rows.groupby("round")[["stamp", "clock"]].transform("first")
    spread = (rows["clock"] - firsts["clock"]).max()
    twice = rows.drop_duplicates(["clock", "round", "name"]).duplicated(["round", "name"]).any()
    if twice or not pd.Timedelta(0) < spread <= _ROUND * step or step >= pd.Timedelta(days=2):
        return None
    shared = len(rows) >= _FEWEST_SHARING * rows["round"].iloc[-1]
    return keys.assign(stamp=firsts["stamp"], clock=firsts["clock"]) if shared else None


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
