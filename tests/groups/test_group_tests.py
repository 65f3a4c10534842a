"""With several subjects, the subject is the unit of a test."""

import numpy as np
import pytest

from calibrate_answers import between_edges, paired_size, subject_size
from torchjgse import GroupJGSE, analysis

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")


@pytest.mark.slow
def test_drives_that_average_zero_over_subjects_are_rejected_at_the_level():
    assert 0.02 <= subject_size(range(10)) <= 0.08


@pytest.mark.slow
def test_a_paired_comparison_keeps_its_size():
    assert paired_size(range(3)) <= 0.08


@pytest.mark.slow
def test_levels_that_go_together_are_linked_between_subjects():
    generator = np.random.default_rng(0)
    levels = 2 * generator.standard_normal((60, 4))
    levels[:, 1] += levels[:, 0]
    runs = [own + generator.standard_normal((30, 4)) for own in levels]
    group = GroupJGSE().fit(runs)
    assert group.between_.edges()[["source", "target"]].to_numpy().tolist() == [[0, 1]]
    assert (analysis.edge_tests(group, runs)["q_value"] > 0.01).all()
    assert between_edges(range(2)) <= 0.5
