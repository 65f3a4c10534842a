"""Unpack compressed files, but never into more than could be read."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from torchjgse.io.table import REMEDY
from torchjgse.memory import require_memory

BLOCK = 1 << 22
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
# Measurements shrink about tenfold. What shrinks far more is refused before it takes long.
_HIGHEST_RATIO, _ALWAYS_UNPACKED = 200, 50_000_000


@contextmanager
def blaming_damage(message: str) -> Iterator[None]:
    """Turn whatever a library raises on damaged bytes, which has no common type, into one error."""
    try:
        yield
    except (MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic of a Rust library is no Exception.
        raise ValueError(message) from error


def import_extra(module: str, kind: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"reading {kind} files needs {module.partition('.')[0]}: "
            f"pip install 'torchjgse[{extra}]'"
        ) from error


def require_room(unpacked: int, packed: int, name: str) -> None:
    """Refuse content that is too large, from as much of it as is known so far."""
    require_memory(3 * unpacked, f"unpacking and reading {name!r}", REMEDY)
    if unpacked > max(_ALWAYS_UNPACKED, _HIGHEST_RATIO * packed):
        raise MemoryError(
            f"{name!r} unpacks to over {_HIGHEST_RATIO} times its size, and to more than "
            f"{_ALWAYS_UNPACKED // 10**6} MB, which is the limit; if it does hold series, "
            "unpack it or save it without compression"
        )


def is_compressed(signature: bytes) -> bool:
    return signature.startswith(tuple(_OPENERS))


def decompress(path: Path, folder: Path) -> Path:
    """Write the content of a gzip, bzip2 or xz file into a folder, under the same name."""
    damage = f"{path.name!r} is a damaged compressed file; fetch or pack it again"
    target = folder / path.name
    with path.open("rb") as packed, target.open("wb") as file:
        opener = next(open_ for mark, open_ in _OPENERS.items() if packed.peek().startswith(mark))
        with opener(packed) as stream:
            while True:
                with blaming_damage(damage):
                    block = stream.read(BLOCK)
                if not block:
                    return target
                require_room(file.tell() + len(block), packed.tell(), path.name)
                file.write(block)


def list_archive(path: Path) -> list[str] | None:
    """The files in a zip archive; None for a workbook or whatever else is not a plain archive."""
    try:
        with blaming_damage(""), zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except ValueError:
        return None
    # A member is cut off at the size that it declares, so the sizes can be trusted.
    require_room(sum(member.file_size for member in members), path.stat().st_size, path.name)
    names = [member.filename for member in members if not member.is_dir()]
    is_document = any(name.startswith("xl/") or name == "mimetype" for name in names)
    return None if is_document or holds_named_arrays(path) else names


def holds_named_arrays(path: Path) -> bool:
    """Whether an archive is NumPy's and has vectors in it. One of matrices alone is a folder."""
    try:
        with blaming_damage(""), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if not all(name.endswith(".npy") for name in names):
                return False
            headers = [archive.open(name).read(256) for name in names]
    except ValueError:
        return False
    return any(re.search(rb"'shape': \(\d*,?\)", header) for header in headers)


def extract(path: Path, members: list[str], folder: Path) -> list[Path]:
    """Write members of a zip archive into a folder. No name can lead out of it."""
    damage = f"{path.name!r} is a damaged or encrypted archive; unpack it, or fetch it again"
    with blaming_damage(damage), zipfile.ZipFile(path) as archive:
        return [Path(archive.extract(member, folder)) for member in members]
