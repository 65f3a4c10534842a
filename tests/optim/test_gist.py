import numpy as np
import pytest
import torch
from torch.testing import assert_close

from torchjgse import ConvergenceWarning, JointGraphVAR, Moments, Status, simulate
from torchjgse.data.series import lagged_pairs
from torchjgse.optim import FLOG, GIST

P = 10
SECTORS = np.arange(P) // 3
GROUPS = np.add.outer(2**SECTORS, 2**SECTORS)
CASES = {
    "plain": {},
    "lags": {"lags": 3},
    "phi": {"phi": 5.0},
    "groups": {"groups": GROUPS},
    "some groups": {"groups": np.where(GROUPS == 3, 0, -1)},
    "variance 1e-4": {"scale": 1e-2},
    "variance 1e6": {"scale": 1e3},
    "mixed units": {"scale": np.logspace(-2, 2, P)},
    "float32": {"dtype": torch.float32},
    "the paper's search": {"lr": 200, "shrink": 0.1},
    "the paper's search, unscaled": {"lr": 200, "shrink": 0.1, "scale": 1e-2},
}


def setting(device, scale=1.0, lags=1, dtype=torch.float64, **options):
    series = torch.tensor(simulate(P, 200, seed=5).series * scale, device=device, dtype=dtype)
    return JointGraphVAR(P, lags, device=device, dtype=dtype), series, options


def linked_pairs(model):
    B, Omega = model.B.detach().cpu().numpy(), model.Omega.detach().cpu().numpy()
    directed = B.reshape(-1, model.p, model.p).any(0)
    return np.triu(directed | directed.T | (Omega != 0), 1)


@pytest.mark.parametrize("source", ["closure", "moments"])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_step_keeps_the_invariants(device, case, source):
    model, series, options = setting(device, **case)
    x, y = lagged_pairs(series, model.lags)
    optimizer, moments = GIST(model, 0.3, **options), Moments.from_series(series, model.lags)

    def closure():
        loss = model.loss(x, y)
        loss.backward()
        return loss

    losses = [model.loss(x, y).item()]
    for _ in range(30):
        if source == "closure":
            optimizer.step(closure)
        else:
            optimizer.solve(moments, max_iter=1, warn=False)
        losses.append(model.loss(x, y).item())
        assert linked_pairs(model).sum() <= 13
        assert torch.equal(model.Omega, model.Omega.T)
        assert torch.linalg.eigvalsh(model.Omega)[0] > 0
    # The closed form rounds differently from the loss that is recomputed here.
    rounding = 0 if source == "closure" else 100 * torch.finfo(series.dtype).eps
    assert (np.diff(losses) <= rounding * np.abs(losses[1:])).all()
    assert losses[-1] < losses[0] - 1 and linked_pairs(model).any()
    np.testing.assert_array_equal(optimizer.mask.triu(1).cpu(), linked_pairs(model))


@pytest.mark.parametrize("scale", [1e-2, 1.0, 1e3])
def test_it_converges_to_a_stationary_point_of_its_pattern(device, scale):
    model, series, _ = setting(device, scale)
    optimizer, moments = GIST(model, 0.3, phi=scale**2), Moments.from_series(series)
    result = optimizer.solve(moments, tol=1e-11)
    assert result.converged
    assert_close(result.loss, model.loss(series[:-1], series[1:]).detach())
    refit = FLOG(model, 0, 0, mask=optimizer.mask).solve(moments, tol=1e-8)
    assert_close(result.loss, refit.loss, atol=1e-6, rtol=0)


@pytest.mark.parametrize("groups", [None, GROUPS])
@pytest.mark.parametrize("q", [0.01, 0.1, 0.5, 1.0])
def test_ties_never_overdraw(device, q, groups):
    ones = torch.ones(P, P, dtype=torch.float64, device=device)
    S, zero = (ones + ones.diag().diag()) / 2, 0 * ones[0]
    moments = Moments(torch.tensor(100), zero, zero, S, 0.3 * S, S, zero == 0)
    model = JointGraphVAR.from_tensors(0.05 * ones, S)
    GIST(model, q, groups=groups).solve(moments, max_iter=6, warn=False)
    assert linked_pairs(model).sum() <= int(q * 45)
    assert groups is not None or linked_pairs(model).sum() == int(q * 45)
    assert torch.linalg.eigvalsh(model.Omega)[0] > 0


def test_groups_are_kept_or_dropped_whole(device):
    model, series, _ = setting(device)
    GIST(model, 0.5, groups=GROUPS).solve(Moments.from_series(series))
    upper = np.triu_indices(P, 1)
    kept, labels = linked_pairs(model)[upper], GROUPS[upper]
    assert kept.any() and not set(labels[kept]) & set(labels[~kept])


def test_a_frozen_graph_is_cut_to_the_budget_too(device):
    model, series, _ = setting(device)
    FLOG(model, 0.01, 0.01).solve(moments := Moments.from_series(series))
    model.B.requires_grad_(False)
    result = GIST(model, 0.1).solve(moments)
    assert linked_pairs(model).sum() == 4
    assert_close(result.loss, model.loss(series[:-1], series[1:]).detach())


def test_from_a_rough_fit_it_finds_the_true_pairs():
    truth = simulate([10, 10], 2000, degree=1.5, seed=0)
    true_pairs, moments = np.triu(truth.jag.toarray()), Moments.from_series(truth.series)
    model = JointGraphVAR(20, dtype=torch.float64)
    FLOG(model, 0.03, 0.03).solve(moments, tol=1e-2)
    GIST(model, true_pairs.sum() / 190).solve(moments)
    np.testing.assert_array_equal(linked_pairs(model), true_pairs)


@pytest.mark.parametrize(
    ("rule", "phi"), [("soft", 1.0), ("soft", 2.0), ("hard", 1.0), ("scad", 1.0), ("mcp", 1.5)]
)
@pytest.mark.slow
def test_the_rules_descend_to_a_stationary_point(device, rule, phi):
    # Added noise keeps the problem well conditioned, so that the steps arrive quickly.
    model, series, _ = setting(device)
    noise = torch.tensor(np.random.default_rng(0).normal(size=series.shape), device=device)
    series = (series + noise) / 2
    optimizer, moments = GIST(model, rule=rule, lambda_c=0.2, phi=phi), Moments.from_series(series)
    path = [optimizer.solve(moments, max_iter=1, warn=False).objective for _ in range(15)]
    assert (torch.stack(path).diff() <= 0).all()
    assert optimizer.solve(moments, tol=1e-13).converged
    model.loss(series[:-1], series[1:]).backward()
    B, Omega, dB, dOmega = (
        t.detach().cpu().numpy() for t in (model.B, model.Omega, model.B.grad, model.Omega.grad)
    )
    assert 0 < linked_pairs(model).sum() < 45
    np.testing.assert_allclose([np.diag(dB), np.diag(dOmega)], 0, atol=1e-4)
    for i, j in zip(*np.triu_indices(P, 1), strict=True):
        group = np.array([B[i, j], B[j, i], phi * Omega[i, j], phi * Omega[j, i]])
        gradient = np.array([dB[i, j], dB[j, i], dOmega[i, j] / phi, dOmega[j, i] / phi])
        if size := np.linalg.norm(group):
            slopes = {"soft": 0.2, "hard": 0, "mcp": 0.2 - size / 3, "scad": (0.74 - size) / 2.7}
            pull = np.clip(slopes[rule], 0, 0.2) * group / size
            np.testing.assert_allclose(gradient, -pull, atol=1e-4)
        elif rule != "hard":
            assert np.linalg.norm(gradient) <= 0.2 + 1e-4


def test_running_out_of_iterations_is_reported(device):
    model, series, _ = setting(device)
    with pytest.warns(ConvergenceWarning, match="GIST ran out of iterations"):
        result = GIST(model).solve(Moments.from_series(series), max_iter=3)
    assert (result.status, result.iterations) == (Status.MAX_ITER, 3)


def test_a_stall_changes_nothing_and_is_reported(device):
    model, series, _ = setting(device)
    start = model.Omega.data.mul_(2).clone()
    with pytest.warns(ConvergenceWarning, match="no more progress"):
        result = GIST(model, lr=1e15).solve(Moments.from_series(series))
    assert result.status == Status.STALLED
    assert_close(model.Omega, start, atol=0, rtol=0)
    assert not model.B.any()


def test_a_rule_needs_its_strength():
    with pytest.raises(ValueError, match="lambda_c"):
        GIST(JointGraphVAR(P), rule="soft")
