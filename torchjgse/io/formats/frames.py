"""Make a table of a DataFrame or an array, whether it came from a file or from the caller."""

import numpy as np
import pandas as pd

from torchjgse.io.formats.header import default_names, flatten_levels
from torchjgse.io.log import Log
from torchjgse.io.request import Request, require_names
from torchjgse.io.runs.index import find_levels
from torchjgse.io.table import BYTES_PER_CELL, Table, name_columns
from torchjgse.io.vocabulary import suggested_role
from torchjgse.memory import require_memory


def frame_table(frame: pd.DataFrame, request: Request) -> Table:
    """The levels of the index become the first columns, as they would in a CSV file."""
    rows = [
        [str(name).strip() for name in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    names: list[str | None] = list(rows[0]) if len(rows) == 1 else flatten_levels(rows, request)
    index, subject = frame.index, frame.attrs.get("subject")
    frame = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    group: list[str] = []
    if index.name is not None or not isinstance(index, pd.RangeIndex):
        labels, group = _name_levels(index)
        names = [*labels, *names]
        levels = index.set_names(range(index.nlevels)).to_frame(index=False)
        frame = pd.concat([levels, frame], axis=1, ignore_index=True)
    if subject is not None and "subject" not in names:
        frame[frame.shape[1]], names, group = str(subject), [*names, "subject"], ["subject"]
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            frame[position] = frame[position].array.__arrow_array__().to_pandas()
            dtype = frame[position].dtype
        if dtype == np.dtype(object) and not all(map(pd.api.types.is_scalar, frame[position])):
            frame[position] = frame[position].map(_hide_nested)
        elif isinstance(dtype, pd.PeriodDtype):
            frame[position] = frame[position].dt.to_timestamp()
        elif isinstance(dtype, pd.CategoricalDtype):
            frame[position] = np.asarray(frame[position])
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    frame = name_columns(frame, names, request)
    return Table(frame, np.zeros(len(frame), int), request.decimal, group=group)


def _hide_nested(cell: object) -> object:
    """A list or a struct is neither a value nor a key, so only its kind is kept, as text."""
    return f"<{type(cell).__name__}>" if pd.api.types.is_list_like(cell) else cell


def _name_levels(index: pd.Index) -> tuple[list[str], list[str]]:
    """A name for each level, and those of the levels that tell subjects apart."""
    names = ["" if name is None else str(name) for name in index.names]
    if index.nlevels == 1:
        return names, []
    names = [name or f"level {number}" for number, name in enumerate(names)]
    levels = find_levels(index.set_names(names), Log())
    if levels is None:
        return names, []
    if levels.time is not None and levels.time.name in names and "time" not in names:
        position = names.index(levels.time.name)
        names[position] = "time" if index.names[position] is None else names[position]
    subjects = [str(level.name) for level in levels.subjects]
    return names, [name for name in subjects if suggested_role(name) != "name"]


def array_table(runs: np.ndarray) -> Table:
    """Load an array of ``(runs, time, nodes)``, for options that cannot leave it as it is."""
    require_memory(
        runs.size * BYTES_PER_CELL,
        "transforming or selecting from the array",
        "save it as it is to be fitted and read it without options, which copies nothing",
    )
    n_runs, n_rows, n_nodes = runs.shape
    frame = pd.DataFrame(
        runs.reshape(-1, n_nodes).astype(np.float64),
        index=pd.RangeIndex(n_runs * n_rows, name="row"),
        columns=default_names(n_nodes),
        copy=False,
    )
    return Table(frame, blocks=np.repeat(np.arange(n_runs), n_rows), only_series=True)


def as_stack_of_runs(array: np.ndarray, name: str, request: Request) -> np.ndarray:
    """View an array as ``(runs, time, nodes)``."""
    if array.dtype.kind not in "fiub" or array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{name!r} holds {array.dtype} in shape {array.shape}; save real numbers in "
            "shape (time, nodes) or (runs, time, nodes)"
        )
    if array.ndim == 3 and request.field is not None:
        features = [str(number) for number in range(array.shape[2])]
        require_names([str(request.field)], features, "feature")
        request.decide(f"Took feature {request.field} of the array of shape {array.shape}.")
        array, request.field = array[:, :, int(request.field)], None
    elif array.ndim == 3 and request.transpose is None and len(array) > max(array.shape[1:]):
        request.doubt(
            f"The array of shape {array.shape} was read as (runs, time, nodes), but has more runs "
            "than times. If it is (time, nodes, features), take one feature with the field "
            "option, such as 0; or else set the transpose option to false."
        )
    axes = ("runs, " if array.ndim == 3 else "") + (
        "nodes, time" if request.transpose else "time, nodes"
    )
    request.decide(f"Took the array's shape {array.shape} as ({axes}).")
    runs = array[np.newaxis] if array.ndim == 2 else array
    return runs.swapaxes(1, 2) if request.transpose else runs
