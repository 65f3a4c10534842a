"""Every column and row is accounted for, and a reading with a rival is doubted."""

import numpy as np
import pandas as pd
import pytest
from tables_to_read import NODES, assert_holds, days, noise, read_as_csv

from torchjgse import DataWarning
from torchjgse.cli import main
from torchjgse.io import inspect_series, read_series


def test_each_column_is_a_node_a_key_or_left_out(tmp_path):
    table = noise(id=np.repeat(["a", "b"], 20), date=np.tile(days(20), 2), by="Ann", spare=1.5)
    table["age"] = np.repeat([31, 45], 20)
    text = "Trees\n" + pd.concat([table.drop(5), table[-1:]]).to_csv(index=False) + "Source: us\n"
    (tmp_path / "trees.csv").write_text(text)
    account = inspect_series(tmp_path / "trees.csv", exclude="spare", start="2022-01-19")
    assert (account.layout, account.step, account.subjects) == ("wide", "1 day", ["a", "b"])
    assert (account.nodes, account.keys) == (NODES, {"date": "time", "id": "subject"})
    assert account.left_out == {
        "by": "text",
        "spare": "excluded",
        "age": "constant within every subject or run",
    }
    n_read = sum(len(run.dropna()) for run in account.runs)
    assert n_read + sum(account.rows_left_out.values()) == text.count("\n") - 1
    assert "3 missing values, 1 empty row; 32 complete pairs" in str(account)


def test_the_command_shows_the_account_and_words_advice_in_flags(tmp_path, capsys):
    noise(date=days(30)).melt("date").to_csv(tmp_path / "long.csv", index=False)
    assert main(["inspect", str(tmp_path / "long.csv"), "--exclude", "oak"]) == 0
    shown = capsys.readouterr().out
    for part in ("layout    long", "steps of 1 day", "2: 'ash', 'elm'", "'oak': not", "--field"):
        assert part in shown


@pytest.mark.parametrize(
    ("table", "message", "options", "shape"),
    [
        (
            noise(seen=days(30).strftime("%d lis 2022 r.")),
            "'seen' could not be read as dates.*file's order",
            {"exclude": "seen"},
            (30, 3),
        ),
        (
            noise(n=range(30), seen=days(30).strftime("%m/%d")),
            "'seen' could not be read.*the order of 'n'",
            {"time": "n"},
            (30, 3),
        ),
        (
            noise(date=days(40).strftime("%d%m%Y").astype(int)),
            "rows are absent",
            {"exclude": "date"},
            (40, 3),
        ),
        (
            noise(
                date=np.tile(days(10), 4),
                site=np.repeat(list("nnss"), 10),
                bed=np.repeat(list("abab"), 10),
            ),
            "tells equal times apart",
            {"group": ["site", "bed"]},
            (10, 3),
        ),
        (noise(plot=["N", "S"] * 15), "'plot' take turns", {"exclude": "plot"}, (30, 3)),
        (
            noise(date=days(30), by="Ann")[["date", "by", "ash"]],
            "one node, 'ash'.*'by'",
            {"columns": "ash"},
            (30, 1),
        ),
        (noise(id=np.repeat(range(15), 2)), "15 runs of about 2 rows", {"group": "id"}, (2, 3)),
        (
            noise(id=np.repeat(list("ab"), 20), date=np.tile(days(20), 2), value=np.sin(range(40))),
            "each 'id' as a subject.*field option to 'value'",
            {"name": "id", "field": "value"},
            (20, 2),
        ),
        (
            noise(date=days(30)).assign(due=days(30, start="2023-01-01"), fir=np.sin(range(30))),
            "'date', 'due' hold different dates",
            {"time": "date"},
            (30, 4),
        ),
        (
            noise(60).mask(np.arange(180).reshape(60, 3) % 17 == 0, 0),
            r"missing=\[0\]",
            {"missing": 0},
            (60, 3),
        ),
        (np.random.default_rng(0).normal(size=(40, 5, 2)), "features", {"field": 1}, (40, 5)),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(table, message, options, shape):
    with pytest.warns(DataWarning, match=message):
        read_series(table)
    account = inspect_series(table, **options)
    assert (account.warnings, account.runs[0].shape) == ([], shape)


def test_true_zeros_are_no_code():
    random = np.random.default_rng(0)
    rain = random.exponential(5, 200).round(1) * (random.random(200) < 0.3)
    table = pd.DataFrame({"rain": rain, "calls": random.poisson(4, 200)})
    assert inspect_series(table).warnings == []


@pytest.mark.parametrize("names", [["date"] * 3, ["Date ash", "Date elm", "Date oak"]])
def test_series_side_by_side_keep_their_own_dates(names, tmp_path):
    table = noise(date=days(30))
    blocks = [
        table[["date", node]].drop(gap).set_axis([name, node], axis=1).reset_index(drop=True)
        for node, name, gap in zip(NODES, names, ([3], [7, 8], []), strict=True)
    ]
    table.loc[3, "ash"] = table.loc[[7, 8], "elm"] = np.nan
    assert_holds(read_as_csv(pd.concat(blocks, axis=1), tmp_path), table)
    dates_last = pd.concat([block.iloc[:, ::-1] for block in blocks], axis=1)
    assert_holds(read_as_csv(dates_last, tmp_path), table)


def test_several_columns_name_a_series():
    table = noise(site=np.repeat([1, 2], 20), date=np.tile(days(20), 2))
    long = table.melt(["date", "site"])
    series = read_series(long, name=["site", "variable"])
    np.testing.assert_array_equal(series["2 elm"], table["elm"][20:])
    with pytest.warns(DataWarning, match="each combination of 'site', 'variable'"):
        pd.testing.assert_frame_equal(read_series(long), series)
    assert_holds(read_series(long, group="site"), table, [20, 20])


def test_a_logger_that_stamps_its_probes_in_turn():
    table = noise(time=days(30, "10min"))
    long = table.melt("time", var_name="probe", value_name="reading")
    long["time"] += pd.to_timedelta(long["probe"].map(NODES.index), unit="s")
    assert_holds(read_series(long.sort_values("time")), table)


@pytest.mark.parametrize("form", ["{time}h_rep{run}", "T{time}.{run}", "r{run} day{time}"])
def test_replicates_across_are_runs(form, tmp_path):
    table = noise(10)
    names = [form.format(time=2 * time, run=run) for run in (1, 2) for time in range(5)]
    across = table.set_axis(names).T.rename_axis("gene").reset_index()
    assert_holds(read_as_csv(across, tmp_path), table, [5, 5])


@pytest.mark.parametrize("form", ["{node}_t{wave}", "w{wave}.{node}", "{node}{wave}"])
def test_waves_across_are_the_rows_of_subjects(form):
    table = noise(24)
    names = [form.format(node=node, wave=wave) for wave in (1, 2, 3, 4) for node in NODES]
    across = pd.DataFrame(table.to_numpy().reshape(6, 12), columns=names).assign(id=range(6))
    with pytest.warns(DataWarning, match="subject.*waves.*transpose"):
        read_series(across)
    assert_holds(read_series(across, transpose=True), table, [4] * 6)
    assert read_series(across, transpose=False).shape == (6, 12)


def test_tick_boxes_and_units_become_numbers(tmp_path):
    table = noise(date=days(12))
    spelt = table.assign(ash=table["ash"].map("{} m/s".format), felled=["Yes", "no", "No"] * 4)
    series = read_as_csv(spelt, tmp_path)
    assert list(series.pop("felled")) == [1, 0, 0] * 4
    assert_holds(series, table)
    spelt.loc[4, "ash"] = "3.1 km/h"
    with pytest.warns(DataWarning, match="'ash' mixes numbers and text"):
        read_as_csv(spelt, tmp_path)


@pytest.mark.parametrize(
    "form", ["{} févr. 2022", "{}. Februar 2022", "{} de febrero de 2022", "February {}th, 2022"]
)
def test_dates_in_words(form, tmp_path):
    table = noise(seen=[form.format(day) for day in range(4, 20)])
    series = read_as_csv(table[::-1], tmp_path)
    assert list(series.index) == list(days(16, start="2022-02-04"))
    assert_holds(series, table)


@pytest.mark.parametrize(("year", "first"), [(2014, "2014-12-07"), (2015, "2015-12-07")])
def test_weeks_follow_the_calendar_that_has_their_53rd(year, first):
    table = noise(year=[year] * 4 + [year + 1] * 4, week=[50, 51, 52, 53, 1, 2, 3, 4])
    assert list(read_series(table).index) == list(days(8, "7D", first))


@pytest.mark.parametrize(
    ("under", "below"),
    [
        ("Moved in May,,,\nSource: us,,,\n", "\nNotes:\n1,Provisional,,\n2,Moved,,\n"),
        ("Description,Ash tree,Elm tree,Oak tree\nNumber,11,12,13\n", "Mean,1,2,3\nSD,1,1,1\n"),
        ("# 3 trees\n", "Source: us, 2022\nDownloaded,2022-07-04\n"),
    ],
)
def test_notes_under_the_header_and_below_the_data(under, below, tmp_path):
    table = noise(date=days(30))
    series = read_as_csv(table.to_csv(index=False).replace("\n", "\n" + under, 1) + below, tmp_path)
    assert series.index.name == "date"
    assert_holds(series, table)


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("# made by\n#  rows = 30\n", ["x0", "x1", "x2"]),
        ("# made by us in 2022\n# ash elm oak\n", NODES),
    ],
)
def test_comments_are_skipped_unless_they_name_the_columns(top, names, tmp_path):
    table = noise(30)
    series = read_as_csv(top + table.to_csv(sep=" ", index=False, header=False) + "# end", tmp_path)
    pd.testing.assert_frame_equal(series, table.set_axis(names, axis=1))


def test_three_header_rows_read_like_the_frame(tmp_path):
    table = noise(date=days(12)).set_index("date")
    table.columns = pd.MultiIndex.from_tuples(map(tuple, ["aXp", "bXp", "aXq"]))
    pd.testing.assert_frame_equal(
        read_as_csv(table.to_csv(), tmp_path), read_series(table), check_index_type=False
    )
