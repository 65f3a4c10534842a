import copy

import pytest
import torch
from torch import nn
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from torchjgse import JointGraphVAR, Moments, simulate
from torchjgse.optim import FLOG, GIST

lightning = pytest.importorskip("lightning")

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(does not have many workers|available but not used)"
)
both = pytest.mark.parametrize("make", [lambda m: GIST(m, 0.3), FLOG], ids=["gist", "flog"])
SERIES = torch.tensor(simulate(6, 200, seed=4).series, dtype=torch.float32)


class Alone(lightning.LightningModule):
    def __init__(self, make, p=6):
        super().__init__()
        self.make, self.var = make, JointGraphVAR(p)

    def training_step(self, batch):
        return self.var.loss(*batch)

    def configure_optimizers(self):
        return self.make(self.var)


class WithEncoder(Alone):
    def __init__(self, make):
        super().__init__(make)
        self.automatic_optimization, self.encoder, self.losses = False, nn.Linear(6, 6), []
        nn.init.eye_(self.encoder.weight)
        nn.init.zeros_(self.encoder.bias)

    def training_step(self, batch):
        sparse, adam = self.optimizers()

        def closure():
            loss = self.var.loss(self.encoder(batch[0]), batch[1])
            self.manual_backward(loss)
            return loss

        adam.zero_grad()
        self.losses.append(sparse.step(closure=closure))
        adam.step()

    def configure_optimizers(self):
        return self.make(self.var), torch.optim.Adam(self.encoder.parameters(), 0.01)


def fit(module, device, epochs, resume=None, loader=None, **options):
    quiet = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    trainer = lightning.Trainer(
        accelerator=device.type,
        devices=1,
        max_epochs=epochs,
        **dict.fromkeys(quiet, False),
        **options,
    )
    loader = loader or DataLoader(TensorDataset(SERIES[:-1], SERIES[1:]), 200)
    trainer.fit(module, loader, ckpt_path=resume)
    return trainer


def plain_loop(var, optimizer, steps, encoder=lambda x: x, adam=None):
    def closure():
        loss = var.loss(encoder(SERIES[:-1].to(var.B)), SERIES[1:].to(var.B))
        loss.backward()
        return loss

    for _ in range(steps):
        optimizer.step(closure)
        if adam:
            adam.step()
            adam.zero_grad()


@both
@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_automatic_optimization_equals_a_plain_loop(make, device, precision):
    module, var = Alone(make), JointGraphVAR(6, device=device)
    fit(module, device, 8, precision=precision)
    plain_loop(var, make(var), 8)
    assert var.jag().any()
    assert_close(module.var.state_dict(), var.state_dict(), check_device=False)


@both
def test_manual_optimization_with_adam_equals_a_plain_loop(make, device):
    module = WithEncoder(make)
    twin = copy.deepcopy(module).to(device)
    fit(module, device, 15)
    sparse, adam = twin.configure_optimizers()
    plain_loop(twin.var, sparse, 15, twin.encoder, adam)
    assert_close(module.state_dict(), twin.state_dict(), check_device=False)
    assert module.losses[-1] < module.losses[0] - 1
    assert (module.var.B == 0).any() and (module.var.Omega == 0).any()
    assert torch.linalg.eigvalsh(module.var.Omega)[0] > 0


@both
def test_resuming_from_a_checkpoint_of_lightning(make, device, tmp_path):
    unbroken, resumed = WithEncoder(make), WithEncoder(make)
    fit(unbroken, device, 6)
    fit(WithEncoder(make), device, 3).save_checkpoint(tmp_path / "half.ckpt")
    fit(resumed, device, 6, resume=tmp_path / "half.ckpt")
    assert_close(resumed.state_dict(), unbroken.state_dict(), atol=0, rtol=0)


def scheduled(model):
    optimizer = FLOG(model)
    return [optimizer], [torch.optim.lr_scheduler.StepLR(optimizer, 5, 0.5)]


@pytest.mark.parametrize(
    ("seed", "make", "options"),
    [
        (0, FLOG, {"accumulate_grad_batches": 4}),
        (1, FLOG, {"accumulate_grad_batches": 3, "gradient_clip_val": 0.5}),
        (2, scheduled, {"gradient_clip_val": 0.01, "gradient_clip_algorithm": "value"}),
    ],
    ids=["accumulated", "a short last group, clipped", "scheduled and clipped by value"],
)
@pytest.mark.slow
def test_the_trainers_options_leave_the_graph(device, seed, make, options):
    series = torch.tensor(simulate(14, 600, seed=seed).series, dtype=torch.float32)
    series = (series - series.mean(0)) / series.std(0)
    dataset, generator = TensorDataset(series[:-1], series[1:]), torch.Generator().manual_seed(0)
    module, expected = Alone(make, 14), JointGraphVAR(14)
    loader = DataLoader(dataset, 150, shuffle=True, generator=generator)
    fit(module, device, 25, loader=loader, **options)
    FLOG(expected).solve(Moments.from_series(series))
    found, wanted = module.var.jag().cpu() > 0, expected.jag() > 0
    assert 2 * (found & wanted).sum() / (found.sum() + wanted.sum()) >= 0.95
