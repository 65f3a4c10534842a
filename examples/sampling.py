"""Use a fitted model as a distribution, and draw future paths from it."""

import torch

from torchjgse import JGSE, simulate

series = torch.tensor(simulate(5, 500).series)
model = JGSE(lambda_b=0.05, lambda_omega=0.05).fit(series).model_.requires_grad_(False)
print(f"The spectral radius is {model.spectral_radius():.2f}; below 1 is stable.")

surprise = -model.distribution(series[:-1]).log_prob(series[1:])
print(f"The least expected row is number {surprise.argmax() + 1}.")

# Each leading dimension of the history gives a path: here 2,000 paths of 10 steps.
history = series[-1:].expand(2000, 1, 5)
paths = model.sample(10, history, generator=torch.Generator().manual_seed(0))
chance = (paths[:, :, 0].amax(1) > 2).double().mean()
print(f"Node 0 passes 2 within ten steps with probability {chance:.2f}.")
