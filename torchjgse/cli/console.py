"""Everything that is said to the terminal: one line at a time, and never a control character."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from torchjgse.exceptions import DataWarning, FitWarning


def rank() -> int:
    """Return the number of this process under ``torchrun``, and else 0."""
    return int(os.environ.get("RANK", 0)) if "WORLD_SIZE" in os.environ else 0


def printable(text: str) -> str:
    """Spell out line breaks and control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(line: str) -> None:
    """Print a line of a command's result."""
    _print(line, sys.stdout)


def note(line: str) -> None:
    """Print a remark, apart from the result."""
    if rank() == 0:
        _print(line, sys.stderr)


def complain(error: Exception) -> None:
    """Print an error. Every rank does, since its fault may be one that rank 0 never meets."""
    message = str(error).strip()
    if isinstance(error, OSError) and error.filename and error.strerror:
        message = f"{error.filename2 or error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError) and not message:
        message = "Out of memory; use fewer series, or --strategy tiled."
    place = f" on rank {rank()}" if rank() else ""
    _print(f"torchjgse: error{place}: {message}", sys.stderr)


@contextmanager
def showing_warnings() -> Iterator[list[str]]:
    """Print each warning once, as it arises, and collect them."""
    messages: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            note(f"torchjgse: warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show
        yield messages


def abandon_output() -> None:
    """After a broken pipe, keep Python's last flush from failing aloud."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _print(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(
        printable(line.rstrip()).encode(encoding, "backslashreplace").decode(encoding), file=stream
    )
