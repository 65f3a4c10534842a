"""``torchjgse fit``."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from torchjgse.analysis import rolling_connectedness, rolling_networks
from torchjgse.cli import config, console, results
from torchjgse.cli.beliefs import read_beliefs
from torchjgse.cli.failures import UsageError
from torchjgse.cli.findings import Findings, fill_series, weigh_edges
from torchjgse.cli.fitting import fitting_options
from torchjgse.cli.inputs import Table, read_table
from torchjgse.cli.ranks import process_group
from torchjgse.cli.reading import reading_options
from torchjgse.cli.rereading import for_fitted_columns
from torchjgse.cli.summary import print_summary
from torchjgse.estimator import JGSE
from torchjgse.fit.checkpoint import Checkpoint
from torchjgse.fit.configure import check_options
from torchjgse.groups import GroupJGSE

_NEEDS = {"step": ["window"], "validation_inputs": ["validation", "inputs_file"]}
_NOT_FOR_SUBJECTS = ("validation", "window", "fill", "checkpoint", "prior", "forbid")

_NAMED_FILES = 3
"""How many files are named in what titles a report. run.toml lists them all."""


def run(args: argparse.Namespace) -> None:
    """Read a file, fit it, and write the results."""
    writes = console.rank() == 0
    speaks = writes and not args.quiet
    checkpoint = Checkpoint(args.checkpoint or args.out / "checkpoint", not args.checkpoint)
    folder_is_ours = not (args.checkpoint and args.checkpoint.exists())
    fit = _estimator(args).set_params(progress=speaks and sys.stderr.isatty())
    if writes:
        results.check_folder(args.out, inputs=config.paths(args.settings))
        results.check_apart(args.out, args.file)
        if args.report:
            import_module("torchjgse.report")  # A missing extra should not cost a whole fit.
    with _explaining_stops(checkpoint), process_group(args.device) as sharing:
        known = fit.get_params()
        for_this_run = sharing | {"checkpoint": checkpoint}
        for_this_run |= read_beliefs(args)
        fit.set_params(**{name: value for name, value in for_this_run.items() if name in known})
        found = _read_and_fit(fit, args, in_full=writes)
        # These belong to this run, and would trip up whoever refits the saved model.
        for_later = {"checkpoint": None, "distributed": False, "progress": False}
        fit.set_params(**{name: value for name, value in for_later.items() if name in known})
        if writes:
            recipe = config.as_toml(args.settings, args.out)
            inputs = config.paths(args.settings)
            written = results.write(
                found, args.out, report=args.report, recipe=recipe, inputs=inputs
            )
    if checkpoint.can_resume():
        # Every rank clears up, as machines may not share the folder.
        with suppress(OSError):  # Another rank came first, or the folder holds other files too.
            checkpoint.clear()
            if folder_is_ours:
                checkpoint.folder.rmdir()
    if speaks:
        print_summary(found, args.out, written)


def _estimator(args: argparse.Namespace) -> JGSE | GroupJGSE:
    """Return the estimator, having refused the flags that do not go together."""
    options = fitting_options(args)
    check_options(JGSE(**options).get_params())
    for name, needed in _NEEDS.items():
        if getattr(args, name) is not None and not all(getattr(args, own) for own in needed):
            raise UsageError(f"{_flag(name)} needs {' and '.join(map(_flag, needed))}.")
    if not args.subjects:
        return JGSE(**options)
    known, defaults = GroupJGSE().get_params(), JGSE().get_params()
    odd = [name for name, own in options.items() if name not in known and own != defaults[name]]
    odd += [name for name in _NOT_FOR_SUBJECTS if getattr(args, name) not in (None, False, "none")]
    if odd:
        raise UsageError(f"--subjects does not take {', '.join(map(_flag, odd))}; leave one out.")
    return GroupJGSE(**{name: value for name, value in options.items() if name in known})


def _read_and_fit(fit: JGSE | GroupJGSE, args: argparse.Namespace, in_full: bool) -> Findings:
    reading = reading_options(args)
    with console.showing_warnings() as warnings:
        table = read_table(args.file, reading, args.inputs, args.inputs_file)
        if isinstance(fit, GroupJGSE):
            found = Findings(fit.fit(table.series, inputs=table.inputs))
        else:
            found = _fit_one(fit, table, args, in_full)
    fit.metadata_.update(
        file=_names(args.file),
        validation_file=_names([args.validation]) if args.validation else None,
        inputs_file=_names([args.inputs_file]) if args.inputs_file else None,
        reading_options=reading,
        reading_decisions=table.runs[0].attrs["decisions"],
        warnings=warnings,
    )
    return found


def _fit_one(fit: JGSE, table: Table, args: argparse.Namespace, in_full: bool) -> Findings:
    """Fit one network. Only the rank that writes needs the rest ``in_full``."""
    held_out: dict[str, Any] = {}
    windows = None
    if args.validation:
        reading = for_fitted_columns(reading_options(args))
        inputs_file = args.validation_inputs or args.inputs_file
        other = read_table(args.validation, reading, args.inputs, inputs_file)
        held_out = {"validation": other.series, "validation_inputs": other.inputs}
    if in_full and args.window not in (None, "none"):  # First, as a wrong window shows at once.
        windows = rolling_networks(
            fit,
            table.series,
            window=args.window,
            step=1 if args.step is None else args.step,
            inputs=table.inputs,
            progress=fit.progress,
        )
    fit.fit(table.series, inputs=table.inputs, **held_out)
    if not in_full:
        return Findings(fit)
    spillovers = None if windows is None else rolling_connectedness(windows)
    filled = fill_series(fit, table) if args.fill else None
    return Findings(fit, weigh_edges(fit, table), windows, spillovers, filled)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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
