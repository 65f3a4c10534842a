"""The search over the levels of the penalties, against an exhaustive grid."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch
from posing import whole_of

from torchjgse import JGSE, Moments, read_series, simulate
from torchjgse.fit import criteria
from torchjgse.fit.penalties.posed import LOOSE
from torchjgse.fit.screening import screen

pytestmark = pytest.mark.filterwarnings(
    "ignore::torchjgse.FitWarning", "ignore::torchjgse.DataWarning"
)


def problem(kind, seed):
    generator = np.random.default_rng(seed)
    if kind == "few rows":
        series = simulate(16, 30, seed=seed).series
    elif kind == "near-copies":
        series = simulate(9, 80, seed=seed).series
        series = np.c_[series, series[:, :3] + 0.3 * generator.standard_normal((81, 3))]
    else:
        series = generator.standard_normal((60, 20))
        series += generator.standard_normal((60, 1 + seed % 3)) @ generator.choice(
            [-0.8, 0.8], (1 + seed % 3, 20)
        )
    return (series - series.mean(0)) / series.std(0)


def best_on_grid(series, penalty, top):
    whole = whole_of(Moments.from_series(series), penalty=penalty)
    slots, scores = criteria.slots([series.shape[1]], 1), []
    for b, omega in product(range(-1, 6), range(8)):
        levels = top["lambda_b"] / 2**b, top["lambda_omega"] / 2**omega
        if min(levels) * whole.n**0.5 < 0.3:  # Far too dense to win, and slow.
            continue
        counts = criteria.tally([whole.moments], [whole.fit(levels, None, **LOOSE)])
        if counts.converged and not counts.saturated:
            extended = criteria.extended_bic(counts, whole.n, slots)
            scores.append(criteria.bic(counts, whole.n) if penalty == "l1" else extended)
    return min(scores)


@pytest.mark.parametrize("penalty", ["adaptive", "l1"])
@pytest.mark.parametrize("kind", ["factors", "near-copies", "few rows"])
@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_a_grid_is_clearly_better(penalty, kind, seed):
    series = problem(kind, seed)
    tried = JGSE(penalty=penalty).fit(series).selection_
    cost_of_an_edge = 2 * np.log(len(series))
    found = tried.query("chosen")["score"].item()
    assert found <= best_on_grid(series, penalty, tried.iloc[0]) + cost_of_an_edge


def test_the_shared_plateau_is_crossed(shared):
    fit = JGSE(penalty="adaptive").fit(read_series(shared / "cases" / "search_plateau.csv"))
    assert fit.selection_["score"].min() <= 1070
    assert (fit.edges()["graph"] == "dependence").sum() > 20


def test_threads_that_look_ahead_do_not_change_the_search():
    series, threads, tried = simulate(50, 120, seed=1).series, torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            tried.append(JGSE(penalty="adaptive", subnetworks=None).fit(series).selection_)
    finally:
        torch.set_num_threads(threads)
    pd.testing.assert_frame_equal(*tried)


def test_a_screening_that_stops_early_keeps_the_pairs_of_a_full_one():
    generator = np.random.default_rng(0)
    for series in (
        simulate([100, 100], 300).series,
        generator.standard_normal((400, 200)) + generator.standard_normal((400, 1)),
    ):
        moments = Moments.from_series((series - series.mean(0)) / series.std(0))
        early, full = (screen(whole_of(moments, q=q), 0.15)[0] for q in ("auto", 0.15))
        assert (early & full).sum() >= 0.99 * full.sum()
