"""Gaps, inputs, adjustments, subjects and windows, against the same calls in Python."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from torchjgse import JGSE, Adjust, GroupJGSE, analysis
from torchjgse.cli.advice import in_flags
from torchjgse.cli.fitting import _FLAGS, fitting_options
from torchjgse.cli.parser import parse
from torchjgse.fit.penalties.shapes import PENALTIES

GIVEN = {"lambda_b": 0.2, "lambda_omega": 0.2}


def summary():
    return json.loads(Path("run/summary.json").read_text())


def written():
    return {path.name for path in Path("run").iterdir()}


@pytest.fixture
def dated(series):
    """The content of dated.csv, in which the input "dam" lowers the river."""
    table = series.assign(dam=np.random.default_rng(0).standard_normal(200))
    table["river"] -= 2 * table["dam"]
    table.index = pd.date_range("2020-01-01", periods=200, name="date")
    table.to_csv("dated.csv")
    return table


@pytest.mark.parametrize(
    ("flags", "adjust"),
    [
        ("--adjust auto", "auto"),
        ("--adjust plain", Adjust()),
        ("--adjust none", None),
        (
            "--season 24,168 --trend --tails auto",
            Adjust(season=(24, 168), trend=True, tails="auto"),
        ),
        (
            "--adjust auto --season none --levels no --factors 2",
            Adjust(trend="auto", factors=2, tails="auto"),
        ),
    ],
)
def test_flags_become_an_adjust(flags, adjust):
    args = parse(["fit", "file", "--out", "run", *flags.split()])
    assert fitting_options(args).get("adjust") == adjust


def test_every_penalty_is_offered():
    assert set(_FLAGS["penalty"][0]["choices"]) >= set(PENALTIES)


def test_a_season_is_warned_of_in_flags_then_found_and_repeated(run, series):
    pattern = 3 * np.cos(2 * np.pi * np.arange(200) / 7)
    series.add(pattern, axis=0).to_csv("weekly.csv", index=False)
    assert "Set --adjust auto, or --adjust plain" in run("fit", "weekly.csv", "--out", "run").err
    outcome = run("fit", "weekly.csv", "--out", "run", "--season", "auto", "--trend", "no")
    assert (outcome.err, "seasons of period 7" in outcome.out) == ("", True)
    assert summary()["adjusted"]["season"] == [7]
    profiles = pd.read_csv("run/seasonal_profiles.csv")
    np.testing.assert_allclose(profiles["noise"], pattern[:7], atol=0.6)
    assert run("fit", "--config", "run/run.toml", "--out", "again").status == 0
    assert Path("again/summary.json").read_text() == Path("run/summary.json").read_text()


def test_earlier_tables_go_and_the_users_stay(fit, run):
    Path("run").mkdir()
    Path("run/filled.csv").write_text("mine")
    assert fit("--season", 4, "--factors", 1, "--fill").status == 0
    tables = {"seasonal_profiles.csv", "loadings.csv", "factor_paths.csv", "torchjgse-filled.csv"}
    assert tables <= written()
    Path("run/loadings.csv").write_text("edited")
    assert fit(file="run/torchjgse-filled.csv").status == 0
    assert tables & written() == {"loadings.csv", "torchjgse-filled.csv"}
    assert Path("run/filled.csv").read_text() == "mine"


def test_gaps_are_filled_or_dropped(fit, dated):
    dated.iloc[5::10, 1] = np.nan
    dated.to_csv("dated.csv")
    assert fit("--fill", file="dated.csv").status == 0
    expected = JGSE(**GIVEN).fit(dated).fill(dated)
    for name, table in zip(("filled", "filled_deviations"), expected, strict=True):
        read = pd.read_csv(f"run/{name}.csv", index_col="date", parse_dates=True)
        assert list(read.index) == list(dated.index)
        np.testing.assert_allclose(read, table, atol=1e-6)
    fit("--incomplete", "drop", file="dated.csv")
    assert any("Left out the 40" in decision for decision in summary()["decisions"])


@pytest.mark.parametrize("where", ["same file", "same file, cut by --end", "another file"])
def test_inputs_reach_the_fit_and_the_forecast(where, fit, run, dated):
    nodes, dam = dated.drop(columns="dam")[:-3], dated[["dam"]]
    flags, later = ["--inputs", "dam"], []
    if where == "another file":
        nodes.to_csv("dated.csv")
        dam.to_csv("dam.csv")
        flags = later = ["--inputs-file", "dam.csv"]
    elif where == "same file":
        dam.join(nodes).to_csv("dated.csv")
    else:
        flags += ["--end", str(nodes.index[-1].date()), "--columns", "rain,river,noise"]
    assert fit(*flags, file="dated.csv").status == 0
    assert summary()["adjusted"]["inputs"] == ["dam"]
    assert pd.read_csv("run/input_effects.csv")["river"][0] == pytest.approx(-2, abs=0.2)

    out = run("forecast", "run", "dated.csv", "--steps", 2, "--dates", *later).out
    table = pd.read_csv(io.StringIO(out), index_col=["step", "time"])
    expected = JGSE(**GIVEN).fit(nodes, inputs=dam).forecast(nodes, 2, inputs=dam)
    np.testing.assert_allclose(table, expected, atol=1e-6)
    assert list(table.index) == [(1, "2020-07-16"), (2, "2020-07-17")]
    out = run("forecast", "run", "dated.csv", "--level", 0.9, "--dates", *later).out
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["mean"], expected.iloc[0], atol=1e-6)
    outcome = run("forecast", "run", "dated.csv", "--steps", 4, *later)
    assert (outcome.status, "must go on for the 4 step" in outcome.err) == (1, True)


def test_validation_has_inputs_too(run, dated):
    dated[:120].to_csv("early.csv")
    dated[120:].to_csv("late.csv")
    run("fit", "early.csv", "--validation", "late.csv", "--inputs", "dam", "--out", "run")
    assert summary()["chosen"]["criterion"] == "validation"
    assert pd.read_csv("run/edges.csv")[["source", "target"]].values[0].tolist() == [
        "rain",
        "river",
    ]


@pytest.mark.slow
def test_windows_have_tables_and_stay_in_a_later_report(fit, run, dated):
    pytest.importorskip("matplotlib")
    assert fit("--window", 150, "--step", 25, "--report", file="dated.csv").status == 0
    windows = analysis.rolling_networks(JGSE(**GIVEN), dated, window=150, step=25)
    expected = analysis.rolling_connectedness(windows)
    totals = pd.read_csv("run/connectedness.csv", index_col="time", parse_dates=True)
    assert list(totals.index) == list(windows)
    np.testing.assert_allclose(totals["total"], expected.total)
    by_node = pd.read_csv("run/node_connectedness.csv")
    np.testing.assert_allclose(by_node["net"][by_node["node"] == "dam"], expected.net["dam"])
    edges = pd.read_csv("run/window_edges.csv").groupby("time").size()
    assert list(edges) == [len(network.edges()) for network in windows.values()]
    run("report", "run", "--out", "again.html")
    for page in (Path("run/report.html").read_text(), Path("again.html").read_text()):
        assert "2020-06-23" in page and "q-value" in page


@pytest.mark.slow
def test_subjects_have_tables_a_report_and_forecasts(run, series):
    pytest.importorskip("matplotlib")
    people = {"ann": series[:100], "bo": series[100:] * [1, -1, 1] + 5}
    pd.concat(people, names=["id"]).reset_index(0).to_csv("people.csv", index=False)
    assert run("fit", "people.csv", "--group", "id", "--subjects", "--out", "run").status == 0
    edges = pd.read_csv("run/subject_edges.csv").query("source == 'rain' and target == 'river'")
    assert dict(zip(edges["subject"], np.sign(edges["weight"]), strict=True)) == {
        "ann": 1,
        "bo": -1,
    }
    assert list(pd.read_csv("run/subjects.csv")["n_pairs"]) == [99, 99]
    assert run("report", "run").status == 0
    outcome = run("forecast", "run", "people.csv")
    expected = GroupJGSE.load("run/model.pt").subjects_["bo"].forecast(people["bo"])
    np.testing.assert_allclose(pd.read_csv(io.StringIO(outcome.out), index_col="step"), expected)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--subjects --penalty l1 --window 50", 2, "does not take --penalty, --window"),
        ("--subjects", 1, "Leave out --subjects"),
        ("--step 5", 2, "--step needs --window"),
        ("--window 500", 1, "--window 500 is 500 rows"),
        ("--inputs snow", 1, "'snow' are not among"),
        ("--inputs-file series.csv", 1, "both series and inputs"),
        ("--season weekly", 2, "periods such as 7"),
    ],
)
def test_wrong_flags_are_explained(flags, status, words, run, series):
    outcome = run("fit", "series.csv", "--out", "run", *flags.split())
    assert (outcome.status, words in outcome.err) == (status, True), outcome.err
    assert not Path("run").exists()


def test_advice_names_flags_and_leaves_the_users_text():
    assert in_flags("With lags=2, raise max_lags, or use strategy='tiled'.") == (
        "With --lags 2, raise --max-lags, or use --strategy tiled."
    )
    assert in_flags("read with the drop_constant option.") == "read with --drop-constant."
    untouched = "Columns 'max_lags', 'a q=1' of data/max_iter.csv: the nodes' own lags' time"
    assert in_flags(untouched) == untouched
