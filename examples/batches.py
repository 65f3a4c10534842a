"""Fit rolling windows, networks of unequal size, or a path of penalties, each in one call."""

import torch

from torchjgse import JointGraphVAR, Moments, graphical_lasso, simulate
from torchjgse.optim import FLOG


def edge_counts(moments):
    model = JointGraphVAR(moments.p, batch_shape=moments.n.shape)
    result = FLOG(model, lambda_b=0.15, lambda_omega=0.15).solve(moments)
    assert result.converged.all()  # Each item has its own status.
    return model.jag().triu().count_nonzero((-2, -1)).tolist()


series = torch.tensor(simulate(10, 600).series)

windows = series.unfold(0, 200, 100).mT  # (windows, time, nodes)
print("Linked pairs per window:", edge_counts(Moments.from_series(windows)))

networks = [Moments.from_series(simulate(p, 300).series) for p in (4, 8, 12)]
print("Linked pairs per network:", edge_counts(Moments.stack(networks)))

path = graphical_lasso(series.T.corrcoef(), [0.05, 0.1, 0.2, 0.4])
print("Edges per penalty:", path.precision.triu(1).count_nonzero((-2, -1)).tolist())
