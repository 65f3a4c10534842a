"""The vector autoregression with two graphs, as torch modules."""

from torchjgse.model.blocks import BlockGraphVAR
from torchjgse.model.definite import PositiveDefinite
from torchjgse.model.joint import JointGraphVAR
from torchjgse.model.neural import NeuralGraphVAR
from torchjgse.model.sparse import SparseGraphVAR

__all__ = ["BlockGraphVAR", "JointGraphVAR", "NeuralGraphVAR", "PositiveDefinite", "SparseGraphVAR"]
