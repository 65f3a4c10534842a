"""The ``torchjgse`` command.

`parser` reads the arguments and imports nothing heavy, so that help comes at once. Each command is
the ``run`` of the module of its name, which is imported only when it is called.
"""

import sys
from collections.abc import Sequence
from importlib import import_module

from torchjgse.cli import console
from torchjgse.cli.parser import build_parser

__all__ = ["main"]

# What shells report for a process that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0, 1 after an error, 2 after wrong usage, or 130 after Ctrl-C.
    """
    try:
        status = _dispatch(argv)
        sys.stdout.flush()
    except BrokenPipeError:
        console.abandon_output()
        return _BROKEN_PIPE
    except KeyboardInterrupt as interruption:
        console.note(f"torchjgse: interrupted. {interruption}")
        return _INTERRUPTED
    except (ValueError, OSError, MemoryError, ImportError) as error:
        console.complain(error)
        return 1
    return status


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with console.showing_warnings():
        import_module(f"torchjgse.cli.{args.command}").run(args)
    return 0
