import numpy as np
import pytest
import torch
from by_hand import (
    BACKENDS,
    array,
    assert_sound,
    glasso_objective,
    glasso_violation,
    omega_penalty,
    place,
)
from sklearn.covariance import GraphicalLasso
from torch.testing import assert_close

from torchjgse import ConvergenceWarning, Status, graphical_lasso, simulate


@pytest.fixture(params=BACKENDS)
def glasso(request, device):
    def solve(S, penalty, **options):
        S = torch.as_tensor(S).to(place(request.param, device))
        return graphical_lasso(S, penalty, backend=request.param, **options)

    return solve


def covariance(p=10, n=100, seed=0):
    return np.cov(simulate(p, n, transition="empty", seed=seed).series.T, bias=True)


def emptying_penalty(S):
    return abs(S - np.diag(np.diag(S))).max()


@pytest.mark.parametrize("index", range(3))
@pytest.mark.slow
def test_reaches_the_objectives_of_glassofast(shared, glasso, index):
    reference = np.load(shared / "reference/glasso_sp500.npz")
    S, penalty = reference["covariance"], reference["penalties"][index]
    Omega = array(glasso(S, penalty).precision)
    objective = glasso_objective(S, Omega, omega_penalty(penalty, len(S)))
    assert objective == pytest.approx(reference["objectives"][index], abs=1e-3)


@pytest.mark.parametrize("penalty", [0.03, 0.2])
def test_equals_scikit_learn(glasso, penalty):
    S = covariance()
    peer = GraphicalLasso(penalty, covariance="precomputed", tol=1e-9, enet_tol=1e-12).fit(S)
    result = glasso(S, penalty, tol=1e-9)
    np.testing.assert_allclose(array(result.precision), peer.precision_, atol=1e-6)
    np.testing.assert_array_equal(array(result.precision) != 0, peer.precision_ != 0)
    assert 10 < np.count_nonzero(peer.precision_) < 100


@pytest.mark.parametrize("diagonal", [False, True])
def test_every_field_is_what_it_says_under_a_penalty_matrix(glasso, diagonal):
    S, penalty = covariance(), np.random.default_rng(0).uniform(0, 0.1, (10, 10))
    penalty += penalty.T
    penalty[0, 1:4] = penalty[1:4, 0] = np.inf
    penalty[5, 6] = penalty[6, 5] = 0
    result = glasso(S, penalty, penalize_diagonal=diagonal, tol=1e-7)
    Omega, penalty = array(result.precision), omega_penalty(penalty, 10, diagonal)
    assert not Omega[0, 1:4].any() and Omega[5, 6] != 0
    assert glasso_violation(S, Omega, penalty) <= 1e-7
    assert float(result.optimality) == pytest.approx(glasso_violation(S, Omega, penalty), abs=1e-12)
    assert float(result.objective) == pytest.approx(glasso_objective(S, Omega, penalty))
    assert float(result.loss) == pytest.approx(glasso_objective(S, Omega, 0) / 2)
    np.testing.assert_allclose(array(result.covariance), np.linalg.inv(Omega), atol=1e-10)


def test_the_ends_of_the_path(glasso):
    S = covariance()
    np.testing.assert_allclose(array(glasso(S, 0, tol=1e-9).precision), np.linalg.inv(S), atol=1e-6)
    for penalty in (emptying_penalty(S) * 1.001, np.inf):
        np.testing.assert_allclose(array(glasso(S, penalty).precision), np.diag(1 / np.diag(S)))
    assert float(glasso([[4.0]], 0.1).precision) == 0.25


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("seed", range(2))
def test_strong_factors_and_little_noise(glasso, seed, dtype):
    rng = np.random.default_rng(seed)
    series = rng.normal(size=(30, 2)) @ rng.normal(size=(2, 40)) + 0.01 * rng.normal(size=(30, 40))
    S = np.cov(series.T, bias=True)
    penalty = 0.01 * emptying_penalty(S)
    Omega = array(glasso(torch.tensor(S, dtype=dtype), penalty).precision)
    assert_sound(Omega)
    if dtype == torch.float64:
        assert glasso_violation(S, Omega, omega_penalty(penalty, 40)) <= 1e-4


@pytest.mark.parametrize(("p", "rows", "share"), [(100, 10, 0.02), (120, 31, 0.01)])
def test_few_rows_large_variances_and_small_penalties(glasso, p, rows, share):
    rng = np.random.default_rng(p)
    S = np.cov((rng.normal(size=(rows, p)) * rng.uniform(30, 100, p)).T, bias=True)
    penalty = share * emptying_penalty(S)
    Omega = array(glasso(S, penalty).precision)
    assert_sound(Omega)
    assert p < np.count_nonzero(Omega) < p * p
    assert glasso_violation(S, Omega, omega_penalty(penalty, p)) <= 1e-4


def test_the_certificate_is_true_at_a_very_tight_tolerance(glasso):
    S = np.cov(np.random.default_rng(0).normal(size=(20, 200)))
    result = glasso(S, 0.05, tol=1e-12)
    assert 0 <= result.optimality <= 1e-12
    assert glasso_violation(S, array(result.precision), omega_penalty(0.05, 20)) <= 1e-12
    with pytest.warns(ConvergenceWarning, match="no more progress|ran out"):
        beyond = glasso(S, 0.05, tol=1e-30)
    assert not beyond.converged and 0 < beyond.optimality < 1e-12


NOT_COVARIANCES = {
    "indefinite": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]],
    "not symmetric": [[1, 0.5, 0], [0.1, 1, 0], [0, 0, 1]],
    "NaN": [[1, np.nan, 0], [np.nan, 1, 0], [0, 0, 1]],
    "infinite": [[np.inf, 0, 0], [0, 1, 0], [0, 0, 1]],
    "column 1": [[1.0, 0, 0], [0, 0, 0], [0, 0, 1]],
}


@pytest.mark.parametrize("cause", NOT_COVARIANCES)
def test_what_is_no_covariance_is_refused(glasso, cause):
    with pytest.raises(ValueError, match=cause):
        glasso(NOT_COVARIANCES[cause], 0.1)


@pytest.mark.parametrize("cause", NOT_COVARIANCES)
def test_an_invalid_item_spoils_neither_answers_nor_gradients(glasso, cause):
    good = covariance(3)
    S = torch.tensor(np.stack([good, NOT_COVARIANCES[cause]]), requires_grad=True)
    penalty = torch.tensor(0.05, dtype=torch.float64, requires_grad=True)
    with pytest.warns(ConvergenceWarning, match=r"invalid input.*1 of 2 problems, first \[1\]"):
        result = glasso(S, penalty, tol=1e-9)
    alone = glasso(S[0], penalty, tol=1e-9).precision
    assert result.status.tolist() == [Status.CONVERGED, Status.INVALID]
    assert not result.precision[1].triu(1).any()
    assert_close(result.precision[0], alone)
    gradients = [torch.autograd.grad(m.sum(), (S, penalty)) for m in (result.precision[0], alone)]
    assert_close(*gradients)
    mended = glasso(np.stack([good, good]), 0.05, tol=1e-9, start=result)
    assert_close(mended.precision[1], alone)


def test_a_batch_equals_a_loop(glasso):
    S, penalties = np.stack([covariance(seed=seed) for seed in range(3)]), [0.03, 0.1, 0.3]
    paired = glasso(S, penalties)
    crossed = glasso(S[:, None], np.reshape(penalties, (3, 1, 1)))
    assert crossed.status.shape == (3, 3)
    for item, penalty in enumerate(penalties):
        alone = glasso(S[item], penalty)
        assert_close(paired.precision[item], alone.precision, atol=1e-6, rtol=0)
        assert_close(crossed.precision[item, item], alone.precision, atol=1e-6, rtol=0)


def test_a_warm_start_saves_work_and_changes_nothing(glasso):
    S = covariance(30, 40)
    cold = glasso(S, 0.05, tol=1e-8)
    assert glasso(S, 0.05, tol=1e-6, start=cold).iterations < cold.iterations
    for start in (glasso(S, 0.5), glasso(100 * covariance(30, 40, seed=1), 1.0)):
        warm = glasso(S, 0.05, tol=1e-8, start=start)
        assert_close(warm.precision, cold.precision, atol=1e-5, rtol=0)


def test_running_out_of_iterations_is_reported(glasso):
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        result = glasso(covariance(30, 20), 0.01, max_iter=1)
    assert result.status == Status.MAX_ITER and caught[0].filename == __file__
    assert_sound(array(result.precision))


def test_a_singular_covariance_without_penalty_is_reported(glasso):
    with pytest.warns(ConvergenceWarning, match="no finite solution"):
        result = glasso(covariance(10, 4), 0)
    assert result.status == Status.UNBOUNDED
    assert_sound(array(result.precision))


@pytest.mark.parametrize(
    ("given", "returned"),
    [("float64", "float64"), ("float32", "float32"), ("bfloat16", "float32"), ("int64", "float64")],
)
def test_dtypes(glasso, given, returned):
    result = glasso(torch.tensor([[4, 2], [2, 4]], dtype=getattr(torch, given)), 1.0, tol=1e-8)
    assert result.precision.dtype == getattr(torch, returned)
    np.testing.assert_allclose(array(result.covariance), [[4, 1], [1, 4]], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"penalty": -0.1}, "penalty"),
        ({"penalty": np.nan}, "penalty"),
        ({"penalty": "auto"}, "penalty"),
        ({"penalty": np.ones((2, 2))}, "penalty"),
        ({"penalty": np.tri(3)}, "penalty must be symmetric"),
        ({"penalty": np.inf, "penalize_diagonal": True}, "diagonal of penalty"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"backend": "fortran"}, "backend"),
        ({"S": np.ones((5, 3))}, r"S must be .* \(5, 3\)"),
    ],
)
def test_errors_name_the_option(options, named):
    with pytest.raises(ValueError, match=named):
        graphical_lasso(**{"S": np.eye(3), "penalty": 0.1} | options)


@pytest.mark.parametrize(("shape", "diagonal"), [((), False), ((2,), True), ((4, 4), True)])
def test_gradcheck(glasso, shape, diagonal):
    S = torch.tensor(covariance(4, 30), requires_grad=True)
    penalty = torch.full(shape, 0.3, dtype=torch.float64, requires_grad=True)

    def fields(S, penalty):
        penalty = (penalty + penalty.T) / 2 if penalty.ndim == 2 else penalty
        result = glasso((S + S.T) / 2, penalty, penalize_diagonal=diagonal, tol=1e-12)
        return result.precision, result.covariance, result.loss, result.objective

    assert 0.25 < (fields(S, penalty)[0] != 0).double().mean() < 1
    assert torch.autograd.gradcheck(fields, (S, penalty))


def test_forbidden_edges_get_a_gradient_of_zero(glasso):
    penalty = torch.full((10, 10), 0.05, dtype=torch.float64)
    penalty[0, 1] = penalty[1, 0] = torch.inf
    result = glasso(covariance(), penalty.requires_grad_(), tol=1e-10)
    result.objective.backward()
    # By the envelope theorem the objective's gradient is the size of the penalised entries.
    assert_close(penalty.grad, result.precision.detach().abs().fill_diagonal_(0).cpu())


def test_the_backward_pass_keeps_nothing_of_the_iterations(glasso):
    def saved(tol):
        sizes, S = [], torch.tensor(covariance(20, 30), requires_grad=True)
        with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.numel()), id):
            return int(glasso(S, 0.03, tol=tol).iterations), sizes

    (few, loose), (many, tight) = saved(1e-1), saved(1e-11)
    assert many > 2 * few and tight == loose != []
