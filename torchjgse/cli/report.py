"""``torchjgse report``."""

import argparse

import pandas as pd

from torchjgse.cli import console, keeping, results
from torchjgse.cli.advice import in_flags
from torchjgse.cli.findings import Findings, load_fit
from torchjgse.cli.staging import unwinding_at_sigterm
from torchjgse.report.page import write_page


def run(args: argparse.Namespace) -> None:
    """Write the report of a saved fit, with the tests and the windows that its folder holds."""
    model = results.find_model(args.model)
    page = args.out or model.with_name(results.REPORT)
    results.check_file(page, inputs=[model])
    fit = load_fit(model)
    network, tests = Findings(fit).network, None
    edges = keeping.saved_edges(model.parent, network)
    if edges is not None and "q_value" in edges:
        tests = pd.concat([edges, *keeping.saved_missed_edges(model.parent, network)])
    windows = None if edges is None else keeping.saved_windows(model.parent)
    with unwinding_at_sigterm():
        write_page(fit, page, tests=tests, windows=windows, in_flags=in_flags)
    console.say(f"Wrote {page}")
