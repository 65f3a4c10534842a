"""The warnings that torchjgse gives. Bad input raises the built-in errors."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_recorders: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("recorders", default=())


class DataWarning(UserWarning):
    """The data were accepted, but probably do not say what was meant."""


class FitWarning(UserWarning):
    """The fit finished, but there is a reason to read it with care."""


class ConvergenceWarning(FitWarning):
    """A solver stopped before it met its tolerance."""


def quote_names(names: Iterable[object], most: int = 5) -> str:
    """List names for a one-line message: ``'a', 'b' and 3 more``."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


@contextmanager
def recording(*, silent: bool = False) -> Iterator[list[str]]:
    """Collect the package's warnings, and with ``silent`` hold them back.

    Unlike ``warnings.catch_warnings``, it affects the calling thread alone.
    """
    messages: list[str] = []
    token = _recorders.set((*_recorders.get(), (messages, silent)))
    try:
        yield messages
    finally:
        _recorders.reset(token)


class UsageError(Exception):
    """The command line has a wrong form."""


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's line, however deep in the package it arises."""
    for messages, silent in reversed(_recorders.get()):
        messages.append(message)
        if silent:
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("torchjgse", "torch"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
