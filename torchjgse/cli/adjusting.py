"""The option ``adjust``, and each field of ``Adjust``, as command-line flags."""

import argparse
from typing import Any

_ANSWERS = {"auto": "auto", "true": True, "yes": True, "false": False, "no": False}


def _answer(text: str) -> bool | str:
    if text not in _ANSWERS:
        raise argparse.ArgumentTypeError(f"expected auto, yes or no, not {text!r}")
    return _ANSWERS[text]  # type: ignore[return-value]


def _periods(text: str) -> str | list[float]:
    try:
        return text if text in ("auto", "none") else [float(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected auto, none, or periods such as 7 or 24,168, not {text!r}"
        ) from None


def _count(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected auto or a whole number, not {text!r}")
    return text if text == "auto" else int(text)


_SWITCH = {"type": _answer, "nargs": "?", "const": True, "metavar": "auto|yes|no"}

FIELDS: dict[str, tuple[dict[str, Any], str]] = {
    "season": ({"type": _periods, "metavar": "auto|none|N,N"}, "the periods of patterns, in rows"),
    "trend": (_SWITCH, "a straight line in time for each node"),
    "levels": (_SWITCH, "a level of each node for each subject"),
    "factors": ({"type": _count, "metavar": "auto|N"}, "hidden series that move many nodes"),
    "tails": (_SWITCH, "Student t noise, which weights down rows with large shocks"),
}


def add_adjusting_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--adjust``, and a flag for each thing that can be adjusted for."""
    flags = parser.add_argument_group(
        "adjusting", "What the series carry besides the network. The other flags override --adjust."
    )
    flags.add_argument(
        "--adjust",
        choices=("auto", "none", "plain"),
        metavar="auto|none|plain",
        help="auto finds what is there; none (the default) only warns of it, and plain does not",
    )
    for name, (settings, description) in FIELDS.items():
        flags.add_argument(f"--{name}", help=description, **settings)


def adjusting_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword argument ``adjust``, if any flag asks for it."""
    from torchjgse.adjust.options import Adjust  # Not at the top, where it would hold up --help.

    given = {name: value for name in FIELDS if (value := getattr(args, name)) is not None}
    if not given and args.adjust != "plain":
        return {"adjust": "auto"} if args.adjust == "auto" else {}
    if given.get("season") == "none":
        given["season"] = None
    rest: dict[str, Any] = dict.fromkeys(FIELDS, "auto") if args.adjust == "auto" else {}
    return {"adjust": Adjust(**rest | given)}
