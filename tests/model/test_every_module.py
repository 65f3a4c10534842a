"""What all the modules offer, checked against the dense linear one where they are the same."""

import copy

import numpy as np
import pytest
import scipy.stats
import torch
from torch.testing import assert_close

from torchjgse import (
    BlockGraphVAR,
    JointGraphVAR,
    Network,
    NeuralGraphVAR,
    SparseGraphVAR,
    simulate,
    tuning,
)
from torchjgse.model import edges
from torchjgse.optim import FLOG, GIST

TRUTH = simulate([3, 3], 400, seed=1)
SERIES = torch.tensor(TRUTH.series)
X, Y = SERIES[:-1], SERIES[1:]
B, OMEGA = (torch.tensor(matrix.toarray()) for matrix in (TRUTH.B, TRUTH.Omega))


def build(kind):
    if kind == "sparse":
        return SparseGraphVAR(TRUTH.B, TRUTH.Omega, np.zeros(6))
    if kind == "blocks":
        nodes = torch.tensor([3, 4, 5, 0, 1, 2])
        parts = [JointGraphVAR.from_tensors(B[i][:, i], OMEGA[i][:, i]) for i in nodes.split(3)]
        return BlockGraphVAR(parts, nodes)
    kinds = {"neural": NeuralGraphVAR, "dense": JointGraphVAR, "tails": JointGraphVAR}
    model = kinds[kind](6, tails=kind == "tails", dtype=torch.float64)
    model.load_state_dict({"Omega": OMEGA} | ({} if kind == "neural" else {"B": B}), strict=False)
    return model


def run(optimizer, loss, steps):
    def closure():
        optimizer.zero_grad()
        (value := loss()).sum().backward()
        return value

    return torch.stack([optimizer.step(closure).detach() for _ in range(steps)])


KINDS = ["dense", "tails", "neural", "blocks", "sparse"]


@pytest.mark.parametrize("kind", KINDS)
def test_losses_densities_and_draws_agree(kind):
    model = build(kind)
    constant = 3 * np.log(2 * np.pi)
    assert_close(model.distribution(X).log_prob(Y).mean(), -model.loss(X, Y) - constant)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        one = model.distribution(X[0])
        draws = one.rsample((20_000,))
        paths = model.sample(1, X[:1].expand(20_000, 1, 6))[:, 0]
    covariance = OMEGA.inverse() * (8 / 6 if kind == "tails" else 1)
    assert_close(one.variance, covariance.diagonal())
    for rows in (draws, paths):
        assert_close(rows.mean(0), one.mean, atol=0.05, rtol=0)
        assert_close(rows.T.cov(), covariance, atol=0.06 * covariance.max().item(), rtol=0)
    same = [model.sample(3, generator=torch.Generator().manual_seed(0)) for _ in range(2)]
    assert torch.equal(*same)


@pytest.mark.parametrize("kind", ["blocks", "sparse"])
def test_the_large_modules_are_the_dense_one(kind):
    model, dense = build(kind), build("dense")
    assert_close(model.pseudo_loss(X, Y), dense.pseudo_loss(X, Y))
    assert_close(model.drives().to_dense(), dense.drives())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_modules_compile_export_and_load(kind):
    model, fresh = build(kind), build(kind)
    assert_close(torch.export.export(model, (X,)).module()(X), model(X))
    compiled = torch.compile(model.loss, fullgraph=True, backend="aot_eager")(X, Y)
    parameters = list(model.parameters())
    assert_close(*(torch.autograd.grad(v, parameters) for v in (compiled, model.loss(X, Y))))
    fresh.load_state_dict(model.state_dict())
    assert torch.equal(fresh.forecast(X, 2), copy.deepcopy(model).forecast(X, 2))


def test_the_t_loss_is_scipys_with_and_without_a_mask():
    model, residuals = build("tails"), (Y - X @ B).numpy()
    for seen in (np.ones(6, bool), np.arange(6) % 3 > 0):
        density = scipy.stats.multivariate_t(shape=OMEGA.inverse().numpy()[seen][:, seen], df=8)
        wanted = -density.logpdf(residuals[:, seen]).mean() - seen.sum() * np.log(2 * np.pi) / 2
        loss = model.loss(X, Y, None if seen.all() else torch.tensor(seen))
        assert loss.item() == pytest.approx(wanted)
    assert Network.from_module(model).score(SERIES) == pytest.approx(-model.loss(X, Y).item())


def test_flog_and_tune_learn_the_degrees_of_freedom():
    source, wanted = JointGraphVAR(4, batch_shape=(2,), tails=True), torch.tensor([3.0, 6.0])
    source.log_degrees.data = wanted.log()
    series = source.sample(1500, generator=torch.Generator().manual_seed(0)).detach()
    x, y, model = series[:, :-1], series[:, 1:], JointGraphVAR(4, batch_shape=(2,), tails=True)
    run(FLOG(model), lambda: model.loss(x, y), 60)
    assert_close(model.degrees_of_freedom, wanted, rtol=0.2, atol=0)
    tuned = tuning.tune(model := JointGraphVAR(4, tails=True), x[0], y[0], criterion="cv")
    assert model.degrees_of_freedom.item() == pytest.approx(3, rel=0.2)
    with pytest.raises(ValueError, match="step"):
        tuned.optimizer(model).solve(tuning.Moments.from_pairs(x[0], y[0]))


def test_definiteness_is_told_from_the_entries():
    generator, index = torch.Generator().manual_seed(0), torch.triu_indices(30, 30)
    for least in (-0.5, -1e-3, 1e-3, 0.5):
        matrix = torch.randn(30, 30, generator=generator, dtype=torch.float64)
        matrix = matrix + matrix.T
        matrix += (least - torch.linalg.eigvalsh(matrix)[0]) * torch.eye(30)
        assert bool(edges.is_definite(index, 30, matrix[*index])) == (least > 0)


@pytest.mark.parametrize("loss", ["loss", "pseudo_loss"])
def test_adam_trains_a_sparse_module_alike_in_any_units(loss):
    curves = []
    for unit in (1e-4, 1, 100):
        model = SparseGraphVAR(TRUTH.B, TRUTH.Omega / unit**2, np.zeros(6))
        adam, own = torch.optim.Adam(model.parameters(), 0.7), getattr(model, loss)
        curves.append(run(adam, lambda: own(unit * X, unit * Y), 8) - 6 * np.log(unit))  # noqa: B023
        assert torch.linalg.eigvalsh(model.Omega.to_dense())[0] > 0
    assert_close(curves[0], curves[1], atol=1e-3, rtol=1e-3)
    assert_close(curves[2], curves[1], atol=1e-3, rtol=1e-3)


def test_a_sparse_module_of_the_first_release_loads():
    model, old = build("sparse"), build("sparse")
    B, Omega = model.B.to_dense().detach(), model.Omega.to_dense().detach()
    old.transitions.data, old.dependences.data = (
        B[*old.transition_index],
        Omega[*old.dependence_index],
    )
    old._parameters["intercept"] = old._parameters.pop("offsets")
    del old._buffers["scale"]
    (loaded := build("sparse")).load_state_dict(old.state_dict())
    for own in (loaded, copy.deepcopy(old)):
        assert_close(own.loss(X, Y), model.loss(X, Y))


def full(lags=1):
    """Return a sparse module that holds every entry, at white noise."""
    ones = scipy.sparse.csr_array(np.ones((6 * lags, 6)))
    return SparseGraphVAR(0 * ones, scipy.sparse.csr_array(np.eye(6) + 1e-300), np.zeros(6))


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.slow
def test_flog_ends_on_a_sparse_module_where_it_does_on_a_dense_one(grouped):
    x, y = torch.cat([X[1:], X[:-1]], 1) / X.std(), Y[1:] / X.std()
    sparse, dense = full(2), JointGraphVAR(6, 2, dtype=torch.float64)
    for model in (sparse, dense):
        run(FLOG(model, grouped=grouped), lambda m=model: m.pseudo_loss(x, y), 70)
    assert_close(sparse.B.to_dense(), dense.B, atol=0.02, rtol=0)
    assert_close(sparse.Omega.to_dense(), dense.Omega, atol=0.02, rtol=0)
    assert 6 < sparse.transitions.count_nonzero() < 50
    assert torch.equal(dense.B[:6] != 0, dense.B[6:] != 0) == grouped


def test_gist_keeps_the_true_pairs_of_a_sparse_module():
    model, true = full(), torch.tensor(TRUTH.jag.toarray() != 0)
    gist = GIST(model, q=true.sum().item() / 30)
    losses = run(gist, lambda: model.pseudo_loss(X, Y), 40)
    assert (losses.diff() <= 0).all()
    assert torch.equal(gist.mask, true | torch.eye(6, dtype=torch.bool))


def test_the_features_of_a_node_are_one_group():
    x = torch.randn(300, 4, 3, generator=torch.Generator().manual_seed(0))
    y, model = x[1:, :, 0].clone(), JointGraphVAR(4, features=3)
    y[:, 2] += x[:-1, 1].sum(1)
    run(FLOG(model, 0.25), lambda: model.loss(x[:-1], y), 30)
    assert model.drives().nonzero().tolist() == [[1, 2]] and model.B.count_nonzero() == 3
    assert Network.from_module(model).edges()["lag"].max() == 1
    with pytest.raises(ValueError, match="feed back"):
        model.forecast(y)
    with pytest.raises(ValueError, match=r"\(time, 4, 3\)"):
        model(x.mT)


def test_many_windows_are_forecast_as_each_alone():
    generator = torch.Generator().manual_seed(0)
    B, intercept, windows = (
        torch.randn(shape, generator=generator, dtype=torch.float64)
        for shape in ((9, 3), (3,), (2, 20, 4, 3))
    )
    model = JointGraphVAR.from_tensors(B / 5, torch.eye(3).double(), intercept)
    alone = torch.stack([model.forecast(window, 6) for window in windows.flatten(0, 1)])
    torch.testing.assert_close(model.forecast(windows, 6).flatten(0, 1), alone)
