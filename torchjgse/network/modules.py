"""Between sparse coefficients and the torch modules."""

from typing import cast

import numpy as np
import scipy.sparse
import torch
from torch import Tensor, nn

from torchjgse.data.blocks import as_labels, members
from torchjgse.data.layout import Layout
from torchjgse.memory import require_memory
from torchjgse.model import BlockGraphVAR, JointGraphVAR, NeuralGraphVAR
from torchjgse.model.dense import DenseGraphVAR
from torchjgse.model.sparse import SparseGraphVAR
from torchjgse.network.coefficients import Coefficients

_MOST_IN_A_BLOCK = 500
"""With a larger block, of which few node pairs are edges, a tiled network's module is sparse."""


_FEW_EDGES = 0.1
"""With a smaller share of a large block's entries, a list of edges is the lighter module."""


def to_module(coefficients: Coefficients, tiled: bool) -> nn.Module:
    """Return a module in float64. With ``tiled`` it holds no p-by-p matrix."""
    if not tiled:
        return dense_module(coefficients)
    blocks = members(coefficients.blocks)
    largest, edges = max(map(len, blocks)), coefficients.B.nnz + coefficients.Omega.nnz
    if largest > _MOST_IN_A_BLOCK and edges < _FEW_EDGES * largest * coefficients.layout.p:
        return SparseGraphVAR(coefficients.B, coefficients.Omega, coefficients.intercept)
    models = [dense_module(coefficients.select(nodes)) for nodes in blocks]
    return BlockGraphVAR(models, torch.from_numpy(np.concatenate(blocks)))


def dense_module(coefficients: Coefficients) -> JointGraphVAR:
    """Return the coefficients as one module, in float64."""
    p, lags = coefficients.layout
    remedy = "ask for the module with tiled=True."
    require_memory(24 * (lags + 1) * p**2, f"A dense module of {p:,} nodes", remedy)
    arrays = (coefficients.B.toarray(), coefficients.Omega.toarray(), coefficients.intercept)
    return JointGraphVAR.from_tensors(*(torch.tensor(array) for array in arrays))


def from_module(model: nn.Module) -> tuple[Coefficients, bool]:
    """Return a copy of a module's coefficients, and whether it is tiled."""
    if isinstance(model, DenseGraphVAR):
        return _read(model), False
    if isinstance(model, SparseGraphVAR):
        one_block = np.zeros(model.p, np.int64)
        return Coefficients(*model.matrices(), _on_host(model.intercept), one_block), True
    if not isinstance(model, BlockGraphVAR):
        raise TypeError(
            f"Expected a JointGraphVAR or a BlockGraphVAR, got {type(model).__name__}; "
            "pass the part of your model that holds the network."
        )
    parts = [_read(block) for block in cast(list[JointGraphVAR], list(model.blocks))]
    sizes = [part.layout.p for part in parts]
    # Side by side, the blocks' rows of B come block by block, and must go lag by lag.
    nodes, layout = model.nodes.cpu().numpy(), Layout(model.p, model.lags)
    rows = np.concatenate([layout.rows(own) for own in np.split(nodes, np.cumsum(sizes)[:-1])])
    back = np.argsort(nodes)
    B = scipy.sparse.csr_array(scipy.sparse.block_diag([part.B for part in parts]))
    Omega = scipy.sparse.csr_array(scipy.sparse.block_diag([part.Omega for part in parts]))
    intercept = np.concatenate([part.intercept for part in parts])[back]
    blocks = as_labels("blocks", np.repeat(np.arange(len(parts)), sizes)[back], model.p)
    return Coefficients(B[np.argsort(rows)][:, back], Omega[back][:, back], intercept, blocks), True


def is_linear(model: nn.Module) -> bool:
    """Return whether a module's mean is linear in the past of its own series."""
    return not isinstance(model, NeuralGraphVAR) and getattr(model, "features", 1) == 1


def _read(model: DenseGraphVAR) -> Coefficients:
    if model.B.ndim > 2:
        raise ValueError(
            f"The module holds a batch of networks, of shape {tuple(model.B.shape[:-2])}. Take one "
            "with JointGraphVAR.from_tensors(model.B[i], model.Omega[i], model.intercept[i])."
        )
    B, Omega, intercept = map(_on_host, (model.B, model.Omega, model.intercept))
    if not is_linear(model):  # Each drive at each lag becomes the length of its weights.
        weights = B.reshape(-1, model.lags, model.features, model.p, model.p)
        B = np.sqrt(np.square(weights).sum((0, 2))).reshape(-1, model.p)
        intercept = np.zeros(model.p)
    matrices = (scipy.sparse.csr_array(matrix) for matrix in (B, (Omega + Omega.T) / 2))
    return Coefficients(next(matrices), next(matrices), intercept, np.zeros(model.p, np.int64))


def _on_host(parameter: Tensor) -> np.ndarray:
    return parameter.detach().cpu().double().numpy().copy()
