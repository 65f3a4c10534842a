"""Repeat the experiments of She, He, Li and Wu, and measure the default on other data.

    python scripts/reproduce_paper.py DATA            # everything; about half an hour on 2 cores
    python scripts/reproduce_paper.py DATA --quick    # the same code on a few small problems

DATA is a folder with sp500/, nasdaq100/, netsim/, dream4/, fred/, volatility/, fmri/ and series/
(see docs/paper.md). Experiments whose data are not there are reported as skipped.
All draws are seeded.
"""

import argparse
import warnings
from pathlib import Path

from paper import forecasts, known_networks, markets, synthetic
from torchjgse import DataWarning, FitWarning

EXPERIMENTS = {
    "table1": (None, synthetic.table_1),
    "shapes": (None, synthetic.other_shapes),
    "rand": (None, synthetic.rand_index),
    "table2": (None, synthetic.table_2),
    "sp500-clusters": ("sp500", markets.sp500_clusters),
    "sp500-rolling": ("sp500", markets.sp500_rolling),
    "nasdaq-rolling": ("nasdaq100", markets.nasdaq_rolling),
    "nasdaq-hubs": ("nasdaq100", markets.nasdaq_hubs),
    "netsim": ("netsim", known_networks.netsim),
    "dream4": ("dream4", known_networks.dream4),
    "drives": (None, forecasts.drives),
    "forecasts": ("fred", forecasts.forecasts),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", nargs="?", type=Path, help="the folder of public data")
    parser.add_argument("--quick", action="store_true", help="few draws of small problems")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    arguments = parser.parse_args()
    # The baselines are misspecified on purpose, and the paper's data are used as they are.
    warnings.simplefilter("ignore", DataWarning)
    warnings.simplefilter("ignore", FitWarning)
    warnings.filterwarnings("default", "The fit did not converge")
    for name in arguments.only:
        folder, experiment = EXPERIMENTS[name]
        if folder is None:
            experiment(arguments.quick)
        elif arguments.data and (arguments.data / folder).is_dir():
            experiment(arguments.data / folder, arguments.quick)
        else:
            print(f"\n{name}: skipped, as there is no {folder}/ in the data folder.")


if __name__ == "__main__":
    main()
