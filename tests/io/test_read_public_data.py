"""Public files read as they stand."""

import pandas as pd
import pytest

from torchjgse.io import read_series


def complete_pairs(runs):
    complete = [~pd.isna(run.to_numpy()).any(axis=1) for run in runs]
    return sum((rows[1:] & rows[:-1]).sum() for rows in complete)


@pytest.mark.parametrize(
    ("file", "options", "n_nodes", "n_pairs"),
    [
        ("diaries/epskamp2018.csv", {"day": "time"}, 7, 47),
        ("diaries/epskamp2018.csv", {}, 7, 47),
        ("dream4/insilico_size100_1_timeseries.tsv", {}, 100, 200),
        ("exports/long_format.csv", {"transform": "log-diff"}, 16, 1253),
        ("exports/semicolon_bom_dayfirst.csv", {}, 2, 646),
        ("exports/semicolon_bom_dayfirst.csv", {"ignore_gaps": True}, 2, 1026),
        ("exports/wide_late_listings.csv", {}, 20, 895),
        ("exports/wide_prices.xlsx", {}, 5, 499),
        ("exports/yfinance_3row_header.csv", {}, 6, 2768),
        ("fmri/fmri_timeseries.csv", {}, 31, 249),
        ("fred/fred_md.csv", {"transform": "fred"}, 126, 382),
        ("nasdaq100/adj_close.csv", {}, 104, 251),
        ("nasdaq100/close.csv", {}, 102, 251),
        ("sp500/prices.csv", {"transform": "log-diff"}, 452, 1256),
        ("volatility/dy2012.csv", {}, 4, 2770),
    ],
)
def test_nodes_and_pairs(file, options, n_nodes, n_pairs, shared):
    series = read_series(shared / "data" / file, **options)
    runs = series if isinstance(series, list) else [series]
    assert (runs[0].shape[1], complete_pairs(runs)) == (n_nodes, n_pairs)


def test_diary_of_many_people_agrees_with_a_join(shared):
    path = shared / "data/diaries/bringmann2013.txt"
    items = ["opgewkt_", "onplplez", "pieker", "angstig_", "somber__", "ontspann"]
    keys = ["subjno", "st_period", "dayno", "beepno"]
    answered = pd.read_csv(path)[keys + items].dropna()[keys]
    pairs = answered.merge(answered.assign(beepno=answered["beepno"] + 1))
    runs = read_series(path)
    assert list(runs[0]) == items
    assert complete_pairs(runs) == len(pairs)
