"""Train an encoder with Adam while GIST keeps the network that it feeds sparse."""

import torch
from torch import nn

from torchjgse import JointGraphVAR, simulate
from torchjgse.optim import GIST

torch.manual_seed(0)
series = torch.tensor(simulate(8, 500).series, dtype=torch.float32)
# The predictors come through a distorting sensor. The targets stay fixed: an encoder that made
# them too could lower the loss without end by making them constant.
x, y = series[:-1].sinh(), series[1:]

# One small network for all nodes, so that column i of its output is still node i.
encoder = nn.Sequential(
    nn.Unflatten(1, (8, 1)), nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 1), nn.Flatten()
)
model = JointGraphVAR(8)
adam = torch.optim.Adam(encoder.parameters(), lr=0.01)
gist = GIST(model, q=0.4)


def closure():
    loss = model.loss(encoder(x), y)
    loss.backward()
    return loss


losses = []
for _ in range(100):
    adam.zero_grad()
    losses.append(gist.step(closure))
    adam.step()

print(f"The loss fell from {losses[0]:.2f} to {losses[-1]:.2f}.")
print(f"{gist.mask.triu(1).sum()} of 28 pairs are linked.")
print(f"Omega's smallest eigenvalue is {torch.linalg.eigvalsh(model.Omega)[0]:.2f}.")
assert losses[-1] < losses[0]
