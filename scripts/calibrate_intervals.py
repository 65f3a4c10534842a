"""Measure how often `forecast_intervals` cover, after a fit to a short simulated series.

Prints the table of docs/evidence.md. ``--quick`` only shows that the script works.
"""

import argparse
from dataclasses import replace

import numpy as np

from real_series import Burden
from scenarios import Scenario
from tables import print_table
from torchjgse import Adjust
from torchjgse.analysis import forecast_intervals
from torchjgse.exceptions import recording

STEPS, LEVELS = (1, 3, 8), (0.95, 0.8)
ORIGINS = range(0, 80, 8)
"""Forecasts start so many rows after the last one that was fitted."""

UNPENALISED = {"lambda_b": 0, "lambda_omega": 0}
SCENARIOS = {
    "default": Scenario((6,), 30),
    "default, longer": Scenario((10,), 100),
    "default, hubs": Scenario((20,), 50, "hub"),
    "default, fewer rows than nodes": Scenario((25, 25), 40),
    "default, two lags": Scenario((8,), 60, lags=2, memory=0.3),
    "default, autocorrelation 0.9": Scenario((6,), 60, "empty", memory=0.9),
    "average, for forecasts": Scenario((8,), 100, options={"criterion": "cv"}),
    "l1 penalty": Scenario((12,), 50, options={"penalty": "l1"}),
    "fdr=0.1": Scenario((10,), 80, options={"fdr": 0.1}),
    "no penalty": Scenario((8,), 35, options=UNPENALISED),
    "no penalty, three lags": Scenario((4,), 45, lags=3, memory=0.3, options=UNPENALISED),
    "no penalty, autocorrelation 0.9": Scenario((3,), 50, "empty", memory=0.9, options=UNPENALISED),
    "two inputs": Scenario((8,), 50, inputs=2),
    "10% missing": Scenario((8,), 60, burden=Burden(missing=0.1)),
    "adjusted: season": Scenario(
        (8,), 60, burden=Burden(season=(7,)), options={"adjust": Adjust(season=7)}
    ),
}


def covered(scenario: Scenario, seed: int, levels: tuple[float, ...] = LEVELS) -> np.ndarray:
    """Return the coverage of one network by level and step, and last as if it were known."""
    draw, end = scenario.draw(seed, ORIGINS[-1] + STEPS[-1]), scenario.n + scenario.lags

    def inputs(rows: int) -> np.ndarray | None:
        return None if draw.inputs is None else draw.inputs[:rows]

    def inside(network: object, level: float, origin: int) -> np.ndarray:
        until = origin + STEPS[-1]
        outcome = draw.series[origin:until]
        with recording(silent=True):
            _, lower, upper = forecast_intervals(
                network, draw.series[:origin], STEPS[-1], level=level, inputs=inputs(until)
            )
        hits = (lower.to_numpy() <= outcome) & (outcome <= upper.to_numpy())
        return np.where(np.isnan(outcome), np.nan, hits)[np.subtract(STEPS, 1)]

    fitted = scenario.fit(draw.series[:end], inputs(end)).network_
    cases = [*((fitted, level) for level in levels), (replace(fitted, provenance=None), levels[0])]
    return np.nanmean([[inside(*case, end + late) for late in ORIGINS] for case in cases], (1, 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--networks", type=int, default=50, help="how many for each scenario")
    parser.add_argument("--only", nargs="*", choices=SCENARIOS, metavar="SCENARIO")
    options = parser.parse_args()
    seeds = range(100, 101 if options.quick else 100 + options.networks)

    def row(name: str) -> list[object]:
        scenario = SCENARIOS[name]
        shares = np.mean([covered(scenario, seed) for seed in seeds], 0)
        cells = (", ".join(f"{100 * share:.1f}" for share in case) for case in shares)
        return [name, sum(scenario.sizes), scenario.n, *cells]

    names = options.only or (["no penalty"] if options.quick else SCENARIOS)
    header = ["fit", "nodes", "pairs", "95%", "80%", "95%, network taken as known"]
    print_table(f"Coverage at steps {STEPS}", header, map(row, names))


if __name__ == "__main__":
    main()
