import numpy as np
import pytest
import torch
from by_hand import (
    BACKENDS,
    array,
    assert_sound,
    flog,
    flog_objective,
    flog_violation,
    glasso_violation,
    omega_penalty,
    pairs,
    place,
)
from sklearn.linear_model import Lasso
from statsmodels.tsa.api import VAR
from torch.testing import assert_close

from torchjgse import ConvergenceWarning, JointGraphVAR, Moments, Status, decompose, simulate
from torchjgse.optim import FLOG

pytestmark = pytest.mark.parametrize("backend", BACKENDS)
TIGHT = {"tol": 1e-8}


@pytest.fixture
def series():
    return simulate([4, 4], 150, seed=2).series + np.arange(8)


@pytest.mark.parametrize(
    "name", ["sim40", "sim160", "wide60", "sp500_financials", "sp500_first150"]
)
def test_reaches_the_objectives_of_mrce(shared, backend, device, name):
    reference = np.load(shared / f"reference/mrce_{name}.npz")
    series, diagonal = reference["series"], bool(reference["penalize_diagonal"])
    lambda_b, lambda_omega = reference["lambda_b"], reference["lambda_omega"]
    model, _ = flog(series, lambda_b, lambda_omega, backend, device, penalize_diagonal=diagonal)
    problem = pairs(series)
    penalties = lambda_b, omega_penalty(lambda_omega, model.p, diagonal)
    theirs = flog_objective(*problem, reference["B"], reference["Omega"], *penalties)
    ours = flog_objective(*problem, array(model.B), array(model.Omega), *penalties)
    assert theirs == pytest.approx(reference["objective"], abs=1e-6)
    assert ours <= reference["objective"] + 1e-4


@pytest.mark.parametrize("lags", [1, 2, 4])
def test_without_penalties_it_is_the_var_of_statsmodels(series, backend, device, lags):
    model, _ = flog(series, 0, 0, backend, device, lags=lags, solve=TIGHT)
    peer = VAR(series).fit(lags)
    np.testing.assert_allclose(array(model.B), peer.params[1:], atol=1e-8)
    np.testing.assert_allclose(array(model.intercept), peer.params[0], atol=1e-7)
    np.testing.assert_allclose(np.linalg.inv(array(model.Omega)), peer.sigma_u_mle, atol=1e-8)
    assert model.spectral_radius().item() == pytest.approx(1 / abs(peer.roots).min())


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_with_omega_frozen_it_is_the_lasso_of_scikit_learn(series, backend, device, fit_intercept):
    model = JointGraphVAR(8, device=place(backend, device), dtype=torch.float64)
    model.Omega.requires_grad_(False)
    model.intercept.requires_grad_(fit_intercept)
    FLOG(model, 0.1).solve(Moments.from_series(series), backend=backend, tol=1e-10)
    peer = Lasso(0.1, fit_intercept=fit_intercept, tol=1e-14, max_iter=100_000)
    peer.fit(series[:-1], series[1:])
    np.testing.assert_allclose(array(model.B), peer.coef_.T, atol=1e-7)
    np.testing.assert_allclose(array(model.intercept), peer.intercept_, atol=1e-6)
    np.testing.assert_array_equal(array(model.Omega), np.eye(8))
    assert 0 < np.count_nonzero(peer.coef_) < 64


def test_with_b_frozen_it_is_the_graphical_lasso_of_the_residuals(series, backend, device):
    B = 0.2 * torch.eye(8, dtype=torch.float64, device=place(backend, device))
    model = JointGraphVAR.from_tensors(B, B)
    model.B.requires_grad_(False)
    FLOG(model, 0.1, 0.05).solve(Moments.from_series(series), backend=backend, **TIGHT)
    S = np.cov((series[1:] - 0.2 * series[:-1]).T, bias=True)
    assert torch.equal(model.B, B)
    assert glasso_violation(S, array(model.Omega), omega_penalty(0.05, 8)) <= 1e-8


@pytest.mark.parametrize(("lags", "diagonal"), [(1, False), (2, True)])
def test_optimality_under_a_mask_and_penalty_matrices(series, backend, device, lags, diagonal):
    rng = np.random.default_rng(0)
    lambda_b, lambda_omega = rng.uniform(0, 0.2, (8 * lags, 8)), rng.uniform(0, 0.05, (8, 8))
    lambda_b[0, :4], lambda_omega = np.inf, lambda_omega + lambda_omega.T
    mask = np.triu(rng.random((8, 8)) < 0.6, 1)
    mask |= mask.T
    options = {"lags": lags, "mask": mask, "penalize_diagonal": diagonal, "solve": TIGHT}
    model, result = flog(series, lambda_b, lambda_omega, backend, device, **options)
    B, Omega, allowed = array(model.B), array(model.Omega), mask | np.eye(8, dtype=bool)
    lambda_b = np.where(np.tile(allowed, (lags, 1)), lambda_b, np.inf)
    lambda_omega = np.where(allowed, omega_penalty(lambda_omega, 8, diagonal), np.inf)
    problem = (*pairs(series, lags), B, Omega, lambda_b, lambda_omega)
    assert not B[np.isinf(lambda_b)].any() and not Omega[~allowed].any()
    assert np.diag(B).any() and np.triu(Omega, 1).any()
    assert flog_violation(*problem) <= 1e-8
    assert float(result.optimality) == pytest.approx(flog_violation(*problem), abs=1e-12)
    assert float(result.objective) == pytest.approx(flog_objective(*problem))


@pytest.mark.parametrize("lags", [1, 2])
def test_exact_blocks_apart_equal_together(backend, device, lags):
    truth = simulate([22, 5, 3, 1], 300, shuffle=True, seed=3)
    mask = truth.blocks[:, None] == truth.blocks
    fit = (truth.series, 0.1, 0.05, backend, device)
    whole, together = flog(*fit, lags=lags, mask=mask, solve=TIGHT)
    for blocks in (decompose.components(whole.jag()), [f"block {b}" for b in truth.blocks]):
        model, apart = flog(*fit, lags=lags, solve=TIGHT | {"blocks": blocks})
        assert_close(model.state_dict(), whole.state_dict(), atol=1e-6, rtol=0)
        for name in ("loss", "objective", "covariance", "status"):
            assert_close(getattr(apart, name), getattr(together, name), atol=1e-5, rtol=0)


def test_running_out_of_iterations_is_reported(series, backend, device):
    with pytest.warns(ConvergenceWarning, match="FLOG ran out of iterations"):
        model, result = flog(series, 0.01, 0.01, backend, device, solve=TIGHT | {"max_iter": 1})
    assert result.status == Status.MAX_ITER and result.optimality > 1e-8
    assert_sound(array(model.Omega))


def test_more_predictors_than_pairs_need_the_diagonal_penalised(backend, device):
    series = simulate(20, 10, seed=0).series
    with pytest.warns(ConvergenceWarning):
        model, result = flog(series, 0.02, 0.2, backend, device, solve={"max_iter": 100})
    assert not result.converged
    assert_sound(array(model.Omega))
    assert flog(series, 0.2, 0.2, backend, device, penalize_diagonal=True)[1].converged
