"""Training loops are judged by their graphs: against `solve`, and against the truth."""

import copy
import io
from pathlib import Path

import pytest
import torch
from torch import nn
from torch.optim import lr_scheduler
from torch.testing import assert_close

from torchjgse import BlockGraphVAR, FitWarning, JointGraphVAR, Moments, simulate
from torchjgse.optim import FLOG, GIST

P = 12
SHAPES = [{"seed": 5}, {"seed": 6}, {"seed": 7, "transition": "hub", "dependence": "chain"}]


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def draw(sizes=P, n=481, shapes=SHAPES):
    """Return x, y and the true pairs, with one network of the batch for each shape."""
    truths = [simulate(sizes, n, **shape) for shape in shapes]
    series = torch.stack([torch.tensor(truth.series, dtype=torch.float32) for truth in truths])
    series = (series - series.mean(1, keepdim=True)) / series.std(1, keepdim=True)
    pairs = torch.stack([torch.tensor(truth.jag.toarray()) for truth in truths])
    return series[:, :-1], series[:, 1:], pairs


def new_model(x):
    return JointGraphVAR(x.shape[-1], batch_shape=x.shape[:-2])


def pattern(model):
    return model.jag().to_dense() > 0


def f1(found, wanted):
    return 2 * (found & wanted).sum((-2, -1)) / (found.sum((-2, -1)) + wanted.sum((-2, -1)))


def solved(make, x, y, **options):
    make(model := new_model(x)).solve(Moments.from_pairs(x, y), **options)
    return model


def closure_of(model, x, y, weight=1.0, after=lambda: None):
    def closure():
        loss = weight * model.loss(x, y)
        loss.sum().backward()
        after()
        return loss

    return closure


def train(model, optimizer, x, y, epochs, rows=32, **options):
    """With 481 rows, the last batch of 32 has a single row."""
    for _ in range(epochs):
        for batch in torch.randperm(x.shape[-2]).split(rows):
            optimizer.step(closure_of(model, x[..., batch, :], y[..., batch, :], **options))
    return model


@pytest.mark.slow
def test_flog_ends_on_what_it_solves():
    x, y, _ = draw()
    model, expected = new_model(x), solved(FLOG, x, y)
    optimizer = FLOG(model)
    train(model, optimizer, x, y, 13)
    # As if after hours, when a step gains less than float32 can show. That must not stall it.
    optimizer.state[model.B]["rows"] *= 100
    train(model, optimizer, x, y, 2)
    assert optimizer.state[model.Omega]["step_in_geometry"].min() > 0.1
    assert f1(pattern(model), pattern(expected)).min() >= 0.95
    assert f1(model.B != 0, expected.B != 0).min() >= 0.9
    assert_close(model.B, expected.B, atol=0.05, rtol=0)


@pytest.mark.parametrize("weight", [0.01, 30])
def test_flog_arrives_in_spite_of_a_common_factor_and_a_scaled_loss(weight):
    x, y, _ = draw(n=240)
    y = (y + 1.5 * torch.randn(3, 240, 1)) / 1.8
    model, expected = new_model(x), solved(FLOG, x, y)
    train(model, FLOG(model, 0.1 * weight, 0.1 * weight), x, y, 20, rows=60, weight=weight)
    assert f1(pattern(model), pattern(expected)).min() >= 0.95
    assert_close(model.Omega, expected.Omega, atol=0.15, rtol=0)


@pytest.mark.slow
def test_gist_settles_on_as_true_a_graph_as_it_solves():
    x, y, truth = draw()
    model = new_model(x)
    optimizer = GIST(model, 0.25)  # Fewer pairs than any truth has: spare ones would all tie.
    earlier = pattern(train(model, optimizer, x, y, 12))
    found = pattern(train(model, optimizer, x, y, 3))
    expected = pattern(solved(lambda m: GIST(m, 0.25), x, y, max_iter=300, warn=False))
    assert f1(found, earlier).min() >= 0.95
    assert (f1(found, truth) >= f1(expected, truth) - 0.05).all()


def test_a_loss_that_goes_around_the_models_own():
    x, y, _ = draw()
    model = new_model(x)
    optimizer = FLOG(model)
    model.loss = lambda x, y: -model.distribution(x).log_prob(y).mean(-1)
    train(model, optimizer, x, y, 10, rows=60)
    assert f1(pattern(model), pattern(solved(FLOG, x, y))).min() >= 0.95


@pytest.mark.parametrize("weight", [1 / 3, 1.0], ids=["divided", "undivided"])
def test_accumulation_acts_as_a_larger_batch(weight):
    """Each epoch has a group of three batches, and then one of a single batch."""
    x, y, _ = draw(n=480)
    model = new_model(x)
    optimizer = FLOG(model)
    for _ in range(25):
        batches = torch.randperm(480).split(120)
        closures = [closure_of(model, x[:, rows], y[:, rows], weight) for rows in batches]
        closures[0](), closures[1](), optimizer.step(closures[2]), optimizer.step(closures[3])
    assert f1(pattern(model), pattern(solved(FLOG, x, y))).min() >= 0.95


@pytest.mark.parametrize("make", [FLOG, GIST])
@pytest.mark.parametrize("habit", ["norm", "value", "a pass before", "mean of two passes"])
def test_habits_that_must_not_change_the_steps(make, habit):
    x, y, _ = (part[0].double() for part in draw(n=100))
    plain, model = new_model(x).double(), new_model(x).double()
    expected, optimizer = make(plain), make(model)

    def closure():
        loss = closure_of(model, x, y)()
        if habit == "norm":
            nn.utils.clip_grad_norm_(model.parameters(), 0.1)
        elif habit == "value":
            nn.utils.clip_grad_value_(model.parameters(), 0.01)
        elif habit == "mean of two passes":
            closure_of(model, x, y)()
            for parameter in model.parameters():
                parameter.grad /= 2
        return loss

    for _ in range(5):
        if habit == "a pass before":
            closure()
        optimizer.step(closure)
        expected.step(closure_of(plain, x, y))
    assert pattern(plain).any()
    assert_close(model.state_dict(), plain.state_dict())


@pytest.mark.parametrize(
    "schedule",
    [lambda o: lr_scheduler.StepLR(o, 5, 0.5), lambda o: lr_scheduler.CosineAnnealingLR(o, 30)],
    ids=["step", "cosine"],
)
@pytest.mark.slow
def test_schedulers_leave_the_graph(schedule):
    x, y, _ = draw()
    model = new_model(x)
    scheduler = schedule(optimizer := FLOG(model))
    for _ in range(30):
        train(model, optimizer, x, y, 1, rows=125)
        scheduler.step()
    assert optimizer.param_groups[0]["lr"] < 0.05
    assert f1(pattern(model), pattern(solved(FLOG, x, y))).min() >= 0.95


@pytest.mark.parametrize("make", [FLOG, GIST])
def test_the_default_lr_is_a_factor_on_the_step(make):
    x, y, _ = (part[0] for part in draw(n=100))

    def first_move(factor):
        optimizer = make(model := new_model(x))
        lr_scheduler.LambdaLR(optimizer, lambda _: factor)
        return train(model, optimizer, x, y, 1, rows=100).B

    assert_close(first_move(0.1), 10 * first_move(0.01))
    assert first_move(0.01).any() and not first_move(0).any()


def test_full_data_after_batches_get_their_guarantee_back():
    x, y, _ = (part[0].double() for part in draw())
    model = new_model(x).double()
    optimizer = FLOG(model)
    train(model, optimizer, x, y, 1)
    objectives = []
    for _ in range(40):
        train(model, optimizer, x, y, 1, rows=481)
        objectives.append(
            model.loss(x, y) + 0.1 * (model.B.abs() + model.Omega.triu(1).abs()).sum()
        )
    assert (torch.stack(objectives[2:]).diff() <= 1e-12).all()
    assert f1(pattern(model), pattern(solved(FLOG, x, y))) >= 0.97


@pytest.mark.parametrize("make", [FLOG, GIST])
def test_resuming_in_mid_epoch_equals_an_unbroken_run(make):
    x, y, _ = draw(n=200)
    model, twin, file = new_model(x), new_model(x), io.BytesIO()
    optimizer, resumed = make(model), make(twin)
    train(model, optimizer, x, y, 1)
    torch.save([model.state_dict(), optimizer.state_dict()], file)
    weights, state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    twin.load_state_dict(weights), resumed.load_state_dict(state)
    for run in (copy.deepcopy((model, optimizer)), (twin, resumed), (model, optimizer)):
        torch.manual_seed(1)
        assert train(*run, x, y, 1).B.any()
        weights = run[0].state_dict() if run[0] not in (twin, model) else weights
        assert_close(run[0].state_dict(), weights, atol=0, rtol=0)


@pytest.mark.parametrize("name", ["FLOG", "FLOG lr", "GIST", "GIST scad"])
def test_checkpoints_of_version_0_1_0_resume_as_they_did(name):
    """That version wrote the file: after three steps, and its parameters after five more."""
    saved = torch.load(Path(__file__).with_name("checkpoints_of_0_1_0.pt"), weights_only=True)
    series, run, model = saved["series"], saved["runs"][name], JointGraphVAR(5).double()
    optimizer = (FLOG if "FLOG" in name else GIST)(model)
    model.load_state_dict(run["model"]), optimizer.load_state_dict(run["optimizer"])
    lr_scheduler.StepLR(optimizer, 1)
    for _ in range(5):
        optimizer.step(closure_of(model, series[:-1], series[1:]))
    assert_close(model.state_dict(), run["five_steps_later"])


def lstm_run(steps, lambda_b=0.1, seed=5):
    x, y, _ = (part[0] for part in draw(n=300, shapes=[{"seed": seed}]))
    lstm, model = nn.LSTM(P, P), new_model(x)
    adam, flog = torch.optim.Adam(lstm.parameters(), 0.02), FLOG(model, lambda_b)
    sizes = []
    for _ in range(steps):
        adam.zero_grad()
        loss = flog.step(lambda: closure_of(model, lstm(x[None])[0][0] / 3, y)())
        sizes.append(lstm.weight_ih_l0.grad.norm())
        adam.step()
    return model, torch.stack(sizes), loss, solved(FLOG, x, y).loss(x, y), torch.logdet(y.T.cov())


@pytest.mark.parametrize("seed", [5, 6])
def test_an_encoder_with_faint_outputs_learns_from_the_first_steps(seed):
    model, sizes, loss, linear, logdet = lstm_run(60, 0.05, seed)
    without_predictors = (P + logdet) / 2
    assert (sizes[1:] > 0).all() and 0 < model.B.count_nonzero() < P * P / 2
    assert without_predictors - loss > (without_predictors - linear) / 3


def test_an_encoder_that_stays_cut_off_is_reported(monkeypatch):
    monkeypatch.setattr("torchjgse.optim.moves._MOST_STEPS", 3)
    with pytest.warns(FitWarning, match="encoder gets no gradient") as caught:
        lstm_run(8, lambda_b=50.0)
    assert len(caught) == 1


def in_blocks():
    """Return a module of two blocks with mixed nodes, its data, and each node's block."""
    x, y, _ = (part[0] for part in draw([7, 5], shapes=[{"seed": 1}]))
    order = torch.randperm(P)
    model = BlockGraphVAR([JointGraphVAR(7), JointGraphVAR(5)], order.argsort())
    return model, x[:, order], y[:, order], (order >= 7).long()


def test_flog_trains_blocks_as_it_solves_them_in_one_matrix():
    model, x, y, labels = in_blocks()
    lambda_b, mask = 0.05 + 0.1 * torch.rand(P, P), (torch.arange(P) + torch.arange(P)[:, None]) % 5
    whole = new_model(x)
    expected = FLOG(whole, lambda_b, mask=mask).solve(Moments.from_pairs(x, y), blocks=labels)
    optimizer = FLOG(model, lambda_b, mask=mask)
    assert f1(pattern(train(model, optimizer, x, y, 12, rows=60)), pattern(whole)) >= 0.95
    result = optimizer.solve(Moments.from_pairs(x, y))
    assert_close((result.B, result.objective), (expected.B, expected.objective), atol=1e-3, rtol=0)
    assert_close(model(x), whole(x), atol=5e-3, rtol=0)


def test_gist_gives_each_block_its_budget():
    model, x, y, _ = in_blocks()
    optimizer = GIST(twin := copy.deepcopy(model), 0.5)
    optimizer.solve(Moments.from_pairs(x, y), tol=1e-4)
    assert torch.equal(optimizer.mask, pattern(twin) | torch.eye(P, dtype=torch.bool))
    train(model, GIST(model, 0.5), x, y, 60, rows=481)
    assert [pattern(block).sum() // 2 for block in model.blocks] == [10, 5]
    assert f1(pattern(model), pattern(twin)) >= 0.85


def test_what_cannot_be_trained_is_named():
    model, x, y, labels = in_blocks()
    with pytest.raises(TypeError, match="module of torchjgse, got Linear"):
        FLOG(nn.Linear(2, 2))
    with pytest.raises(ValueError, match=r"lambda_b must have shape \(12, 12\)"):
        FLOG(model, torch.ones(13, 13))
    with pytest.raises(ValueError, match="its own blocks"):
        FLOG(model).solve(Moments.from_pairs(x, y), blocks=labels)
    model.blocks[1].Omega.requires_grad_(False)
    with pytest.raises(ValueError, match="not all frozen alike"):
        train(model, FLOG(model), x, y, 1)


def test_late_steps_call_the_closure_about_twice():
    series = torch.randn(33, 8, 4, generator=torch.Generator().manual_seed(0)).permute(1, 0, 2)
    model, calls = JointGraphVAR(4), []
    flog = FLOG(model)

    def closure(rows):
        calls.append(step)
        (loss := model.loss(rows[:-1], rows[1:])).backward()
        return loss

    for step in range(120):
        flog.step(lambda: closure(series[step % 8]))  # noqa: B023
    assert 2 * 40 < sum(step >= 80 for step in calls) < 2.4 * 40
