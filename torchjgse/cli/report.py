"""``torchjgse report``."""

import argparse

from torchjgse.cli import console, results
from torchjgse.estimator import JGSE
from torchjgse.report import write_report


def run(args: argparse.Namespace) -> None:
    """Write the report of a saved fit."""
    model = results.find_model(args.model)
    page = args.out or model.with_name(results.REPORT)
    results.check_file(page, inputs=[model])
    write_report(JGSE.load(model), page)
    console.say(f"Wrote {page}")
