"""Inputs that break other tools."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from torchjgse import JGSE, DataWarning, FitWarning, memory, simulate
from torchjgse.fit.penalties.blocks import Blocks

SERIES = simulate(6, 200, seed=3).series
tolerant = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")


def frame(series=SERIES):
    return pd.DataFrame(series.copy(), columns=list("abcdefghij")[: series.shape[1]])


def one_edge(seed):
    series = np.random.default_rng(seed).standard_normal((300, 3))
    series[1:, 1] += 0.8 * series[:-1, 0]
    return frame(series)


@tolerant
@pytest.mark.parametrize(
    "options", [{}, {"penalty": "l1"}, {"penalty": "mcp"}, {"graphs": "transition"}]
)
def test_a_saturated_fit_is_never_chosen(options):
    fit = JGSE(**options).fit(simulate(30, 24).series)
    assert not fit.selection_.query("chosen")["saturated"].item()
    assert np.count_nonzero(fit.transition_, axis=1).max() <= 12 and fit.converged_


@tolerant
def test_a_choice_at_the_edge_of_the_search_is_flagged():
    with (
        pytest.warns(FitWarning, match="edge of the search"),
        pytest.warns(DataWarning, match="combination"),
    ):
        JGSE(penalty="adaptive").fit(frame().assign(f=SERIES[:, 0] + SERIES[:, 1]))


def test_no_penalty_with_too_few_rows_is_refused():
    with pytest.raises(ValueError, match="no finite solution"):
        JGSE(lambda_b=0, lambda_omega=0).fit(simulate(30, 24).series)


@tolerant
def test_nearly_collinear_ratings_with_a_floor_converge():
    generator = np.random.default_rng(0)
    ratings = (
        4 + 1.5 * generator.standard_normal((60, 1)) + 0.2 * generator.standard_normal((60, 7))
    ).round()
    ratings[:, 0] = 1
    ratings[[5, 40], 0] = 2
    fit = JGSE().fit(ratings)
    assert fit.converged_ and np.linalg.eigvalsh(fit.precision_)[0] > 0
    assert np.count_nonzero(fit.precision_) > 7


def test_a_failing_candidate_is_counted_and_skipped(monkeypatch):
    fit_part, calls = Blocks.fit, []

    def third_fails(*arguments, **options):
        calls.append(result := fit_part(*arguments, **options))
        return replace(result, status=result.status + 1) if len(calls) == 3 else result

    monkeypatch.setattr(Blocks, "fit", third_fails)
    with pytest.warns(FitWarning, match="1 of .* candidates did not converge"):
        fit = JGSE(penalty="l1").fit(SERIES)
    assert fit.converged_ and (~fit.selection_["converged"]).sum() == 1
    monkeypatch.undo()
    assert fit.score(SERIES) == pytest.approx(
        JGSE(penalty="l1").fit(SERIES).score(SERIES), abs=0.05
    )


@pytest.mark.parametrize(
    ("value", "cause"), [(3.0, "constant"), (np.nan, "no values"), ("text", "do not hold numbers")]
)
def test_an_unusable_column_is_named(value, cause):
    with pytest.raises(ValueError, match=f"'c'.*{cause}"):
        JGSE().fit(frame().assign(c=value))


def test_an_infinite_value_is_named():
    data = frame()
    data.loc[17, "d"] = -np.inf
    with pytest.raises(ValueError, match=r"'d'.*infinite"):
        JGSE().fit(data)


@pytest.mark.parametrize("shape", [(50,), (4, 50, 3), (50, 0)])
def test_a_wrong_shape_is_refused(shape):
    with pytest.raises(ValueError, match="shape"):
        JGSE().fit(np.ones(shape))


def test_a_column_constant_in_a_fold_is_named_and_kept():
    data = frame()
    data.loc[:160, "b"] = 0.0
    assert JGSE(criterion="cv").fit(data).precision_.shape == (6, 6)
    with pytest.warns(FitWarning, match="'b' are constant in one of the folds"):
        assert JGSE(criterion="cv", penalty="l1").fit(data).precision_.shape == (6, 6)


def test_a_column_constant_in_a_subject_is_named_and_kept():
    with pytest.warns(DataWarning, match="'e' are constant within some run"):
        assert JGSE().fit([frame(), frame(SERIES[:30]).assign(e=0.0)]).precision_.shape == (6, 6)


@tolerant
def test_a_copied_column_is_named_and_stays_finite():
    with pytest.warns(DataWarning, match="'b', 'f' are the same"):
        fit = JGSE().fit(frame().assign(f=-2 * SERIES[:, 1]))
    assert np.isfinite(fit.precision_).all() and np.isfinite(fit.transition_).all()
    assert np.linalg.eigvalsh(fit.precision_)[0] > 0


@tolerant
def test_a_column_that_the_past_fixes_exactly_stays_finite():
    fit = JGSE().fit(frame().assign(f=np.r_[0, SERIES[:-1, 0]]))
    assert fit.transition_[5, 0] == pytest.approx(1, abs=0.01) and np.isfinite(fit.precision_).all()


def test_pairs_are_formed_first_and_dropped_second():
    series = SERIES.copy()
    series[7, 2] = series[np.random.default_rng(0).random(201) < 0.1] = np.nan
    X, Y = series[:-1], series[1:]
    complete = ~np.isnan(X + Y).any(1)
    fit = JGSE(lambda_b=0, lambda_omega=0, incomplete="drop").fit(series)
    expected = np.linalg.lstsq(
        np.c_[X[complete], np.ones(complete.sum())], Y[complete], rcond=None
    )[0]
    assert fit.n_pairs_ == complete.sum()
    np.testing.assert_allclose(np.c_[fit.transition_, fit.intercept_], expected.T, atol=1e-9)


@tolerant
def test_losing_most_pairs_blames_the_column():
    data = frame()
    data.loc[:140, "c"] = np.nan
    with pytest.warns(DataWarning, match=r"Only 59 of 200.*Columns 'c' miss"):
        JGSE(incomplete="drop").fit(data)


@pytest.mark.parametrize("criterion", ["auto", "cv"])
@pytest.mark.slow
def test_runs_stay_apart_and_their_order_does_not_matter(criterion):
    generator = np.random.default_rng(0)
    runs = [run + generator.standard_normal(6) for run in np.split(SERIES[:200], 20)]
    with pytest.warns(FitWarning, match="a level for each subject"):
        fit, shuffled = (JGSE(criterion=criterion).fit(r) for r in (runs, runs[7:] + runs[6::-1]))
    assert fit.n_pairs_ == 180 and fit.jag_.any()
    np.testing.assert_allclose(fit.jag_, shuffled.jag_, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_units_change_no_graph(seed, dtype):
    series, generator = simulate([16, 16], 150, seed=seed).series, np.random.default_rng(seed)
    scale = 10 ** generator.uniform(-6, 6, 32)
    fit, other = (JGSE(dtype=dtype).fit(s) for s in (series, series * scale + 1e8 * (scale > 1)))
    np.testing.assert_array_equal(fit.jag_ != 0, other.jag_ != 0)
    np.testing.assert_array_equal(fit.communities_, other.communities_)
    np.testing.assert_allclose(
        other.transition_ * scale / scale[:, None], fit.transition_, atol=1e-4
    )
    np.testing.assert_allclose(other.precision_ * np.outer(scale, scale), fit.precision_, atol=1e-3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("strategy", ["dense", "tiled"])
def test_reordering_nodes_reorders_the_result(seed, strategy):
    series, order = (
        simulate([16, 20], 200, seed=seed).series,
        np.random.default_rng(seed).permutation(36),
    )
    fit, other = (JGSE(strategy=strategy).fit(s) for s in (series, series[:, order]))
    np.testing.assert_allclose(other.jag_, fit.jag_[np.ix_(order, order)], atol=1e-7)
    for labels, own in ((fit.blocks_, other.blocks_), (fit.communities_, other.communities_)):
        np.testing.assert_array_equal(own[:, None] == own, labels[order][:, None] == labels[order])


@tolerant
def test_short_noise_gives_nearly_empty_graphs_and_empty_ones_are_explained():
    fits = [JGSE().fit(noise) for noise in np.random.default_rng(0).standard_normal((8, 50, 6))]
    assert np.mean([np.count_nonzero(fit.jag_) / 30 for fit in fits]) < 0.05
    for fit in fits:
        assert any("No edge was found" in text for text in fit.warnings_) != fit.jag_.any()


def test_a_finer_search_settles():
    coarse, fine = (JGSE(penalty="l1", resolution=r).fit(SERIES) for r in (4, 20))
    assert abs(np.log2(fine.lambda_b_ / coarse.lambda_b_)) <= 0.5
    best = [fit.selection_.query("chosen")["score"].item() for fit in (coarse, fine)]
    assert abs(best[0] - best[1]) < 2 * np.log(200)


@pytest.mark.parametrize("penalty", ["auto", "l1", "scad"])
def test_the_chosen_settings_give_the_same_fit_when_passed(penalty):
    series = simulate([16, 16], 150).series
    fit = JGSE(penalty=penalty).fit(series)
    chosen = {
        name: getattr(fit, f"{name}_") for name in ("q", "penalty", "lambda_b", "lambda_omega")
    }
    np.testing.assert_allclose(JGSE(**chosen).fit(series).jag_, fit.jag_, atol=1e-9)


def test_too_few_rows_says_how_many_are_needed():
    with pytest.raises(ValueError, match="at least 7 rows"):
        JGSE(lags=3).fit(SERIES[:5])
    with pytest.raises(ValueError, match="at least 14 complete pairs"):
        JGSE(criterion="cv").fit(SERIES[:10])


@pytest.mark.slow
def test_a_long_series_is_read_in_bounded_pieces(monkeypatch):
    series, pair, lengths = simulate(4, 200_000).series, torch.cat, []
    whole = JGSE(lags=2).fit(series)
    monkeypatch.setattr(memory, "CHUNK_ELEMENTS", 2000)
    monkeypatch.setattr(torch, "cat", lambda *a: lengths.append((out := pair(*a)).numel()) or out)
    np.testing.assert_allclose(JGSE(lags=2).fit(series).jag_, whole.jag_, atol=1e-9)
    assert 0 < max(lengths) <= 10_000 * 12  # The pairs that the standard errors are taken from.


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_one_edge_points_one_way_in_every_output(seed):
    fit = JGSE().fit(one_edge(seed))
    assert fit.edges()[["source", "target", "graph"]].to_numpy().tolist() == [
        ["a", "b", "transition"]
    ]
    assert list(fit.to_networkx("transition").edges) == [("a", "b")]
    assert fit.transition_[1, 0] == fit.model_.B[0, 1].item() == pytest.approx(0.8, abs=0.15)
    moved = fit.forecast(np.eye(3)[:1]) - fit.forecast(np.zeros((1, 3)))
    np.testing.assert_allclose(moved, [[0, fit.transition_[1, 0], 0]], atol=1e-12)


@tolerant
@pytest.mark.parametrize(
    ("series", "advice"),
    [
        (SERIES[:80].T, "series.T"),
        (np.cov(simulate(12, 200).series.T), "graphical_lasso"),
        (100 + SERIES.cumsum(0), "transform='log-diff'"),
        (SERIES - 60 * np.eye(201, 6, -20), "robust='winsorize'"),
    ],
    ids=["transposed", "covariance", "levels", "splits"],
)
def test_a_likely_mistake_is_named_with_its_remedy(series, advice):
    with pytest.warns(DataWarning, match=advice):
        assert any(advice in message for message in JGSE().fit(series).warnings_)


def test_each_lag_has_its_own_pattern_and_their_number_is_found():
    series = np.random.default_rng(0).standard_normal((800, 4))
    series[1:, 1] += 0.7 * series[:-1, 0]
    series[2:, 3] -= 0.7 * series[:-2, 2]
    fit = JGSE(lags="auto").fit(series)
    assert fit.lags_ == 2 and fit.n_pairs_ == 798
    assert sorted(fit.edges()[["source", "target", "lag"]].to_numpy().tolist()) == [
        [0, 1, 1],
        [2, 3, 2],
    ]


@pytest.mark.parametrize("strategy", ["dense", "tiled"])
def test_a_job_too_large_for_memory_is_refused_at_once(monkeypatch, strategy):
    monkeypatch.setattr(memory, "available_memory", lambda: 10_000)
    with pytest.raises(MemoryError, match=r"needs about .*; use"):
        JGSE(strategy=strategy).fit(SERIES)
