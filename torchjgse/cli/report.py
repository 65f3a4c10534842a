"""``torchjgse report``."""

import argparse

from torchjgse.cli import console, results
from torchjgse.cli.staging import unwinding_at_sigterm
from torchjgse.estimator import JGSE
from torchjgse.report import write_report


def run(args: argparse.Namespace) -> None:
    """Write the report of a saved fit."""
    model = results.find_model(args.model)
    page = args.out or model.with_name(results.REPORT)
    results.check_file(page, inputs=[model])
    fit = JGSE.load(model)
    with unwinding_at_sigterm():
        write_report(fit, page)
    console.say(f"Wrote {page}")
