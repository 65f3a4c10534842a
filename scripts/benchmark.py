"""Time torchjgse beside each installed peer, on the same input and in one run.

    python scripts/benchmark.py FOLDER                  # the peers, GIST and a cold start
    python scripts/benchmark.py --only large scaling    # networks of up to 40,000 nodes
    python scripts/benchmark.py --only blocks connected # 100,000 nodes; 'huge' has 300,000
    python scripts/benchmark.py --quick                 # the same code on tiny problems

FOLDER holds reference/ and data/ (see docs/performance.md); without it, simulated inputs of the
same sizes stand in. Peers that are not installed are reported as skipped. Every contender runs in
a process of its own, which gives its peak memory, so the script needs Linux or macOS. It exits
with 1 if a peer reached a better objective than ours.
"""

import argparse
import os
import platform
from pathlib import Path

import torch

from benchmarks import alone, large, versus
from benchmarks.inputs import Inputs

BENCHMARKS = {
    "flog": versus.flog,
    "glasso": versus.glasso,
    "batch": versus.batch,
    "tuned": versus.tuned,
    "gist": alone.gist_step,
    "cold": alone.cold_start,
    "large": large.large_networks,
    "scaling": large.scaling,
    "strategies": large.against_dense,
    "middling": large.middling,
    "blocks": large.in_blocks,
    "connected": large.connected,
    "huge": large.huge,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="holds reference/ and data/")
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS)[:6])
    parser.add_argument("--quick", action="store_true", help="tiny problems, to check that it runs")
    parser.add_argument(
        "--plot", type=Path, help="where 'scaling' saves its plot of time against p"
    )
    arguments = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, {torch.get_num_threads()} threads; "
        f"Python {platform.python_version()}, torch {torch.__version__}"
    )
    inputs = Inputs(arguments.folder, arguments.quick, arguments.plot)
    for name in arguments.only:
        BENCHMARKS[name](inputs)
    for failure in inputs.failures:
        print(f"\nFAILED: {failure}")
    return 1 if inputs.failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
