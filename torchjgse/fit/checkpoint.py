"""A folder in which a long fit keeps its finished tasks.

The name of each file ends in a key that is made from the fit's fingerprint. So a fit can read,
replace and remove only its own files, whoever else uses the folder and whenever. This needs no
lock, which a killed process could leave behind and a network's file system might not honour.
"""

import hashlib
import io
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchjgse.files import PathLike, load_plain, save_plain

_LABEL = "fingerprint"

_KEY_DIGITS = 16
"""64 bits of the hash, so that two fits do not meet by chance."""


class Checkpoint(os.PathLike[str]):
    """The files of one fit in ``folder``.

    It is a path, so whoever gives it as a fit's ``checkpoint`` can `clear` it afterwards.
    With ``only_tiled`` a dense fit, which is soon over, does not use it.
    """

    def __init__(self, folder: PathLike, only_tiled: bool = False) -> None:
        self.folder, self.only_tiled = Path(folder), only_tiled
        self._key: str | None = None

    def __fspath__(self) -> str:
        return str(self.folder)

    def open(self, fingerprint: dict[str, str]) -> list[str]:
        """Start or resume the fit with this fingerprint, unless the folder keeps another's work.

        Return the parts of the fingerprint in which that other fit differs, if there is one.
        """
        key = _hash(repr(sorted(fingerprint.items())).encode())[:_KEY_DIGITS]
        if not self._has_tasks(key):
            for label in self.folder.glob(_name(_LABEL, "?" * _KEY_DIGITS)):
                if self._has_tasks(label.name.split(".")[1]):
                    with suppress(LookupError):  # An unreadable label stands in no one's way.
                        return differences(fingerprint, _read(label))
        self._key = key
        self.save(_LABEL, fingerprint)
        return []

    def save(self, task: str, result: Any) -> None:
        """Keep a result that is made of tensors and plain values."""
        path, buffer = self._path(task), io.BytesIO()
        torch.save(result, buffer)
        payload = np.frombuffer(buffer.getbuffer(), np.uint8)
        self.folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # The same fit has ended elsewhere, and is clearing up.
            save_plain({"payload": torch.from_numpy(payload), "seal": _seal(path, payload)}, path)

    def load(self, task: str) -> Any:
        """Return a task's result, or raise ``LookupError`` if it is missing or damaged."""
        return _read(self._path(task))

    def can_resume(self) -> bool:
        """Return whether the fit has finished any task."""
        return self._key is not None and self._has_tasks(self._key)

    def clear(self) -> None:
        """Remove the fit's files, with any drafts that a killed process has left."""
        if self._key is not None:
            for file in list(self.folder.glob(_name("*", self._key))):
                file.unlink(missing_ok=True)

    def _path(self, task: str) -> Path:
        assert self._key is not None, "The checkpoint is not open."
        return self.folder / _name(task, self._key)

    def _has_tasks(self, key: str) -> bool:
        return any(self.folder.glob(_name("[!.]*-*", key)))


def differences(first: dict[str, str], second: dict[str, str]) -> list[str]:
    """Return the parts in which two fingerprints differ."""
    return [part for part in first | second if first.get(part) != second.get(part)]


def _name(task: str, key: str) -> str:
    return f"{task}.{key}.pt"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _seal(path: Path, payload: np.ndarray) -> str:
    """Tie a result to its file's name, so that neither an edited nor a renamed file can pass."""
    return _hash(path.name.encode() + payload.tobytes())


def _read(path: Path) -> Any:
    with suppress(FileNotFoundError, ValueError):
        match load_plain(path):
            case {"payload": torch.Tensor(dtype=torch.uint8) as payload, "seal": str(seal)}:
                if payload.is_contiguous() and seal == _seal(path, payload.numpy()):
                    return torch.load(io.BytesIO(payload.numpy().data), "cpu", weights_only=True)
    raise LookupError(path)
