"""Measure the size, the false discovery rate and the power of `edge_tests` on known networks.

`JGSE(fdr=...)` keeps the edges that these tests pass. Prints the tables of docs/evidence.md; the
one on NetSim needs its folder. ``--quick`` only shows that the script works.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import average_precision_score

from real_series import Burden
from scenarios import Draw, Scenario
from tables import print_table
from torchjgse import JGSE, Adjust
from torchjgse.analysis import edge_tests
from torchjgse.exceptions import recording

LEVEL, RATE = 0.05, 0.1


def usual(**changes: object) -> Scenario:
    return Scenario((12, 12), 300, **changes)


def adjusted(burden: Burden, **adjust: object) -> Scenario:
    return usual(burden=burden, options={"adjust": Adjust(**adjust)})


SCENARIOS = {
    "random": Scenario((20, 20), 300),
    "hubs": Scenario((40,), 150, "hub"),
    "chain": Scenario((30,), 100, "chain"),
    "equicorrelated noise": Scenario((12, 12), 200, "equicorrelated"),
    "positive dependences": Scenario((20, 20), 300, positive=True),
    "positive dependences, shorter": Scenario((20, 20), 120, positive=True),
    "no edges": Scenario((20,), 100, "empty"),
    "no edges, autocorrelation 0.9": Scenario((20,), 100, "empty", memory=0.9),
    "autocorrelation 0.5": Scenario((12, 12), 150, memory=0.5),
    "three lags": Scenario((10, 10), 300, lags=3),
    "small": Scenario((8,), 100),
    "small and short": Scenario((8,), 40),
    "short": Scenario((20,), 50),
    "fewer rows than nodes": Scenario((20,) * 6, 100),
    "far fewer rows than nodes": Scenario((20,) * 5, 50),
    "skewed noise": usual(noise="skewed"),
    "t noise, 4 degrees": usual(noise="Student t"),
    "volatility triples": usual(noise="volatility break"),
    "volatility clusters": usual(noise="volatility clusters"),
    "l1 penalty": usual(options={"penalty": "l1"}),
    "far too high a penalty": usual(options={"lambda_b": 0.5, "lambda_omega": 0.5}),
    "no penalty": Scenario((10,), 100, options={"lambda_b": 0, "lambda_omega": 0}),
    "two inputs": usual(inputs=2),
    "5% missing": usual(burden=Burden(missing=0.05)),
    "25% missing": usual(burden=Burden(missing=0.25)),
    "adjusted: season and trend": adjusted(Burden(season=(7,), trend=True), season=7, trend=True),
    "adjusted: two factors": adjusted(Burden(factors=2), factors=2),
    "adjusted: ten subjects' levels": adjusted(Burden(subjects=10), levels=True),
    "adjusted: t noise, 3 degrees": adjusted(Burden(degrees=3), tails=True),
}


def are_true(tests: pd.DataFrame, draw: Draw) -> np.ndarray:
    """Return whether each tested edge is in the true network."""
    source, target, lag = (tests[name].to_numpy() for name in ("source", "target", "lag"))
    rows = (lag - 1).clip(0) * len(draw.Omega) + source
    return np.where(lag > 0, draw.B[rows, target], draw.Omega[source, target]) != 0


def study(scenario: Scenario, seed: int) -> dict[str, float]:
    """Return the rates of one network, over the edges between nodes."""
    draw = scenario.draw(seed)
    fit = scenario.fit(draw.series, draw.inputs)
    with recording(silent=True) as warnings:
        tests = edge_tests(fit, draw.series, inputs=draw.inputs)
    tests = tests.assign(true=are_true(tests, draw), passed=tests["q_value"] <= RATE)
    tests = tests[tests["source"] != tests["target"]]
    rates = {"warned": bool(warnings)}
    for graph, own in [*tests.groupby("graph"), ("both", tests)]:
        rates[f"size {graph}"] = (own["p_value"] < LEVEL)[~own["true"]].mean()
        rates[f"false {graph}"] = (own["passed"] & ~own["true"]).sum() / max(own["passed"].sum(), 1)
        rates[f"power {graph}"] = own["passed"][own["true"]].mean()
    return rates


def summary(name: str, seeds: range) -> list[object]:
    scenario = SCENARIOS[name]
    rates = pd.DataFrame([study(scenario, seed) for seed in seeds])
    mean, error = rates.mean(), rates["false both"].sem()

    def by_graph(rate: str, digits: int) -> str:
        both = (f"{mean[f'{rate} {graph}']:.{digits}f}" for graph in ("transition", "dependence"))
        return ", ".join(both).replace("nan", "-")

    overall = f"{mean['false both']:.3f} ± {error:.3f}"
    cells = by_graph("size", 3), by_graph("false", 2), overall, by_graph("power", 2)
    return [name, sum(scenario.sizes), scenario.n, *cells, f"{mean['warned']:.0%}"]


def ranking(series: np.ndarray, truth: np.ndarray) -> list[float]:
    """Return the average precision over node pairs of each way to rank them."""
    with recording(silent=True):
        fit = JGSE().fit(series)
        tests = edge_tests(fit, series).query("lag == 0")
    pairs = tests["source"].to_numpy(), tests["target"].to_numpy()
    lasso = -GraphicalLassoCV().fit((series - series.mean(0)) / series.std(0)).precision_[pairs]
    scores = fit.jag_[pairs], tests["z"].abs(), abs(lasso), tests["z"], lasso
    return [average_precision_score((abs(truth) + abs(truth.T))[pairs] > 0, s) for s in scores]


def netsim(folder: Path, number: int, subjects: int) -> list[object]:
    data = scipy.io.loadmat(folder / f"sim{number}.mat")
    series = data["ts"].reshape(len(data["net"]), -1, data["ts"].shape[1])
    scores = np.mean(list(map(ranking, series[:subjects], data["net"])), 0)
    return [f"sim{number}", *(f"{score:.3f}" for score in scores)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--networks", type=int, default=20, help="how many for each scenario")
    parser.add_argument("--only", nargs="*", choices=SCENARIOS, metavar="SCENARIO")
    parser.add_argument("--netsim", type=Path, help="the folder with sim2.mat and sim3.mat")
    options = parser.parse_args()
    names = ["small", "two inputs"] if options.quick else list(SCENARIOS)
    seeds = range(100, 102 if options.quick else 100 + options.networks)
    header = ["scenario", "nodes", "pairs", "size", "false", "false in both", "power", "warned"]
    rows = (summary(name, seeds) for name in (names if options.only is None else options.only))
    print_table("Edge tests (transitions, dependences)", header, rows)
    if options.netsim:
        header = ["", "`jag_`", "size of z", "size of the lasso", "z", "the lasso, signed"]
        rows = (netsim(options.netsim, number, 1 if options.quick else 50) for number in (2, 3))
        print_table("Average precision on NetSim", header, rows)


if __name__ == "__main__":
    main()
