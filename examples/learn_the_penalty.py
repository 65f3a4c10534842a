"""Learn the graphical lasso's penalty by gradient descent on held-out loss."""

import torch

from torchjgse import graphical_lasso, simulate

rows = torch.tensor(simulate(20, 400, transition="empty").series)
train, held_out = rows[:60].T.cov(), rows[60:].T.cov()

log_penalty = torch.tensor(-1.0, requires_grad=True)
adam = torch.optim.Adam([log_penalty], lr=0.1, betas=(0.5, 0.9))
losses, result = [], None
for step in range(31):
    adam.zero_grad()
    result = graphical_lasso(train, log_penalty.exp(), tol=1e-6, start=result)
    loss = ((held_out * result.precision).sum() - result.precision.logdet()) / 2
    if step % 10 == 0:
        print(f"step {step:2}: penalty {log_penalty.exp():.3f}, held-out loss {loss:.3f}")
    loss.backward()
    adam.step()
    losses.append(loss.item())

assert losses[-1] < losses[0]
