"""``torchjgse forecast``."""

import argparse
from typing import Any

import pandas as pd

from torchjgse.analysis import forecast_intervals
from torchjgse.cli import console, results
from torchjgse.cli.findings import Findings, load_fit
from torchjgse.cli.inputs import Table, looking_ahead, read_table
from torchjgse.cli.output import print_csv, write_csv
from torchjgse.cli.reading import reading_options
from torchjgse.cli.rereading import for_fitted_columns, saved_options
from torchjgse.cli.staging import unwinding_at_sigterm
from torchjgse.files import replacing
from torchjgse.groups import GroupJGSE
from torchjgse.network import Network
from torchjgse.options import check_steps


def run(args: argparse.Namespace) -> None:
    """Forecast the rows after those of a file, and write them as CSV."""
    model = results.find_model(args.model)
    if args.out:
        results.check_file(args.out, inputs=[model, *args.file, *filter(None, [args.inputs_file])])
        results.check_apart(args.out.parent, args.file)
    check_steps("steps", args.steps)
    fit = load_fit(model)
    network = Findings(fit).network
    reading = for_fitted_columns(saved_options(fit.metadata_, model) | reading_options(args))
    table = _read(args, network, reading)
    runs = table.runs
    if isinstance(fit, GroupJGSE):
        network = _of_last_subject(fit, runs)
    if network.adjustment is None:  # Then earlier runs say nothing about the last.
        table = Table(runs[-1:])
    forecasts = _forecasts(network, table, args)
    if args.out:
        with unwinding_at_sigterm(), replacing(args.out) as draft:
            write_csv(forecasts, draft)
        console.say(f"Wrote {args.out}")
    else:
        print_csv(forecasts)
    _explain(runs, reading)


def _read(args: argparse.Namespace, network: Network, reading: dict[str, Any]) -> Table:
    names = network.adjustment.inputs.names if network.adjustment else []
    if args.inputs_file and not names:
        raise ValueError("The model was fitted without inputs; leave out --inputs-file.")
    were_apart = bool(network.metadata.get("inputs_file"))
    is_changed = reading.get("transform") or reading.get("center")
    if names and is_changed and were_apart != bool(args.inputs_file):
        raise ValueError(
            "--transform and --center change inputs in the series' file, and not those of "
            f"--inputs-file. Give them as the fit had them: {'with' if were_apart else 'without'} "
            "that flag."
        )
    table, unbounded = read_table(args.file, reading, names, args.inputs_file), None
    if isinstance(table.inputs, list) and "end" in reading:
        unbounded = read_table(args.file, reading | {"end": None}, names)
    return looking_ahead(table, args.steps, unbounded)


def _of_last_subject(group: GroupJGSE, runs: list[pd.DataFrame]) -> Network:
    """Runs without labels are numbered, which tells whose they are only if they are all there."""
    number = len(runs) - 1 if len(runs) == len(group.subjects_) else None
    if (subject := runs[-1].attrs.get("subject", number)) in group.subjects_:
        console.note(f"The network is that of subject {subject!r}.")
        return group.subjects_[subject]
    console.note("The network is the shared one, as the last run is of no subject that was fitted.")
    return group.shared_


def _forecasts(network: Network, table: Table, args: argparse.Namespace) -> pd.DataFrame:
    means = pd.DataFrame(
        network.forecast(table.series, args.steps, inputs=table.inputs, dates=bool(args.dates))
    )
    forecasts, width = means.reset_index(drop=True), 1
    if args.level is not None:
        intervals = forecast_intervals(
            network, table.series, args.steps, level=args.level, inputs=table.inputs
        )
        columns = {name: own.to_numpy().ravel() for name, own in intervals._asdict().items()}
        forecasts, width = (
            pd.DataFrame({"node": network.node_names * args.steps} | columns),
            network.p,
        )
    if args.dates:
        forecasts.insert(0, "time", means.index.repeat(width), allow_duplicates=True)
    forecasts.insert(
        0, "step", pd.RangeIndex(1, args.steps + 1).repeat(width), allow_duplicates=True
    )
    return forecasts


def _explain(runs: list[pd.DataFrame], reading: dict[str, Any]) -> None:
    """Say where the forecasts start and what they are of, which the numbers do not show."""
    last = runs[-1].index
    run = f" of the last of {len(runs)} runs" if len(runs) > 1 else ""
    label = f" ({last.name} {last[-1]})" if last.name else ""
    limit = f" up to --end {reading['end']}" if "end" in reading else ""
    console.note(f"Step 1 follows the last row{run}{limit}{label}.")
    if transform := reading.get("transform"):
        console.note(
            f"The forecasts are of the transformed series ({transform}), not of the file's values."
        )
    if reading.get("center"):
        console.note("The forecasts are deviations from the subject's mean.")
