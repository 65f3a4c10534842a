"""Find the table among the objects that R or MATLAB saved."""

import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from torchjgse.io.formats.archives import BLOCK, blaming_damage, import_extra, require_room
from torchjgse.io.request import Request, choose_part

R_SIGNATURES = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_MAT_HEADER, _MAT_COMPRESSED = 128, 15

Found: TypeAlias = pd.DataFrame | np.ndarray


def read_r(path: Path, request: Request) -> list[Found]:
    """The table of an unpacked ``.rds`` or ``.RData`` file, or its list of runs. No code is run."""
    rdata = import_extra("rdata", "R", "r")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _instants(days, "D"),
        "POSIXct": _r_times,
        "ts": _r_time_series,
        "zoo": _r_zoo,
    }
    content = path.read_bytes()
    damage = f"{path.name!r} is a damaged R file, or holds more than data; use write.csv in R"
    # It warns of each class that it passes over, such as a tibble's.
    with blaming_damage(damage), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        objects = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    return _choose(objects, path, request)


def read_matlab(path: Path, request: Request) -> list[Found]:
    """The matrix of a ``.mat`` file, or its cell array of runs."""
    import scipy.io

    damage = f"{path.name!r} is a damaged MATLAB file; save it again with save -v7"
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise ValueError(f"{path.name!r} is in MATLAB's HDF5 format; save it with save -v7")
        with blaming_damage(damage), warnings.catch_warnings(action="ignore"):
            _measure_matlab(file, path)
            file.seek(0)
            objects = scipy.io.loadmat(file, simplify_cells=True)
    return _choose(
        {name: item for name, item in objects.items() if name[:2] != "__"}, path, request
    )


def _measure_matlab(file: Any, path: Path) -> None:
    """Count what the variables unpack to, without keeping any of it."""
    unpacked = checked = size = path.stat().st_size
    require_room(unpacked, size, path.name)
    file.seek(_MAT_HEADER - 2)
    order = {b"IM": "<", b"MI": ">"}.get(file.read(2))
    while order and len(tag := file.read(8)) == 8:
        kind, n_bytes = struct.unpack(f"{order}II", tag)
        end, stream = min(file.tell() + n_bytes, size), zlib.decompressobj()
        while kind == _MAT_COMPRESSED and file.tell() < end:
            # A thousandth of a block cannot unpack to much more than one.
            unpacked += len(stream.decompress(file.read(min(BLOCK // 1000, end - file.tell()))))
            if unpacked > checked + BLOCK:
                require_room(checked := unpacked, size, path.name)
        file.seek(end)


def _choose(objects: Any, path: Path, request: Request) -> list[Found]:
    tables = dict(_tables(objects, ""))
    if not tables:
        raise ValueError(f"{path.name!r} holds no data frame or matrix of numbers; export a CSV")
    return tables[choose_part(list(tables), lambda _: True, "object", request)]


def _tables(item: Any, name: str, siblings: Any = ()) -> Iterator[tuple[str, list[Found]]]:
    """Each table within an object, under a name like ``study.data``."""
    if (table := _as_table(item, siblings)) is not None:
        yield name or "data", [table]
    elif isinstance(item, Mapping):
        inner = [
            found
            for key, member in item.items()
            for found in _tables(member, f"{name}.{key}".lstrip("."), list(item.values()))
        ]
        columns = {key: member for key, member in item.items() if _is_vector(member)}
        if not inner and len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            inner = [(name or "data", [pd.DataFrame(columns)])]
        yield from inner
    elif isinstance(item, list) or (
        isinstance(item, np.ndarray) and item.shape[1:] == () != item.shape
    ):
        runs = [_as_table(member, siblings) for member in item if np.size(member) > 1]
        if runs and all(run is not None for run in runs):
            yield name or "data", [run for run in runs if run is not None]


def _is_vector(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.ndim == 1 and len(item) > 1


def _as_table(item: Any, siblings: Any) -> Found | None:
    """A frame or a matrix; a list of names beside a matrix names the axis of its length."""
    if hasattr(item, "dims"):  # An R matrix with dimnames.
        item = item.to_pandas().rename_axis(index=None) if item.ndim == 2 else item.to_numpy()
    if isinstance(item, pd.DataFrame):
        return item
    if not isinstance(item, np.ndarray) or item.dtype.kind not in "fiub" or item.ndim not in (2, 3):
        return None
    item = np.ma.filled(item.astype(np.float64), np.nan)
    if item.ndim == 3:
        return item
    for names in filter(_is_vector, siblings):
        if all(isinstance(name, str) for name in names) and len(names) in item.shape:
            values = item if len(names) == item.shape[1] else item.T
            return pd.DataFrame(values, columns=[name.strip() for name in names])
    return pd.DataFrame(item).add_prefix("x")


def _instants(numbers: Any, unit: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(numbers, np.float64), np.nan), unit=unit)


def _r_times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    times = _instants(seconds, "s")
    return times.tz_localize("UTC").tz_convert(zone) if "/" in zone else times


def _r_time_series(values: Any, attributes: Mapping[str, Any]) -> Any:
    if not isinstance(frame := _as_table(values, ()), pd.DataFrame):
        return values
    start, _, frequency = attributes["tsp"]
    steps = round(start * frequency) + np.arange(len(frame))
    if frequency not in (4, 12) or start < 1000:
        return frame.set_axis(pd.Index(steps, name="time"))
    months = steps * int(12 / frequency) - 12 * 1970
    return frame.set_axis(pd.Index(months.astype("datetime64[M]"), name="time"))


def _r_zoo(values: Any, attributes: Mapping[str, Any]) -> Any:
    if not isinstance(frame := _as_table(values, ()), pd.DataFrame):
        return values
    times = attributes["index"]
    is_xts = "xts" in list(attributes["class"]) and not isinstance(times, pd.DatetimeIndex)
    return frame.set_axis(pd.Index(_instants(times, "s") if is_xts else times, name="time"))
