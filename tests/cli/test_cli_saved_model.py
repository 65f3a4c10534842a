"""The commands that start from a saved fit."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from torchjgse import JGSE


@pytest.fixture
def prices(fit, series):
    """The returns of prices.csv, which has been fitted."""
    table = 100 * np.exp(series.cumsum() / 100)
    table.set_axis(pd.date_range("2020-01-01", periods=len(table), name="date")).to_csv(
        "prices.csv"
    )
    assert fit("--transform", "log-diff", "--exclude", "noise", file="prices.csv").status == 0
    return np.log(table).diff()


@pytest.mark.parametrize("model", ["run", "run/model.pt"])
def test_forecast_reads_the_file_as_the_fit_did(model, run, prices):
    status, out, err = run("forecast", model, "prices.csv", "--steps", 3)
    assert status == 0
    assert "transformed series (log-diff)" in err
    expected = JGSE.load("run/model.pt").forecast(prices, 3)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), index_col="step"), expected)


def test_forecast_flags_override_those_of_the_fit(run, prices):
    outcome = run("forecast", "run", "prices.csv", "--end", "2020-01-31", "--out", "next.csv")
    assert "2020-01-31" in outcome.err
    expected = JGSE.load("run/model.pt").forecast(prices[:31])
    pd.testing.assert_frame_equal(pd.read_csv("next.csv", index_col="step"), expected)


def test_forecast_intervals_have_a_row_for_each_step_and_node(run, prices):
    out = run("forecast", "run", "prices.csv", "--steps", 2, "--level", 0.9).out
    table = pd.read_csv(io.StringIO(out), index_col=["step", "node"])
    expected = JGSE.load("run/model.pt").forecast(prices, 2)
    pd.testing.assert_frame_equal(table["mean"].unstack(), expected, check_names=False)
    assert (table["lower"] < table["mean"]).all() and (table["mean"] < table["upper"]).all()


@pytest.mark.parametrize(
    "command", ["forecast run prices.csv --out prices.csv", "report run --out run/model.pt"]
)
def test_an_input_is_never_overwritten(command, run, prices):
    status, _, err = run(*command.split())
    assert status == 1
    assert "overwrite an input" in err


def test_report_needs_only_the_model(run, prices):
    Path("prices.csv").unlink()
    Path("run/summary.json").unlink()
    assert run("report", "run").status == 0
    assert "Applied log-diff to 2 columns." in Path("run/report.html").read_text(encoding="utf-8")


def test_forecast_from_a_model_saved_in_python(run, series):
    fit = JGSE(lambda_b=0.1, lambda_omega=0.1).fit(series.to_numpy())
    fit.save("mine.pt")
    table = pd.read_csv(io.StringIO(run("forecast", "mine.pt", "series.csv").out), index_col="step")
    np.testing.assert_allclose(table, fit.forecast(series.to_numpy()))
