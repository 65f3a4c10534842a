"""``torchjgse fit``."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from torchjgse.cli import config, console, results
from torchjgse.cli.fitting import fitting_options
from torchjgse.cli.ranks import process_group
from torchjgse.cli.reading import reading_options
from torchjgse.cli.rereading import for_fitted_columns
from torchjgse.cli.summary import print_summary
from torchjgse.estimator import JGSE
from torchjgse.pipeline.checkpoint import Checkpoint
from torchjgse.pipeline.configure import check_options
from torchjgse.reading import read_series

_NAMED_FILES = 3
"""How many files are named in what titles a report. run.toml lists them all."""


def run(args: argparse.Namespace) -> None:
    """Read a file, fit it, and write the results."""
    writes = console.rank() == 0
    speaks = writes and not args.quiet
    checkpoint = Checkpoint(args.checkpoint or args.out / "checkpoint")
    folder_is_ours = not (args.checkpoint and args.checkpoint.exists())
    fit = JGSE(
        **fitting_options(args), checkpoint=checkpoint, progress=speaks and sys.stderr.isatty()
    )
    check_options(fit.get_params())
    if writes:
        results.check_folder(args.out, inputs=config.paths(args.settings))
        results.check_apart(args.out, args.file)
        if args.report:
            import_module("torchjgse.report")  # A missing extra should not cost a whole fit.
    with _explaining_stops(checkpoint), process_group(args.device) as sharing:
        _read_and_fit(fit.set_params(**sharing), args.file, args.validation, reading_options(args))
        # These belong to this run, and would trip up whoever refits the saved model.
        fit.set_params(checkpoint=None, distributed=False, progress=False)
        if writes:
            recipe = config.as_toml(args.settings, args.out)
            written = results.write(fit, args.out, report=args.report, recipe=recipe)
    if fit.strategy_ == "tiled":
        # Every rank clears up, as machines may not share the folder.
        with suppress(OSError):  # Another rank came first, or the folder holds other files too.
            checkpoint.clear()
            if folder_is_ours:
                checkpoint.folder.rmdir()
    if speaks:
        print_summary(fit, args.out, written)


def _read_and_fit(
    fit: JGSE, files: list[Path], validation: Path | None, reading: dict[str, Any]
) -> None:
    with console.showing_warnings() as warnings:
        series = read_series(files, **reading)
        held_out = read_series(validation, **for_fitted_columns(reading)) if validation else None
        fit.fit(series, validation=held_out)
    first = series[0] if isinstance(series, list) else series
    fit.metadata_.update(
        file=_names(files),
        validation_file=_names([validation]) if validation else None,
        reading_options=reading,
        reading_decisions=first.attrs["decisions"],
        warnings=warnings,
    )


def _names(files: list[Path]) -> str:
    names = ", ".join(file.absolute().name for file in files[:_NAMED_FILES])
    return names + (f" and {len(files) - _NAMED_FILES:,} more" if files[_NAMED_FILES:] else "")


@contextmanager
def _explaining_stops(checkpoint: Checkpoint) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if not checkpoint.can_resume():
            raise
        raise KeyboardInterrupt(f"The same command resumes from {checkpoint.folder}.") from None
