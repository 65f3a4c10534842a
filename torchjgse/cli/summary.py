"""A fit in brief: as JSON for programs, and as a few lines for people."""

import json
import math
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from torchjgse import __version__
from torchjgse.cli import console
from torchjgse.estimator import JGSE

_CHOSEN = ("lags", "q", "penalty", "criterion", "lambda_b", "lambda_omega", "strategy")
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "networkx", "numba", "pandas")


def write_summary(fit: JGSE, path: Path) -> None:
    """Write the settings, the choices, the convergence and the versions as strict JSON."""
    metadata = fit.metadata_
    summary = {
        "file": metadata.get("file"),
        "validation_file": metadata.get("validation_file"),
        "converged": fit.converged_,
        **_counts(fit),
        "spectral_radius": fit.spectral_radius_,
        "left_out": fit.left_out_,
        "warnings": metadata.get("warnings", fit.warnings_),
        "reading_options": metadata.get("reading_options", {}),
        "reading_decisions": metadata.get("reading_decisions", []),
        "settings": fit.get_params(),
        "chosen": {name: getattr(fit, f"{name}_") for name in _CHOSEN},
        "decisions": fit.decisions_,
        "versions": {"torchjgse": __version__, "python": platform.python_version()}
        | {"torch": torch.__version__}  # Unlike the package's version, it names the build.
        | {name: version(name) for name in _LIBRARIES},
    }
    text = json.dumps(_strict(summary), indent=2, allow_nan=False, default=str)
    path.write_text(text + "\n", encoding="utf-8")


def print_summary(fit: JGSE, folder: Path, written: list[str]) -> None:
    """Say what was read, what was chosen, what was found and where it is."""
    counts = _counts(fit)
    levels = [
        f"{name} {level:.3g}"
        for name in ("lambda_b", "lambda_omega")
        if (level := getattr(fit, f"{name}_")) is not None
    ]
    tuning = f", chosen by {fit.criterion_}" if fit.criterion_ else ""
    screening = "no screening" if fit.q_ is None else f"q {fit.q_:.3g}"
    if "file" in fit.metadata_:
        for decision in fit.metadata_["reading_decisions"]:
            console.say(decision)
    rows = {
        "nodes": f"{counts['n_nodes']:,}",
        "lagged pairs": f"{counts['n_pairs']:,}",
        "lags": fit.lags_,
        "penalty": ", ".join([fit.penalty_, *levels]) + tuning,
        "subnetworks": f"{counts['n_subnetworks']:,} ({fit.strategy_}, {screening})",
        "transitions": f"{counts['n_transitions']:,} ({counts['n_self_transitions']:,} to self)",
        "dependences": f"{counts['n_dependences']:,}",
        "communities": f"{counts['n_communities']:,}",
    }
    for label, value in rows.items():
        console.say(f"  {label:<14}{value}")
    console.say(
        "The fit converged."
        if fit.converged_
        else "The fit did not converge: its edges may be wrong. Raise --max-iter or the lambdas."
    )
    console.say(f"Wrote {', '.join(written)} to {folder}")


def _counts(fit: JGSE) -> dict[str, int]:
    edges = fit.edges()
    return {
        "n_nodes": fit.n_features_in_,
        "n_pairs": fit.n_pairs_,
        "n_transitions": int((edges["graph"] == "transition").sum()),
        "n_self_transitions": int((edges["source"] == edges["target"]).sum()),
        "n_dependences": int((edges["graph"] == "dependence").sum()),
        "n_subnetworks": len(set(fit.blocks_)),
        "n_communities": len(set(fit.communities_)),
    }


def _strict(value: Any) -> Any:
    """Spell out the numbers that JSON lacks, such as an infinite penalty."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    value = value.item() if hasattr(value, "item") else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
