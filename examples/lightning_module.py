"""FLOG and Adam in one Lightning module. With two optimizers, Lightning needs manual steps."""

import lightning
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from torchjgse import JointGraphVAR, simulate
from torchjgse.optim import FLOG


class Forecaster(lightning.LightningModule):
    def __init__(self, p):
        super().__init__()
        self.automatic_optimization = False
        self.encoder = nn.PReLU(p)
        self.var = JointGraphVAR(p)

    def loss(self, x, y):
        return self.var.loss(self.encoder(x), y)

    def training_step(self, batch):
        flog, adam = self.optimizers()

        def closure():
            loss = self.loss(*batch)
            self.manual_backward(loss)
            return loss

        adam.zero_grad()
        flog.step(closure=closure)
        adam.step()

    def configure_optimizers(self):
        return FLOG(self.var, 0.1, 0.1), torch.optim.Adam(self.encoder.parameters(), lr=0.03)


series = torch.tensor(simulate(8, 1000).series, dtype=torch.float32)
x, y = series[:-1], series[1:]
module = Forecaster(8)
before = module.loss(x, y)

trainer = lightning.Trainer(max_epochs=15, devices=1, logger=False, enable_checkpointing=False)
trainer.fit(module, DataLoader(TensorDataset(x, y), batch_size=500))

print(f"The loss fell from {before:.2f} to {module.loss(x, y):.2f}.")
print(f"{(module.var.B == 0).sum()} of the 64 entries of B are exactly zero.")
assert module.loss(x, y) < before
