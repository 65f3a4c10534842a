"""Inputs, calendars and levels: how they line up with rows, and that a model file keeps them."""

import numpy as np
import pandas as pd
import pytest
import torch

from real_series import Burden, draw
from torchjgse import JGSE, Adjust, DataWarning, Network, analysis, read_series, simulate

GIVEN = {"lambda_b": 0.1, "lambda_omega": 0.1}
NOISE = simulate(3, 609, seed=2).series
DAYS = pd.date_range("2021-03-03", periods=610, name="day")
SUN = pd.DataFrame({"sun": np.random.default_rng(0).normal(10, 3, 610)}, DAYS)
LIT = pd.DataFrame(NOISE + SUN.to_numpy() * [1, 0, 0], DAYS, list("abc"))


def test_inputs_follow_their_rows_through_sorting_and_gaps():
    kept = np.delete(np.arange(600), [50, 200, 201, 400])[::-1]
    fit = JGSE(**GIVEN).fit(LIT.iloc[kept], inputs=SUN)
    np.testing.assert_allclose(fit.input_effects_.loc[("sun", 0)], [1, 0, 0], atol=0.05)
    for inputs in (
        SUN.iloc[kept],
        SUN["sun"].to_numpy()[kept],
        SUN["sun"].sample(frac=1, random_state=0),
    ):
        other = JGSE(**GIVEN).fit(LIT.iloc[kept], inputs=inputs)
        np.testing.assert_allclose(other.input_effects_, fit.input_effects_)
    forecast = fit.forecast(LIT[:600], 10, inputs=SUN[::-1], dates=True)
    assert forecast.index.equals(DAYS[600:])
    assert np.corrcoef(forecast["a"], SUN["sun"][600:])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (SUN[5:], "no row for 2021-03-03"),
        (SUN.to_numpy()[1:], "a row for each of the 610 rows of the series, got 609"),
        (SUN.where(SUN > 5), "'sun' are missing or infinite in"),
        (SUN * 0, "'sun' are constant"),
        (SUN.assign(sky="blue"), "'sky' do not hold numbers"),
        (LIT[["b"]] * 2, "'b' follow exactly from the inputs"),
    ],
)
def test_faulty_inputs_are_refused(inputs, message):
    with pytest.raises(ValueError, match=message):
        JGSE(**GIVEN).fit(LIT, inputs=inputs)


def test_every_answer_asks_for_the_inputs_that_were_fitted():
    fit = JGSE(**GIVEN).fit(LIT, inputs=SUN)
    for answer in (
        JGSE.forecast,
        JGSE.score,
        JGSE.fill,
        analysis.forecast_intervals,
        analysis.edge_stability,
    ):
        with pytest.raises(ValueError, match="fitted with the inputs 'sun'"):
            answer(fit, LIT)
    with pytest.raises(ValueError, match="and for each of the 2 steps ahead"):
        fit.forecast(LIT, 2, inputs=SUN.to_numpy())
    with pytest.raises(ValueError, match="must go on for the 2 steps"):
        fit.forecast(LIT, 2, inputs=SUN)
    with pytest.raises(ValueError, match="must have the columns 'sun'"):
        fit.score(LIT, inputs=SUN.add_suffix("ny"))
    with pytest.raises(ValueError, match="fitted without inputs"):
        JGSE(**GIVEN).fit(LIT).score(LIT, inputs=SUN)


def test_rolling_forecasts_and_validation_use_inputs_and_seasons():
    series = LIT.to_numpy() + 3 * np.random.default_rng(1).normal(size=(7, 3))[np.arange(610) % 7]
    estimator, inputs = JGSE(adjust=Adjust(season=7), **GIVEN), SUN.to_numpy()
    result = analysis.rolling_evaluation(
        estimator, series, inputs=inputs, window=500, refit_every=53
    )
    assert result.mse == pytest.approx(3, abs=0.6) and result.mean_mse > 15
    fit = JGSE(adjust=Adjust(season=7)).fit(
        series[:420], inputs=inputs[:420], validation=series[420:], validation_inputs=inputs[420:]
    )
    assert fit.criterion_ == "validation" and fit.score(series[420:], inputs=inputs[420:]) > -2


@pytest.mark.parametrize(
    ("index", "period", "phase"),
    [
        (DAYS, 7, DAYS.day_of_week),
        (
            days := pd.bdate_range("2021-03-03", periods=630).delete(range(7, 627, 31)),
            5,
            days.day_of_week,
        ),
        (months := pd.period_range("1970-04", periods=610, freq="M"), 12, months.month - 1),
        (hours := pd.date_range("2021-06-01 05:00", periods=610, freq="h"), 24, hours.hour),
    ],
)
def test_seasons_go_by_the_calendar(index, period, phase):
    pattern = 3 * np.random.default_rng(1).normal(size=(period, 3))
    frame = pd.DataFrame(NOISE + pattern[phase], index)
    fit = JGSE(adjust="auto", **GIVEN).fit(frame[:500])
    assert fit.adjust_ == Adjust(season=period)
    profile = fit.seasonal_profiles_.loc[period]
    np.testing.assert_allclose(profile, pattern - pattern.mean(0), atol=1)
    # These rows start at another phase than the fitted ones, which only their dates tell.
    errors = fit.forecast(frame[503:600], 8).to_numpy() - pattern[phase[600:608]]
    assert np.abs(errors[3:]).max() < 1.5


def test_a_diary_has_its_season_by_the_prompt_and_a_level_for_each_person():
    generator = np.random.default_rng(0)
    keys = pd.MultiIndex.from_product(
        [range(8), range(1, 16), range(1, 6)], names=["id", "day", "beep"]
    )
    table, pattern = keys.to_frame(index=False), 2 * generator.normal(size=(5, 3))
    levels = 3 * generator.normal(size=(8, 3))
    table[list("abc")] = NOISE[:600] + pattern[table["beep"] - 1] + levels[table["id"]]
    runs = read_series(table[generator.random(600) > 0.2], group="id", day="day", beep="beep")
    fit = JGSE(adjust="auto", **GIVEN).fit(runs)
    assert fit.adjust_ == Adjust(season=5, levels=True)
    np.testing.assert_allclose(fit.seasonal_profiles_, pattern - pattern.mean(0), atol=0.5)
    own = [fit.network_.for_subject([r for r in runs if r.attrs["subject"] == n]) for n in "03"]
    difference = own[0].scaler.center - own[1].scaler.center
    np.testing.assert_allclose(difference, levels[0] - levels[3], atol=1)


def test_the_effect_of_an_input_is_not_taken_for_heavy_tails():
    assert not JGSE().fit(LIT, inputs=SUN).warnings_


def test_a_trend_goes_on_in_forecasts():
    series = NOISE + np.outer(np.arange(610), [0.05, -0.02, 0.03])
    forecast = JGSE(adjust=Adjust(trend=True), **GIVEN).fit(series).forecast(series, 200)
    np.testing.assert_allclose(forecast[-1], 809 * np.array([0.05, -0.02, 0.03]), atol=1)


def test_a_gap_in_a_node_that_drives_nothing_does_not_change_the_others_forecast():
    frame = pd.DataFrame(simulate(3, 300, transition="chain", dependence="empty").series)
    fit, ragged = JGSE().fit(frame), frame.copy()
    ragged.iloc[-1, 2] = np.nan
    with pytest.warns(DataWarning, match="'2' are missing in the last"):
        pd.testing.assert_frame_equal(fit.forecast(ragged), fit.forecast(frame))
    with pytest.raises(ValueError, match="'2' are missing in the last"):
        JGSE(incomplete="drop").fit(frame).forecast(ragged)


@pytest.fixture(scope="module")
def burdened():
    runs = draw(Burden(missing=0.1, factors=1, season=(4,), subjects=3, degrees=5), 6, 300, 0)[0]
    runs = [pd.DataFrame(run, DAYS[: len(run)], list("abcdef")) for run in runs]
    wish = Adjust(season=4, trend=True, levels=True, factors=1, tails=True)
    return JGSE(adjust=wish, lags=2, **GIVEN).fit(runs, inputs=SUN), runs


def test_an_adjusted_fit_comes_back_whole(burdened, tmp_path):
    fit, runs = burdened
    fit.save(tmp_path / "model.pt")
    back = JGSE.load(tmp_path / "model.pt")
    assert back.adjust == back.adjust_ == fit.adjust_
    for name in ("loadings_", "factor_paths_", "seasonal_profiles_", "input_effects_"):
        pd.testing.assert_frame_equal(getattr(back, name), getattr(fit, name))
    assert back.factor_paths_.loc[2].index.equals(DAYS[:101].rename("time"))
    assert back.score(runs, inputs=SUN) == fit.score(runs, inputs=SUN)


def test_units_and_order_change_nothing(burdened):
    fit, runs = burdened
    other = JGSE(**fit.get_params()).fit(
        [1e3 * run.iloc[:, ::-1] + 7 for run in runs[::-1]], inputs=SUN
    )
    np.testing.assert_allclose(other.jag_[::-1, ::-1], fit.jag_, atol=1e-4)
    np.testing.assert_allclose(other.factor_paths_.loc[0], fit.factor_paths_.loc[2], atol=1e-3)


@pytest.mark.parametrize("part", ["loadings", "known", "spread", "level_spread", "factor_B"])
def test_a_damaged_adjustment_is_refused(burdened, tmp_path, part):
    burdened[0].save(path := tmp_path / "model.pt")
    content = torch.load(path, weights_only=True)
    for value in (content["adjustment"][part] * torch.nan, content["adjustment"][part][..., 1:]):
        torch.save(content | {"adjustment": content["adjustment"] | {part: value}}, path)
        with pytest.raises(ValueError, match=r"model\.pt is damaged"):
            Network.load(path)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"season": 1}, "period of at least 2"),
        ({"season": "week"}, "season must"),
        ({"factors": -1}, "factors"),
        ({"trend": 2}, "trend must"),
    ],
)
def test_faulty_wishes_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Adjust(**fields)


def test_too_much_to_adjust_for_is_refused():
    with pytest.raises(ValueError, match="factors=2 cannot be told from 3 nodes"):
        JGSE(adjust=Adjust(factors=2)).fit(NOISE)
    runs = [np.c_[run, np.full(len(run), age)] for age, run in enumerate(np.split(NOISE, 5))]
    with pytest.raises(ValueError, match="'3' follow exactly"), pytest.warns(DataWarning):
        JGSE(adjust=Adjust(levels=True), **GIVEN).fit([*runs, runs[0][:0]])
    with pytest.raises(ValueError, match="adjust for less"):
        JGSE(adjust=Adjust(season=12)).fit(NOISE[:14])
