"""Train an encoder with Adam while GIST keeps the network that it feeds sparse."""

import torch
from torch import nn

from torchjgse import JointGraphVAR, simulate
from torchjgse.optim import GIST

torch.manual_seed(0)
truth = simulate(8, 500, degree=1)
series = torch.tensor(truth.series, dtype=torch.float32)
# The predictors come through a distorting sensor. The targets stay fixed: an encoder that made
# them too could lower the loss without end by making them constant.
x, y = series[:-1].sinh(), series[1:]

# One small network for all nodes, so that column i of its output is still node i.
encoder = nn.Sequential(
    nn.Unflatten(1, (8, 1)), nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 1), nn.Flatten()
)
model = JointGraphVAR(8)
adam = torch.optim.Adam(encoder.parameters(), lr=0.01)
gist = GIST(model, q=0.3)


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
found, true = gist.mask.triu(1), torch.tensor(truth.jag.toarray())
print(f"{(found & true).sum()} of the {found.sum()} linked pairs are true.")
assert (found & true).sum() >= 0.8 * found.sum() > 0
