"""Write files whole or not at all, and read torch files without running code."""

import os
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of ``path`` only if all goes well."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    draft = path.with_name(f".{uuid.uuid4().hex}.{path.name}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def save_plain(content: Any, path: PathLike) -> None:
    """Save tensors, numbers, strings, lists and dicts, atomically."""
    with replacing(path) as draft, draft.open("wb") as file:
        torch.save(content, file)


def load_plain(path: PathLike) -> Any:
    """Load what `save_plain` wrote. Anything else, or a damaged file, is a ValueError."""
    with Path(path).open("rb") as file:
        try:
            # torch.load does not look at the checksums, so a flipped bit would pass for a weight.
            with zipfile.ZipFile(file) as archive:
                if archive.testzip() is not None:
                    raise zipfile.BadZipFile("A checksum does not match.")
            file.seek(0)
            return torch.load(file, map_location="cpu", weights_only=True)
        except MemoryError:
            raise
        except Exception as error:  # A damaged archive can fail in any way at all.
            raise ValueError(
                f"{path} is damaged, or was not written by torchjgse; restore it or fit again."
            ) from error
