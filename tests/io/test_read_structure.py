"""Keys, totals and layouts are told by their values, whatever they are called."""

import numpy as np
import pandas as pd
import pytest
from tables_to_read import NODES, assert_holds, days, noise, read_as_csv

from torchjgse.exceptions import DataWarning

RANDOM = np.random.default_rng(1)


@pytest.fixture
def read(tmp_path):
    return lambda table, **options: read_as_csv(table, tmp_path, **options)


@pytest.mark.parametrize(
    "header",
    [
        list(range(1990, 2002)),
        [f"{year} [YR{year}]" for year in range(1990, 2002)],
        [f"X{year}" for year in range(1990, 2002)],
        list(days(12, "MS").strftime("%YM%m")),
        list(days(12, "QS").to_period("Q").astype(str)),
        [f"1/{day}/20" for day in range(15, 27)],
        [f"{hour}h" for hour in range(0, 24, 2)],
        [f"Day {day}" for day in range(1, 13)],
        [f"t{step}" for step in range(12)],
        [0.5 * step for step in range(12)],
    ],
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_time_that_runs_across(header, newest_first, read):
    table = noise(12)
    across = table.set_axis(header)[:: -1 if newest_first else 1].T
    across.insert(0, "tree", NODES)
    across.insert(0, "measure", "girth")
    assert_holds(read(across.reset_index(drop=True)), table)


def test_time_across_with_flags_packed_labels_and_subjects(tmp_path):
    text = "unit,geo\\time\t2001 \t2002 \t2003 \t2004\n"
    text += "T,NA\t1.5 e\t: \t2.5\t4 bp\nT,ZA\t7\t8\t: c\t6\n"
    series = read_as_csv(text, tmp_path)
    assert (list(series), list(series.index)) == (["NA", "ZA"], [2001, 2002, 2003, 2004])
    np.testing.assert_array_equal(series.T, [[1.5, np.nan, 2.5, 4], [7, 8, np.nan, 6]])

    table = noise(land=np.repeat(["fr", "it"], 6), year=[*range(2001, 2007)] * 2)
    across = table.melt(["land", "year"]).pivot(index=["land", "variable"], columns="year")["value"]
    assert_holds(read_as_csv(across.reset_index(), tmp_path, group="land"), table, [6, 6])


@pytest.mark.parametrize(
    "names", [[1, 2, 5, 10, 30], ["1m", "3m", "6m", "9m"], range(1900, 1950, 5)]
)
@pytest.mark.parametrize("clock", [days(9), [f"week {week}" for week in range(9)], range(9)])
def test_maturities_and_wavelengths_beside_a_clock_are_nodes(names, clock, read):
    table = pd.DataFrame(RANDOM.normal(size=(9, len(names))).round(3), columns=list(names))
    table.insert(0, "when", clock)
    assert list(read(table)) == list(map(str, names))


@pytest.mark.parametrize(
    "clock",
    [
        np.arange(60) * 33 + RANDOM.integers(0, 3, 60),
        (np.arange(60) * 0.8 + RANDOM.normal(0, 0.01, 60)).round(3),
        1_700_000_000 + 60 * np.arange(60),
    ],
)
def test_a_clock_by_any_name_in_any_place_gives_the_gaps(clock, read):
    table = noise(60).assign(tau=clock)
    series = read(table.drop(index=[7, 30, 31]))
    table.loc[[7, 30, 31], NODES] = np.nan
    assert_holds(series, table)


def test_a_jittered_clock_that_starts_again_is_never_interleaved(read):
    table = noise(60).assign(tau=np.tile(np.arange(20.0), 3) + RANDOM.uniform(0, 0.05, 60))
    assert_holds(read(table), table, [20] * 3)


def test_a_counter_that_jumps_is_no_node_but_a_growing_level_is(read):
    table = noise(date=days(60), entry=RANDOM.integers(1, 9, 60).cumsum())
    assert_holds(read(table), table)
    table[NODES] = (table[NODES] - 20).cumsum()
    table["entry"] = (1e6 * 1.01 ** np.arange(60)).round()
    assert list(read(table)) == ["entry", *NODES]


def test_days_and_prompts_by_their_counting(read):
    index = pd.MultiIndex.from_product([[3, 8], range(1, 5), range(1, 6)])
    table = noise(**index.to_frame(index=False, name=["id", "jour", "signal"]))
    series = read(table.drop(index=[2, 13]))
    table.loc[[2, 13], NODES] = np.nan
    assert_holds(series, table, [5] * 8)
    assert [run.attrs["subject"] for run in series] == ["3"] * 4 + ["8"] * 4


@pytest.mark.parametrize(
    "keys",
    [
        {"family": np.repeat([1, 2], 20), "person": np.repeat([1, 2, 1, 2], 10)},
        {"id": np.repeat([1, 2], 20), "person": np.repeat([1, 2, 1, 2], 10)},
        {"cage_id": np.repeat([7, 5, 9, 4], 10)},
        {"tier": np.repeat([7, 5, 9, 4], 10), "date": np.tile(days(10), 4)},
        {
            "tier": np.repeat([7, 5, 9, 4], 10),
            "date": np.concatenate([days(10) + pd.Timedelta(minutes=n) for n in range(4)]),
        },
    ],
)
@pytest.mark.parametrize("options", [{}, {"columns": NODES}])
def test_subjects_by_their_stretches(keys, options, read):
    series = read(table := noise(**keys), **options)
    assert_holds(series, table, [10] * 4)
    assert len({run.attrs["subject"] for run in series}) == 4


def test_subjects_who_take_turns(read):
    table = noise(firm=np.repeat([7, 5, 9], 10), year=[*range(2000, 2010)] * 3)
    assert_holds(read(table.sort_values("year", kind="stable")), table, [10] * 3)


@pytest.mark.parametrize(
    ("label", "how"), [("Total", "sum"), ("Gesamt", "sum"), ("Ø", "mean"), ("", "sum")]
)
@pytest.mark.parametrize(
    "labels", [days(24, "MS").strftime("%Y-%m"), [f"wk {n}" for n in range(24)]]
)
def test_totals_among_and_below_the_rows(label, how, labels, read):
    table = noise(when=labels)

    def with_total(rows):
        return pd.concat([rows, pd.DataFrame([{"when": label, **rows[NODES].agg(how).round(2)}])])

    assert_holds(read(with_total(table)), table)
    assert_holds(read(pd.concat([with_total(table[:12]), with_total(table[12:])])), table)


def test_a_series_called_total_is_kept(read):
    table = noise(date=days(12)).rename(columns={"oak": "Total"})
    assert list(read(table.melt("date")[["variable", "date", "value"]])) == ["ash", "elm", "Total"]


def test_one_name_in_two_cases_is_one_series_unless_they_meet(read):
    table = noise(date=days(12))
    long = table.melt("date")
    assert_holds(read(long.assign(variable=long["variable"].mask(long.index > 31, "OAK"))), table)
    assert list(read(long.replace("elm", "ASH"))) == ["ash", "ASH", "oak"]


def test_blank_and_copied_repeats_are_merged(read):
    table = noise(id=1, day=np.repeat([1, 2], 4), beep=[1, 2, 3, 4] * 2)
    blank = table[5:6].assign(**dict.fromkeys(NODES, np.nan))
    assert_holds(read(pd.concat([table[:5], blank, table[5:], table[:1]])), table, [4, 4])


@pytest.mark.parametrize(
    ("step", "spell"),
    [
        ("MS", lambda t: {"date": t.year + t.month / 100}),
        ("QS", lambda t: {"obs": t.year + t.quarter / 10}),
        ("MS", lambda t: {"Year": t.year, "Month": t.strftime("%b")}),
        ("D", lambda t: {"YR": t.year, "MO": t.month, "DY": t.day}),
        ("D", lambda t: {"Tag": t.day, "Monat": t.month, "Jahr": t.year}),
        ("D", lambda t: {"year": t.year, "jday": t.day_of_year}),
        ("W-MON", lambda t: dict(t.isocalendar()[["year", "week"]].reset_index(drop=True))),
        ("20min", lambda t: {"date": t.date, "uur": t.hour, "minuut": t.minute}),
        ("h", lambda t: {"date": t.strftime("%Y%m%d").astype(int), "hour": t.hour}),
        ("h", lambda t: {"time": t.strftime("%F %R NZDT")}),
        ("h", lambda t: {"Date": t.strftime("%d/%m/%Y"), "Time": t.strftime("%H.%M.%S")}),
        ("30min", lambda t: {"date": t.date, "time": 100 * t.hour + t.minute}),
        ("h", lambda t: {"start": t.strftime("%Y%m%d%H%M")}),
        ("h", lambda t: {"date": (t - pd.Timestamp("1899-12-30")).days, "at": t.strftime("%R")}),
        ("h", lambda t: {"time": t.strftime("%F %R GMT+3")}),
        (
            "h",
            lambda t: {
                "time": (t - pd.Timedelta("1h")).strftime("%F ")
                + ((t.hour - 1) % 24 + 1).astype(str).str.zfill(2)
                + ":00"
            },
        ),
    ],
)
def test_more_spellings_of_time(step, spell, read):
    times = days(100, step, "2019-11-20")
    series = read(table := noise(**spell(times)))
    assert_holds(series, table)
    assert list(series.index) == list(times)


@pytest.mark.parametrize("spelling", ["%F %R", "%F %R %Z"])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_autumn_repeats(spelling, step, order, read):
    times = pd.date_range("2022-11-05 20:00", periods=40, freq=step, tz="America/Chicago")
    table = noise(time=times.strftime(spelling))
    assert_holds(read(table[::order]), table)


def test_filled_weekends_are_dropped_before_the_transform(read):
    table = noise(date=days(40, "B")).set_index("date")
    filled = table.asfreq("D").ffill().reset_index()
    assert_holds(read(filled, transform="diff"), table.diff()[1:])
    assert len(read(filled, ignore_gaps=True)) == len(filled)


def test_rows_that_omit_their_empty_ends(tmp_path):
    table = noise(date=days(20))
    table.loc[[3, 4, 9], "oak"] = table.loc[9, "elm"] = np.nan
    text = "".join(f"{line.rstrip(',')}\n" for line in table.to_csv(index=False).splitlines())
    assert_holds(read_as_csv(text, tmp_path), table)


def test_a_short_table_beside_the_series(tmp_path):
    table = noise(id=np.repeat([1, 2], 10))
    both = pd.concat([table, pd.DataFrame({"id": [1, 2], "age": [30, 41]})], axis=1)
    assert_holds(read_as_csv(both, tmp_path), table, [10, 10])


def test_files_that_were_joined_with_their_headers(tmp_path):
    table = noise(20)
    text = table[:10].to_csv(index=False) + table[10:].to_csv(index=False)
    assert_holds(read_as_csv(text, tmp_path), table, [10, 10])


def test_a_row_of_coordinates_above_the_table(tmp_path):
    table = noise(date=days(40))
    text = f"north,east,height,zone\n52.5,13.4,38,1\n\n{table.to_csv(index=False)}"
    assert_holds(read_as_csv(text, tmp_path), table)


def test_notes_totals_and_coordinates_are_no_series_across(read):
    table = noise(12)
    across = table.set_axis(days(12).strftime("%F")).T
    across.loc["Total"], across.loc["Source: a wood"] = across.sum(), np.nan
    across.insert(0, "north", [52.5, 48.1, 50.9, np.nan, np.nan])
    assert_holds(read(across.assign(tree=across.index).reset_index(drop=True)), table)


def test_a_long_list_of_settings_is_no_table(tmp_path):
    table, settings = noise(date=days(40)), "".join(f"gain {n},{n}.5\n" for n in range(12))
    assert_holds(read_as_csv(f"{settings}\n{table.to_csv(index=False)}", tmp_path), table)


def test_a_step_series_is_a_doubt_and_stays_a_node(read):
    with pytest.warns(DataWarning, match="'rate' changes"):
        assert "rate" in read(noise(30).assign(rate=np.repeat([5, 4, 3], 10)))
