"""``torchjgse forecast``."""

import argparse
from typing import Any

import pandas as pd

from torchjgse.analysis import forecast_intervals
from torchjgse.cli import console, results
from torchjgse.cli.reading import reading_options
from torchjgse.cli.rereading import for_fitted_columns, saved_options
from torchjgse.cli.staging import unwinding_at_sigterm
from torchjgse.cli.tables import print_csv, write_csv
from torchjgse.estimator import JGSE
from torchjgse.files import replacing
from torchjgse.reading import read_series


def run(args: argparse.Namespace) -> None:
    """Forecast the rows after those of a file, and write them as CSV."""
    model = results.find_model(args.model)
    if args.out:
        results.check_file(args.out, inputs=[model, *args.file])
        results.check_apart(args.out.parent, args.file)
    fit = JGSE.load(model)
    reading = for_fitted_columns(saved_options(fit, model) | reading_options(args))
    series = read_series(args.file, **reading)
    runs = series if isinstance(series, list) else [series]
    table = _forecasts(fit, runs[-1], args.steps, args.level)
    if args.out:
        with unwinding_at_sigterm(), replacing(args.out) as draft:
            write_csv(table, draft)
        console.say(f"Wrote {args.out}")
    else:
        print_csv(table)
    _explain(runs, reading)


def _forecasts(fit: JGSE, series: pd.DataFrame, steps: int, level: float | None) -> pd.DataFrame:
    if level is None:
        return pd.DataFrame(fit.forecast(series, steps)).reset_index(allow_duplicates=True)
    intervals = forecast_intervals(fit, series, steps, level=level)
    rows = pd.MultiIndex.from_product(
        [intervals.mean.index, fit.node_names_], names=["step", "node"]
    )
    columns = {name: table.to_numpy().ravel() for name, table in intervals._asdict().items()}
    return pd.DataFrame(columns, rows).reset_index()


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
