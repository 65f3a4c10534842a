"""Tests whose level leans to the sign that most dependences have."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from torchjgse import JGSE
from torchjgse.analysis import edge_tests
from torchjgse.inference.corrections import lean_to_usual_sign


@pytest.mark.parametrize("clear", [[], [9] * 4, [9] * 50, [-9] * 50 + [9] * 10, [60] * 20])
def test_the_p_values_of_absent_edges_stay_uniform(clear):
    absent = scipy.stats.norm.ppf(np.arange(0.5, 20_000) / 20_000)
    raw = np.r_[absent, clear]
    z = lean_to_usual_sign(raw, len(raw))
    assert np.array_equal(np.sign(z), np.sign(raw)) and (np.diff(z[:20_000]) > 0).all()
    p_values = np.sort(2 * scipy.stats.norm.sf(abs(z[:20_000])))
    assert_allclose(p_values, np.arange(0.5, 20_000) / 20_000, atol=2e-4)
    assert_allclose(z[20_000:], clear, atol=0.3)


def test_even_signs_change_nothing():
    raw = np.r_[np.linspace(-3, 3, 100), [8, -8] * 10]
    assert_allclose(lean_to_usual_sign(raw, 120)[:100], raw[:100], atol=1e-9)


def test_a_weak_dependence_of_the_usual_sign_is_surer_than_its_opposite():
    noise = np.random.default_rng(0).standard_normal((400, 24))
    series = noise + np.roll(noise, 1, 1) * np.tile([0, 0.6], 12)
    series[:, 1] = noise[:, 1] + 0.15 * noise[:, 0]

    def z(sign):
        flipped = series * np.r_[sign, np.ones(23)]
        tests = edge_tests(JGSE(lambda_b=0.2, lambda_omega=0.2).fit(flipped), flipped)
        return tests.query("lag == 0 and source == 0 and target == 1")["z"].item()

    assert z(1) > 0.5 - z(-1) > 2
