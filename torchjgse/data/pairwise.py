"""What a user knows of node pairs, in any form, as a sparse nodes-by-nodes matrix."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special
import scipy.stats
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse.data.support import GRAPHS, Graph
from torchjgse.exceptions import quote_names
from torchjgse.linalg.sparse import with_values


def as_pairs(option: str, value: Any, names: Sequence[Any]) -> csr_array:
    """Return ``[i, j]`` for each source i and target j among the nodes ``names``.

    ``value`` is a matrix in their order; or, matched by name, a square frame, a frame of edges with
    ``source`` and ``target`` columns, or a networkx graph. An edge counts by its ``weight``, or 1.
    """
    p, labels = len(names), pd.Index([str(name) for name in names])
    if hasattr(value, "is_directed"):
        edges = value.to_directed(as_view=True).edges(data="weight", default=1)
        _places(option, list(value), labels)
        value = pd.DataFrame(list(edges), columns=["source", "target", "weight"])
    try:
        if isinstance(value, pd.DataFrame):
            matrix = _of_frame(option, value, labels)
        else:
            value = value.detach().cpu().to_dense().double() if isinstance(value, Tensor) else value
            matrix = value if scipy.sparse.issparse(value) else np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        if str(error).startswith(option):
            raise
        raise ValueError(
            f"{option} must hold numbers: give a matrix, a DataFrame or a networkx graph ({error})."
        ) from None
    if matrix.shape != (p, p):
        raise ValueError(
            f"{option} must be nodes by nodes, {(p, p)}, at any lags; got shape {matrix.shape}."
        )
    pairs = csr_array(matrix, dtype=np.float64, copy=True)
    if not np.isfinite(pairs.data).all():
        raise ValueError(f"{option} holds NaN or infinite values; put 0 where nothing is known.")
    pairs.eliminate_zeros()
    return pairs


def as_forbidden(value: Any, names: Sequence[Any]) -> dict[Graph, csr_array]:
    """Return the masks of ``forbid``. A dependence is forbidden if either of its ends says so."""
    wishes = value if isinstance(value, Mapping) else dict.fromkeys(GRAPHS, value)
    if unknown := [key for key in wishes if key not in GRAPHS]:
        raise ValueError(f"forbid takes 'transition' and 'dependence', not {quote_names(unknown)}.")
    masks = {graph: as_pairs("forbid", wishes[graph], names) for graph in GRAPHS if graph in wishes}
    if any((mask.data != 1).any() for mask in masks.values()):
        raise ValueError("forbid must be True or 1 where no edge may be, and else False or 0.")
    if "dependence" in masks:
        masks["dependence"] = csr_array(masks["dependence"].maximum(masks["dependence"].T))
    return masks


def normal_scores(pairs: csr_array) -> csr_array:
    """Replace each value off the diagonal by its normal score, less that of zero."""
    pairs = csr_array(scipy.sparse.triu(pairs, 1) + scipy.sparse.tril(pairs, -1))
    count = pairs.shape[0] * (pairs.shape[0] - 1)
    zeros, negative = count - pairs.nnz, int((pairs.data < 0).sum())
    ranks = scipy.stats.rankdata(pairs.data) + zeros * (pairs.data > 0)
    scores = scipy.special.ndtri(np.append(ranks, negative + (zeros + 1) / 2) / (count + 1))
    return with_values(pairs, scores[:-1] - scores[-1])


def _of_frame(option: str, frame: pd.DataFrame, labels: pd.Index) -> csr_array:
    shape = len(labels), len(labels)
    if {"source", "target"} <= set(frame.columns) and not {"source", "target"} <= set(frame.index):
        ends = tuple(_places(option, frame[end], labels) for end in ("source", "target"))
        weights = frame["weight"] if "weight" in frame else np.ones(len(frame))
        strongest = pd.Series(np.asarray(weights, np.float64)).groupby(list(ends)).max()
        return csr_array((strongest, strongest.index.to_frame().to_numpy().T), shape)
    if isinstance(frame.index, pd.RangeIndex) and len(frame) == frame.shape[1]:
        frame = frame.set_axis(frame.columns)  # The rows have no names of their own.
    if isinstance(frame.columns, pd.RangeIndex) and frame.shape == shape:
        return csr_array(frame.to_numpy(np.float64))
    rows, columns = (_places(option, axis, labels) for axis in frame.axes)
    for places in (rows, columns):
        if len(odd := labels[np.bincount(places, minlength=len(labels)) != 1]):
            raise ValueError(
                f"{option} must have one row and one column for each node, and has not for "
                f"{quote_names(odd)}. To list only some pairs, give source and target columns."
            )
    return csr_array(frame.to_numpy(np.float64)[np.argsort(rows)][:, np.argsort(columns)])


def _places(option: str, names: Any, labels: pd.Index) -> np.ndarray:
    texts = pd.Index([str(name) for name in names], dtype=object)
    places = labels.get_indexer(texts)
    if (places < 0).any():
        raise ValueError(
            f"{option} names {quote_names(texts[places < 0].unique())}, which the series do not "
            f"have; their nodes are {quote_names(labels)}."
        )
    return places
