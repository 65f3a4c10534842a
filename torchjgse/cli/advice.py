"""Reword the library's advice, which names Python's options, for someone who has flags."""

import re
from functools import cache

_PHRASES = {
    "adjust=Adjust()": "--adjust plain",
    "pass fit(series, validation=...)": "give --validation",
    "pass them as inputs=": "give them in the file or with --inputs-file",
    "dates=True": "--dates",
    "Fit them with JGSE, or say whose they are: pass a mapping from names to series, or name the "
    "column in": "Leave out --subjects, or say whose they are: give a file for each, or use",
    "; selection_ says which": "",
}

_PARTS = re.compile(
    r"""(?<!\w)'[^']*'(?!\w)|"[^"]*"  # A name from the user's data stays as it is.
    | read_series\((?P<keyword>\w+)=\.\.\.\)
    | \bthe\ (?P<option>[a-z_]+)\ option\b
    | (?<![\w/\\.=-])(?P<name>[a-z_]+)(?:=(?P<value>'[\w:-]+'|\w+(?:\.\d+)?)|(?![\w/\\-]|\.\w))
    """,
    re.VERBOSE,
)


def in_flags(message: str) -> str:
    """Turn ``strategy='tiled'`` into ``--strategy tiled``, and ``max_lags`` into ``--max-lags``."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _PARTS.sub(_reworded, message)


def _reworded(match: re.Match[str]) -> str:
    name, value = match["keyword"] or match["option"] or match["name"], match["value"]
    flag = _flags().get("group" if match["keyword"] == "subject" else name)
    is_plain_word = match["name"] and value is None and "_" not in name
    if flag is None or is_plain_word:
        return match[0]
    if value in (None, "True"):
        return flag
    if value == "False":
        return f"--no-{flag[2:]}"
    return f"{flag} {'none' if value == 'None' else value.strip(chr(39))}"


@cache
def _flags() -> dict[str, str]:
    from torchjgse.cli.parser import fit_parser  # The parser's own errors come through here.

    actions = fit_parser()._actions
    return {action.dest: action.option_strings[0] for action in actions if action.option_strings}
