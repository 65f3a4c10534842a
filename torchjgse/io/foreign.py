"""Take Polars frames and xarray arrays as pandas frames, without importing either library."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from torchjgse.io.vocabulary import suggested_role

_ROW_ROLES = ("time", "beep", "day", "run", "subject")


def is_foreign(table: Any) -> bool:
    """Tell whether this is an object of Polars or of xarray."""
    return _library(table) in ("polars", "xarray")


def to_pandas(table: Any) -> Any:
    """Return a Polars or xarray object as a DataFrame with its keys in the index; else as it is."""
    if not is_foreign(table):
        return table
    return _from_polars(table) if _library(table) == "polars" else _from_xarray(table)


def _library(table: Any) -> str:
    return type(table).__module__.partition(".")[0]


def _from_polars(table: Any) -> Any:
    """Polars has no index, so its dates, and whole numbers or text named as keys, become one."""
    table = table.collect() if hasattr(table, "collect") else table
    if not hasattr(table, "get_columns"):
        return table.to_numpy()
    # Its own to_pandas would need pyarrow.
    frame = pd.DataFrame({column.name: column.to_numpy() for column in table.get_columns()})
    keys = []
    for column in table.get_columns():
        if column.dtype.is_temporal():
            if zone := getattr(column.dtype, "time_zone", None):
                frame[column.name] = frame[column.name].dt.tz_localize("UTC").dt.tz_convert(zone)
            keys.append(column.name)
        elif suggested_role(column.name) in _ROW_ROLES and _holds_keys(frame[column.name]):
            keys.append(column.name)
    return frame.set_index(keys) if keys else frame


def _holds_keys(column: pd.Series) -> bool:
    """Keys keep to one direction or stand still, where a measurement moves both ways."""
    if column.dtype.kind not in "iuf":
        return True
    steps = np.diff(column.to_numpy(np.float64))
    return bool(min((steps < 0).sum(), (steps > 0).sum()) <= len(steps) / 4)


def _from_xarray(array: Any) -> Any:
    """Time runs down and the nodes across; any other dimension tells the runs apart."""
    if hasattr(array, "data_vars"):
        several = len(array.data_vars) > 1
        array = array.to_array("variable") if several else array[next(iter(array.data_vars))]
    if array.ndim < 2:
        return array.to_numpy()
    roles = {dim: suggested_role(str(dim)) for dim in array.dims}
    clocks = [dim for dim in array.dims if _holds_dates(array[dim].to_numpy())]
    clocks += [dim for dim in array.dims if roles[dim] in ("time", "beep")]
    time = clocks[0] if clocks else array.dims[-2]
    others = [dim for dim in array.dims if dim != time]
    nodes = [dim for dim in others if roles[dim] == "name"]
    node = (nodes or [dim for dim in others if roles[dim] not in _ROW_ROLES] or others)[-1]
    owners = [dim for dim in others if dim != node]
    rows = array.get_index(time)
    if owners:
        rows = pd.MultiIndex.from_product([*map(array.get_index, owners), rows])
    values = array.transpose(*owners, time, node).to_numpy().reshape(len(rows), -1)
    return pd.DataFrame(values, rows, array.get_index(node), copy=False)


def _holds_dates(labels: np.ndarray) -> bool:
    dates = (datetime.date, pd.Period)
    return labels.dtype.kind in "Mm" or any(isinstance(label, dates) for label in labels[:1])
