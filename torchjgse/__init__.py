"""Learn who drives whom and who moves with whom from multivariate time series.

Names load on first use, so that the command line can answer ``--help`` without importing torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchjgse import moved

if TYPE_CHECKING:
    from torchjgse.adjust.options import Adjust
    from torchjgse.data.moments import Moments
    from torchjgse.data.simulation import simulate
    from torchjgse.estimator import JGSE
    from torchjgse.exceptions import ConvergenceWarning, DataWarning, FitWarning
    from torchjgse.groups import GroupJGSE
    from torchjgse.io import read_series
    from torchjgse.model import (
        BlockGraphVAR,
        JointGraphVAR,
        NeuralGraphVAR,
        PositiveDefinite,
        SparseGraphVAR,
    )
    from torchjgse.network import Network
    from torchjgse.solvers.glasso import graphical_lasso
    from torchjgse.solvers.joint_lasso import joint_lasso
    from torchjgse.solvers.result import Progress, Result, Status

__version__ = "0.2.0"

moved.register()

__all__ = [
    "JGSE",
    "Adjust",
    "BlockGraphVAR",
    "ConvergenceWarning",
    "DataWarning",
    "FitWarning",
    "GroupJGSE",
    "JointGraphVAR",
    "Moments",
    "Network",
    "NeuralGraphVAR",
    "PositiveDefinite",
    "Progress",
    "Result",
    "SparseGraphVAR",
    "Status",
    "graphical_lasso",
    "joint_lasso",
    "read_series",
    "simulate",
]

_HOMES = {
    "JGSE": "estimator",
    "Adjust": "adjust.options",
    "BlockGraphVAR": "model",
    "ConvergenceWarning": "exceptions",
    "DataWarning": "exceptions",
    "FitWarning": "exceptions",
    "GroupJGSE": "groups",
    "JointGraphVAR": "model",
    "Moments": "data.moments",
    "Network": "network",
    "NeuralGraphVAR": "model",
    "PositiveDefinite": "model",
    "Progress": "solvers.result",
    "Result": "solvers.result",
    "SparseGraphVAR": "model",
    "Status": "solvers.result",
    "graphical_lasso": "solvers.glasso",
    "joint_lasso": "solvers.joint_lasso",
    "read_series": "io",
    "simulate": "data.simulation",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"torchjgse.{_HOMES[name]}"), name)
    if name in ("analysis", "decompose", "metrics", "optim", "plots", "report", "tuning"):
        return import_module(f"torchjgse.{name}")
    raise AttributeError(f"module 'torchjgse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
