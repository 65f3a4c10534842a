"""Read further files as a fit's own file was read."""

import inspect
from pathlib import Path
from typing import Any

from torchjgse.io import read_series

_OPTIONS = list(inspect.signature(read_series).parameters)[1:]


def saved_options(metadata: dict[str, Any], model: Path) -> dict[str, Any]:
    """Return the reading options in the metadata that was loaded from ``model``."""
    options = metadata.get("reading_options", {})
    if not isinstance(options, dict):
        raise ValueError(f"{model} is damaged in its reading options; restore it or fit again.")
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise ValueError(
            f"{model} was fitted with the reading option {unknown[0]!r}, which this version lacks; "
            "upgrade torchjgse, or fit again."
        )
    return options


def for_fitted_columns(options: dict[str, Any]) -> dict[str, Any]:
    """Keep every column: others may be constant in this file, and the fit picks its own by name."""
    return options | {"drop_constant": False}
