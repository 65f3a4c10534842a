"""Check the estimator's options, turn them into `Settings`, and match those with the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchjgse import penalty_names
from torchjgse.adjust.options import as_adjust
from torchjgse.data.blocks import as_labels
from torchjgse.data.layout import Layout, lagged_nodes
from torchjgse.data.pairwise import as_forbidden, as_pairs, normal_scores
from torchjgse.data.sample import Sample
from torchjgse.data.scaling import ROBUST
from torchjgse.data.support import Support
from torchjgse.fit.criteria import CRITERIA
from torchjgse.fit.settings import Settings
from torchjgse.memory import require_memory
from torchjgse.network import Provenance
from torchjgse.options import check_choice, check_count, check_number
from torchjgse.solvers.likelihood import identity_like
from torchjgse.solvers.problem import as_penalty, precision_penalty
from torchjgse.solvers.solve import BACKENDS

MOST_DENSE = 3_000
"""The most nodes, times lags, that "auto" fits with dense matrices."""

FEWEST_TILED = 500
"""From so many nodes on, the learned prior has no use for p-by-p moments."""

MOST_RESOLUTION = 1_000
"""Levels that lie closer than this many to a halving give one fit, within the tolerance."""


_LARGEST_COUNT = 2**62
"""Counts must fit in int64."""

_LARGEST_WEIGHT = 1e30  # Its square must not overflow.

_LARGEST_SEED = 2**32 - 1
"""The most that scikit-learn's generators take."""


_CHOICES: dict[str, tuple[Any, ...]] = {
    "graphs": ("joint", "transition", "dependence"),
    "penalty": penalty_names.NAMES,
    # The last three are what `criterion_` can be besides, and may be passed back.
    "criterion": ("auto", *CRITERIA, "evidence", "validation", None),
    "incomplete": ("auto", "drop"),
    "robust": ROBUST,
    "backend": BACKENDS,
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
    unchecked = ("checkpoint", "device", "callback", "prior", "forbid")
    checked = {name: options[name] for name in (*_CHOICES, *unchecked)}
    del checked["sparse_output"]  # It concerns the estimator's attributes, and not the fit.
    checked["criterion"] = options["criterion"] or "auto"
    for name in ("max_lags", "max_iter", "max_block_size"):  # Ceilings, which may be out of reach.
        checked[name] = min(check_count(name, options[name]), _LARGEST_COUNT)
    checked["resolution"] = check_count("resolution", options["resolution"], most=MOST_RESOLUTION)
    for name in ("phi", "tol"):
        checked[name] = check_number(name, options[name], most=_LARGEST_WEIGHT)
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


def choose_penalty(
    settings: Settings, validated: bool, earlier: Provenance | None = None
) -> Settings:
    """Say what "auto" means: the learned prior for the graph, and the average for forecasts.

    A fit that goes on from an ``earlier`` one keeps its penalty and its criterion.
    """
    if earlier and earlier.criterion and any(settings.tuned):
        settings = replace(settings, penalty=earlier.penalty, criterion=earlier.criterion)
    penalty = settings.penalty
    if penalty == "auto" and (settings.lambda_b is not None or settings.lambda_omega is not None):
        penalty = "l1"
    elif penalty == "auto" and (validated or settings.criterion in ("cv", "validation")):
        penalty = "average"
    elif penalty == "auto":
        penalty = "adaptive" if settings.criterion in ("bic", "ebic") else "learned"
    if settings.prior is not None and penalty_names.family(penalty) not in ("learned", "average"):
        raise ValueError(
            f"prior is weighed by the learned penalty, and these options ask for {penalty!r}. Set "
            "penalty='learned', or express it as matrices lambda_b and lambda_omega."
        )
    return replace(settings, penalty=penalty)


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
    name, uncut = penalty_names.family(settings.penalty), isinstance(wish, str) and wish == "auto"
    if name == "learned" and uncut and settings.q in ("auto", None) and p >= FEWEST_TILED:
        return "tiled"
    return "tiled" if p * (1 if name == "average" else lags) > MOST_DENSE else "dense"


def require_dense_memory(p: int, lags: int, device: torch.device) -> None:
    """Refuse at once a network whose dense matrices would not fit."""
    matrices = 40 + 40 * lags + 10 * lags**2  # Held at once by the search, at its peak.
    remedy = "use strategy='tiled', which holds no p-by-p matrix, or fewer lags."
    require_memory(8 * matrices * p**2, f"A dense fit of {p:,} nodes", remedy, device=device)


def require_tiled_memory(p: int, length: int, lags: int, device: torch.device) -> None:
    """Refuse at once series whose working copies, or whose edges, would not fit."""
    remedy = "use fewer rows, nodes or lags, or a larger machine."
    need = p * (4 * length * (2 * lags + 8) + 2_000 * (lags + 1))
    require_memory(need, f"A tiled fit of {p:,} nodes and {length:,} rows", remedy, device=device)


def fit_to(settings: Settings, sample: Sample) -> Settings:
    """Check the options that must fit the data, and put them in the sample's order of nodes."""
    p, wish = sample.p, settings.subnetworks
    if isinstance(wish, np.ndarray):
        wish = as_labels("subnetworks", as_labels("subnetworks", wish, p)[sample.order], p)
    elif isinstance(wish, int) and wish > p:
        raise ValueError(f"subnetworks={wish} is more than the {p} nodes; ask for fewer.")
    layout, order, names = Layout(p, sample.lags), sample.order, sample.given.names or range(p)
    lambda_b = _reordered("lambda_b", settings.lambda_b, layout, sample)
    lambda_omega = _reordered("lambda_omega", settings.lambda_omega, Layout(p, 1), sample)
    forbid = {} if settings.forbid is None else as_forbidden(settings.forbid, names)
    forbid = {graph: mask[order][:, order] for graph, mask in forbid.items()}
    prior = None if settings.prior is None else as_pairs("prior", settings.prior, names)
    return replace(
        settings,
        lags=sample.lags,
        strategy=choose_strategy(settings, p, sample.lags),
        subnetworks=wish,
        lambda_b=lambda_b,
        lambda_omega=lambda_omega,
        prior=None if prior is None else normal_scores(prior[order][:, order]),
        forbid=forbid,
        support=Support.of(layout, settings.graphs, lambda_b, lambda_omega, forbid),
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
