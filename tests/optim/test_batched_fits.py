"""Many fits as one batch give what a loop gives."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from torchjgse import ConvergenceWarning, JointGraphVAR, Moments, Status, simulate
from torchjgse.optim import FLOG, GIST

SOLVERS = {
    "flog": lambda model, moments: FLOG(model, 0.1, 0.05).solve(moments, tol=1e-8),
    "flog-torch": lambda model, moments: FLOG(model, 0.1, 0.05, penalize_diagonal=True).solve(
        moments, tol=1e-8, backend="torch"
    ),
    "gist": lambda model, moments: GIST(model, 0.3).solve(moments, tol=1e-10),
    "gist-soft": lambda model, moments: GIST(model, rule="soft", lambda_c=0.2).solve(
        moments, tol=1e-12
    ),
}
every_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def draw(p, n, seed, device):
    """Added noise keeps the problems well conditioned, so that GIST arrives quickly."""
    series = simulate(p, n, seed=seed).series
    noise = np.random.default_rng(seed).normal(size=series.shape)
    return torch.tensor((series + noise) / 1.5 + seed, device=device)


def fit(solve, moments):
    model = JointGraphVAR(moments.p, moments.lags, batch_shape=moments.n.shape).to(moments.yy)
    return model, solve(model, moments)


def assert_item(batched, item, alone):
    (model, result), (single, expected) = batched, alone
    p, close = single.p, {"atol": 1e-4, "rtol": 0}
    B = model.B[item].unflatten(0, (model.lags, -1))
    assert_close(B[:, :p, :p].flatten(0, 1), single.B, **close)
    assert_close(model.Omega[item][:p, :p], single.Omega, **close)
    assert_close(model.intercept[item][:p], single.intercept, **close)
    assert torch.equal(model.jag()[item][:p, :p] != 0, single.jag() != 0)
    assert not model.jag()[item][p:].any()
    for name in ("loss", "objective", "status"):
        assert_close(getattr(result, name)[item], getattr(expected, name), **close)


@every_solver
def test_rolling_windows_of_subjects(device, solve):
    subjects = torch.stack([draw(5, 160, seed, device) for seed in range(2)])
    windows = subjects.unfold(1, 120, 40).mT
    batched = fit(solve, Moments.from_series(windows))
    for item in ((0, 0), (0, 1), (1, 1)):
        assert_item(batched, item, fit(solve, Moments.from_series(windows[item])))


@every_solver
def test_networks_of_unequal_size(device, solve):
    items = [Moments.from_series(draw(p, 100 + p, p, device), lags=2) for p in (4, 7, 1)]
    batched = fit(solve, Moments.stack(items))
    for item, moments in enumerate(items):
        assert_item(batched, item, fit(solve, moments))


@every_solver
@pytest.mark.parametrize("fault", ["NaN", "inf", "constant", "constant predictor", "indefinite"])
def test_a_failing_item_does_not_spoil_the_others(device, solve, fault):
    series = torch.stack([draw(5, 100, seed, device) for seed in range(2)])
    if fault == "inf":
        series[0, 7, 2] = torch.inf
    elif fault != "indefinite":
        series[0, : -1 if "predictor" in fault else None, 2] = torch.nan if fault == "NaN" else 0.1
    moments = Moments.from_series(series)
    if fault == "indefinite":
        moments.yy[0, 0, 1] = moments.yy[0, 1, 0] = 50
    with pytest.warns(ConvergenceWarning, match=r"1 of 2 problems, first \[0\]"):
        model, result = fit(solve, moments)
    assert_item((model, result), 1, fit(solve, Moments.from_series(series[1])))
    assert all(parameter.isfinite().all() for parameter in model.parameters())
    if fault != "indefinite":
        assert result.status[0] == Status.INVALID and result.loss[0].isnan()
        assert not model.jag()[0].any()


def test_a_penalty_and_a_mask_for_each_item(device):
    series = draw(5, 100, 0, device)
    moments, penalties = Moments.from_series(series), [0.02, 0.2]
    masks = torch.stack([torch.ones(5, 5), torch.block_diag(torch.ones(2, 2), torch.ones(3, 3))])

    def solver(penalty, mask):
        return lambda model, moments: FLOG(model, penalty, penalty, mask=mask).solve(moments)

    batched = fit(solver(penalties, masks), Moments.stack([moments, moments]))
    for item in range(2):
        assert_item(batched, item, fit(solver(penalties[item], masks[item]), moments))
