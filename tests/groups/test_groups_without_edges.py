import numpy as np
import pandas as pd
import pytest

from torchjgse import GroupJGSE


@pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")
def test_a_group_with_no_edge_has_no_changes():
    noise = np.random.default_rng(1).standard_normal((4, 60, 2))
    group = GroupJGSE().fit([pd.DataFrame(run, columns=["calm", "tense"]) for run in noise])
    assert group.shared_.edges().empty and group.changes().empty
