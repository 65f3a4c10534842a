"""The model file: plain values and tensors, so that ``torch.load(weights_only=True)`` opens it.

A change of layout raises `FORMAT_VERSION`, and adds to `_UPGRADES` the step from the one before.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
import torch

from torchjgse import __version__
from torchjgse.adjust import storage as adjustments
from torchjgse.adjust.options import Adjust, as_adjust
from torchjgse.data.history import History
from torchjgse.data.scaling import Scaler
from torchjgse.files import PathLike, load_plain, save_plain
from torchjgse.network.coefficients import Coefficients
from torchjgse.network.provenance import Provenance
from torchjgse.network.soundness import check_coefficients, check_labels, check_scaler
from torchjgse.options import check_choice, check_number

if TYPE_CHECKING:
    from torchjgse.network.network import Network

FORMAT_VERSION = 3
_KIND = "torchjgse.JGSE"
_SPARSE = "sparse matrix"

Content = dict[str, Any]


def save(network: "Network", path: PathLike) -> None:
    """Write a network atomically."""
    save_plain(pack(network), path)


def load(path: PathLike) -> dict[str, Any]:
    """Return the fields of the `Network` in a file."""
    return unpack(load_plain(path), path)


def pack(network: "Network") -> Content:
    """Return all that the file holds."""
    coefficients, provenance = network.standardized, network.provenance
    return {
        "format": _KIND,
        "format_version": FORMAT_VERSION,
        "torchjgse_version": __version__,
        "B": _pack_matrix(coefficients.B),
        "Omega": _pack_matrix(coefficients.Omega),
        "intercept": torch.tensor(coefficients.intercept),
        "blocks": torch.tensor(coefficients.blocks),
        "communities": torch.tensor(network.communities),
        "scaler": plain(vars(network.scaler)),
        "names": network.names,
        "phi": network.phi,
        "tiled": network.tiled,
        "incomplete": network.incomplete,
        "adjust": plain(network.adjust),
        "adjustment": network.adjustment and plain(adjustments.pack(network.adjustment)),
        "spectral_radius": network.spectral_radius,
        "provenance": None if provenance is None else plain(vars(provenance)),
        "metadata": plain(network.metadata),
        "history": network.history and plain(network.history.pack()),
    }


def unpack(content: Any, path: PathLike) -> dict[str, Any]:
    """Undo `pack`, for any format up to today's. Errors name ``path``."""
    if not isinstance(content, dict) or content.get("format") != _KIND:
        raise ValueError(f"{path} is not a torchjgse model; pass a file that JGSE.save wrote.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that torchjgse "
            f"{__version__} reads; upgrade torchjgse."
        )
    try:
        for old in range(content["format_version"], FORMAT_VERSION):
            content = _UPGRADES[old](content)
        return _read(content)
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        reason = error if type(error) is ValueError else repr(error)
        raise ValueError(f"{path} is damaged ({reason}); use another copy or fit again.") from error


def plain(value: Any) -> Any:
    """Return a value in the types that a weights-only load accepts."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Adjust):
        return plain(vars(value))
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if scipy.sparse.issparse(value):
        return {_SPARSE: _pack_matrix(scipy.sparse.csr_array(value))}
    if isinstance(value, torch.Tensor):
        return value.detach().cpu()
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return torch.tensor(array.copy()) if array.dtype.kind in "biuf" else plain(array.tolist())
    if type(value) in (type(None), bool, int, float, str, torch.dtype):
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _read(content: Content) -> dict[str, Any]:
    B, Omega = _unpack_matrix(content["B"]), _unpack_matrix(content["Omega"])
    coefficients = Coefficients(B, Omega, content["intercept"].numpy(), content["blocks"].numpy())
    check_coefficients(coefficients)
    p, names = B.shape[1], content["names"]
    check_scaler(scaler := Scaler(**_arrays(content["scaler"])), p)
    check_labels("communities", communities := content["communities"].numpy(), p)
    if names is not None and not (_texts(names) and len(names) == len(set(names)) == p):
        raise ValueError("the nodes do not have one name each")
    check_choice("tiled", content["tiled"], (True, False))
    check_choice("incomplete", content["incomplete"], ("auto", "drop"))
    adjust, adjustment = as_adjust(content["adjust"]), content["adjustment"]
    if adjustment is not None:
        adjustment = adjustments.unpack(_arrays(adjustment), coefficients.layout)
    if bool(adjust and adjust.levels) != bool(adjustment and adjustment.level_spread is not None):
        raise ValueError("the adjustment is not the one that is named")
    if (history := content.get("history")) is not None:
        history = History.unpack(_arrays(history), coefficients.layout)
    return {
        "history": history,
        "incomplete": content["incomplete"],
        "adjust": adjust,
        "adjustment": adjustment,
        "standardized": coefficients,
        "scaler": scaler,
        "names": names,
        "phi": check_number("phi", content["phi"]),
        "tiled": content["tiled"],
        "provenance": None if content["provenance"] is None else _provenance(content["provenance"]),
        "metadata": dict(content["metadata"].items()),
        "known_communities": communities,
        "known_radius": check_number("the radius", content["spectral_radius"], positive=False),
    }


def _provenance(content: Content) -> Provenance:
    provenance = replace(Provenance(**content), options=_arrays(content["options"]))
    if provenance.dtype not in (torch.float32, torch.float64):
        raise ValueError("the dtype is not float32 or float64")
    prior = provenance.options.get("prior")
    numbers = (provenance.q, provenance.lambda_b, provenance.lambda_omega, provenance.left_out)
    if not (
        _texts(provenance.decisions)
        and _texts(provenance.warnings)
        and _texts([provenance.penalty, provenance.criterion or ""])
        and isinstance(provenance.n_pairs, int)
        and provenance.n_pairs >= 0
        and isinstance(provenance.worth, int | None)
        and isinstance(provenance.converged, bool)
        and all(isinstance(number, float | None) for number in numbers)
        and all(isinstance(row, dict) for row in provenance.selection)
        and _texts(provenance.data_warnings)
        and (prior is None or scipy.sparse.issparse(prior))
        and isinstance(provenance.options.get("forbid"), dict | None)
        and all(isinstance(score, float) for score in provenance.lag_scores)
        and all(len(row) == 4 for row in (*provenance.checks, *provenance.evidence))
    ):
        raise ValueError("the record of the fit is misshapen")
    return provenance


def _from_version_1(content: Content) -> Content:
    """Format 1 could only hold a fit of `JGSE`, whose facts lay beside the network's."""
    record = dict(content["record"])
    facts = {key: content[key] for key in ("options", "n_pairs", "dtype")}
    check_choice("strategy", content["strategy"], ("dense", "tiled"))
    return content | {
        "tiled": content["strategy"] == "tiled",
        "spectral_radius": record.pop("spectral_radius"),
        "provenance": record | facts,
        "incomplete": "auto",
        "adjust": None,
        "adjustment": None,
    }


def from_first_pickle(fitted: Any, options: dict[str, Any]) -> Content:
    """Return the model file of the record that an estimator held while format 1 was current."""
    network = fitted.network
    fields = vars(fitted) | vars(network) | {"format": _KIND, "format_version": 1, "metadata": {}}
    fields |= {"B": _pack_matrix(network.B), "Omega": _pack_matrix(network.Omega)}
    records = {"scaler": vars(fitted.scaler), "record": vars(fitted.record), "options": options}
    return plain(fields | records | {"network": None})


_UPGRADES: dict[int, Callable[[Content], Content]] = {1: _from_version_1, 2: dict}
"""Format 3 only added to the provenance, whose new fields may be absent."""


def _texts(values: Any) -> bool:
    return isinstance(values, list) and all(isinstance(value, str) for value in values)


def _arrays(content: Content) -> Any:
    """Turn the tensors among the values, at any depth of dictionaries, into arrays."""
    if _SPARSE in content:
        return _unpack_matrix(content[_SPARSE])
    inner = {name: _arrays(value) for name, value in content.items() if isinstance(value, dict)}
    tensors = {name: value for name, value in content.items() if isinstance(value, torch.Tensor)}
    return content | inner | {name: tensor.numpy() for name, tensor in tensors.items()}


def _pack_matrix(matrix: scipy.sparse.csr_array) -> Content:
    arrays = {name: torch.tensor(getattr(matrix, name)) for name in ("data", "indices", "indptr")}
    return arrays | {"shape": [int(size) for size in matrix.shape]}


def _unpack_matrix(packed: Content) -> scipy.sparse.csr_array:
    data, indices, indptr = (packed[name].numpy() for name in ("data", "indices", "indptr"))
    # SciPy's compiled loops trust these, and its own check skips a matrix that ends up empty.
    whole = indices.dtype.kind == indptr.dtype.kind == "i"
    if not whole or (np.diff(indptr) < 0).any() or indptr[-1] != len(data):
        raise ValueError("the indices of a matrix do not fit its values")
    matrix = scipy.sparse.csr_array((data, indices, indptr), shape=tuple(packed["shape"]))
    matrix.check_format()
    return matrix
