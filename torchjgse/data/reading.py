"""The former home of `torchjgse.reading`, kept so that imports from here still work.

It loads on first use, as the reader stands above this layer.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name == "read_series":
        return import_module("torchjgse.reading").read_series
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
