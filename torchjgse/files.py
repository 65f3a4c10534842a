"""Write files whole or not at all, and read torch files that hold plain values only."""

import io
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]

_DRAFT_LETTERS = 50
"""How much of a file's name its draft repeats. All of it could exceed the 255 bytes of a name."""

_NO_ROOM = ("allocate memory", "not enough memory", "bad_alloc", "new thread", "map segment")
"""How torch, Python and the loader of libraries say that memory has run out."""


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of ``path`` only if all goes well.

    A link is followed, and an earlier file's permissions are kept.
    """
    path = Path(os.path.realpath(path) if os.path.islink(path) else path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    draft = path.with_name(f".{uuid.uuid4().hex}.{path.name[-_DRAFT_LETTERS:]}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.is_file():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        if error.strerror and error.filename in (None, str(draft)):  # Name what the user knows.
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)


def save_plain(content: Any, path: PathLike) -> None:
    """Save tensors, numbers, strings, lists and dicts, atomically."""
    import torch  # Not at the top, where it would hold up the command's help.

    # Writing to the file itself, torch would report a full disk as an obscure RuntimeError.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with replacing(path) as draft:
        draft.write_bytes(buffer.getbuffer())


def load_plain(path: PathLike) -> Any:
    """Load what `save_plain` wrote. Anything else, or a damaged file, is a ValueError.

    From torch 2.10 on, no code in the file can run. Earlier versions have known holes in
    ``weights_only`` (CVE-2025-32434, CVE-2026-24747), so with them the file must be trusted.
    """
    import torch

    with Path(path).open("rb") as file:
        try:
            return torch.load(_verified(file), map_location="cpu", weights_only=True)
        except Exception as error:  # A damaged archive can fail in any way at all.
            if is_out_of_memory(error):
                raise MemoryError(f"There is not enough memory to read {path}.") from error
            raise ValueError(
                f"{path} is damaged, or was not written by torchjgse; restore it or fit again."
            ) from error


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether an error is a failed allocation, which not everyone calls a MemoryError."""
    vague = isinstance(error, RuntimeError | ImportError | OSError)
    return isinstance(error, MemoryError) or (vague and any(s in str(error) for s in _NO_ROOM))


def _verified(file: BinaryIO) -> io.BytesIO:
    """Return a new archive of the members of ``file``, all of which have the right checksum.

    Torch does not look at checksums, and reads some damaged headers differently from `zipfile`.
    Given only this copy, it sees no byte that was not checked, and none of its older formats.
    """
    size, copy = os.fstat(file.fileno()).st_size, io.BytesIO()
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(copy, "w") as clean:
        if sum(member.file_size for member in archive.infolist()) > size:
            raise zipfile.BadZipFile("Torch does not compress, so the sizes are wrong.")
        for member in archive.infolist():
            clean.writestr(member.filename, archive.read(member))
    copy.seek(0)
    return copy
