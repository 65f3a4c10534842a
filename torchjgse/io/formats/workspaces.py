"""Find the table among the objects that R, MATLAB or NumPy saved."""

import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from torchjgse.io.formats.archives import BLOCK, blaming_damage, import_extra, require_room
from torchjgse.io.request import Request, choose_part
from torchjgse.io.vocabulary import suggested_role

R_SIGNATURES = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_MAT_HEADER, _MAT_COMPRESSED = 128, 15

Found: TypeAlias = pd.DataFrame | np.ndarray


def read_r(path: Path, request: Request) -> list[Found]:
    """The table of an unpacked ``.rds`` or ``.RData`` file, or its list of runs. No code is run."""
    rdata = import_extra("rdata", "R", "r")
    conversion = rdata.conversion

    def data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
        """Spread the matrices that are columns, as from scale(), and keep repeated names."""
        flat = []
        for name, column in zip(attributes["names"], columns, strict=True):
            if getattr(column, "ndim", 1) == 2:
                parts = pd.DataFrame(column.to_pandas() if hasattr(column, "dims") else column)
                alone = parts.shape[1] == 1
                flat += [(name if alone else f"{name}.{k}", v.to_numpy()) for k, v in parts.items()]
            else:
                flat.append(
                    (name, pd.Series(column).to_numpy() if type(column) is list else column)
                )
        names, vectors = zip(*flat, strict=True)
        frame = conversion.dataframe_constructor(dict(enumerate(map(_quiet, vectors))), attributes)
        return frame.set_axis(list(names), axis=1)

    class Converter(conversion.SimpleConverter):  # type: ignore[name-defined]
        """Looks at the attributes that rdata's constructors are not shown."""

        def _convert_next(self, data: Any) -> Any:
            item, value = getattr(data, "object", data), super()._convert_next(data)
            if item.attributes is None or not isinstance(value, dict | np.ndarray):
                return value
            attributes = conversion.convert_attrs(item, self._convert_next)
            if "data.frame" in list(attributes.get("class", ())):
                return data_frame(map(self._convert_next, item.value), attributes)
            # The index of an xts has a zone and no class.
            return _r_times(value, attributes) if "tzone" in attributes else value

    classes = {
        **conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, _: columns,
        "integer64": _r_big_integers,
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
        objects = Converter(classes, default_encoding="utf-8").convert(parsed)
    if request.sheet is None:
        is_workspace = content[:2] == b"RD"
        objects = (
            {k: _as_runs(v) for k, v in objects.items()} if is_workspace else _as_runs(objects)
        )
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


def read_npz(path: Path, request: Request) -> list[Found]:
    """The matrix of a ``.npz`` file that holds its names or times too."""
    arrays = {}
    damage = f"{path.name!r} is a damaged .npz file; save it again"
    with blaming_damage(damage), path.open("rb") as file, np.load(file) as archive:
        for name in archive:
            with suppress(ValueError):  # Objects are never unpickled.
                arrays[name] = archive[name]
    if isinstance(request.sheet, str):
        request.sheet = request.sheet.removesuffix(".npy")
    return _choose(arrays, path, request)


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
    tables = dict(_tables(objects, "", {}))
    if not tables:
        raise ValueError(f"{path.name!r} holds no data frame or matrix of numbers; export a CSV")
    return tables[choose_part(list(tables), lambda _: True, "object", request)]


def _as_runs(item: Any) -> Any:
    """A named list of tables with the same columns, as from split(), has one a subject."""
    if not isinstance(item, Mapping) or len(item) < 2:
        return item
    tables = [_as_table(member, {}) for member in item.values()]
    frames = [table for table in tables if isinstance(table, pd.DataFrame)]
    if len(frames) < len(item) or len({tuple(frame.columns) for frame in frames}) > 1:
        return item
    return _owned(frames, list(item))


def _owned(runs: list[Any], subjects: list[str]) -> list[Any]:
    for run, subject in zip(runs, subjects, strict=False):
        if isinstance(run, pd.DataFrame):
            run.attrs["subject"] = str(subject)
    return runs


def _tables(item: Any, name: str, siblings: Mapping[str, Any]) -> Iterator[tuple[str, list[Found]]]:
    """Each table within an object, under a name like ``study.data``."""
    if (table := _as_table(item, siblings)) is not None:
        yield name or "data", [table]
    elif isinstance(item, Mapping):
        inner = [
            found
            for key, member in item.items()
            for found in _tables(member, f"{name}.{key}".lstrip("."), item)
        ]
        columns = {key: member for key, member in item.items() if _is_vector(member)}
        if not inner and len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            inner = [(name or "data", [pd.DataFrame(columns)])]
        yield from inner
    elif fields := _fields(item):
        subjects = next((own for own in fields.values() if _are_names(own)), [])
        beside = {key: other for key, other in siblings.items() if other is not item}
        for key, members in fields.items():
            for title, runs in _tables(members, f"{name}.{key}".lstrip("."), beside):
                yield title, _owned(runs, subjects if len(subjects) == len(runs) else [])
    elif isinstance(item, list) or (isinstance(item, np.ndarray) and item.dtype.kind == "O"):
        members = item if isinstance(item, list) else list(item.flat)
        found = [_as_table(own, siblings) for own in members if getattr(own, "size", 0) > 1]
        if found and all(run is not None for run in found):
            yield name or "data", [run for run in found if run is not None]


def _fields(item: Any) -> dict[str, list[Any]]:
    """The values of each field of a struct array."""
    if not (isinstance(item, list) and item and all(isinstance(own, Mapping) for own in item)):
        return {}
    return {key: [member.get(key) for member in item] for key in item[0]}


def _is_vector(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.ndim == 1 and len(item) > 1


def _are_names(item: Any) -> bool:
    is_list = _is_vector(item) or isinstance(item, list)
    return is_list and all(isinstance(name, str) for name in item) and len(set(item)) == len(item)


def _as_table(item: Any, siblings: Mapping[str, Any]) -> Found | None:
    """A frame or a matrix. Names or times beside a matrix belong to the axis of their length."""
    if hasattr(item, "dims"):  # An R matrix with dimnames.
        item = item.copy(data=_quiet(item.to_numpy()))
        item = item.to_pandas().rename_axis(index=None) if item.ndim == 2 else item.to_numpy()
    if isinstance(item, pd.DataFrame):
        return item
    if not isinstance(item, np.ndarray) or item.dtype.kind not in "fiub" or item.ndim not in (2, 3):
        return None
    item = np.ma.filled(_quiet(item).astype(np.float64), np.nan)
    if item.ndim == 3:
        return item
    lists = [own for other in siblings.values() for own in (other, *_fields(other).values())]
    names = next((own for own in lists if _are_names(own) and len(own) in item.shape), [])
    clocks = (own for key, own in siblings.items() if suggested_role(key) == "time")
    times: Any = next((own for own in clocks if _is_vector(own) and len(own) in item.shape), [])
    if _are_names(times) and len(names) == len(times):  # Dates as text are no names of nodes.
        names = next((own for own in lists if _are_names(own) and own is not times), [])
    if item.shape[1] != len(names) and len(times) != len(item) and (len(names) or len(times)):
        item = item.T
    frame = pd.DataFrame(item).add_prefix("x")
    if len(names) == item.shape[1]:
        frame.columns = pd.Index([name.strip() for name in names])
    return frame.set_axis(pd.Index(times, name="time")) if len(times) == len(item) else frame


def _quiet(values: Any) -> Any:
    """R's NA is a signalling NaN, which makes arithmetic warn."""
    is_real = type(values) is np.ndarray and values.dtype.kind == "f"
    return np.where(np.isnan(values), np.nan, values) if is_real else values


def _r_big_integers(bits: Any, _: Mapping[str, Any]) -> np.ndarray:
    """The package bit64 keeps an integer in the bits of a double, and NA as the lowest."""
    whole = np.asarray(bits, np.float64).view(np.int64)
    return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)


def _instants(numbers: Any, unit: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(
        np.ma.filled(np.ma.asarray(_quiet(numbers), np.float64), np.nan), unit=unit
    )


def _r_times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    times = _instants(seconds, "s")
    with suppress(KeyError, ValueError, IndexError):  # R's local zone has no name.
        return times.tz_localize("UTC").tz_convert(zone) if zone else times
    return times


def _r_time_series(values: Any, attributes: Mapping[str, Any]) -> Any:
    if not isinstance(frame := _as_table(values, {}), pd.DataFrame):
        return values
    start, _, frequency = attributes["tsp"]
    steps = round(start * frequency) + np.arange(len(frame))
    if frequency not in (4, 12) or start < 1000:
        return frame.set_axis(pd.Index(steps, name="time"))
    months = steps * int(12 / frequency) - 12 * 1970
    return frame.set_axis(pd.Index(months.astype("datetime64[M]"), name="time"))


def _r_zoo(values: Any, attributes: Mapping[str, Any]) -> Any:
    if not isinstance(frame := _as_table(values, {}), pd.DataFrame):
        return values
    times = attributes["index"]
    is_xts = "xts" in list(attributes["class"]) and not isinstance(times, pd.DatetimeIndex)
    return frame.set_axis(pd.Index(_instants(times, "s") if is_xts else times, name="time"))
