"""Public files are fitted as they stand."""

import json
from pathlib import Path

import pytest

RETURNS = "--transform log-diff"
UNTUNED = "--lambda-b 0.3 --lambda-omega 0.3"


@pytest.mark.parametrize(
    ("file", "options", "n_nodes", "n_pairs"),
    [
        ("diaries/bringmann2013.txt", "--center", 6, None),
        ("diaries/epskamp2018.csv", "--day time", 7, 47),
        ("dream4/insilico_size100_1_timeseries.tsv", UNTUNED, 100, 200),
        ("exports/long_format.csv", f"{RETURNS} {UNTUNED}", 16, 1253),
        ("exports/semicolon_bom_dayfirst.csv", RETURNS, 2, None),
        ("exports/wide_late_listings.csv", f"{RETURNS} {UNTUNED}", 20, 894),
        ("exports/wide_prices.xlsx", RETURNS, 5, 498),
        ("exports/yfinance_3row_header.csv", RETURNS, 6, 2767),
        ("fmri/fmri_timeseries.csv", UNTUNED, 31, 249),
        ("fred/fred_md.csv", f"--transform fred {UNTUNED}", 126, 382),
        ("nasdaq100/adj_close.csv", f"{RETURNS} {UNTUNED}", 104, 250),
        ("nasdaq100/close.csv", f"{RETURNS} --robust winsorize {UNTUNED}", 102, 250),
        ("sp500/prices.csv", f"{RETURNS} --columns MMM,ACE,ABT,ANF,ADBE", 5, 1256),
        ("volatility/dy2012.csv", "--lags 4", 4, 2767),
    ],
)
@pytest.mark.slow
def test_file_is_fitted(file, options, n_nodes, n_pairs, run, shared):
    outcome = run("fit", shared / "data" / file, "--out", "run", *options.split())
    assert outcome.status == 0, outcome.err
    summary = json.loads(Path("run/summary.json").read_text())
    assert summary["converged"]
    assert summary["n_nodes"] == n_nodes
    assert n_pairs in (None, summary["n_pairs"])
    assert summary["n_transitions"] + summary["n_dependences"] > 0
