"""Optimizers that make a `JointGraphVAR` sparse and keep its Omega positive definite."""

from torchjgse.optim.flog import FLOG
from torchjgse.optim.gist import GIST

__all__ = ["FLOG", "GIST"]
