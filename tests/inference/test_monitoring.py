"""The monitor on a simulated plant, and on an edge that is cut."""

import numpy as np
import pytest

from calibrate_answers import named_cut_edges, plant_detections
from torchjgse import JGSE, analysis, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::torchjgse.FitWarning", "ignore::torchjgse.DataWarning"
)


@pytest.mark.slow
def test_a_cut_edge_is_named():
    assert named_cut_edges(range(10)) >= 0.9


def test_the_plant_s_faults_are_seen_more_often_than_by_the_rows_length(shared):
    ours, theirs = plant_detections(shared / "data")[:2]
    assert ours > theirs


def test_false_alarms_are_as_rare_as_asked_and_no_score_looks_ahead():
    series = simulate(8, 9000).series
    fit, normal, later = JGSE().fit(series[:1000]), series[1000:5000], series[5000:]
    watch = analysis.monitor(fit, later, reference=normal)
    assert 0.003 < watch.alarm.mean() < 0.025
    early = analysis.monitor(fit, later[:100], reference=normal)
    np.testing.assert_allclose(early.score, watch.score[:100])
