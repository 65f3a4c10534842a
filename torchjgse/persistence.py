"""The model file: plain values and tensors, so that ``torch.load(weights_only=True)`` opens it.

A change of layout raises `FORMAT_VERSION`, and `load` must go on reading every earlier one.
"""

import os
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse
import torch

from torchjgse import __version__
from torchjgse.data.scaling import Scaler
from torchjgse.files import PathLike, load_plain, save_plain
from torchjgse.pipeline.network import Network
from torchjgse.pipeline.run import Fitted
from torchjgse.pipeline.settings import Record

FORMAT_VERSION = 1
_KIND = "torchjgse.JGSE"


def save(path: PathLike, options: dict[str, Any], fitted: Fitted, metadata: dict[str, Any]) -> None:
    """Write a fit atomically."""
    network = fitted.network
    content = {
        "format": _KIND,
        "format_version": FORMAT_VERSION,
        "torchjgse_version": __version__,
        "options": {name: _plain(value) for name, value in options.items()},
        "B": _pack(network.B),
        "Omega": _pack(network.Omega),
        "intercept": torch.tensor(network.intercept),
        "blocks": torch.tensor(network.blocks),
        "communities": torch.tensor(fitted.communities),
        "scaler": {name: torch.tensor(array) for name, array in vars(fitted.scaler).items()},
        "names": fitted.names,
        "n_pairs": fitted.n_pairs,
        "strategy": fitted.strategy,
        "phi": fitted.phi,
        "dtype": fitted.dtype,
        "record": _plain(asdict(fitted.record)),
        "metadata": _plain(metadata),
    }
    save_plain(content, path)


def load(path: PathLike) -> tuple[dict[str, Any], Fitted, dict[str, Any]]:
    """Return the options, the fit and the metadata in a file."""
    content = load_plain(path)
    if not isinstance(content, dict) or content.get("format") != _KIND:
        raise ValueError(f"{path} is not a torchjgse model; pass a file that JGSE.save wrote.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that torchjgse "
            f"{__version__} reads; upgrade torchjgse."
        )
    try:
        return _read_version_1(content)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged ({error!r}); use another copy or fit again."
        ) from error


def _read_version_1(content: dict[str, Any]) -> tuple[dict[str, Any], Fitted, dict[str, Any]]:
    B, Omega = _unpack(content["B"]), _unpack(content["Omega"])
    intercept, blocks, communities = (
        content[key].numpy() for key in ("intercept", "blocks", "communities")
    )
    scaler = Scaler(**{name: tensor.numpy() for name, tensor in content["scaler"].items()})
    per_node = (
        intercept,
        blocks,
        communities,
        scaler.center,
        scaler.scale,
        content["names"] or blocks,
    )
    if content["format_version"] != 1 or {*map(len, per_node), *Omega.shape} != {B.shape[1]}:
        raise ValueError("its parts do not fit together")
    fitted = Fitted(
        network=Network(B, Omega, intercept, blocks),
        scaler=scaler,
        communities=communities,
        record=Record(**content["record"]),
        **{key: content[key] for key in ("names", "n_pairs", "strategy", "phi", "dtype")},
    )
    options = {
        name: value.numpy() if isinstance(value, torch.Tensor) else value
        for name, value in content["options"].items()
    }
    return options, fitted, content["metadata"]


def _pack(matrix: scipy.sparse.csr_array) -> dict[str, Any]:
    arrays = {name: torch.tensor(getattr(matrix, name)) for name in ("data", "indices", "indptr")}
    return arrays | {"shape": [int(size) for size in matrix.shape]}


def _unpack(packed: dict[str, Any]) -> scipy.sparse.csr_array:
    arrays = tuple(packed[name].numpy() for name in ("data", "indices", "indptr"))
    matrix = scipy.sparse.csr_array(arrays, shape=tuple(packed["shape"]))
    matrix.check_format()  # SciPy's compiled loops trust the indices.
    return matrix


def _plain(value: Any) -> Any:
    """Return a value in the types that a weights-only load accepts."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, torch.Tensor):
        return value.detach().cpu()
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return torch.tensor(array.copy()) if array.dtype.kind in "biuf" else _plain(array.tolist())
    if type(value) in (type(None), bool, int, float, str, torch.dtype):
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
