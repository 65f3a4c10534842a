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

    def training_step(self, batch):
        (x, y), (flog, adam) = batch, self.optimizers()

        def closure():
            loss = self.var.loss(self.encoder(x), y)
            self.manual_backward(loss)
            return loss

        adam.zero_grad()
        flog.step(closure=closure)
        adam.step()

    def configure_optimizers(self):
        return FLOG(self.var, 0.1, 0.1), torch.optim.Adam(self.encoder.parameters(), lr=0.03)


torch.manual_seed(0)
truth = simulate(16, 1000)
series = torch.tensor(truth.series / truth.series.std(0), dtype=torch.float32)
loader = DataLoader(TensorDataset(series[:-1], series[1:]), batch_size=100, shuffle=True)

module = Forecaster(16)
trainer = lightning.Trainer(max_epochs=10, devices=1, logger=False, enable_checkpointing=False)
trainer.fit(module, loader)

found, true = module.var.jag().cpu() > 0, torch.tensor(truth.jag.toarray())
f1 = 2 * (found & true).sum() / (found.sum() + true.sum())
print(f"{found.sum() // 2} of 120 pairs are linked, with F1 {f1:.2f} on the true ones.")
assert f1 > 0.8
