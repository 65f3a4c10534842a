"""Measure what gaps, seasons, trends, levels, factors and heavy tails do to the network.

python scripts/measure_adjusting.py simulated [--seeds 3]
python scripts/measure_adjusting.py cost
python scripts/measure_adjusting.py alarms [--seeds 3]
python scripts/measure_adjusting.py large [--nodes 20000]
python scripts/measure_adjusting.py public --data ../shared/data
"""

import argparse
import itertools
import resource
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from real_series import Burden, draw
from tables import print_table
from torchjgse import JGSE, Adjust, metrics, read_series, simulate

EVERYTHING = Burden(missing=0.1, factors=2, season=(7,), trend=True, subjects=10, degrees=3)
BURDENS = {
    "nothing": Burden(),
    "5% of cells missing": Burden(missing=0.05),
    "25% of cells missing": Burden(missing=0.25),
    "40% of the nodes start late": Burden(late=0.4),
    "25% of rows missing, singly": Burden(missing_rows=0.25),
    "25% of rows missing, in blocks of 20": Burden(missing_rows=0.25, gap_length=20),
    "1 factor": Burden(factors=1),
    "3 factors": Burden(factors=3),
    "2 factors in the noise": Burden(factors=2, factors_in_noise=True),
    "a season of period 7": Burden(season=(7,)),
    "trends": Burden(trend=True),
    "levels of 10 subjects": Burden(subjects=10),
    "t noise, 3 degrees of freedom": Burden(degrees=3),
    "2 factors, the season, 10% missing": Burden(factors=2, season=(7,), missing=0.1),
    "all together": EVERYTHING,
}
SHAPES = [
    ([15, 20, 25], {"transition": "random", "dependence": "random"}),
    ([15, 20, 25], {"transition": "hub", "dependence": "chain"}),
    (64, {"topology": "small-world"}),
]
FIRST_SEED = 100
"""The thresholds of detection were set on lower seeds."""


def show(title: str, rows: list[dict[str, Any]]) -> None:
    """Print rows that name their columns."""
    print_table(title, list(rows[0]), (list(row.values()) for row in rows))


def timed_fit(series: Any, truth: Any, **options: Any) -> tuple[float, float, JGSE | None]:
    """Return F1, seconds and the fit; NaN where the fit is refused."""
    start = time.perf_counter()
    try:
        fit = JGSE(**options).fit(series)
    except ValueError:
        return np.nan, np.nan, None
    return metrics.edge_recovery(fit.jag_, truth.jag).f1, time.perf_counter() - start, fit


def expected(burden: Burden) -> Adjust:
    """Return what "auto" should find."""
    wish = Adjust(season=burden.season, trend=burden.trend, factors=burden.factors)
    return replace(wish, levels=burden.subjects > 1, tails=burden.degrees is not None)


def simulated(args: argparse.Namespace) -> None:
    """Compare complete pairs with no adjustment against ``adjust="auto"``."""
    cases = [(name, burden, 450, "auto") for name, burden in BURDENS.items()]
    cases += [
        ("nothing, but 2 factors asked for", Burden(), 450, Adjust(factors=2)),
        ("nothing, 100 rows", Burden(), 100, "auto"),
        ("the mix of three, 100 rows", BURDENS["2 factors, the season, 10% missing"], 100, "auto"),
    ]
    seeds = range(FIRST_SEED, FIRST_SEED + args.seeds)
    problems = list(itertools.product(SHAPES[: 1 if args.quick else None], seeds))
    rows = []
    for name, burden, n, adjust in cases[:: 7 if args.quick else 1]:
        results = []
        for (sizes, shape), seed in problems:
            series, truth = draw(burden, 12 if args.quick else sizes, n, seed, **shape)
            plain, _, fit = timed_fit(series, truth, incomplete="drop")
            warned = fit is not None and any("adjust=" in text for text in fit.warnings_)
            f1, _, fit = timed_fit(series, truth, adjust=adjust)
            right = fit is not None and fit.adjust_ == expected(burden)
            results.append((plain, warned, f1, right))
        table = pd.DataFrame(results, columns=["plain", "warned", "f1", "right"])
        rows.append(
            {
                "the series also carry": name,
                "plain": "refused"
                if table["plain"].isna().all()
                else f"{table['plain'].mean():.2f}",
                "it warns": f"{table['warned'].sum()} of {len(table)}",
                "adjusted": f"{table['f1'].mean():.2f} ({table['f1'].min():.2f})",
                "found exactly": f"{table['right'].sum()} of {len(table)}",
            }
        )
    show(args.experiment, rows)


def cost(args: argparse.Namespace) -> None:
    """Time ``adjust="auto"`` in turns with a plain fit of the same network's clean series."""
    JGSE().fit(simulate(5, 50).series)  # The kernels are loaded before anything is timed.
    rows = []
    for name, burden in BURDENS.items():
        ratios = []
        for sizes, shape in SHAPES:
            plain = timed_fit(*draw(Burden(), sizes, 450, FIRST_SEED, **shape))[1]
            burdened = draw(burden, sizes, 450, FIRST_SEED, **shape)
            ratios.append(timed_fit(*burdened, adjust="auto")[1] / plain)
        rows.append({"the series carry": name, "median": np.median(ratios), "most": max(ratios)})
    show(args.experiment, rows)


def alarms(args: argparse.Namespace) -> None:
    """Count the warnings of the plain default on clean series."""
    sizes = [(3, 100), (7, 60), (10, 300), (12, 1000), ([16, 16], 150), ([25, 25], 60)]
    seeds = range(FIRST_SEED, FIRST_SEED + args.seeds * (1 if args.quick else 4))
    rows = []
    for nodes, n in sizes[: 2 if args.quick else None]:
        fits = [
            JGSE().fit(simulate(nodes, n, transition=shape, dependence=shape, seed=seed).series)
            for shape, seed in itertools.product(("random", "hub", "chain"), seeds)
        ]
        warned = sum(any("adjust=" in text for text in fit.warnings_) for fit in fits)
        rows.append({"nodes": np.sum(nodes), "rows": n, "warned": f"{warned} of {len(fits)}"})
    show(args.experiment, rows)


def large(args: argparse.Namespace) -> None:
    """Fit many nodes with 2 factors and 5% of the cells missing."""
    series, truth = draw(
        Burden(factors=2, missing=0.05), [40] * (args.nodes // 40), 500, FIRST_SEED
    )
    f1, seconds, fit = timed_fit(series, truth, adjust="auto", strategy="tiled")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"F1 {f1:.3f} in {seconds:.0f} s and {peak:.1f} GB, with {fit and fit.adjust_}")


def public(args: argparse.Namespace) -> None:
    """Fit the first 80% of three public data sets, and forecast the rest."""
    returns = read_series(args.data / "sp500" / "prices.csv", transform="log-diff")
    sectors = pd.read_csv(args.data / "sp500" / "sectors.csv", index_col="ticker")["sector"]
    macro = read_series(args.data / "fred" / "fred_md.csv", transform="fred", end="2019")
    diaries = read_series(args.data / "diaries" / "bringmann2013.txt")
    gaps = [{"incomplete": "drop"}, {}, {"adjust": "auto"}]
    cases = [
        ("S&P 500", returns, [{}, {"adjust": "auto"}]),
        ("FRED-MD", macro, gaps),
        ("diaries", diaries, gaps),
    ]
    rows = []
    for name, series, variants in cases[1:2] if args.quick else cases:
        cut = round(0.8 * len(series))  # Of the rows, or of the diaries' days.
        for options in variants:
            # Splits, and the bank reserves of 2008, would be all that a score shows.
            robust = None if name == "diaries" else "winsorize"
            fit = JGSE(robust=robust, **options).fit(series[:cut])
            edges = fit.edges().query("source != target")
            same = [
                sectors.get(a, 0) == sectors.get(b, 1)
                for a, b in edges[["source", "target"]].to_numpy()
            ]
            held_out = replace(fit.network_, incomplete="drop")  # The same rows for every variant.
            rows.append(
                {
                    "data": name,
                    "options": options,
                    "adjusted for": fit.adjust_,
                    "pairs used": fit.network_.provenance.worth or fit.n_pairs_,
                    "drives": (edges["lag"] > 0).sum(),
                    "dependences": (edges["lag"] == 0).sum(),
                    "mean own lag": f"{fit.transition_.diagonal().mean():.2f}",
                    "within a sector": f"{np.mean(same):.2f}",
                    "held-out score": f"{held_out.score(series[cut:]):.2f}",
                }
            )
    show(args.experiment, rows)


def main() -> None:
    """Run one experiment."""
    experiments = {run.__name__: run for run in (simulated, cost, alarms, large, public)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--nodes", type=int, default=20_000)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--quick", action="store_true", help="a few small cases")
    args = parser.parse_args()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        experiments[args.experiment](args)


if __name__ == "__main__":
    main()
