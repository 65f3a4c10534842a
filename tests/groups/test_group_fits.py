"""`GroupJGSE` against known networks."""

import numpy as np
import pytest
import scipy.stats
import torch
from numpy.testing import assert_allclose

from measure_subjects import pooled_fit, stacked
from simulated_subjects import Truth, draw_series, draw_subjects, errors
from torchjgse import JGSE, Adjust, ConvergenceWarning, FitWarning, GroupJGSE, analysis
from torchjgse.data.subjects import Subjects
from torchjgse.groups import pooling, posterior, prior

CHAIN = 0.3 * np.eye(4) + 0.4 * np.eye(4, k=1)


def against_pooling(truth):
    group, pooled = GroupJGSE().fit(truth.series), pooled_fit(truth.series)
    fits = (group.subjects_.values(), [pooled])
    return group, *(errors(truth, *stacked(networks)) for networks in fits)


def test_a_few_changes_are_found_in_both_graphs():
    _, own, pooled = against_pooling(draw_subjects("few changes", 9, 15, 100, 11))
    assert own[0] < 0.25 * pooled[0] and own[1] < 0.5 * pooled[1]
    assert own[2:].min() > 0.9


def test_subjects_who_are_alike_get_one_network():
    group, own, pooled = against_pooling(draw_subjects("alike", 8, 10, 80, 12))
    # Both fit one network to the same rows, so on one draw either may be a little ahead.
    assert own[0] < 1.3 * pooled[0] and own[2:].min() > 0.9
    assert group.changes().empty and group.changes().columns[0] == "subject"


@pytest.mark.slow
def test_subjects_who_share_nothing_do_as_well_as_alone():
    truth = draw_subjects("unrelated", 8, 6, 100, 13)
    alone = [JGSE(adjust=Adjust()).fit(own).network_ for own in truth.series]
    own, separate = (
        errors(truth, *stacked(x))
        for x in (GroupJGSE().fit(truth.series).subjects_.values(), alone)
    )
    assert own[0] < 1.1 * separate[0]


def test_each_change_is_listed_for_its_subject_and_points_the_right_way():
    generator = np.random.default_rng(0)
    added, removed, linked = CHAIN.copy(), CHAIN.copy(), np.eye(4)
    added[0, 3], removed[1, 2], linked[0, 2], linked[2, 0] = -0.4, 0, -0.5, -0.5
    truths = {name: (CHAIN, np.eye(4)) for name in "abcde"} | {
        "added": (added, np.eye(4)),
        "removed": (removed, np.eye(4)),
        "linked": (CHAIN, linked),
        "noisy": (CHAIN, np.diag([0.2, 1, 1, 1])),
    }
    series = {name: draw_series(*truth, 600, generator) for name, truth in truths.items()}
    group = GroupJGSE().fit(series)
    changes = group.changes()
    assert changes.iloc[:, :4].to_numpy().tolist() == [
        ["added", 0, 3, "transition"],
        ["removed", 1, 2, "transition"],
        ["linked", 0, 2, "dependence"],
    ]
    assert changes["weight"][1] == changes["shared"][0] == changes["shared"][2] == 0
    assert_allclose(group.shared_.B.toarray(), CHAIN, atol=0.04)
    for name, (B, Omega) in truths.items():
        assert_allclose(group.subjects_[name].B.toarray(), B, atol=0.1)
        assert_allclose(group.subjects_[name].Omega.toarray(), Omega, atol=0.15)
    assert analysis.partial_correlations(group.subjects_["linked"]).loc[0, 2] > 0.4


def test_a_change_at_the_second_lag_stays_there():
    generator, series = np.random.default_rng(1), []
    for number in range(5):
        rows = generator.normal(size=(400, 3))
        for time in range(2, 400):
            rows[time] += 0.4 * rows[time - 1] - 0.3 * rows[time - 2]
            rows[time, 2] += 0.5 * rows[time - 2, 0] * (number == 3)
        series.append(rows)
    changes = GroupJGSE(lags="auto").fit(series).changes()
    large = changes[(changes["weight"] - changes["shared"]).abs() > 0.2]
    assert large.iloc[:, :5].to_numpy().tolist() == [[3, 0, 2, "transition", 2]]


def test_levels_and_units_are_the_subjects_own():
    truth = draw_subjects("few changes", 6, 6, 150, 14)
    units, levels = np.logspace(-3, 3, 6), 2.0 * np.arange(6)[:, None, None]
    plain, moved = GroupJGSE().fit(truth.series), GroupJGSE().fit((truth.series + levels) * units)
    for number, own in enumerate((truth.series + levels) * units):
        network = moved.subjects_[number]
        B = network.B.toarray() * units[:, None] / units
        assert_allclose(B, plain.subjects_[number].B.toarray(), atol=0.03)
        assert_allclose(network.forecast(own, 300)[-1] / units, own.mean(0) / units, atol=0.2)


@pytest.mark.slow
def test_gaps_do_not_hide_the_changes():
    truth = draw_subjects("few changes", 6, 10, 120, 16)
    gappy = np.where(
        np.random.default_rng(0).random(truth.series.shape) < 0.15, np.nan, truth.series
    )
    group = GroupJGSE().fit(gappy)
    own, shared = (errors(truth, *stacked(x)) for x in (group.subjects_.values(), [group.shared_]))
    assert own[0] < 0.3 * shared[0]


@pytest.mark.slow
def test_seasons_and_inputs_are_allowed_for_and_forecast(tmp_path):
    truth = draw_subjects("few changes", 6, 6, 141, 17)
    generator = np.random.default_rng(0)
    inputs = generator.normal(size=(6, 141, 1))
    extra = 3 * generator.normal(size=(7, 6))[np.arange(141) % 7] + 2 * inputs
    series = truth.series + extra
    group = GroupJGSE(adjust=Adjust(season=7))
    group.fit(dict(enumerate(series[:, :-1])), inputs=dict(enumerate(inputs[:, :-1])))
    group.save(tmp_path / "group.pt")
    networks = GroupJGSE.load(tmp_path / "group.pt").subjects_.values()
    plain = GroupJGSE().fit(truth.series[:, :-1]).subjects_.values()
    assert errors(truth, *stacked(networks))[0] < 2 * errors(truth, *stacked(plain))[0]
    for number, (network, without) in enumerate(zip(networks, plain, strict=True)):
        forecast = network.forecast(series[number, :-1], inputs=inputs[number])
        expected = without.forecast(truth.series[number, :-1]) + extra[number, -1]
        assert_allclose(forecast, expected, atol=0.5)
    listed = GroupJGSE(adjust=Adjust(season=7)).fit(series[:, :-1], inputs=inputs[:, :-1])
    assert_allclose(*(stacked(own)[0] for own in (listed.subjects_.values(), networks)))


def test_a_strong_common_shock_makes_no_false_changes():
    generator, Omega = np.random.default_rng(2), np.linalg.inv(0.8 + 0.2 * np.eye(4))
    scales = np.exp(generator.normal(0, 0.3, (8, 4)))
    precisions = Omega / scales[:, None] / scales[..., None]
    series = np.array([draw_series(CHAIN, own, 120, generator) for own in precisions])
    group = GroupJGSE().fit(series)
    found = errors(Truth(series, CHAIN[None], precisions), *stacked(group.subjects_.values()))
    assert len(group.changes()) <= 1 and found[:2].max() < 0.03


@pytest.mark.slow
def test_the_order_of_the_nodes_does_not_steer_the_sweeps():
    options, cpu = GroupJGSE().get_params(), torch.device("cpu")
    subjects = Subjects.of(draw_subjects("few changes", 5, 4, 60, 18).series)
    products, order = pooling.pool(subjects, options, cpu).products, torch.tensor([3, 0, 4, 2, 1])
    start = (torch.zeros(5, 5).double(), torch.eye(5).double(), None)
    plain, shuffled = (
        posterior.estimate(own, *start, progress=False)
        for own in (products, products.reordered(order))
    )
    assert_allclose(shuffled.B, plain.B[:, order][..., order], atol=1e-9)


def test_the_evidence_for_a_change_is_a_ratio_of_normal_densities():
    estimate, error, widths = 0.3, 0.1, np.array([0.05, 0.4])
    score, information = (torch.tensor(x / error**2).double() for x in (estimate, 1))
    odds, variances = prior._slab_odds(score**2, information, torch.from_numpy(widths**2))
    density = scipy.stats.norm(0, [error, *np.hypot(error, widths)]).logpdf(estimate)
    assert_allclose(odds, density[1:] - density[0])
    assert_allclose(variances, 1 / (error**-2 + widths**-2))


def test_an_indefinite_precision_retreats_and_a_good_one_stays():
    good = torch.tensor([[1, -0.6], [-0.6, 1]]).double()
    units, n = torch.stack([good, 2 * good - torch.eye(2)]), torch.tensor([50.0, 50.0])
    kept = posterior._retreat(units, torch.eye(2).double(), 50 * good.inverse(), n)
    assert torch.equal(kept[0], good) and -0.8 < kept[1, 0, 1] < -0.3


def test_running_out_of_sweeps_is_reported(monkeypatch):
    monkeypatch.setattr(posterior, "MOST_SWEEPS", 1)
    with pytest.warns(ConvergenceWarning, match="still changing"):
        group = GroupJGSE().fit(draw_subjects("few changes", 6, 4, 80, 15).series)
    assert not group.converged_ and "still changing" in group.warnings_[0]


@pytest.mark.parametrize("cause", ["season of period 7", "common factor"])
@pytest.mark.slow
def test_a_common_cause_is_warned_of_until_it_is_adjusted_for(cause):
    generator = np.random.default_rng(0)
    series = draw_subjects("few changes", 16, 8, 140, 3).series
    week = np.sin(2 * np.pi * np.arange(series.shape[1]) / 7)[:, None]
    common = week if "season" in cause else generator.standard_normal((*series.shape[:2], 1))
    series = series + common * generator.uniform(1, 2, 16)
    with pytest.warns(FitWarning, match=f"{cause}.*adjust='auto'"):
        GroupJGSE().fit(series)
    assert not GroupJGSE(adjust="auto").fit(series).warnings_
