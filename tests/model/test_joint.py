"""`JointGraphVAR` as a torch module."""

import copy
import pickle
import shutil

import numpy as np
import pytest
import scipy.stats
import torch
from torch.testing import assert_close

from torchjgse import BlockGraphVAR, JointGraphVAR
from torchjgse.data.series import lagged_pairs
from torchjgse.optim import FLOG, GIST


def draw(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def some_model(p=3, lags=2, batch=(), seed=0):
    root = draw(*batch, p, 3 * p, seed=seed)
    B = 0.2 * draw(*batch, lags * p, p, seed=seed + 1)
    return JointGraphVAR.from_tensors(B, root @ root.mT / p, draw(*batch, p, seed=seed + 2))


@pytest.fixture
def model(device):
    return some_model().to(device)


@pytest.fixture
def pairs(device):
    return lagged_pairs(draw(30, 3, seed=9).to(device), 2)


def test_loss_and_distribution_equal_scipy(model, pairs):
    x, y, B, Omega, intercept = (t.detach().cpu().numpy() for t in (*pairs, *model.parameters()))
    expected = scipy.stats.multivariate_normal(cov=np.linalg.inv(Omega)).logpdf(
        y - x @ B - intercept
    )
    np.testing.assert_allclose(model.distribution(pairs[0]).log_prob(pairs[1]).tolist(), expected)
    assert model.loss(*pairs).item() == pytest.approx(-expected.mean() - 1.5 * np.log(2 * np.pi))


@pytest.mark.parametrize("rows", [0, slice(2), slice(None)], ids=["a vector", "2 rows", "all rows"])
def test_a_batch_of_models_equals_a_loop(device, pairs, rows):
    batch, (x, y) = some_model(batch=(2,)).to(device), (part[rows] for part in pairs)

    def outputs(model):
        density = model.distribution(x).log_prob(y)
        return model(x), model.loss(x, y), density, model.jag(), model.spectral_radius()

    for item in range(2):
        alone = JointGraphVAR.from_tensors(*(value[item] for value in batch.parameters()))
        assert_close([output[item] for output in outputs(batch)], outputs(alone))


def test_an_indefinite_omega_has_infinite_loss_and_no_nan_gradient(device):
    model = JointGraphVAR(2, batch_shape=(2,), device=device)
    model.Omega.data[0].neg_()  # Its determinant is still 1.
    loss = model.loss(x := torch.ones(2, 5, 2, device=device), x)
    loss.sum().backward()
    assert loss.tolist() == [np.inf, 1.0]
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())


def test_the_jag_and_its_gradient_at_missing_edges():
    B, Omega = torch.zeros(6, 3), torch.eye(3)
    B[0, 1], B[4, 0], B[2, 2], Omega[0, 1], Omega[1, 0] = 1, 4, 9, 1, 1
    model = JointGraphVAR.from_tensors(B, Omega)
    assert model.jag(phi=2).tolist() == [[0, 5, 0], [5, 0, 0], [0, 0, 0]]
    model.jag().sum().backward()
    assert model.B.grad.isfinite().all()


def test_spectral_radius_of_a_known_recursion(device):
    # z^2 - 0.3 z - 0.4 = (z - 0.8) (z + 0.5)
    model = JointGraphVAR.from_tensors(torch.tensor([[0.3], [0.4]]), torch.eye(1)).to(device)
    assert model.spectral_radius().item() == pytest.approx(0.8)


def test_sampled_paths_follow_the_model(model, device):
    history = draw(5, 3).to(device).expand(20_000, 5, 3)
    paths = model.sample(3, history, generator=torch.Generator(device).manual_seed(0))
    x, y = lagged_pairs(torch.cat([history[:, -2:], paths], 1), 2)
    noise = (y - model(x)).flatten(1)
    assert_close(noise.mean(0), noise.new_zeros(9), atol=0.03, rtol=0)
    assert_close(noise.T.cov(), torch.block_diag(*[model.Omega.inverse()] * 3), atol=0.03, rtol=0)


def test_sampling_uses_only_its_generator_and_carries_gradients(model, device):
    state = torch.get_rng_state()
    paths = [model.sample(4, generator=torch.Generator(device).manual_seed(s)) for s in (0, 0, 1)]
    assert torch.equal(paths[0], paths[1]) and not torch.equal(paths[0], paths[2])
    assert paths[0].shape == (4, 3) and torch.equal(state, torch.get_rng_state())
    assert all(g.any() for g in torch.autograd.grad(paths[0].sum(), list(model.parameters())))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_lower_precisions(model, pairs, dtype):
    expected, low = model.loss(*pairs).item(), copy.deepcopy(model).to(dtype)
    x, y = (part.to(dtype) for part in pairs)
    loss = low.loss(x, y)
    loss.backward()
    assert loss.item() == pytest.approx(expected, rel=4 * torch.finfo(dtype).eps)
    assert low(x).dtype == low.sample(2, pairs[1]).dtype == low.Omega.grad.dtype == dtype
    assert (
        loss.dtype == low.distribution(x).mean.dtype == low.spectral_radius().dtype == torch.float32
    )


def test_autocast_reaches_the_forward_pass_but_not_the_loss(model, pairs, device):
    model, (x, y) = model.float(), (part.float() for part in pairs)
    mean, loss = model(x), model.loss(x, y)
    with torch.autocast(device.type, torch.bfloat16):
        assert 0 < (model(x) - mean).abs().max() < 0.05
        assert torch.equal(model.loss(x, y), loss)
        assert model.distribution(x).log_prob(y).isfinite().all()


def test_copies_are_equal_and_independent(model, pairs):
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(twin.loss(*pairs), model.loss(*pairs))
        twin.reset_parameters()
        assert model.B.all()


def test_construction_on_the_meta_device(device):
    with torch.device("meta"):
        model, x = JointGraphVAR(3, 2), torch.empty(7, 6)
        GIST(model), FLOG(model)
        assert model(x).shape == (7, 3) and model.loss(x, model(x)).is_meta
    model.to_empty(device=device).reset_parameters()
    assert_close(model.state_dict(), JointGraphVAR(3, 2, device=device).state_dict())


@pytest.mark.filterwarnings("ignore:`torch.jit.script_method` is deprecated")
@pytest.mark.filterwarnings("ignore:`torch._prims_common.check` is deprecated")
@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
@pytest.mark.slow
def test_compiles_as_one_graph(model, pairs, backend):
    if backend == "inductor" and not shutil.which("g++"):
        pytest.skip("needs a C++ compiler")

    def outputs(x, y):
        return model(x), model.loss(x, y)

    compiled = torch.compile(outputs, fullgraph=True, backend=backend)
    # Each graph costs inductor several seconds, so that it gets the forward graph alone.
    with torch.set_grad_enabled(backend == "aot_eager"):
        results = [function(*pairs) for function in (compiled, outputs)]
        assert_close(*results)
        if backend == "aot_eager":
            assert_close(*(torch.autograd.grad(r[1], list(model.parameters())) for r in results))
        model.Omega.data.neg_()
        assert compiled(*pairs)[1] == torch.inf


def test_blocks_act_as_the_whole_network(device):
    blocks, nodes = [some_model(2), some_model(3, seed=5)], torch.tensor([4, 1, 0, 3, 2])
    back = nodes.argsort()

    def join(matrices):
        return torch.block_diag(*matrices)[back][:, back]

    whole = JointGraphVAR.from_tensors(
        torch.cat([join([block.B.chunk(2)[lag] for block in blocks]) for lag in range(2)]),
        join([block.Omega for block in blocks]),
        torch.cat([block.intercept for block in blocks])[back],
    ).to(device)
    x, y = lagged_pairs(draw(20, 5).to(device), 2)

    def outputs(model):
        return model(x), model.loss(x, y), model.jag().to_dense(), model.spectral_radius()

    assert_close(outputs(BlockGraphVAR(blocks, nodes).to(device)), outputs(whole))


def test_wrong_shapes_are_named(model, pairs):
    x, y = pairs
    for message, mistake in {
        "x must have 6 columns": lambda: model(y),
        "y must have 3 columns": lambda: model.loss(x, x),
        "same rows": lambda: model.loss(x, y[:1]),
        "at least 2 rows": lambda: model.sample(3, y[:1]),
        "steps": lambda: model.sample(0),
        "lags": lambda: JointGraphVAR(3, 0),
    }.items():
        with pytest.raises(ValueError, match=message):
            mistake()
