"""What `partial_fit` and a rolling window cost and find, beside a tuned fit of the same rows.

Times are CPU seconds, and all figures are means over 5 seeds, or of one with ``--quick``.
"""

import argparse
import time
import warnings

import numpy as np

from torchjgse import JGSE, analysis, metrics
from torchjgse.data.simulation import simulate

SHAPES = {"4 blocks of 25": [25] * 4, "100 in one block": [100]}
WINDOW, STEP, STEPS = 300, 10, 30


def timed(function):
    start = time.process_time()
    answer = function()
    return answer, time.process_time() - start


def measure(sizes, seed):
    truth = simulate(sizes, WINDOW + STEP * STEPS - 1, seed=seed)
    values = truth.series
    pieces = np.split(values[WINDOW:], STEPS)

    def f1(network):
        return metrics.edge_recovery(network.jag, truth.jag).f1

    def update(fit):
        return timed(lambda: [fit.partial_fit(piece) for piece in pieces])[1] / STEPS

    whole, whole_cost = timed(lambda: JGSE().fit(values))
    one, one_cost = timed(lambda: JGSE().fit(values[-WINDOW:]))
    stream = JGSE().fit(values[:WINDOW])
    given = JGSE(lambda_b=0.1, lambda_omega=0.1).fit(values[:WINDOW])
    windows, cost = timed(
        lambda: analysis.rolling_networks(JGSE(), values, window=WINDOW, step=STEP)
    )
    return {
        "a tuned fit, seconds": whole_cost,
        "an update / a tuned fit": update(stream) / whole_cost,
        "the same at given penalties": update(given) / whole_cost,
        "a window, with its share of the tuning / a tuned fit": cost / len(windows) / one_cost,
        "F1 of a tuned fit of all the rows": f1(whole.network_),
        "F1 after the updates": f1(stream.network_),
        "F1 of a tuned fit of the last window": f1(one.network_),
        "F1 of the last window": f1(windows[len(values) - 1]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    seeds = range(1 if parser.parse_args().quick else 5)
    warnings.simplefilter("ignore")
    JGSE().fit(simulate([20, 20], 200, seed=0).series)  # Loads the compiled solvers.
    for name, sizes in SHAPES.items():
        print(name)
        rows = [measure(sizes, seed) for seed in seeds]
        for label in rows[0]:
            print(f"  {label:<56}{np.mean([row[label] for row in rows]):.3f}")


if __name__ == "__main__":
    main()
