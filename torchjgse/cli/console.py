"""Everything that is said to the terminal: one line at a time, and never a control character."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from torchjgse.cli.advice import in_flags
from torchjgse.exceptions import DataWarning, FitWarning
from torchjgse.tables import printable


def rank() -> int:
    """Return the number of this process under ``torchrun``, and else 0."""
    number = os.environ.get("RANK", "")
    return int(number) if number.isdecimal() and "WORLD_SIZE" in os.environ else 0


def showable(text: str, stream: TextIO) -> str:
    """Spell out control characters, which a terminal would obey, and letters that it lacks."""
    encoding = stream.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def say(line: str) -> None:
    """Print a line of a command's result."""
    with writing_output():
        _print(line, sys.stdout)


def note(line: str) -> None:
    """Print a remark, apart from the result."""
    if rank() == 0:
        with suppress(OSError):  # A full log must not cost a fit.
            _print(line, sys.stderr)


def complain(message: str) -> None:
    """Print an error. Every rank does, since its fault may be one that rank 0 never meets."""
    place = f" on rank {rank()}" if rank() else ""
    with suppress(OSError):  # The exit status is then all that can be said.
        _print(f"torchjgse: error{place}: {message}", sys.stderr)


@contextmanager
def writing_output() -> Iterator[None]:
    """Name standard output in the errors that writing to it raises."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from error


@contextmanager
def showing_warnings() -> Iterator[list[str]]:
    """Print each warning once, as it arises, and collect them."""
    messages: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            note(f"torchjgse: warning: {in_flags(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show
        yield messages


def replace_closed_streams() -> None:
    """Let a command that was started without standard output or error write to nowhere."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115


def drop_unwritable() -> None:
    """After a broken pipe or a full disk, keep Python's last flush from failing aloud."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


def _print(line: str, stream: TextIO) -> None:
    print(showable(line.rstrip(), stream), file=stream)
