"""Learn an encoder end to end through `joint_lasso`, and find a network that a linear fit misses.

Each node acts on others through a function that is even, so it is uncorrelated with its effects.
"""

import torch
from torch import nn

from torchjgse import Moments, joint_lasso, simulate

SEED, NODES, ROWS, PENALTY = 0, 10, 1000, 0.12

torch.manual_seed(SEED)
truth = simulate(NODES, 1, degree=2, seed=SEED)
B = 0.7 * torch.tensor(truth.B.toarray()).sign().float()
noise = torch.distributions.MultivariateNormal(
    torch.zeros(NODES), precision_matrix=torch.tensor(truth.Omega.toarray()).float()
)
rows = [noise.sample()]
for shock in noise.sample((ROWS,)):
    rows.append((2 * torch.exp(-rows[-1].square()) - 1) @ B + shock)
series = torch.stack(rows)
series = (series - series.mean(0)) / series.std(0)
x, y = series[:-1], series[1:]

# One small network for all nodes, so that column i of its output is still node i. Its outputs are
# standardised, or it could escape the penalty by scaling them up.
encoder = nn.Sequential(
    nn.Unflatten(1, (NODES, 1)),
    nn.Linear(1, 16),
    nn.Tanh(),
    nn.Linear(16, 1),
    nn.Flatten(),
    nn.BatchNorm1d(NODES, affine=False),
)
adam, result = torch.optim.Adam(encoder.parameters(), lr=0.03), None
for _ in range(100):
    features, (fitted, held_out) = encoder(x), torch.randperm(ROWS).chunk(2)
    moments = Moments.from_pairs(features[fitted], y[fitted])
    # A light penalty while the encoder learns: a B that is all zero would pass no gradient.
    result = joint_lasso(moments, PENALTY / 4, PENALTY, tol=1e-6, start=result)
    errors = y[held_out] - moments.mean_y - (features[held_out] - moments.mean_x) @ result.B
    loss = ((errors @ result.precision * errors).sum(1).mean() - result.precision.logdet()) / 2
    adam.zero_grad()
    loss.backward()
    adam.step()


def f1_of_arrows(predictors, penalty):
    found = joint_lasso(Moments.from_pairs(predictors, y), penalty, PENALTY).B != 0
    return float(2 * (found & (B != 0)).sum() / (found.sum() + B.count_nonzero()))


learned = f1_of_arrows(encoder(x).detach(), PENALTY)
linear = max(f1_of_arrows(x, penalty / 100) for penalty in range(1, 31))
print(f"F1 of the arrows: {learned:.2f} with the encoder, and {linear:.2f} for the linear fit")
print("at the best of 30 penalties.")
assert learned > linear + 0.2
