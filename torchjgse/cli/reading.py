"""The options of ``read_series`` as command-line flags."""

import argparse
import csv
from typing import Any


def _split(text: str) -> list[str]:
    """Split at commas; as in a CSV file, double quotes protect a name that holds one."""
    try:
        return next(csv.reader([text], skipinitialspace=True))
    except csv.Error:  # A bare line break, which belongs to a name.
        return text.split(",")


def _transform(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    pairs = [item.rpartition("=") for item in _split(text)]
    if not all(column for column, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"expected COLUMN=NAME,COLUMN=NAME..., not {text!r}")
    return {column: name for column, _, name in pairs}


class _MergeTransforms(argparse.Action):
    """Let repeated ``--transform COLUMN=NAME`` flags add up."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if isinstance(earlier, dict) and isinstance(values, dict):
            values = earlier | values
        elif earlier is not None:
            raise argparse.ArgumentError(self, "give one name, or only COLUMN=NAME pairs")
        setattr(namespace, self.dest, values)


_LIST = {"action": "extend", "type": _split, "metavar": "A,B"}
_COLUMN = {"metavar": "COLUMN"}
_SWITCH = {"action": argparse.BooleanOptionalAction}

_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "columns": (_LIST, "the series to use, in this order (default: all)"),
    "exclude": (_LIST, "columns to ignore"),
    "time": (_COLUMN, "the column of dates or time steps"),
    "group": (_LIST, "the columns that tell subjects or runs apart"),
    "day": (_LIST, "the columns that tell days apart; a column of time stamps means its date"),
    "beep": (_COLUMN, "the column that numbers the prompts of a day"),
    "name": (_LIST, "in a long table, the columns that name the series"),
    "field": ({}, "in a long table or under two header rows, the values to use, such as Close"),
    "start": ({"metavar": "TIME"}, "the first time to keep, such as 2015 or 2015-03-01"),
    "end": ({"metavar": "TIME"}, "the last time to keep"),
    "transform": (
        {"action": _MergeTransforms, "type": _transform, "metavar": "NAME"},
        "diff, log, log-diff, fred (the file's own codes), or COLUMN=NAME,COLUMN=NAME...",
    ),
    "center": (_SWITCH, "subtract each subject's own mean"),
    "ignore_gaps": (_SWITCH, "take rows as consecutive however far apart their times are"),
    "repeats": (
        {"choices": ["first", "last", "mean"]},
        "what to keep of rows that give different values for one time or prompt",
    ),
    "drop_constant": (_SWITCH, "leave out the columns that do not vary"),
    "transpose": (_SWITCH, "whether time runs across, with a row for each series"),
    "missing": (_LIST, "more codes for a missing value, as in --missing=-99,-999"),
    "header": ({"type": int, "metavar": "LINE"}, "the line of the column names; 0 for none"),
    "sheet": ({}, "the Excel sheet, R or MATLAB object, or file in a zip archive"),
    "encoding": ({}, "the text encoding, such as cp1250"),
    "separator": ({"metavar": "CHARACTER"}, "the field separator; also 'tab' or 'space'"),
    "decimal": ({"choices": [".", ","], "metavar": "MARK"}, "the decimal mark, '.' or ','"),
    "dayfirst": (_SWITCH, "whether 01/02/2024 is the first of February"),
}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of ``read_series``."""
    flags = parser.add_argument_group(
        "reading the file", "What is not given is inferred from the file, and reported."
    )
    for option, (settings, description) in _FLAGS.items():
        flag = "--" + option.replace("_", "-")
        flags.add_argument(flag, default=None, help=description, **settings)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for ``read_series`` that were given on the command line."""
    return {option: value for option in _FLAGS if (value := getattr(args, option)) is not None}
