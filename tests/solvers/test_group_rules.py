import itertools

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from torchjgse.solvers.groups import Groups, pair_budget
from torchjgse.solvers.penalties import MCP, RULES, SCAD
from torchjgse.solvers.selection import keep_strongest

GRID = np.linspace(0, 4, 8001)
LEVEL = 0.7
SLOPES = {
    "soft": np.full_like(GRID, LEVEL),
    "mcp": np.maximum(LEVEL - GRID / 3, 0),
    "scad": np.where(GRID <= LEVEL, LEVEL, np.maximum(3.7 * LEVEL - GRID, 0) / 2.7),
}


def penalty_on_grid(name):
    """The penalties as their authors define them: by their slopes."""
    if name == "hard":
        return (GRID > 0) * LEVEL**2 / 2
    return np.append(0, np.cumsum((SLOPES[name][1:] + SLOPES[name][:-1]) / 2 * np.diff(GRID)))


@pytest.mark.parametrize("name", RULES)
def test_values(name):
    value = RULES[name](LEVEL).value(torch.tensor(GRID))
    np.testing.assert_allclose(value.numpy(), penalty_on_grid(name), atol=1e-6)


def test_slopes():
    for name, rule in (("mcp", MCP), ("scad", SCAD)):
        slope = rule.slope(torch.tensor(GRID), torch.tensor(LEVEL, dtype=torch.float64))
        np.testing.assert_allclose(slope.numpy(), SLOPES[name], atol=1e-12)


@pytest.mark.parametrize("step", [0.1, 1.0, 2.0])
@pytest.mark.parametrize("name", RULES)
def test_proximal_maps_equal_brute_force(name, step):
    sizes = np.linspace(0, 3.9, 98)
    best = GRID[((GRID - sizes[:, None]) ** 2 / 2 + step * penalty_on_grid(name)).argmin(1)]
    shrunk = RULES[name](LEVEL).shrink(torch.tensor(sizes), torch.tensor(step))
    np.testing.assert_allclose(shrunk.numpy(), best, atol=1e-3)


def test_the_budget_is_exact_in_spite_of_rounding():
    for percent, p in itertools.product(range(1, 101), (2, 5, 25, 100, 452, 20_000)):
        assert pair_budget(percent / 100, p) == percent * p * (p - 1) // 200


@pytest.mark.parametrize("lags", [1, 3])
def test_keeping_the_strongest_is_the_nearest_point_within_the_budget(device, lags):
    rng, phi = np.random.default_rng(lags), 1.7
    B, Omega = rng.normal(size=(4 * lags, 4)), rng.normal(size=(4, 4))
    Omega += Omega.T

    def keep(chosen):
        mask = np.eye(4)
        for i, j in chosen:
            mask[i, j] = mask[j, i] = 1
        return B * np.tile(mask, (lags, 1)), Omega * mask

    candidates = map(keep, itertools.combinations(itertools.combinations(range(4), 2), 2))
    nearest = min(
        candidates, key=lambda c: ((c[0] - B) ** 2).sum() + ((c[1] - Omega) ** 2).sum() * phi**2
    )
    groups, point = Groups(4, device), [torch.tensor(m, device=device) for m in (B, Omega)]
    kept = groups.scale(*point, groups.strongest(groups.squared_norms(*point, phi), 2))
    assert_close(kept, [torch.tensor(m, device=device) for m in nearest])
    assert_close(keep_strongest(groups, *point, phi, 2), kept)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("values", ["distinct", "tied", "mostly zero"])
@pytest.mark.parametrize(("p", "lags"), [(1, 1), (2, 1), (7, 1), (7, 2)])
def test_every_budget_keeps_the_largest_pairs(device, p, lags, values, dtype):
    rng, (i, j) = np.random.default_rng(p), np.triu_indices(p, 1)
    entries = rng.normal(size=(3, (lags + 1) * p, p))
    forms = {"tied": entries.round(), "mostly zero": entries * (entries > 1.5)}
    B, Omega = np.split(forms.get(values, entries), [lags * p], 1)
    point = [torch.tensor(m, device=device, dtype=dtype) for m in (B, Omega + Omega.swapaxes(1, 2))]

    def strengths(B, Omega):
        squares = (B.reshape(3, lags, p, p).square().sum(1) + Omega.square()).cpu().numpy()
        return -np.sort(-(squares[:, i, j] + squares[:, j, i]))

    for budget in [*range(len(i) + 1), torch.tensor([0, 5, 30], device=device)]:
        kept = keep_strongest(Groups(p, device), *point, 1.0, budget)
        expected = strengths(*point) * (
            np.arange(len(i)) < torch.as_tensor(budget).cpu().numpy()[..., None]
        )
        np.testing.assert_array_equal(strengths(*kept), expected)
        for after, before in zip(kept, point, strict=True):
            assert after.dtype == dtype and ((after == before) | (after == 0)).all()
            assert torch.equal(after.diagonal(0, 1, 2), before.diagonal(0, 1, 2))
