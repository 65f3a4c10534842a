"""The arguments of a command as a TOML file.

Nothing here knows any flag. A file is read by spelling its values as the words of a command line,
so they pass the same checks, and it is written from what the parser gave. For that, a flag must
parse to text, a number, a switch or a path, or to a list or table of these that it also accepts as
``a,"b,c"`` or ``key=a,key=b``. A path in a file is relative to the file's folder.
"""

import argparse
import difflib
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from torchjgse import __version__
from torchjgse.exceptions import UsageError

MARK = "# Written by torchjgse"
"""How a written file begins, and so is told from the user's own."""

_NOT_SETTINGS = ("help", "config")
_MOST_BYTES = 10**8
"""Enough to list some millions of columns. More is a data file, given by mistake."""


def settings(parser: argparse.ArgumentParser, words: Sequence[str]) -> dict[str, Any]:
    """Return the arguments that the words give, with those of their ``--config`` beneath them."""
    given = _given(parser, words)
    return _read(parser, given.pop("config")) | given if "config" in given else given


def as_toml(values: dict[str, Any], folder: Path) -> str:
    """Return the text of a file in ``folder`` that gives these settings."""

    def relative(path: Path) -> Path:
        with suppress(ValueError):  # On Windows there is no way from one drive to another.
            # Links are resolved because ".." leads out of a link's target.
            real = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
            return Path(os.path.relpath(real, folder.resolve()))
        return path.absolute()

    # The folder of the results must stay this one when it is moved, however it was given.
    values = _map_paths(values, lambda p: p if p.is_absolute() and p != folder else relative(p))
    lines = [
        f"{MARK} {__version__}. The next run into this folder replaces it.",
        "# 'torchjgse fit --config' with this file repeats the run. Paths start at its folder.",
        *(f"{key} = {_toml(value)}" for key, value in values.items()),
    ]
    return "\n".join(lines) + "\n"


def paths(values: dict[str, Any]) -> list[Path]:
    """Return all the paths among some settings."""
    found: list[Path] = []
    _map_paths(values, found.append)
    return found


def _given(parser: argparse.ArgumentParser, words: Sequence[str]) -> dict[str, Any]:
    # The parser puts in no default where there is a value already.
    unset = argparse.Namespace(**dict.fromkeys(action.dest for action in parser._actions))
    parsed = vars(parser.parse_args(words, unset))
    return {key: value for key, value in parsed.items() if value is not None and value != []}


def _read(parser: argparse.ArgumentParser, path: Path) -> dict[str, Any]:
    actions = {
        name.removeprefix("--").replace("-", "_"): action
        for action in parser._actions
        for name in (action.dest, *action.option_strings)
        if action.dest not in _NOT_SETTINGS and not name.startswith("--no-")
    }
    values: dict[str, Any] = {}
    for key, value in _load(path).items():
        if (action := actions.get(key.replace("-", "_"))) is None:
            close = difflib.get_close_matches(key, actions, 1)
            hint = (
                f"did you mean {close[0]!r}?" if close else "the keys are the names of the flags."
            )
            raise ValueError(f"{path}: there is no setting {key!r}; {hint}")
        try:
            values |= _given(parser, list(_words(action, value)))
        except UsageError as error:
            raise ValueError(f"{path}: {error}") from None
    return _map_paths(values, lambda given: _beside(path, given))


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    try:
        if len(content) > _MOST_BYTES:
            raise ValueError(f"it is longer than {_MOST_BYTES:,} bytes")
        return tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not a TOML file in UTF-8 ({error}); write lines such as lags = 2."
        ) from None


def _words(action: argparse.Action, value: Any) -> Iterator[str]:
    """Spell a setting as it would be typed."""
    items = value if isinstance(value, list) else [value]
    if value in ([], {}):
        return
    if not action.option_strings:
        yield from ("--", *map(_text, items))
        return
    flag = action.option_strings[0]
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise UsageError(f"{action.dest} must be true or false, not {value!r}")
        yield from action.option_strings[:1] if value else _negations(action)[:1]
    elif action.nargs not in (None, "?"):
        yield from (flag, *map(_text, items))
    elif type(action) is argparse._AppendAction:
        yield from (f"{flag}={_text(item)}" for item in items)
    else:
        yield f"{flag}={_text(value)}"


def _negations(action: argparse.Action) -> list[str]:
    return [flag for flag in action.option_strings if flag.startswith("--no-")]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}={_text(item)}" for key, item in value.items()]
    if isinstance(value, list):
        return ",".join(_quoted(_text(item)) for item in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _quoted(text: str) -> str:
    """Protect an item of a list as in a CSV file."""
    return '"' + text.replace('"', '""') + '"' if re.search(r'^$|^ |[,"\r\n]', text) else text


def _beside(config: Path, path: Path) -> Path:
    """Return a path of a config as seen from here, without a needless ``run/..`` at its start."""
    joined = config.parent / path
    short = Path(os.path.normpath(joined))
    return short if short.resolve() == joined.resolve() else joined


def _map_paths(value: Any, change: Callable[[Path], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _map_paths(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_map_paths(item, change) for item in value]
    return change(value) if isinstance(value, Path) else value


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, int | float):
        return _text(value)
    text = value.as_posix() if isinstance(value, Path) else str(value)
    # JSON's strings are TOML's, but for the character DEL. Neither can hold a byte that is no text.
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False).replace(
        "\x7f", "\\u007f"
    )
