"""The warnings that torchjgse gives. Bad input raises the built-in errors."""

from collections.abc import Iterable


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
