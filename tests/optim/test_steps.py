"""What `step` promises, for GIST and FLOG alike."""

import copy
import io
import pickle

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torchjgse import ConvergenceWarning, JointGraphVAR, Moments, simulate
from torchjgse.optim import FLOG, GIST
from torchjgse.optim.losses import Point, moment_loss

P = 6
TRUTH = simulate(P, 200, seed=4)
LABELS = np.add.outer(np.arange(P), np.arange(P))
OPTIMIZERS = {
    "gist": lambda model: GIST(model, q=np.float32(0.3), phi=np.int64(1)),
    "gist-groups": lambda model: GIST(model, 0.5, groups=LABELS[::-1, ::-1]),
    "gist-paper": lambda model: GIST(model, 0.3, lr=np.float64(200), shrink=0.1),
    "gist-scad": lambda model: GIST(model, rule=np.str_("scad"), lambda_c=np.float64(0.2)),
    "flog": lambda model: FLOG(model, np.float64(0.1), np.float32(0.1)),
    "flog-matrices": lambda model: FLOG(
        model,
        np.where(LABELS == 3, np.inf, 0.1),
        [list(row) for row in 0.02 * LABELS],
        mask=LABELS % 4 > 0,
        penalize_diagonal=np.True_,
    ),
}
every_optimizer = pytest.mark.parametrize("make", OPTIMIZERS.values(), ids=OPTIMIZERS)
both = pytest.mark.parametrize(
    "make", [OPTIMIZERS["gist"], OPTIMIZERS["flog"]], ids=["gist", "flog"]
)


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


@pytest.fixture
def series(device):
    return torch.tensor(TRUTH.series + 0.5, device=device)


def model_for(series, **options):
    return JointGraphVAR(P, device=series.device, dtype=series.dtype, **options)


def closure_of(model, series, encoder=lambda x: x, clear=()):
    def closure():
        for optimizer in clear:
            optimizer.zero_grad(set_to_none=False)
        loss = model.loss(encoder(series[..., :-1, :]), series[..., 1:, :])
        loss.sum().backward()
        return loss

    return closure


def train(optimizer, closure, steps):
    return torch.stack([optimizer.step(closure) for _ in range(steps)])


def share_of_true_pairs(model):
    """Among the four strongest."""
    strongest = model.jag().triu().flatten().topk(4)
    assert strongest.values.all()
    return TRUTH.jag.toarray().ravel()[strongest.indices.cpu()].mean()


def encoder_for(series, dropout=0.0):
    return nn.Sequential(nn.Linear(P, 16), nn.Tanh(), nn.Dropout(dropout), nn.Linear(16, P)).to(
        series
    )


@pytest.mark.parametrize(("lags", "batch"), [(1, ()), (3, ()), (2, (2,))])
def test_closed_forms_equal_autograd(device, lags, batch):
    like = {"dtype": torch.float64, "device": device}
    x, y = torch.randn(*batch, 40, lags * P, **like), torch.randn(*batch, 40, P, **like)
    x, y = x - x.mean(-2, keepdim=True), y - y.mean(-2, keepdim=True)
    root = torch.randn(*batch, P, 2 * P, **like)
    model = JointGraphVAR.from_tensors(torch.randn(*batch, lags * P, P, **like), root @ root.mT)
    loss = model.loss(x, y)
    loss.sum().backward()
    closed = moment_loss(Moments.from_pairs(x, y), torch.float64)(Point(*model.parameters()))
    assert_close(closed.loss, loss)
    for name, parameter in model.named_parameters():
        assert_close(closed.gradient(name), parameter.grad)


@pytest.mark.parametrize("name", ["flog", "flog-matrices"])
@pytest.mark.slow
def test_steps_of_flog_reach_what_it_solves(series, name):
    series = series + torch.randn_like(series)  # Well conditioned, so that few steps are needed.
    stepped, solved = model_for(series), model_for(series)
    train(OPTIMIZERS[name](stepped), closure_of(stepped, series), 120)
    OPTIMIZERS[name](solved).solve(Moments.from_series(series), tol=1e-9)
    assert_close(stepped.state_dict(), solved.state_dict(), atol=1e-4, rtol=0)
    assert torch.equal(stepped.B != 0, solved.B != 0)


@every_optimizer
@pytest.mark.slow
def test_arriving_at_the_rounding_of_float32_is_no_failure(series, make):
    series = series.float()
    model = model_for(series)
    optimizer, calls = make(model), []
    train(optimizer, closure_of(model, series), 100)
    model.register_forward_hook(lambda *_: calls.append(1))
    train(optimizer, closure_of(model, series), 10)
    assert len(calls) <= 10 * 10


@both
def test_any_differentiable_loss_will_do(series, make):
    model = model_for(series)

    def student_t():
        assert torch.linalg.eigvalsh(model.Omega)[0] > 0
        residual = series[1:] - model(series[:-1])
        squares = (residual @ model.Omega * residual).sum(-1)
        loss = ((4 + P) * (squares / 4).log1p().mean() - model.Omega.logdet()) / 2
        loss.backward()
        return loss.item()

    def gaussian_fit(rows):
        train(make(fit := model_for(series)), closure_of(fit, rows), 40)
        return fit

    clean, series = gaussian_fit(series), series.clone()
    series[20::30] += 15 * torch.randn_like(series[20::30])
    train(make(model), student_t, 40)
    assert (model.B - clean.B).norm() < (gaussian_fit(series).B - clean.B).norm()
    assert share_of_true_pairs(model) >= 0.8


@both
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("fault", ["wrong sign", "changing data", "NaN"])
def test_a_failed_search_changes_nothing_and_is_reported(series, make, dtype, fault):
    series = series.to(dtype)
    model, calls = model_for(series), []
    optimizer = make(model)
    train(optimizer, closure_of(model, series), 2)
    before = copy.deepcopy(model.state_dict())

    def closure():
        loss = model.loss(series[:-1], series[1:])
        loss.backward()
        calls.append(1)
        if fault == "wrong sign":
            return -loss
        return loss + (0 if len(calls) == 1 else torch.nan if fault == "NaN" else 10 * len(calls))

    with pytest.warns(ConvergenceWarning, match="line search found no step"):
        optimizer.step(closure)
    assert_close(model.state_dict(), before, atol=0, rtol=0)


@both
def test_an_error_in_the_closure_leaves_the_parameters(series, make):
    model = model_for(series)

    def encoder(x):
        if model.B.any():
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        make(model).step(closure_of(model, series, encoder))
    assert_close(model.state_dict(), model_for(series).state_dict(), atol=0, rtol=0)


@both
@pytest.mark.parametrize("frozen", ["B", "Omega", "intercept"])
def test_a_frozen_parameter_stays(series, make, frozen):
    model = model_for(series)
    getattr(model, frozen).requires_grad_(False)
    train(make(model), closure_of(model, series), 4)
    for name, start in model_for(series).named_parameters():
        assert torch.equal(getattr(model, name), start) == (name == frozen)


@both
@pytest.mark.parametrize("dropout", [0.0, 0.2])
def test_an_encoder_trained_by_adam(series, make, dropout):
    series = series.float()
    encoder, model = encoder_for(series, dropout), model_for(series)
    adam, optimizer, losses = torch.optim.Adam(encoder.parameters(), 0.02), make(model), []
    start = copy.deepcopy(encoder.state_dict())
    for _ in range(60):
        adam.zero_grad()
        losses.append(optimizer.step(closure_of(model, series, encoder)))
        adam.step()
        assert torch.linalg.eigvalsh(model.Omega)[0] > 0
    assert losses[-1] < losses[0] - 1
    assert not any(torch.equal(value, start[name]) for name, value in encoder.state_dict().items())
    assert (model.B == 0).any() and (model.Omega == 0).any() and model.jag().any()


@both
@pytest.mark.parametrize("clears", ["none", "ours", "adam", "both"])
def test_other_parameters_see_one_call_of_the_closure(series, make, clears):
    encoder, model = encoder_for(series, dropout=0.3), model_for(series)
    adam, optimizer = torch.optim.Adam(encoder.parameters()), make(model)
    train(optimizer, closure_of(model, series, encoder), 3)
    cleared = {"none": [], "ours": [optimizer], "adam": [adam], "both": [optimizer, adam]}[clears]

    def outcome(call):
        torch.manual_seed(1)
        for parameter in encoder.parameters():
            parameter.grad = torch.ones_like(parameter)
        loss = call(closure_of(model, series, encoder, cleared))
        draw = torch.rand(1, device=series.device)
        return loss, [parameter.grad.clone() for parameter in encoder.parameters()], draw

    assert_close(outcome(lambda closure: closure()), outcome(optimizer.step))


@both
def test_no_step_on_the_full_data_raises_the_objective_behind_an_encoder(series, make):
    encoder, model = nn.PReLU(P).to(series), model_for(series)
    adam, optimizer = torch.optim.Adam(encoder.parameters(), 0.05), make(model)

    def objective():
        penalty = 0.1 * model.B.abs().sum() + 0.1 * model.Omega.triu(1).abs().sum()
        return model.loss(encoder(series[:-1]), series[1:]) + isinstance(optimizer, FLOG) * penalty

    for _ in range(30):
        before = objective()
        adam.zero_grad()
        optimizer.step(closure_of(model, series, encoder))
        assert objective() <= before + 1e-8
        adam.step()
    assert share_of_true_pairs(model) == 1


@every_optimizer
def test_steps_on_a_batch_equal_a_loop_in_spite_of_a_nan_item(series, make):
    batch = torch.stack([series[:100], 3 * series[100:200], series[:100] * torch.nan])
    model = model_for(series, batch_shape=(3,))
    train(make(model), closure_of(model, batch), 6)
    for item in range(3):
        alone = model_for(series)
        if item < 2:
            train(make(alone), closure_of(alone, batch[item]), 6)
        assert_close([p[item] for p in model.parameters()], list(alone.parameters()))


def through_a_file(model, optimizer):
    file = io.BytesIO()
    torch.save([model.state_dict(), optimizer.state_dict()], file)
    file.seek(0)
    weights, state = torch.load(file, weights_only=True, map_location="cpu")
    model = model_for(model.B)
    optimizer = type(optimizer)(model)
    model.load_state_dict(weights)
    optimizer.load_state_dict(state)
    return model, optimizer


@every_optimizer
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "restore",
    [
        through_a_file,
        lambda *both: copy.deepcopy(both),
        lambda *both: pickle.loads(pickle.dumps(both)),
    ],
    ids=["checkpoint", "deepcopy", "pickle"],
)
def test_resuming_equals_an_unbroken_run(series, make, dtype, restore):
    series = series.to(dtype)
    model = model_for(series)
    optimizer = make(model)
    train(optimizer, closure_of(model, series), 3)
    twin, resumed = restore(model, optimizer)
    unbroken = train(optimizer, closure_of(model, series), 4)
    assert torch.equal(train(resumed, closure_of(twin, series), 4), unbroken)
    assert_close(twin.state_dict(), model.state_dict(), atol=0, rtol=0)


@every_optimizer
def test_the_model_may_move_after_the_optimizer_is_made(series, make):
    model = JointGraphVAR(P)
    optimizer = make(model)
    first = train(optimizer, closure_of(model, series.float().cpu()), 2)
    model.to(series)
    assert train(optimizer, closure_of(model, series), 4)[-1].item() < first[-1].item()


@both
@pytest.mark.parametrize("where", ["around the step", "in the closure"])
def test_autocast_does_not_spoil_the_search(series, make, where):
    series = series.float()
    plain, model = model_for(series), model_for(series)
    expected = train(make(plain), closure_of(plain, series), 10)
    autocast = torch.autocast(series.device.type, torch.bfloat16)
    if where == "in the closure":
        model.loss = autocast(model.loss)
    run = autocast(train) if where == "around the step" else train
    assert_close(run(make(model), closure_of(model, series), 10), expected, atol=0, rtol=0)


@both
def test_an_encoder_may_be_in_half_precision(series, make):
    encoder, model = encoder_for(series).bfloat16(), model_for(series.float())
    losses = train(make(model), closure_of(model, series.bfloat16(), encoder), 10)
    assert losses[-1] < losses[0] and encoder[0].weight.grad.any()


@both
def test_misuse_gets_a_clear_error(series, make):
    model = model_for(series)
    optimizer, moments = make(model), Moments.from_series(series)
    with pytest.raises(TypeError, match="takes the JointGraphVAR itself"):
        make(model.parameters())
    with pytest.raises(TypeError, match="solve takes Moments"):
        optimizer.solve(series)
    for message, mistake in {
        "needs a closure": optimizer.step,
        "call loss.backward": lambda: optimizer.step(lambda: model.loss(series, series)),
        "not finite": lambda: optimizer.step(closure_of(model, series * torch.nan)),
        "lags=2": lambda: optimizer.solve(Moments.from_series(series, lags=2)),
        "'0' are constant": lambda: optimizer.solve(
            Moments.from_series(series * torch.arange(P).to(series))
        ),
        "one model": lambda: optimizer.add_param_group({"params": [nn.Parameter(series)]}),
        "float32 or float64": lambda: make(model_for(series.half())).solve(moments),
        "both frozen": lambda: make(model_for(series).requires_grad_(False)).solve(moments),
        "tol": lambda: optimizer.solve(moments, tol=-1),
        "max_iter": lambda: optimizer.solve(moments, max_iter=1.5),
    }.items():
        with pytest.raises(ValueError, match=message):
            mistake()
    model.Omega.data.neg_()
    with pytest.raises(ValueError, match="not positive definite"):
        optimizer.step(closure_of(model, series))


@pytest.mark.parametrize(
    ("optimizer", "option", "values"),
    [
        (GIST, "q", [0, 1.1, "auto", np.nan]),
        (GIST, "phi", [0, np.inf]),
        (GIST, "rule", ["l1", None]),
        (GIST, "lambda_c", [0.1]),
        (GIST, "groups", [np.tri(P, dtype=int), np.ones((P, P)), LABELS[1:], "sectors"]),
        (GIST, "lr", [0, -1]),
        (FLOG, "shrink", [0, 1]),
        (FLOG, "lambda_b", [-1, np.nan, None, "auto", np.ones((2, 2)), [0.1, 0.2]]),
        (FLOG, "lambda_omega", [-1, np.tri(P), np.ones((2, 2))]),
        (FLOG, "mask", [np.tri(P, dtype=bool), np.ones(P), "all"]),
    ],
)
def test_errors_name_the_option(optimizer, option, values):
    for value in values:
        with pytest.raises(ValueError, match=option):
            optimizer(JointGraphVAR(P), **{option: value})
