"""`joint_lasso`: its answer, and its gradients against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from by_hand import BACKENDS, array, flog, flog_violation, omega_penalty, pairs, place
from torch.autograd import gradcheck
from torch.testing import assert_close

from torchjgse import ConvergenceWarning, Moments, Status, joint_lasso, simulate


def draw(p, n, seed=0):
    return torch.tensor(simulate(p, n, seed=seed).series)


def outputs(result):
    return result.B, result.precision, result.covariance, result.loss, result.objective


def variable(value):
    return torch.as_tensor(value, dtype=torch.float64).clone().requires_grad_()


@pytest.mark.parametrize("backend", BACKENDS)
def test_it_meets_the_optimality_conditions_and_equals_flog(device, backend):
    series = draw(8, 300)
    moments = Moments.from_series(series.to(place(backend, device)), 2)
    result = joint_lasso(moments, 0.1, 0.05, backend=backend)
    B, Omega = array(result.B), array(result.precision)
    assert flog_violation(*pairs(series.numpy(), 2), B, Omega, 0.1, omega_penalty(0.05, 8)) < 1e-7
    expected = flog(series, 0.1, 0.05, backend, device, lags=2, solve={"tol": 1e-8})[1]
    assert_close(outputs(result), outputs(expected), atol=1e-6, rtol=0)
    assert 0 < np.count_nonzero(B) < B.size / 2


@pytest.mark.parametrize(("seed", "lags", "diagonal"), [(0, 1, False), (1, 2, True), (3, 2, False)])
@pytest.mark.slow
def test_gradients_in_the_moments_and_both_penalties(seed, lags, diagonal):
    moments = Moments.from_series(draw(3, 60, seed), lags)

    def solve(xx, xy, yy, lambda_b, lambda_omega):
        posed = replace(moments, xx=xx, xy=xy, yy=yy)
        return outputs(joint_lasso(posed, lambda_b, lambda_omega, penalize_diagonal=diagonal))

    inputs = [variable(value) for value in (moments.xx, moments.xy, moments.yy, 0.15, 0.1)]
    B, Omega, *_ = solve(*inputs)
    assert B.any() and not B.all() and Omega.triu(1).any()
    assert gradcheck(solve, inputs)


def test_gradients_in_the_series_of_a_padded_batch_with_forbidden_entries():
    forbidden = torch.zeros(4, 4, dtype=torch.float64)
    forbidden[0, 1] = forbidden[2, 2] = torch.inf

    def solve(first, second, lambda_b, lambda_omega):
        moments = Moments.stack([Moments.from_series(first), Moments.from_series(second)])
        return outputs(joint_lasso(moments, lambda_b + forbidden, lambda_omega, tol=1e-11))

    inputs = (draw(4, 25), draw(2, 15, 1), torch.full((4, 4), 0.1), [0.1, 0.2])
    with torch.random.fork_rng():
        torch.manual_seed(0)
        assert gradcheck(solve, [variable(value) for value in inputs], fast_mode=True)


def test_penalties_broadcast_to_a_path_and_a_start_saves_work():
    moments, levels = Moments.from_series(draw(6, 200)), [0.05, 0.2]
    path = joint_lasso(moments, levels, 0.1)
    for item, level in enumerate(levels):
        alone = joint_lasso(moments, level, 0.1)
        assert_close([field[item] for field in outputs(path)], list(outputs(alone)))
    again = joint_lasso(moments, levels, 0.1, start=path)
    assert_close(again.B, path.B, atol=1e-6, rtol=0)
    assert (again.iterations < path.iterations / 2).all()


def test_an_invalid_item_spoils_no_gradient():
    series, penalty, alone = draw(4, 100), variable(0.1), variable(0.1)
    with pytest.warns(ConvergenceWarning, match="1 of 2"):
        result = joint_lasso(Moments.from_series(torch.stack([series * 0, series])), penalty, 0.1)
    result.B.square().sum().backward()
    joint_lasso(Moments.from_series(series), alone, 0.1).B.square().sum().backward()
    assert result.status[0] == Status.INVALID and alone.grad < 0
    assert_close(penalty.grad, alone.grad)


def test_bad_input_is_named():
    series = draw(4, 50)
    moments = Moments.from_series(series)
    with pytest.raises(TypeError, match="takes Moments"):
        joint_lasso(series, 0.1, 0.1)
    other = joint_lasso(Moments.from_series(series, 2), 0.1, 0.1)
    for message, mistake in {
        "lambda_b must not be negative": lambda: joint_lasso(moments, -1, 0.1),
        "lambda_omega has batch shape": lambda: joint_lasso(moments, [0.1, 0.2], [0.1] * 3),
        "start has shape": lambda: joint_lasso(moments, 0.1, 0.1, start=other),
        "constant": lambda: joint_lasso(Moments.from_series(series * 0), 0.1, 0.1),
    }.items():
        with pytest.raises(ValueError, match=message):
            mistake()


@pytest.mark.parametrize("seed", range(3))
def test_the_kernels_reach_the_optimum_among_trending_levels_in_few_rounds(seed):
    levels = (np.random.default_rng(seed).standard_normal((200, 8)) + 1).cumsum(0)
    levels /= levels.std(0)
    moments = Moments.from_series(torch.tensor(levels), 3)
    result = joint_lasso(moments, 0.05, 0.05, backend="numba", max_iter=200)
    B, Omega = array(result.B), array(result.precision)
    assert flog_violation(*pairs(levels, 3), B, Omega, 0.05, omega_penalty(0.05, 8)) < 1e-7
