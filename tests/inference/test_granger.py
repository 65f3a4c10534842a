"""Granger tests against statsmodels, and their size."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

from torchjgse import JGSE, analysis, simulate

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")

SERIES = pd.DataFrame(simulate(5, 300, seed=3).series, columns=list("abcde"))


@pytest.mark.parametrize("lags", [1, 3])
def test_unpenalised_tests_equal_statsmodels(lags):
    fit, theirs = JGSE(lags=lags, lambda_b=0, lambda_omega=0).fit(SERIES), VAR(SERIES).fit(lags)
    table = analysis.granger(fit, SERIES)
    sets = analysis.granger(fit, SERIES, sources=["a", "b"], targets=["d", "e"])
    assert len(table) == 20
    for row in (*table.itertuples(), *sets.itertuples()):
        expected = theirs.test_causality(list(row.target), list(row.source))
        assert row.statistic == pytest.approx(expected.test_statistic, rel=1e-3, abs=1e-4)
        assert row.p_value == pytest.approx(expected.pvalue, abs=1e-4)


def test_the_size_holds_with_more_nodes_than_rows():
    truth = simulate([20] * 6, 100, seed=1)
    table = analysis.granger(JGSE(lags=2).fit(truth.series), truth.series)
    real = truth.B.toarray()[table["source"], table["target"]] != 0
    assert 0.04 <= (table["p_value"][~real] < 0.05).mean() <= 0.06
    assert (table["p_value"][real] < 0.05).mean() > 0.5


def test_a_set_is_found_to_drive_another_and_not_the_reverse():
    series = np.random.default_rng(0).standard_normal((300, 6))
    series[2:, 4] += 0.4 * series[:-2, 0]
    fit = JGSE(lags=2).fit(series)
    forth, back = (
        analysis.granger(fit, series, sources=a, targets=b)["p_value"].item()
        for a, b in (([0, 1, 2], [3, 4, 5]), ([3, 4, 5], [0, 1, 2]))
    )
    assert forth < 1e-4 and back > 0.05
    with pytest.raises(ValueError, match="none in common"):
        analysis.granger(fit, series, sources=[0, 1], targets=[1])
