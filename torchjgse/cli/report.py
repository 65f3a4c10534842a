"""``torchjgse report``."""

import argparse

from torchjgse.cli import console, keeping, results
from torchjgse.cli.findings import Findings, load_fit
from torchjgse.cli.staging import unwinding_at_sigterm
from torchjgse.report import write_report


def run(args: argparse.Namespace) -> None:
    """Write the report of a saved fit, with the tests and the windows that its folder holds."""
    model = results.find_model(args.model)
    page = args.out or model.with_name(results.REPORT)
    results.check_file(page, inputs=[model])
    fit = load_fit(model)
    edges = keeping.saved_edges(model.parent, Findings(fit).network)
    tests = edges if edges is not None and "q_value" in edges else None
    windows = None if edges is None else keeping.saved_windows(model.parent)
    with unwinding_at_sigterm():
        write_report(fit, page, tests=tests, windows=windows)
    console.say(f"Wrote {page}")
