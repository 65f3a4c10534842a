"""Screen and fit on a GPU if there is one, and else on the CPU."""

import torch

from torchjgse import JGSE, JointGraphVAR, Moments, simulate
from torchjgse.optim import FLOG

device = "cuda" if torch.cuda.is_available() else "cpu"
series = simulate([6, 6], 300).series

fit = JGSE(q=0.3, lambda_b=0.1, lambda_omega=0.1, device=device).fit(series)
print(f"The estimator's model is on {fit.model_.B.device}; its matrices are NumPy arrays.")

# The layers below work where the model is. backend="torch" is what a GPU uses.
model = JointGraphVAR(12, device=device)
moments = Moments.from_series(torch.tensor(series, device=device))
result = FLOG(model, 0.1, 0.1).solve(moments, backend="torch")
print(f"FLOG took {result.iterations} rounds on {result.precision.device}.")
