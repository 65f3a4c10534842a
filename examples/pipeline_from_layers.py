"""The estimator's pipeline, step by step: rough fit, screening, decomposition, fine fit."""

from sklearn.metrics import adjusted_rand_score

from torchjgse import JointGraphVAR, Moments, decompose, simulate
from torchjgse.optim import FLOG, GIST

truth = simulate([12, 12, 12], 500, shuffle=True)
# Standardise first, or the graphs depend on the units.
moments = Moments.from_series(truth.series / truth.series.std(0))
model = JointGraphVAR(36)

FLOG(model, lambda_b=0.1, lambda_omega=0.1).solve(moments, tol=1e-2)

screen = GIST(model, q=0.15)
screen.solve(moments)

blocks = decompose.spectral(model.jag(), 3)

result = FLOG(model, 0.03, 0.03, mask=screen.mask).solve(moments, blocks=blocks)

found, true = model.jag().detach().numpy() > 0, truth.jag.toarray()
print(f"The blocks have adjusted Rand index {adjusted_rand_score(truth.blocks, blocks):.2f}.")
print(f"{(found & true).sum() // 2} of the {found.sum() // 2} pairs found are true.")
assert result.converged
