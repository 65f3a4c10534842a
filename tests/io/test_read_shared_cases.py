"""Invented inputs from outside the project, each with its right result."""

import pandas as pd
import pytest

from torchjgse import Moments, read_series
from torchjgse.data.series import take_runs

W, M, S = ["rain", "river", "wind"], ["calm", "tense", "tired"], ["left", "right", "back"]
COMPASS = ["north", "south", "east"]
SLIDERS = [f"{name}_slider" for name in M]
DIARY = {"group": "connectionId", "time": "timeStampSent", "columns": SLIDERS}


@pytest.mark.parametrize(
    ("file", "options", "n_rows", "nodes", "n_runs", "n_pairs"),
    [
        ("frame_subjects.csv", {}, 120, M, 4, 116),
        ("frame_repeated_periods.csv", {}, 120, W, 3, 117),
        ("across_years.csv", {}, 30, ("North Arvia", 30), 1, 29),
        ("across_years_titled.csv", {}, 40, ("Arvia", 6), 1, 39),
        ("across_years_codes.tsv", {}, 36, ("XA", 20), 1, 35),
        ("across_years_codes.tsv", {"header": 1}, 36, ("XA", 20), 1, 35),
        ("across_months_flags.tsv", {}, 36, ("XA", 20), 1, 33),
        ("across_genes.csv", {}, 18, ("gx-01", 40), 1, 17),
        ("across_genes_numeric.csv", {}, 18, ("gx-01", 40), 1, 17),
        ("across_genes_numeric.csv", {"header": 1}, 18, ("gx-01", 40), 1, 17),
        ("code_minus_200.csv", {"missing": -200}, 150, ("ozone", 3), 1, 136),
        ("code_9999.csv", {"missing": 9999}, 150, M, 3, 138),
        ("code_9999_near.csv", {"missing": 9999}, 150, ("inflow", 3), 1, 140),
        ("weekends_filled.csv", {"transform": "log-diff"}, 99, ("ALFA", 3), 1, 98),
        ("clock_elapsed.csv", {}, 120, S, 1, 119),
        ("clock_onset.csv", {}, 123, S, 1, 117),
        ("counter_with_jumps.csv", {}, 120, S, 1, 119),
        ("counter_day_prompt.csv", {}, None, M, 20, 79),
        ("subjects_unusual_name.csv", {"group": "proband"}, 120, M, 4, 116),
        ("subjects_two_ids.csv", {}, 120, M, 4, 116),
        ("subjects_two_ids.csv", {"columns": M}, 120, M, 4, 116),
        ("subjects_side_table.csv", {"columns": M, "group": "ID"}, 120, M, 4, 116),
        ("subjects_side_table.csv", {}, 120, M, 4, 116),
        ("total_row.csv", {}, 60, COMPASS, 1, 59),
        ("total_rows_yearly.csv", {}, 60, COMPASS, 1, 59),
        ("long_letter_case.csv", {}, 60, ("ALFA", 3), 1, 59),
        ("diary_repeat_harmless.csv", {}, 80, M, 16, 64),
        ("diary_repeat_conflict.csv", {"repeats": "last"}, 80, M, 16, 64),
        ("diary_short_rows.csv", DIARY, 96, SLIDERS, 16, 69),
        ("diary_short_rows.csv", {}, 96, SLIDERS, 16, 69),
        ("two_tables.csv", {"header": 3}, 72, ("Broad", 3), 1, 71),
        ("constant_columns.csv", {"drop_constant": True}, 80, W, 1, 79),
        ("constant_in_pairs.csv", {"drop_constant": True}, 80, [*W, "late"], 1, 59),
        ("dates_year_dot_month.csv", {}, 60, ("output", 3), 1, 59),
        ("dates_year_mo_dy.csv", {}, 120, W, 1, 114),
        ("dates_year_doy.csv", {}, 120, W, 1, 114),
        ("dates_minute_column.csv", {}, 144, W, 1, 143),
        *(
            (f"dates_{kind}.csv", {}, 96, W, 1, 95)
            for kind in ("24_00", "zone_unknown", "clock_change_autumn", "zone_names")
        ),
        *(
            (f"r_{kind}.rds", {}, 120, W, 1, 119)
            for kind in ("posixct_zone", "xts_zone", "integer64", "scaled")
        ),
        ("diary_short_rows_last.csv", DIARY, 96, SLIDERS, 16, 68),
        ("per_subject", {}, 120, S, 3, 117),
        ("per_subject/*.csv", {}, 120, S, 3, 117),
        *((f"format.{kind}", {}, 60, W, 1, 59) for kind in ("csv.gz", "dta", "rds", "RData")),
    ],
)
@pytest.mark.slow
def test_rows_nodes_runs_and_pairs(file, options, n_rows, nodes, n_runs, n_pairs, shared):
    series = read_series(shared / "cases" / file, **options)
    runs = series if isinstance(series, list) else [series]
    complete = [run.notna().all(axis=1).to_numpy() for run in runs]
    names = list(runs[0])
    assert (names if isinstance(nodes, list) else (names[0], len(names))) == nodes
    assert (len(runs), sum((rows[1:] & rows[:-1]).sum() for rows in complete)) == (n_runs, n_pairs)
    assert n_rows in (None, len(pd.concat(runs)))


def test_attributes_of_r_columns(shared):
    for file in ("r_posixct_zone.rds", "r_xts_zone.rds"):
        assert read_series(shared / "cases" / file).index[0] == pd.Timestamp("2022-01-03")
    assert list(read_series(shared / "cases/r_integer64.rds")["rain"][:2]) == [975, 998]
    with pytest.raises(ValueError, match="more than one column is named 'level'"):
        read_series(shared / "cases/r_duplicate_names.rds")


@pytest.mark.parametrize(
    ("file", "index", "n_runs", "n_pairs"),
    [
        ("frame_newest_first.csv", "date", 1, 119),
        ("frame_absent_dates.csv", "date", 1, 108),
        ("frame_subjects.csv", ["subject", "time"], 4, 116),
        ("frame_repeated_periods.csv", "year", 3, 117),
    ],
)
def test_frames(file, index, n_runs, n_pairs, shared):
    frame = pd.read_csv(shared / "cases" / file, index_col=index)
    assert (len(take_runs(frame).values), Moments.from_series(frame).n) == (n_runs, n_pairs)
