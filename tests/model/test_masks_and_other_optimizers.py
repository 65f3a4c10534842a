"""The loss of partly observed targets, and Omega under optimizers that know nothing of it."""

import copy

import numpy as np
import pytest
import scipy.stats
import torch
from torch.nn.utils import parametrize
from torch.testing import assert_close

from torchjgse import BlockGraphVAR, JointGraphVAR, Moments, PositiveDefinite, simulate
from torchjgse.optim import FLOG


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def some_model(p, *batch):
    root = torch.randn(*batch, p, 3 * p, dtype=torch.float64)
    return JointGraphVAR.from_tensors(root[..., :p] / 4, root @ root.mT / p, root[..., -1])


def standardised(p, n, seed):
    series = torch.tensor(simulate(p, n, seed=seed).series, dtype=torch.float32)
    series = (series - series.mean(0)) / series.std(0)
    return series[:-1], series[1:]


def gappy(rows, p):
    x, y = torch.randn(2, rows, p, dtype=torch.float64)
    mask = torch.rand(rows, p) > 0.4
    mask[0], mask[1], x[0] = False, True, torch.nan
    return x, y.where(mask, torch.nan), mask


def test_a_masked_loss_is_the_density_of_the_observed_targets(device):
    model, (x, y, mask) = some_model(5), gappy(20, 5)
    covariance, errors = model.Omega.inverse().detach().numpy(), (y - model(x)).detach().numpy()
    expected = [
        -scipy.stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(error[seen])
        - seen.sum() * np.log(2 * np.pi) / 2
        for error, seen in zip(errors, mask.numpy(), strict=True)
        if seen.any()
    ]
    loss = model.to(device).loss(x.to(device), y.to(device), mask=mask)
    assert loss.item() == pytest.approx(sum(expected) / 20)


def test_the_gradients_of_a_masked_loss():
    model, (x, y, mask) = some_model(3), gappy(8, 3)
    assert torch.autograd.gradcheck(lambda *_: model.loss(x, y, mask), tuple(model.parameters()))


def test_masks_broadcast_and_act_on_batches_and_blocks():
    batch, (x, y, mask) = some_model(4, 2), gappy(12, 4)
    items = [JointGraphVAR.from_tensors(*(p[i] for p in batch.parameters())) for i in range(2)]
    assert_close(batch.loss(x, y, mask), torch.stack([item.loss(x, y, mask) for item in items]))
    blocks = BlockGraphVAR(items, torch.arange(8).roll(4))
    both = blocks.loss(*(part.tile(1, 2) for part in (x, y, mask)))
    assert_close(both, batch.loss(x, y, mask).sum())
    y, rows = y.nan_to_num(), torch.arange(12)[:, None] >= 6
    assert_close(2 * items[0].loss(x, y, rows), items[0].loss(x[6:], y[6:]))
    for message, wrong in (("broadcast", rows[:, 0]), ("boolean", mask.float())):
        with pytest.raises(ValueError, match=message):
            batch.loss(x, y, wrong)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_flog_finds_the_graph_with_a_fifth_of_the_targets_missing(seed):
    x, y = standardised(8, 600, seed)
    model, complete = JointGraphVAR(8), JointGraphVAR(8)
    FLOG(complete).solve(Moments.from_pairs(x, y))
    y = y.where(torch.rand_like(y) > 0.2, torch.nan)

    def closure():
        loss = model.loss(x, y, mask=~y.isnan())
        loss.backward()
        return loss

    optimizer = FLOG(model, 0.08, 0.065)  # As much smaller as the shares of cells and of pairs.
    for _ in range(30):
        optimizer.step(closure)
    found, wanted = model.jag() > 0, complete.jag() > 0
    assert 2 * (found & wanted).sum() / (found.sum() + wanted.sum()) >= 0.9


@pytest.mark.parametrize("form", ["plain", "copied", "parametrised"])
@pytest.mark.parametrize("optimizer", [torch.optim.Adam, torch.optim.SGD])
def test_any_optimizer_keeps_omega_definite_and_nears_the_best_loss(form, optimizer):
    x, y = standardised(10, 400, 0)
    model = copy.deepcopy(JointGraphVAR(10)) if form == "copied" else JointGraphVAR(10)
    if form == "parametrised":
        parametrize.register_parametrization(model, "Omega", PositiveDefinite())
    optimizer = optimizer(model.parameters(), 0.1)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 250)
    for rows in torch.randint(400, (250, 32)):
        optimizer.zero_grad()
        model.loss(x[rows], y[rows]).backward()
        optimizer.step(), scheduler.step()
        torch.linalg.cholesky(model.Omega)
    least_squares = (10 + (y - x @ torch.linalg.lstsq(x, y).solution).T.cov().logdet()) / 2
    assert model.loss(x, y) < least_squares + 0.2 * (5 - least_squares)


def test_a_step_that_keeps_omega_well_inside_is_left_alone():
    model = some_model(3)
    model.loss(*torch.randn(2, 9, 3)).backward()
    expected = model.Omega - 0.01 * model.Omega.grad
    torch.optim.SGD(model.parameters(), 0.01).step()
    assert_close(model.Omega, expected)


def test_the_parametrisation_keeps_omega_and_can_be_taken_off():
    model = some_model(4, 2)
    before = model.Omega.detach().clone()
    parametrize.register_parametrization(model, "Omega", PositiveDefinite())
    assert_close(model.Omega, before)
    with pytest.raises(ValueError, match="remove_parametrizations"):
        FLOG(model)
    model.reset_parameters()
    parametrize.remove_parametrizations(model, "Omega")
    assert_close(model.Omega, torch.eye(4).expand(2, 4, 4), check_dtype=False)
    assert FLOG(model).solve(Moments.from_series(torch.randn(2, 50, 4))).converged.all()
