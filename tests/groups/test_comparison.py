"""`compare_groups` against least squares, brute force and known differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulated_subjects import draw_series, partial_correlations
from torchjgse import JGSE, FitWarning, GroupJGSE
from torchjgse.analysis import compare_groups
from torchjgse.groups import comparison

CHAIN = 0.3 * np.eye(4) + 0.4 * np.eye(4, k=1)


def draw(count, seed, B=CHAIN, Omega=None, rows=100):
    generator, Omega = np.random.default_rng(seed), np.eye(4) if Omega is None else Omega
    return {f"{seed}-{n}": draw_series(B, Omega, rows, generator) for n in range(count)}


def test_the_edges_that_differ_are_found():
    B, Omega = CHAIN.copy(), np.eye(4)
    B[3, 1], Omega[0, 2], Omega[2, 0] = -0.3, -0.4, -0.4
    result = compare_groups(draw(10, 0, B, Omega), draw(12, 1))
    found = result.edges.query("p_adjusted <= 0.05").set_index(["source", "target", "graph"])
    assert result.p_value < 0.01 and len(result.edges) == 16 + 6
    assert set(found.index) == {(3, 1, "transition"), (0, 2, "dependence")}
    assert found["difference"][3, 1, "transition"] < 0 < found["difference"][0, 2, "dependence"]
    assert result.edges["p_adjusted"].is_monotonic_increasing
    assert (result.edges["p_adjusted"] >= result.edges["p_value"]).all()


def test_the_weights_are_least_squares_within_subjects():
    first, second = draw(4, 2, rows=1000), draw(4, 3, CHAIN.T, rows=1000)
    result = compare_groups(first, second, estimator=GroupJGSE(lags=2), permutations=9)
    scale = np.concatenate([x - x.mean(0) for x in (first | second).values()]).std(0)
    rows = [np.hstack([x[2:], x[1:-1], x[:-2]]) / np.tile(scale, 3) for x in second.values()]
    Y, X = np.hsplit(np.concatenate([own - own.mean(0) for own in rows]), [4])
    B = np.linalg.lstsq(X, Y)[0]
    partial = partial_correlations(np.linalg.inv(np.cov((Y - X @ B).T)))
    expected = [
        B[4 * (edge.lag - 1) + edge.source, edge.target]
        if edge.lag
        else partial[edge.source, edge.target]
        for edge in result.edges.itertuples()
    ]
    assert_allclose(result.edges["second"], expected, atol=0.005)


def test_other_levels_are_no_difference():
    first, second = draw(8, 4), {name: own + 5 for name, own in draw(8, 5).items()}
    result = compare_groups(first, second)
    assert result.p_value > 0.05 and result.edges["p_adjusted"].min() > 0.05


def test_every_split_of_a_null_is_rejected_at_its_level():
    size = np.abs(np.random.default_rng(0).normal(size=(100, 12)))
    turns = [np.roll(size, turn, 0) for turn in range(100)]
    for p_values in (
        [comparison._any_difference(own) for own in turns],
        [comparison._step_down(own).min() for own in turns],
    ):
        assert 0.08 <= np.mean(np.array(p_values) <= 0.1) <= 0.1


def test_the_step_down_equals_its_definition():
    size = np.abs(np.random.default_rng(1).normal(size=(50, 6)))
    size[0] *= 2
    reached = np.array([(size[:, size[0] <= own].max(1) >= own).mean() for own in size[0]])
    assert_allclose(comparison._step_down(size), [reached[size[0] >= own].max() for own in size[0]])


def test_groups_that_are_too_small_are_explained():
    with pytest.warns(FitWarning, match="much below 0.33"):
        result = compare_groups(draw(2, 6), draw(2, 7, -CHAIN))
    assert result.p_value == pytest.approx(1 / 3, abs=0.04)
    with pytest.raises(ValueError, match="have 1 and 3 subjects"):
        compare_groups(draw(1, 6), draw(3, 7))
    with pytest.raises(TypeError, match="must be a GroupJGSE"):
        compare_groups(draw(2, 6), draw(2, 7), estimator=JGSE())
    with pytest.raises(ValueError, match="permutations must be"):
        compare_groups(draw(2, 6), draw(2, 7), permutations=0)
