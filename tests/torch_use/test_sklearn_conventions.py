import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from torchjgse import JGSE, DataWarning, FitWarning, simulate

FIXED = {"lambda_b": 0.1, "lambda_omega": 0.1}


@pytest.fixture
def frame():
    return pd.DataFrame(simulate(5, 300, seed=1).series, columns=list("abcde"))


IN_ORDER = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
    "A row's score is given the rows before it.",
)


@parametrize_with_checks([JGSE(**FIXED)], expected_failed_checks=lambda _: IN_ORDER)
def test_estimator_checks(estimator, check):
    with warnings.catch_warnings():
        # The checks' tables are not time series, and the estimator rightly doubts some of them.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", FitWarning)
        check(estimator)


def test_a_clone_is_unfitted_and_fits_alike(frame):
    fit = JGSE(lambda_b=np.full((5, 5), 0.1), lambda_omega=0.1, subnetworks=list("xxyyy")).fit(
        frame
    )
    twin = clone(fit)
    with pytest.raises(NotFittedError):
        twin.forecast(frame)
    np.testing.assert_array_equal(twin.fit(frame).jag_, fit.jag_)
    assert pickle.loads(pickle.dumps(fit)).score(frame) == fit.score(frame)


def test_feature_names(frame):
    fit = JGSE(**FIXED).fit(frame)
    assert fit.feature_names_in_.tolist() == list("abcde") and fit.feature_names_in_.dtype == object
    assert fit.score(frame[list("edcba")]) == pytest.approx(fit.score(frame))
    with pytest.raises(ValueError, match="'e'"):
        fit.score(frame.rename(columns={"e": "z"}))
    assert not hasattr(fit.fit(frame.to_numpy()), "feature_names_in_") and fit.n_features_in_ == 5


def test_grid_search_over_time_series_splits(frame):
    grid, splits = {"lambda_b": [0.03, 3.0]}, TimeSeriesSplit(3)
    search = GridSearchCV(JGSE(**FIXED), grid, cv=splits, error_score="raise").fit(frame)
    by_hand = [
        JGSE(lambda_b=0.03, lambda_omega=0.1).fit(frame.iloc[train]).score(frame.iloc[test])
        for train, test in splits.split(frame)
    ]
    assert search.best_params_ == {"lambda_b": 0.03}
    assert search.best_score_ == pytest.approx(np.mean(by_hand))


def test_as_the_last_step_of_a_pipeline(frame):
    pipeline = make_pipeline(StandardScaler(), JGSE(**FIXED)).fit(frame)
    np.testing.assert_allclose(pipeline[-1].jag_, JGSE(**FIXED).fit(frame).jag_, atol=1e-6)
