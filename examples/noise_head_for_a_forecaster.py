"""Put a noise model on a DLinear's errors, and compare it with a diagonal and a low-rank one.

    python noise_head_for_a_forecaster.py [ETTh1.csv]

The file is that of the ETT benchmark (Zhou et al., 2021). Without it the series are simulated.
"""

import math
import sys

import pandas as pd
import torch
from torch import nn
from torch.distributions import Independent, LowRankMultivariateNormal, Normal

from torchjgse import JointGraphVAR, Moments, simulate, tuning

torch.manual_seed(0)
if files := [name for name in sys.argv[1:2] if ".csv" in name]:
    series = torch.tensor(pd.read_csv(files[0]).select_dtypes("number").to_numpy()[:14_400]).float()
else:
    truth = torch.tensor(simulate(7, 1_200).series).float()
    series = truth + torch.arange(len(truth))[:, None].mul(2 * math.pi / 24).sin()
(n, p), WINDOW = series.shape, 96
first, last = int(0.6 * n), int(0.8 * n)  # Train the forecaster, then the heads, then test.
series = (series - series[:first].mean(0)) / series[:first].std(0)
windows, targets = series.unfold(0, WINDOW, 1)[:-1], series[WINDOW:]
first, last = first - WINDOW, last - WINDOW


class DLinear(nn.Module):
    """One linear map of each node's moving average, and one of the rest (Zeng et al., 2023)."""

    def __init__(self):
        super().__init__()
        self.trend, self.rest = nn.Linear(WINDOW, 1), nn.Linear(WINDOW, 1)

    def forward(self, x):
        trend = nn.functional.avg_pool1d(nn.functional.pad(x, (12, 12), "replicate"), 25, 1)
        return (self.trend(trend) + self.rest(x - trend)).squeeze(-1)


def minimize(loss, parameters, steps, lr):
    adam = torch.optim.Adam(parameters, lr)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, steps)
    for _ in range(steps):
        adam.zero_grad()
        loss().backward()
        adam.step()
        schedule.step()


def forecast_loss():
    rows = torch.randint(first, (64,))
    return (forecaster(windows[rows]) - targets[rows]).square().mean()


forecaster = DLinear()
minimize(forecast_loss, forecaster.parameters(), first // 4, 0.01)
with torch.no_grad():
    errors = targets - forecaster(windows)
    errors = errors / errors[first:last].std(0)
x, y = errors[first - 1 : last - 1], errors[first:last]
x_test, y_test = errors[last - 1 : -1], errors[last:]

heads = {"diagonal": Independent(Normal(y.mean(0), y.std(0)), 1)}

factors, logs = nn.Parameter(0.1 * torch.randn(p, 2)), nn.Parameter(torch.zeros(p))


def low_rank():
    return LowRankMultivariateNormal(y.mean(0), factors, logs.exp())


minimize(lambda: -low_rank().log_prob(y).mean(), [factors, logs], 200, 0.1)
heads["rank 2"] = low_rank()

for name, tails in (("JointGraphVAR", False), ("with tails=True", True)):
    head = JointGraphVAR(p, tails=tails)
    flog = tuning.tune(head, x, y, criterion="cv").optimizer(head)

    def closure(head=head):
        loss = head.loss(x, y)
        loss.backward()
        return loss

    if tails:
        for _ in range(100):
            flog.step(closure)
    else:
        flog.solve(Moments.from_pairs(x, y))
    heads[name] = head.distribution(x_test)

print(f"{'head':16} log-likelihood   CRPS   CRPS of the sum")
with torch.no_grad():
    for name, head in heads.items():
        draws = head.sample((100,) if head.batch_shape else (100, len(y_test)))
        each, summed = (
            (d - truth).abs().mean() - (d - d.roll(1, 0)).abs().mean() / 2
            for d, truth in ((draws, y_test), (draws.sum(-1), y_test.sum(-1)))
        )
        print(f"{name:16} {head.log_prob(y_test).mean():14.3f} {each:6.3f} {summed:17.3f}")
