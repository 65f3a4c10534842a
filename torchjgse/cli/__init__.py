"""The ``torchjgse`` command.

`parser` reads the arguments and imports nothing heavy, so that help comes at once. Each command is
the ``run`` of the module of its name, which is imported only when it is called. A new option of the
fit needs only a row in the table of `fitting` or `reading`: help and `config` follow from it.
"""

import sys
from collections.abc import Sequence
from importlib import import_module

from torchjgse.cli import console
from torchjgse.cli.failures import explain
from torchjgse.cli.parser import parse
from torchjgse.exceptions import UsageError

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
    console.replace_closed_streams()
    try:
        status = _dispatch(sys.argv[1:] if argv is None else argv)
        with console.writing_output():
            sys.stdout.flush()
        return status
    except BrokenPipeError:
        return _BROKEN_PIPE
    except KeyboardInterrupt as interruption:
        console.note(f"torchjgse: interrupted. {interruption}")
        return _INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        console.complain(explain(error))
        return 2 if isinstance(error, UsageError) else 1
    finally:
        console.drop_unwritable()


def _dispatch(argv: Sequence[str]) -> int:
    try:
        args = parse(argv)
        with console.showing_warnings():
            import_module(f"torchjgse.cli.{args.command}").run(args)
    except SystemExit as stop:  # After help, or when asked to end while writing.
        return int(stop.code or 0)
    return 0
