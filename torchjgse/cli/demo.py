"""``torchjgse demo``."""

import argparse
import sys
from importlib.util import find_spec

import pandas as pd

from torchjgse import metrics
from torchjgse.cli import console, results
from torchjgse.cli.findings import Findings, weigh_edges
from torchjgse.cli.inputs import Table
from torchjgse.cli.summary import print_summary
from torchjgse.data.simulation import simulate
from torchjgse.estimator import JGSE

_BLOCKS, _BLOCK_SIZE, _PAIRS = 3, 15, 500


def run(args: argparse.Namespace) -> None:
    """Fit a simulated network, and say how much of it was found."""
    results.check_folder(args.out, inputs=[])
    story = (
        f"Simulated {_PAIRS + 1} rows of {_BLOCKS * _BLOCK_SIZE} series, "
        f"from a network of {_BLOCKS} separate groups."
    )
    console.say(story)
    truth = simulate([_BLOCK_SIZE] * _BLOCKS, _PAIRS, degree=2.5, seed=1)
    names = [f"{'ABC'[block]}{node % _BLOCK_SIZE + 1}" for node, block in enumerate(truth.blocks)]
    table = Table([pd.DataFrame(truth.series, columns=names)])
    fit = JGSE(progress=sys.stderr.isatty()).fit(table.series)
    fit.metadata_.update(reading_decisions=[story])
    can_draw = find_spec("matplotlib") is not None
    found = Findings(fit, weigh_edges(fit, table))
    print_summary(found, args.out, results.write(found, args.out, report=can_draw))
    edges = metrics.edge_recovery(fit.jag_, truth.jag)
    groups = metrics.rand_index(fit.communities_, truth.blocks)
    console.say(
        f"Found {edges.tpr:.0%} of the true links; {edges.precision:.0%} of those found are true."
    )
    console.say(f"The communities match the groups with adjusted Rand index {groups.adjusted:.2f}.")
    if can_draw:
        console.say(f"Open {args.out / results.REPORT} in a browser to see the network.")
    else:
        console.say("For a report with pictures, install the extra: pip install 'torchjgse[plot]'")
