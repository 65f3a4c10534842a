"""Time one Python contender: ``python contenders.py NAME FOLDER``.

Each imports only what it needs, so that its peak memory is its own.
"""

import pickle
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Outputs = dict[str, Any]


def best_time(solve: Callable[[], Outputs]) -> Outputs:
    """Return the outputs, with the best time of up to five runs within about five seconds."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 5:
        start = time.perf_counter()
        outputs = solve()
        times.append(time.perf_counter() - start)
    return outputs | {"seconds": min(times)}


def warm_up() -> None:
    """Load the compiled kernels and torch's lazy parts."""
    from torchjgse import JGSE, simulate

    JGSE().fit(simulate([15, 15], 100).series)


def flog(series: np.ndarray, lambda_b: float, lambda_omega: float) -> Outputs:
    import torch

    from torchjgse import JointGraphVAR, Moments
    from torchjgse.optim import FLOG

    def solve() -> Outputs:
        model = JointGraphVAR(series.shape[1], dtype=torch.float64)
        result = FLOG(model, lambda_b, lambda_omega).solve(Moments.from_series(series))
        if not result.converged:
            raise RuntimeError("FLOG did not converge, so its time means nothing.")
        return {"B": result.B.numpy(), "Omega": result.precision.numpy()}

    warm_up()
    return best_time(solve)


def glasso(S: np.ndarray, penalty: float, backend: str = "numba") -> Outputs:
    from torchjgse import graphical_lasso

    warm_up()
    return best_time(
        lambda: {"Omega": graphical_lasso(S, penalty, backend=backend).precision.numpy()}
    )


def tuned(series: np.ndarray) -> Outputs:
    from torchjgse import JGSE

    def solve() -> Outputs:
        fit = JGSE().fit(series)
        return {"B": fit.transition_.T, "Omega": fit.precision_}

    warm_up()
    return best_time(solve)


def network(options: dict[str, Any], **shape: Any) -> Outputs:
    """Simulate and fit a large network. The peak memory includes the simulation."""
    from torchjgse import JGSE, metrics, simulate

    warm_up()
    factor = shape.pop("factor", 0)
    truth = simulate(**{"n": 300, "shuffle": True} | shape)
    if factor:
        truth.series[:] += factor * np.random.default_rng(0).standard_normal((len(truth.series), 1))
    start = time.perf_counter()
    fit = JGSE(sparse_output=True, **options).fit(truth.series)
    return {
        "seconds": time.perf_counter() - start,
        "f1": metrics.edge_recovery(fit.jag_, truth.jag).f1,
        "ari": metrics.rand_index(fit.blocks_, truth.blocks).adjusted,
        "strategy": fit.strategy_,
    }


def scikit_learn(S: np.ndarray, penalty: float) -> Outputs:
    from sklearn.covariance import graphical_lasso

    def solve() -> Outputs:
        answers = [graphical_lasso(one, penalty)[1] for one in S.reshape(-1, *S.shape[-2:])]
        return {"Omega": np.reshape(answers, S.shape)}

    return best_time(solve)


def gglasso(S: np.ndarray, penalty: float) -> Outputs:
    from gglasso.solver.single_admm_solver import ADMM_SGL

    ADMM_SGL(S[:5, :5].copy(), penalty, np.eye(5))
    return best_time(lambda: {"Omega": ADMM_SGL(S, penalty, np.eye(len(S)))[0]["Theta"]})


CONTENDERS: dict[str, Callable[..., Outputs]] = {
    "FLOG": flog,
    "graphical_lasso": glasso,
    "JGSE": tuned,
    "network": network,
    "scikit-learn": scikit_learn,
    "gglasso": gglasso,
}

if __name__ == "__main__":
    folder, status = Path(sys.argv[2]), Path("/proc/self/status")
    outputs = CONTENDERS[sys.argv[1]](**pickle.loads((folder / "inputs").read_bytes()))
    if status.exists():
        outputs["peak_kilobytes"] = int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    (folder / "outputs").write_bytes(pickle.dumps(outputs))
