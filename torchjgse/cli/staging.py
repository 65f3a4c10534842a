"""Replace several files of a folder all together, or not at all."""

import os
import re
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_LEFTOVER = re.compile(r"\.torchjgse-(new|earlier)-[0-9a-f]{32}")
"""The folders of a run that was killed while it wrote."""


@contextmanager
def replacing_files(folder: Path, is_stale: Callable[[Path], bool]) -> Iterator[Path]:
    """Yield a folder to write to, whose files move into ``folder`` only if all goes well.

    The files there that are stale go at the same time. Others stay.
    """
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    with unwinding_at_sigterm(), _lock(folder) as is_locked:
        # Within the folder, so that the moves stay on one file system and cannot stop halfway.
        staging = _new_folder(folder, "new")
        try:
            yield staging
            _swap(staging, folder, is_stale)
        except OSError as error:
            if error.strerror and not error.filename2:  # Name a place that the user knows.
                place = str(error.filename or folder).replace(str(staging), str(folder))
                raise OSError(error.errno, error.strerror, place) from error
            raise
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            for path in missing:
                with suppress(OSError):  # It is empty only after a failure.
                    path.rmdir()
        for path in list(folder.iterdir()) if is_locked else []:
            if _LEFTOVER.fullmatch(path.name):
                shutil.rmtree(path, ignore_errors=True)


@contextmanager
def unwinding_at_sigterm() -> Iterator[None]:
    """Let a job scheduler's request to end run the clean-up, as Ctrl-C does.

    This is for writing only. Elsewhere ending at once loses nothing, and cannot get stuck.
    """
    with ExitStack() as stack:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
            signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        yield


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Wait for any other run that writes here. Yield False where folders cannot be locked."""
    with ExitStack() as stack:
        is_locked = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX)
                is_locked = True
        yield is_locked


def _new_folder(parent: Path, purpose: str) -> Path:
    path = parent / f".torchjgse-{purpose}-{uuid.uuid4().hex}"
    path.mkdir()
    return path


def _swap(staging: Path, folder: Path, is_stale: Callable[[Path], bool]) -> None:
    """Move the earlier files out and the new ones in, and undo it all if a move fails."""
    names = sorted(file.name for file in staging.iterdir())
    for name in names:
        with (staging / name).open("rb+") as file:
            os.fsync(file.fileno())
        if (folder / name).is_file():
            shutil.copymode(folder / name, staging / name)
    earlier = [path.name for path in folder.iterdir() if path.name in names or is_stale(path)]
    # Not within the staging folder: if even the undoing fails, the earlier files must survive.
    aside = _new_folder(folder, "earlier")
    try:
        for name in earlier:
            (folder / name).replace(aside / name)
        for name in names:
            (staging / name).replace(folder / name)
    except BaseException:
        for name in set(names) - set(earlier):
            (folder / name).unlink(missing_ok=True)
        for path in list(aside.iterdir()):
            path.replace(folder / path.name)
        aside.rmdir()
        raise
    shutil.rmtree(aside)
