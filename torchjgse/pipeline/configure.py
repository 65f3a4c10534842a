"""Check the estimator's options, and turn them into `Settings`."""

from typing import Any

import numpy as np
import torch

from torchjgse.data.blocks import as_labels
from torchjgse.data.moments import lagged_nodes
from torchjgse.data.sample import Sample
from torchjgse.data.scaling import ROBUST
from torchjgse.options import check_choice, check_count, check_number
from torchjgse.pipeline.criteria import CRITERIA
from torchjgse.pipeline.settings import Settings
from torchjgse.pipeline.subnetworks import PENALTIES
from torchjgse.solvers.problem import as_penalty, precision_penalty

MOST_DENSE = 3_000
"""The most nodes, times lags, that "auto" fits with dense matrices."""

_CHOICES: dict[str, tuple[Any, ...]] = {
    "graphs": ("joint", "transition", "dependence"),
    "penalty": ("auto", *PENALTIES),
    "criterion": ("auto", *CRITERIA),
    "robust": ROBUST,
    "strategy": ("auto", "dense", "tiled"),
    "sparse_output": ("auto", True, False),
    "standardize": (True, False),
    "distributed": (True, False),
    "progress": (True, False),
}


def check_options(options: dict[str, Any]) -> None:
    """Check all that can be checked without the data."""
    for name, choices in _CHOICES.items():
        check_choice(name, options[name], choices)
    for name in ("max_lags", "resolution", "max_iter", "max_block_size"):
        check_count(name, options[name])
    for name in ("phi", "tol"):
        check_number(name, options[name])
    if not _is_word("lags", options["lags"], ("auto",)):
        check_count("lags", options["lags"])
    if options["q"] is not None and not _is_word("q", options["q"], ("auto",)):
        check_number("q", options["q"], most=1)
    wish = options["subnetworks"]
    if (
        wish is not None
        and not _is_word("subnetworks", wish, ("auto", "louvain", "exact"))
        and np.ndim(wish) == 0
    ):
        check_count("subnetworks", wish)
    if options["dtype"] not in (None, torch.float32, torch.float64):
        raise ValueError(f"dtype must be torch.float32 or torch.float64, got {options['dtype']!r}.")
    if options["random_state"] is not None:
        check_count("random_state", options["random_state"], 0)


def choose_strategy(options: dict[str, Any], p: int, lags: int) -> str:
    """Return "dense" or "tiled"."""
    wish = options["subnetworks"]
    needs_dense = "lags='auto'" if isinstance(options["lags"], str) else None
    if wish is None or (isinstance(wish, str) and wish == "exact"):
        needs_dense = f"subnetworks={wish!r}"
    if options["strategy"] == "tiled" and needs_dense:
        raise ValueError(
            f"{needs_dense} needs p-by-p matrices; change it, or use strategy='dense'."
        )
    if options["strategy"] != "auto":
        return options["strategy"]
    return "tiled" if p * lags > MOST_DENSE and not needs_dense else "dense"


def find_device(wish: Any) -> torch.device:
    """Return the device, having made sure that it is there and can compute in float64."""
    try:
        return torch.zeros(1, dtype=torch.float64, device=wish).add(1).cpu().to(wish).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ValueError(
            f"device={str(wish)!r} is not available here, or has no float64 "
            f"({str(error).splitlines()[0][:80]}). Use device='cpu', or a build of torch for it."
        ) from None


def make_settings(options: dict[str, Any], sample: Sample, dtype: torch.dtype) -> Settings:
    """Check the options that must fit the data, and put them in the sample's order of nodes."""
    p, order = sample.p, torch.from_numpy(sample.order).to(sample.device)
    wish = options["subnetworks"]
    if np.ndim(wish):
        wish = as_labels("subnetworks", as_labels("subnetworks", wish, p)[sample.order], p)
    elif wish is not None and not isinstance(wish, str) and (wish := int(wish)) > p:
        raise ValueError(f"subnetworks={wish} is more than the {p} nodes; ask for fewer.")

    def penalty(name: str, lags: int) -> torch.Tensor | None:
        if options[name] is None:
            return None
        value = as_penalty(name, options[name], (lags * p, p), sample.device).detach()
        if value.ndim == 0:
            return value
        if value.shape != (lags * p, p):
            raise ValueError(f"{name} must be a number or a matrix of shape {(lags * p, p)}.")
        if name == "lambda_omega":
            finite = value.where(
                value.isfinite() | ~torch.eye(p, dtype=torch.bool, device=value.device), 0
            )
            value = precision_penalty(name, finite, (p, p), sample.device, True)
        return value[lagged_nodes(order, p, lags)][:, order]

    plain = (
        "graphs",
        "penalty",
        "criterion",
        "resolution",
        "tol",
        "max_iter",
        "max_block_size",
        "progress",
    )
    return Settings(
        q=options["q"] if isinstance(options["q"], str | None) else float(options["q"]),
        subnetworks=wish,
        lambda_b=penalty("lambda_b", sample.lags),
        lambda_omega=penalty("lambda_omega", 1),
        phi=float(options["phi"]),
        dtype=dtype,
        seed=int(options["random_state"] or 0),
        **{name: options[name] for name in plain},
    )


def _is_word(name: str, value: Any, words: tuple[str, ...]) -> bool:
    if isinstance(value, str) and value not in words:
        raise ValueError(
            f"{name} must be a number or {' or '.join(map(repr, words))}, got {value!r}."
        )
    return isinstance(value, str)
