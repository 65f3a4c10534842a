"""What the solvers tell a callback."""

import pytest
import torch

from torchjgse import JointGraphVAR, Moments, graphical_lasso, simulate
from torchjgse.optim import FLOG, GIST


def model_for(moments):
    return JointGraphVAR(moments.p, batch_shape=moments.n.shape, dtype=torch.float64)


SOLVERS = {
    "flog": lambda m, **options: FLOG(model_for(m)).solve(m, **options),
    "flog-torch": lambda m, **options: FLOG(model_for(m)).solve(m, backend="torch", **options),
    "gist": lambda m, **options: GIST(model_for(m), 0.3).solve(m, tol=1e-4, **options),
    "glasso": lambda m, **options: graphical_lasso(m.yy, 0.2, **options),
}


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.parametrize("sizes", [[6], [4, 7]])
def test_the_last_report_describes_the_answer(solve, sizes):
    moments = Moments.stack([Moments.from_series(simulate(p, 200).series) for p in sizes])
    reports = []
    result = solve(moments, callback=reports.append)
    edges = result.precision != 0
    if result.B.numel():
        edges |= (result.B != 0) | (result.B.mT != 0)
    expected = (result.iterations.max(), result.objective.sum(), edges.triu(1).sum())
    assert reports[-1] == pytest.approx([value.item() for value in expected])
    assert reports[-1].edges > 0 and [type(value) for value in reports[-1]] == [int, float, int]
    assert [r.iteration for r in reports] == sorted({r.iteration for r in reports})
    assert torch.equal(result.precision, solve(moments).precision)
