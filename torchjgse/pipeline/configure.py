"""Check the estimator's options, turn them into `Settings`, and match those with the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchjgse import penalty_names
from torchjgse.adjusting.options import as_adjust
from torchjgse.data.blocks import as_labels
from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.data.sample import Sample
from torchjgse.data.scaling import ROBUST
from torchjgse.options import check_choice, check_count, check_number
from torchjgse.pipeline.choosing.criteria import CRITERIA
from torchjgse.pipeline.settings import Settings
from torchjgse.solvers.likelihood import identity_like
from torchjgse.solvers.problem import as_penalty, precision_penalty

MOST_DENSE = 3_000
"""The most nodes, times lags, that "auto" fits with dense matrices."""

FEWEST_TILED = 500
"""From so many nodes on, the search by node is as accurate as the dense one, and far quicker."""

MOST_RESOLUTION = 1_000
"""Levels that lie closer than this many to a halving give one fit, within the tolerance."""

_LARGEST_COUNT = 2**62
_LARGEST_SEED = 2**32 - 1

_CHOICES: dict[str, tuple[Any, ...]] = {
    "graphs": ("joint", "transition", "dependence"),
    "penalty": penalty_names.NAMES,
    # The last two are what `criterion_` can be besides, and may be passed back.
    "criterion": ("auto", *CRITERIA, "validation", None),
    "incomplete": ("auto", "drop"),
    "robust": ROBUST,
    "strategy": ("auto", "dense", "tiled"),
    "sparse_output": ("auto", True, False),
    "standardize": (True, False),
    "distributed": (True, False),
    "progress": (True, False),
}
_DTYPES = {"float32": torch.float32, "float64": torch.float64}


def check_options(options: dict[str, Any]) -> Settings:
    """Check all that can be checked without the data. ``options`` are those of `JGSE`."""
    for name, choices in _CHOICES.items():
        check_choice(name, options[name], choices)
    checked = {name: options[name] for name in (*_CHOICES, "checkpoint", "device", "callback")}
    del checked["sparse_output"]  # It concerns the estimator's attributes, and not the fit.
    checked["criterion"] = options["criterion"] or "auto"
    for name in ("max_lags", "max_iter", "max_block_size"):  # Ceilings, which may be out of reach.
        checked[name] = min(check_count(name, options[name]), _LARGEST_COUNT)
    checked["resolution"] = check_count("resolution", options["resolution"], most=MOST_RESOLUTION)
    for name in ("phi", "tol"):
        checked[name] = check_number(name, options[name])
    if options["callback"] is not None and not callable(options["callback"]):
        raise ValueError(f"callback must be a function, got {options['callback']!r}.")
    lags, q, seed = options["lags"], options["q"], options["random_state"]
    return Settings(
        lags=lags if _is_word("lags", lags, ("auto",)) else check_count("lags", lags),
        q=q if q is None or _is_word("q", q, ("auto",)) else check_number("q", q, most=1),
        subnetworks=_subnetworks(options["subnetworks"]),
        lambda_b=_penalty("lambda_b", options["lambda_b"]),
        lambda_omega=_penalty("lambda_omega", options["lambda_omega"]),
        fdr=None if options["fdr"] is None else check_number("fdr", options["fdr"], most=1),
        adjust=as_adjust(options["adjust"]),
        dtype=_dtype(options["dtype"]),
        seed=0 if seed is None else check_count("random_state", seed, 0, _LARGEST_SEED),
        **checked,
    )


def place(settings: Settings, series: Any) -> Settings:
    """Settle where and in what dtype to work: as the options say, or else as a tensor is."""
    first = series[0] if isinstance(series, list | tuple) and series else series
    own = first.device if isinstance(first, Tensor) else "cpu"
    single = isinstance(first, Tensor) and first.dtype == torch.float32
    device = find_device(own if settings.device is None else settings.device)
    dtype = settings.dtype or (torch.float32 if single else torch.float64)
    return replace(settings, device=device, dtype=dtype)


def find_device(wish: Any) -> torch.device:
    """Return the device, having made sure that it is there and can compute in float64."""
    try:
        return torch.zeros(1, dtype=torch.float64, device=wish).add(1).cpu().to(wish).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ValueError(
            f"device={str(wish)!r} is not available here, or has no float64 "
            f"({str(error).splitlines()[0][:80]}). Use device='cpu', or a build of torch for it."
        ) from None


def choose_strategy(settings: Settings, p: int, lags: int) -> str:
    """Return "dense" or "tiled"."""
    wish = settings.subnetworks
    needs_dense = wish is None or (isinstance(wish, str) and wish == "exact")
    if settings.strategy == "tiled" and needs_dense:
        raise ValueError(
            f"subnetworks={wish!r} needs p-by-p matrices; change it, or use strategy='dense'."
        )
    if settings.strategy != "auto":
        return settings.strategy
    if needs_dense:
        return "dense"
    # Options that are given keep their exact, dense answer for as long as that is feasible.
    choices = (settings.q, wish, settings.penalty, settings.criterion)
    left_open = all(isinstance(choice, str) and choice == "auto" for choice in choices)
    left_open &= settings.lambda_b is None and settings.lambda_omega is None
    return "tiled" if p * lags > MOST_DENSE or (left_open and p >= FEWEST_TILED) else "dense"


def fit_to(settings: Settings, sample: Sample) -> Settings:
    """Check the options that must fit the data, and put them in the sample's order of nodes."""
    p, wish = sample.p, settings.subnetworks
    if isinstance(wish, np.ndarray):
        wish = as_labels("subnetworks", as_labels("subnetworks", wish, p)[sample.order], p)
    elif isinstance(wish, int) and wish > p:
        raise ValueError(f"subnetworks={wish} is more than the {p} nodes; ask for fewer.")
    return replace(
        settings,
        lags=sample.lags,
        strategy=choose_strategy(settings, p, sample.lags),
        subnetworks=wish,
        lambda_b=_reordered("lambda_b", settings.lambda_b, Layout(p, sample.lags), sample),
        lambda_omega=_reordered("lambda_omega", settings.lambda_omega, Layout(p, 1), sample),
    )


def _reordered(name: str, value: Tensor | None, layout: Layout, sample: Sample) -> Tensor | None:
    if value is None or value.ndim == 0:
        return None if value is None else value.to(sample.device)
    if value.shape != layout.shape:
        raise ValueError(f"{name} must be a number or a matrix of shape {layout.shape}.")
    value, order = value.to(sample.device), torch.from_numpy(sample.order).to(sample.device)
    if name == "lambda_omega":
        finite = value.where(value.isfinite() | (identity_like(value) == 0), 0)
        value = precision_penalty(name, finite, layout.shape, sample.device, True)
    return value[lagged_nodes(order, *layout)][:, order]


def _penalty(name: str, value: Any) -> Tensor | None:
    if value is None:
        return None
    try:
        shape = tuple(np.shape(value))
    except ValueError:  # Rows of unequal length, which `as_penalty` will explain.
        shape = ()
    device = value.device if isinstance(value, Tensor) else torch.device("cpu")
    return as_penalty(name, value, shape if len(shape) > 1 else (1, 1), device).detach()


def _subnetworks(wish: Any) -> int | str | np.ndarray | None:
    if wish is None or _is_word("subnetworks", wish, ("auto", "louvain", "exact")):
        return wish
    if np.ndim(wish) == 0:
        return check_count("subnetworks", wish)
    return wish.cpu().numpy() if isinstance(wish, Tensor) else np.asarray(wish)


def _dtype(wish: Any) -> torch.dtype | None:
    dtype = _DTYPES.get(wish.removeprefix("torch."), wish) if isinstance(wish, str) else wish
    if dtype not in (None, *_DTYPES.values()):
        raise ValueError(f"dtype must be torch.float32 or torch.float64, got {wish!r}.")
    return dtype


def _is_word(name: str, value: Any, words: tuple[str, ...]) -> bool:
    if isinstance(value, str) and value not in words:
        raise ValueError(
            f"{name} must be a number or {' or '.join(map(repr, words))}, got {value!r}."
        )
    return isinstance(value, str)
