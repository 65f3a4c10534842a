"""The commands and their arguments."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from torchjgse import __version__
from torchjgse.cli import config
from torchjgse.cli.fitting import add_fitting_options
from torchjgse.cli.reading import _split, add_reading_options
from torchjgse.exceptions import UsageError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the arguments of a command. For ``fit``, ``settings`` has those that were given."""
    args = build_parser().parse_args(words)
    if args.command == "fit":
        parser = fit_parser()
        args.settings = config.settings(parser, words[words.index("fit") + 1 :])
        vars(args).update(args.settings)
        for name, shown in (("file", "FILE"), ("out", "--out")):
            if name not in args.settings:
                parser.error(f"{shown} is required, here or as '{name}' in a --config file")
    return args


def fit_parser() -> argparse.ArgumentParser:
    """Return the parser of the words after ``fit``."""
    parser = _Parser("torchjgse fit", allow_abbrev=False)
    _fit(parser)
    return parser


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(
        prog="torchjgse",
        description="Learn who drives whom and who moves with whom from multivariate time series.",
        epilog="To see it work, run 'torchjgse demo'.",
    )
    parser.add_argument("--version", action="version", version=f"torchjgse {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_arguments, summary in (
        ("fit", _fit, "fit a network to the series in a file"),
        ("inspect", _inspect, "show how a file is read, without fitting it"),
        ("forecast", _forecast, "forecast the rows that follow those of a file"),
        ("report", _report, "write the HTML report of a saved fit"),
        ("demo", _demo, "fit a simulated network, and compare the result with the truth"),
    ):
        # An abbreviation that works today would break when a flag is added.
        add_arguments(
            commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        )
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... --out DIR [options]\n       %(prog)s --config TOML [options]"
    parser.add_argument(
        "file",
        type=_path,
        nargs="*",
        metavar="FILE",
        help="a file of series; or several files, or a folder, with one for each subject",
    )
    parser.add_argument("--out", type=_path, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--config",
        type=_path,
        metavar="TOML",
        help="take all that is not given here from this file, such as an earlier DIR/run.toml",
    )
    switch = argparse.BooleanOptionalAction
    parser.add_argument("--report", action=switch, help="also write report.html")
    parser.add_argument("--quiet", action=switch, help="print only warnings and errors")
    parser.add_argument(
        "--validation",
        type=_path,
        metavar="FILE",
        help="choose the penalties on these series, which are read with the same options",
    )
    parser.add_argument(
        "--checkpoint",
        type=_path,
        metavar="PATH",
        help="the folder that keeps finished work (default for a tiled fit: DIR/checkpoint)",
    )
    for flag, what in (("--prior", "weights of likely edges"), ("--forbid", "edges to rule out")):
        description = f"{what}: a CSV matrix, or a list with source and target columns"
        parser.add_argument(flag, type=_path, metavar="FILE", help=description)
    parser.add_argument("--fill", action=switch, help="also write the series with gaps filled in")
    _add_inputs(parser)
    _add_several(parser)
    add_reading_options(parser)
    add_fitting_options(parser)


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("inputs", "Known drivers that are not nodes.")
    flags.add_argument(
        "--inputs",
        action="extend",
        type=_split,
        metavar="A,B",
        help="their columns, in FILE or in --inputs-file",
    )
    for flag, description in (
        ("--inputs-file", "a file of inputs, matched with the series by time or row by row"),
        ("--validation-inputs", "the same for --validation (default: --inputs-file)"),
    ):
        flags.add_argument(flag, type=_path, metavar="FILE", help=description)


def _add_several(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("several networks")
    flags.add_argument(
        "--subjects",
        action=argparse.BooleanOptionalAction,
        help="fit a network for each subject, and the one that they share",
    )
    flags.add_argument(
        "--window",
        type=_rows_or_share,
        metavar="N|SHARE|none",
        help="also fit a network to each window of so many rows",
    )
    flags.add_argument(
        "--step", type=int, metavar="N", help="the rows from one window to the next (default: 1)"
    )


def _inspect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=_path, nargs="+", metavar="FILE", help="as for fit")
    add_reading_options(parser)


def _forecast(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL FILE... [--steps N] [--out CSV] [options]"
    _add_model(parser)
    parser.add_argument(
        "file",
        type=_path,
        nargs="+",
        metavar="FILE",
        help="read as the fit read its file, unless overridden",
    )
    parser.add_argument(
        "--steps", type=int, default=1, metavar="N", help="how many rows to forecast (default: 1)"
    )
    parser.add_argument(
        "--level",
        type=float,
        metavar="SHARE",
        help="add intervals of this level, such as 0.95, with a row for each step and node",
    )
    parser.add_argument(
        "--dates", action="store_true", help="add the column 'time', which continues the file's"
    )
    parser.add_argument(
        "--inputs-file",
        type=_path,
        metavar="FILE",
        help="the inputs of the series and of the steps ahead, unless FILE has them",
    )
    parser.add_argument("--out", type=_path, metavar="CSV", help="(default: standard output)")
    add_reading_options(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    parser.add_argument(
        "--out", type=_path, metavar="HTML", help="(default: report.html beside the model)"
    )


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=_path,
        default="torchjgse-demo",
        metavar="DIR",
        help="the folder for the results (default: %(default)s)",
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=_path, metavar="MODEL", help="model.pt, or its folder")


def _rows_or_share(text: str) -> int | float | str:
    try:
        return text if text == "none" else int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or none, not {text!r}") from None


def _path(text: str) -> Path:
    if not text:  # As from an unset shell variable; Path would take it for the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))  # Path's own raises at a name such as ~$data.xlsx.
