"""Stop a run, save it, and resume it with the result of an unbroken run."""

import tempfile
from pathlib import Path

import torch

from torchjgse import JointGraphVAR, simulate
from torchjgse.optim import GIST

series = torch.tensor(simulate(8, 300).series, dtype=torch.float32)


def train(model, optimizer, steps):
    def closure():
        loss = model.loss(series[:-1], series[1:])
        loss.backward()
        return loss

    for _ in range(steps):
        optimizer.step(closure)


model = JointGraphVAR(8)
optimizer = GIST(model, q=0.3)
train(model, optimizer, 5)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "checkpoint.pt")
    torch.save({"model": model.state_dict(), "optimizer": optimizer.state_dict()}, path)
    checkpoint = torch.load(path, weights_only=True)

restored = JointGraphVAR(8)
restored.load_state_dict(checkpoint["model"])
resumed = GIST(restored)
resumed.load_state_dict(checkpoint["optimizer"])  # This brings back q and the step sizes.

train(model, optimizer, 5)
train(restored, resumed, 5)
assert torch.equal(restored.B, model.B) and torch.equal(restored.Omega, model.Omega)
print("The resumed run equals the unbroken one, bit for bit.")
