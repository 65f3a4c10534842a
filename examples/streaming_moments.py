"""Fit a series that is never in memory whole: the solvers need only its moments."""

import torch

from torchjgse import JointGraphVAR, Moments
from torchjgse.optim import FLOG


def chunks(count, rows=50_000):
    """Stand in for a file reader or a DataLoader. Node 0 drives node 1."""
    generator, last = torch.Generator().manual_seed(0), torch.zeros(1)
    for _ in range(count):
        chunk = torch.randn(rows, 4, generator=generator)
        chunk[:, 1] += 0.5 * torch.cat([last, chunk[:-1, 0]])
        last = chunk[-1:, 0]
        yield chunk


moments = Moments.from_chunks(chunks(20))
model = JointGraphVAR(4)
FLOG(model, lambda_b=0.01, lambda_omega=0.01).solve(moments)

print(f"From {moments.n:,} pairs, B is\n{model.B.detach()}")
assert model.B.nonzero().tolist() == [[0, 1]]
