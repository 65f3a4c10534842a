"""The savings that GIST makes only on many nodes must not change its answers."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from torchjgse import JointGraphVAR, Moments, simulate
from torchjgse.data.moments import equivalent_rows
from torchjgse.data.series import lagged_pairs
from torchjgse.optim import GIST
from torchjgse.optim.losses import Point, moment_loss

P = 128
SHORT, LONG = 30, 200


def noise(*shape, device="cpu", seed=0):
    return torch.tensor(np.random.default_rng(seed).normal(size=shape), device=device)


SAMPLES = {
    "plain": lambda series: Moments.from_series(series),
    "lags": lambda series: Moments.from_series(series, 3),
    "batch": lambda series: Moments.stack([Moments.from_series(series[i:]) for i in (0, 5)]),
    "pooled": lambda series: Moments.from_series([series[:6], series[6:] + 5]),
    "twins": lambda series: Moments.from_series(series.tile(2)),
    "mixed units": lambda series: Moments.from_series(series * torch.logspace(-8, 8, 40)),
}


@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
def test_equivalent_rows_have_the_same_moments(device, sample):
    moments = sample(noise(12, 40)).to(device)
    X, Y = equivalent_rows(moments, int(moments.n.max()))
    for left, right, moment in ((X, X, moments.xx), (X, Y, moments.xy), (Y, Y, moments.yy)):
        scale = left.norm(dim=-2)[..., None] * right.norm(dim=-2)[..., None, :]
        assert_close(left.mT @ right / scale, moment / scale, atol=1e-11, rtol=0)


def test_no_rows_are_given_where_more_are_needed():
    series = noise(12, 40)
    whole = Moments.from_series(series)
    assert equivalent_rows(whole, 10) is not None  # Centring takes one from the 11 pairs.
    assert equivalent_rows(whole, 9) is None
    assert equivalent_rows(Moments.stack([whole, Moments.from_series(series[:, :30])]), 11) is None


def by_autograd(X, Y, B, Omega):
    B, Omega = (t.double().clone().requires_grad_() for t in (B, Omega))
    errors = Y - X @ B
    errors = errors - errors.mean(-2, keepdim=True)
    loss = ((errors @ Omega * errors).sum(-1).mean(-1) - Omega.logdet()) / 2
    return loss.detach(), *torch.autograd.grad(loss.sum(), (B, Omega))


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize(("batch", "lags"), [((), 1), ((2,), 2)])
@pytest.mark.parametrize("n", [SHORT, LONG])
def test_the_closed_forms_equal_autograd_along_a_search(device, n, batch, lags, dtype):
    X, Y = lagged_pairs(noise(*batch, n, P, device=device), lags)
    dense, links = noise(*batch, lags * P, P, seed=1) / 20, noise(*batch, P, P, seed=2) / 100
    own, Omega = torch.eye(P).tile(lags, 1) / 3, torch.eye(P) + links + links.mT

    def strongest(bar):
        return own + dense * (dense.abs() > bar)

    trials = {
        "zero": 0 * dense,
        "sparse": strongest(0.12),
        "a few dropped": strongest(0.13),
        "far too large": 1e6 * strongest(0.12),
        "dense": 2 * own + dense,
        "a few dropped from dense": 2 * own + dense * (dense.abs() > 0.001),
        "most dropped": own + strongest(0.12),
    }
    loss = moment_loss(Moments.from_pairs(X, Y), dtype)
    # Gradients are asked for last, as a search asks for them after later trials.
    found = {
        name: loss(Point(*(t.to(device, dtype) for t in (B, Omega, Omega[..., 0]))))
        for name, B in trials.items()
    }
    for name, at in found.items():
        ours = at.loss, at.gradient("B"), at.gradient("Omega")
        for value, expected in zip(ours, by_autograd(X, Y, *at.point[:2]), strict=True):
            error = (value - expected).abs().max() / expected.abs().max()
            assert error < 100 * torch.finfo(dtype).eps, name


@pytest.mark.parametrize("n", [SHORT, LONG])
def test_solving_on_moments_takes_the_steps_of_a_closure(device, n):
    series = torch.tensor(simulate([P // 2] * 2, n, seed=3).series, device=device)
    X, Y = (rows - rows.mean(0) for rows in lagged_pairs(series, 1))
    start = torch.zeros_like(X.T @ X), torch.diag(1 / Y.var(0))
    solved, stepped = (JointGraphVAR.from_tensors(*start) for _ in range(2))
    stepped.intercept.requires_grad_(False)

    def closure():
        loss = stepped.loss(X, Y)
        loss.backward()
        return loss

    result = GIST(solved, 0.03).solve(Moments.from_pairs(X, Y), max_iter=12, warn=False)
    optimizer = GIST(stepped, 0.03)
    for _ in range(12):
        optimizer.step(closure)
    assert optimizer.mask.triu(1).sum() == 243
    assert_close((solved.B, solved.Omega), (stepped.B, stepped.Omega))
    assert_close(result.loss, stepped.loss(X, Y).detach())
