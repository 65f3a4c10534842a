"""The modules that pickles of earlier releases name, and where their classes are now."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

_HOMES = {
    "adjusting": "adjust",
    "adjusting.clock": "adjust.clock",
    "adjusting.equation": "adjust.equation",
    "adjusting.options": "adjust.options",
    "adjusting.paths": "adjust.paths",
    "adjusting.terms": "adjust.terms",
    "analysis.comparison": "groups.comparison",
    "data.running": "data.history",
    "pipeline": None,
    "pipeline.network": None,
    "pipeline.run": None,
    "pipeline.settings": None,
}
"""Where there is no home, a class was a plain record, which `JGSE.__setstate__` reads."""


def register() -> None:
    """Let the old names be imported. Nothing is loaded until a class is asked for."""
    for old, new in _HOMES.items():
        module = ModuleType(f"torchjgse.{old}")
        vars(module).update(__getattr__=partial(_find, new), __path__=[])
        sys.modules.setdefault(module.__name__, module)


def _find(home: str | None, name: str) -> Any:
    if not name[0].isupper():
        raise AttributeError(name)
    return getattr(import_module(f"torchjgse.{home}"), name) if home else SimpleNamespace
