"""What each option of JGSE does, against independent answers."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
import torch
from sklearn.covariance import graphical_lasso as sklearn_glasso
from sklearn.linear_model import Lasso
from statsmodels.tsa.api import VAR

from torchjgse import JGSE, FitWarning, metrics, simulate

# These fits are of the plain model on purpose, whatever else the series may show.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The series show a common factor:torchjgse.FitWarning"
)

WHOLE = {"q": None, "subnetworks": None}
SMALL = simulate(8, 300, seed=1)
BLOCKS = simulate([20, 20], 300, shuffle=True, validation=500, seed=2)


@pytest.mark.parametrize("lags", [1, 3])
def test_without_penalties_it_is_least_squares_in_the_users_units(lags):
    series = BLOCKS.series * np.geomspace(0.01, 100, 40) + 7
    fit, reference = JGSE(lambda_b=0, lambda_omega=0, lags=lags).fit(series), VAR(series).fit(lags)
    np.testing.assert_allclose(fit.transition_, np.hstack(reference.coefs), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(fit.intercept_, reference.intercept, rtol=1e-6)
    np.testing.assert_allclose(fit.precision_, np.linalg.inv(reference.sigma_u_mle), rtol=1e-6)
    np.testing.assert_allclose(fit.forecast(series, 4), reference.forecast(series, 4), rtol=1e-7)
    constant = 40 * np.log(2 * np.pi) / 2
    assert fit.score(series) - constant == pytest.approx(reference.llf / fit.n_pairs_)


def test_the_transition_graph_alone_is_the_lasso():
    fit = JGSE(graphs="transition", lambda_b=0.1, standardize=False, tol=1e-8).fit(SMALL.series)
    lasso = Lasso(0.1, tol=1e-12).fit(SMALL.series[:-1], SMALL.series[1:])
    assert 0 < np.count_nonzero(lasso.coef_) < 64
    np.testing.assert_allclose(fit.transition_, lasso.coef_, atol=1e-6)
    noise = (SMALL.series[1:] - lasso.predict(SMALL.series[:-1])).var(0)
    np.testing.assert_allclose(fit.precision_, np.diag(1 / noise), atol=1e-5)


def test_the_dependence_graph_alone_is_the_graphical_lasso():
    fit = JGSE(graphs="dependence", lambda_omega=0.1, standardize=False, tol=1e-8).fit(SMALL.series)
    S = np.cov(SMALL.series[1:].T, bias=True)
    expected = sklearn_glasso(S, 0.1, tol=1e-10, enet_tol=1e-12)[1]
    assert not fit.transition_.any()
    np.testing.assert_allclose(fit.precision_, expected, atol=1e-5)


@pytest.mark.parametrize("penalty", ["scad", "mcp"])
def test_concave_penalties_reach_a_stationary_point(penalty):
    level, series = 0.08, SMALL.series / SMALL.series.std(0)
    fit = JGSE(penalty=penalty, lambda_b=level, lambda_omega=level, tol=1e-7).fit(series)
    X, B, Omega = series[:-1] - series[:-1].mean(0), fit.transition_.T, fit.precision_
    E = series[1:] - fit.intercept_ - series[:-1] @ B
    edge = ~np.eye(8, dtype=bool)
    gradient = np.r_[(-X.T @ E @ Omega / 300).ravel(), (E.T @ E / 300 - np.linalg.inv(Omega))[edge]]
    values = np.r_[B.ravel(), Omega[edge]]
    size = np.abs(values)
    slope = np.clip(level - size / 3 if penalty == "mcp" else (3.7 * level - size) / 2.7, 0, level)
    assert (size > 3.7 * level).any() and (size == 0).any()
    assert np.abs(gradient + slope * np.sign(values))[size > 0].max() < 1e-4
    assert np.abs(gradient[size == 0]).max() <= level + 1e-6


@pytest.mark.parametrize("penalty", ["adaptive", "scad", "mcp"])
@pytest.mark.parametrize("criterion", ["bic", "ebic", "cv"])
@pytest.mark.slow
def test_every_shape_and_criterion_beats_l1_in_model_error(penalty, criterion):
    def error(penalty):
        fit = JGSE(penalty=penalty, criterion=criterion, subnetworks=None).fit(BLOCKS.series)
        assert fit.converged_ and (fit.penalty_, fit.criterion_) == (penalty, criterion)
        return metrics.model_error(fit.transition_.T, BLOCKS.B, np.cov(BLOCKS.series.T))

    assert error(penalty) < error("l1")


def test_bic_is_the_papers():
    fit = JGSE(penalty="l1", criterion="bic", standardize=False).fit(SMALL.series)
    df = np.count_nonzero(fit.transition_) + np.count_nonzero(np.triu(fit.precision_))
    chosen = fit.selection_.query("chosen").iloc[0]
    assert chosen["df"] == df and chosen["score"] == pytest.approx(
        fit.selection_["score"].min(), abs=0.02
    )
    assert chosen["score"] == pytest.approx(
        -600 * fit.score(SMALL.series) + df * np.log(300), rel=1e-3
    )


def test_validation_data_score_the_candidates():
    fit = JGSE(penalty="adaptive").fit(BLOCKS.series, validation=BLOCKS.validation)
    units = np.log(BLOCKS.series.std(0)).sum()
    chosen = fit.selection_.query("chosen").iloc[0]
    assert fit.criterion_ == "validation"
    assert chosen["score"] / 1000 == pytest.approx(-fit.score(BLOCKS.validation) - units, abs=0.01)


def test_the_search_starts_where_the_graphs_are_empty():
    top = JGSE(penalty="l1").fit(SMALL.series).selection_.iloc[0]
    assert top["df"] == 8
    correlations = np.corrcoef(SMALL.series[:-1].T, SMALL.series[1:].T)
    assert top["lambda_b"] == pytest.approx(np.abs(correlations[:8, 8:]).max(), rel=0.02)
    assert top["lambda_omega"] == pytest.approx(
        np.abs(np.triu(correlations[8:, 8:], 1)).max(), rel=0.02
    )


def test_screening_keeps_to_its_budget():
    fit = JGSE(q=0.05, subnetworks=None, lambda_b=0.01, lambda_omega=0.01).fit(BLOCKS.series)
    assert np.count_nonzero(np.triu(fit.jag_)) == 39
    assert metrics.edge_recovery(fit.jag_, BLOCKS.jag).precision > 0.9


@pytest.mark.parametrize(
    "subnetworks", ["auto", 2, BLOCKS.blocks, ["ab"[b] for b in BLOCKS.blocks]]
)
def test_subnetworks_are_found_or_taken_and_never_joined(subnetworks):
    fit = JGSE(subnetworks=subnetworks, penalty="adaptive").fit(BLOCKS.series)
    assert metrics.rand_index(fit.blocks_, BLOCKS.blocks).adjusted == 1
    assert not fit.jag_[fit.blocks_[:, None] != fit.blocks_].any()


def test_louvain_always_cuts_and_may_split_a_block():
    blocks = JGSE(subnetworks="louvain", penalty="adaptive").fit(BLOCKS.series).blocks_
    assert len(set(zip(blocks, BLOCKS.blocks, strict=True))) == blocks.max() + 1 >= 2


def test_exact_subnetworks_are_the_components_of_the_screened_graph():
    fit = JGSE(q=0.1, subnetworks="exact", lambda_b=0.05, lambda_omega=0.05).fit(BLOCKS.series)
    whole = JGSE(q=0.1, subnetworks=None, lambda_b=0.05, lambda_omega=0.05).fit(BLOCKS.series)
    assert fit.blocks_.max() > 0
    np.testing.assert_allclose(fit.jag_, whole.jag_, atol=2e-3)


def test_a_common_factor_prevents_the_cut():
    factor = np.random.default_rng(0).standard_normal((301, 1))
    fit = JGSE(penalty="adaptive").fit(BLOCKS.series + factor)
    assert not fit.blocks_.any() and any("No subnetworks" in line for line in fit.decisions_)


def test_penalty_matrices_forbid_single_edges():
    free = JGSE(lambda_b=0.05, lambda_omega=0.05).fit(SMALL.series)
    edges = free.edges().query("source != target").groupby("graph").first()
    lambda_b, lambda_omega = np.full((2, 8, 8), 0.05)
    i, j = edges.loc["transition", ["source", "target"]]
    k, m = edges.loc["dependence", ["source", "target"]]
    lambda_b[i, j] = lambda_omega[k, m] = lambda_omega[m, k] = np.inf
    fit = JGSE(lambda_b=lambda_b, lambda_omega=lambda_omega).fit(SMALL.series)
    assert fit.transition_[j, i] == fit.precision_[k, m] == 0 and len(fit.edges()) > 8


def test_a_known_pattern_is_fitted_without_shrinkage():
    penalties = [np.where(matrix.toarray() != 0, 0, np.inf) for matrix in (SMALL.B, SMALL.Omega)]
    fit = JGSE(lambda_b=penalties[0], lambda_omega=penalties[1], tol=1e-8).fit(SMALL.series)
    residuals = SMALL.series[1:] - fit.intercept_ - SMALL.series[:-1] @ fit.transition_.T
    free = penalties[1] == 0
    np.testing.assert_allclose(
        np.linalg.inv(fit.precision_)[free], np.cov(residuals.T, bias=True)[free], atol=1e-6
    )


def test_winsorizing_is_clipping_at_five_robust_deviations():
    series = SMALL.series.copy()
    series[[10, 50], [0, 3]] = 80, -90
    reach = 5 * 1.4826 * scipy.stats.median_abs_deviation(series)
    clipped = np.clip(series, np.median(series, 0) - reach, np.median(series, 0) + reach)
    np.testing.assert_allclose(
        JGSE(robust="winsorize").fit(series).jag_, JGSE().fit(clipped).jag_, atol=1e-9
    )


def test_ranks_ignore_monotone_changes():
    plain, bent = (JGSE(robust="rank").fit(f(SMALL.series)) for f in (np.asarray, np.exp))
    np.testing.assert_allclose(plain.jag_, bent.jag_, atol=1e-6)
    scores = scipy.stats.norm.ppf((scipy.stats.rankdata(SMALL.series, axis=0) - 0.5) / 301)
    np.testing.assert_allclose(plain.jag_, JGSE().fit(scores).jag_, atol=1e-6)
    forecast = np.log(bent.forecast(np.exp(SMALL.series)))
    np.testing.assert_allclose(forecast, plain.forecast(SMALL.series), atol=0.02)


def test_outputs_agree_with_one_another():
    frame = pd.DataFrame(SMALL.series * np.arange(1, 9) + 3, columns=list("abcdefgh"))
    fit, sparse = JGSE().fit(frame), JGSE(sparse_output=True).fit(frame)
    assert scipy.sparse.issparse(sparse.jag_)
    np.testing.assert_array_equal(sparse.precision_.toarray(), fit.precision_)
    x = torch.tensor(frame.to_numpy())
    assert fit.model_.loss(x[:-1], x[1:]).item() == pytest.approx(-fit.score(frame))
    np.testing.assert_allclose(fit.model_(x[-1]).detach(), fit.forecast(frame.iloc[:, ::-1]).loc[1])
    scale = frame.std(ddof=0).to_numpy()
    B, Omega = fit.transition_.T * scale[:, None] / scale, fit.precision_ * np.outer(scale, scale)
    np.testing.assert_allclose(fit.jag_, np.sqrt(B**2 + B.T**2 + 2 * Omega**2) * (1 - np.eye(8)))
    edges = fit.edges()
    assert len(edges) == np.count_nonzero(B) + np.count_nonzero(np.triu(Omega, 1))
    assert fit.to_networkx("joint").number_of_edges() == np.count_nonzero(fit.jag_) / 2
    assert fit.to_networkx("dependence").number_of_edges() == (edges["graph"] == "dependence").sum()


def test_running_out_of_iterations_is_not_silent():
    with pytest.warns(FitWarning, match="did not converge"):
        assert not JGSE(lambda_b=0.01, lambda_omega=0.01, max_iter=1).fit(SMALL.series).converged_


@pytest.mark.parametrize(
    "options",
    [
        {"q": 0}, {"q": 1.5}, {"q": "most"}, {"lags": 0}, {"lags": 1.5}, {"phi": -1},
        {"subnetworks": 0}, {"subnetworks": 9}, {"subnetworks": [0, 1]}, {"graphs": "both"},
        {"penalty": "l2"}, {"criterion": "aic"}, {"robust": True}, {"lambda_b": -1},
        {"lambda_b": np.nan}, {"lambda_b": np.ones((3, 3))},
        {"lambda_omega": np.triu(np.ones((8, 8)))},
        {"dtype": torch.float16}, {"device": "nowhere"}, {"tol": 0}, {"sparse_output": "yes"},
        {"random_state": -1},
    ],
    ids=str,
)  # fmt: skip
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        JGSE(**options).fit(SMALL.series)
