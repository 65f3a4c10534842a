"""A fit in brief: as JSON for programs, and as a few lines for people."""

import json
import math
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchjgse import __version__
from torchjgse.adjust.options import Adjust
from torchjgse.cli import console
from torchjgse.cli.advice import in_flags
from torchjgse.cli.findings import Findings
from torchjgse.estimator import JGSE
from torchjgse.inference.summary import Summary
from torchjgse.network import Network, Provenance

_CHOSEN = ("lags", "q", "penalty", "criterion", "lambda_b", "lambda_omega", "strategy")
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "networkx", "numba", "pandas")


def write_summary(found: Findings, files: dict[str, str], path: Path) -> None:
    """Write the settings, the choices, the convergence and the versions as strict JSON.

    ``files`` has the digest of each file that only some runs write.
    """
    fit, network, metadata = found.fit, found.network, found.fit.metadata_
    chosen = {"lags": network.lags}
    if isinstance(fit, JGSE):
        chosen = {name: getattr(fit, f"{name}_") for name in _CHOSEN}
    matrices = [name for name in ("prior", "forbid") if getattr(fit, name, None) is not None]
    summary = {
        "file": metadata.get("file"),
        "validation_file": metadata.get("validation_file"),
        "inputs_file": metadata.get("inputs_file"),
        "converged": fit.converged_,
        **_counts(found),
        "spectral_radius": network.spectral_radius,
        "left_out": (network.provenance or Provenance()).left_out,
        "warnings": [in_flags(message) for message in metadata.get("warnings", fit.warnings_)],
        "reading_options": metadata.get("reading_options", {}),
        "reading_decisions": metadata.get("reading_decisions", []),
        "settings": fit.get_params() | dict.fromkeys(matrices, "given"),
        "chosen": chosen,
        "adjusted": _adjusted(network),
        "decisions": fit.decisions_,
        "files": files,
        "versions": {"torchjgse": __version__, "python": platform.python_version()}
        | {"torch": torch.__version__}  # Unlike the package's version, it names the build.
        | {name: version(name) for name in _LIBRARIES},
    }
    text = json.dumps(_strict(summary), indent=2, allow_nan=False, default=str)
    path.write_text(text + "\n", encoding="utf-8")


def print_summary(found: Findings, folder: Path, written: list[str]) -> None:
    """Say what was read, what was chosen, what was found and where it is."""
    fit, counts = found.fit, _counts(found)
    if "file" in fit.metadata_:
        for decision in fit.metadata_["reading_decisions"]:
            console.say(in_flags(decision))
    sizes = np.bincount(found.network.communities)
    alone = f", and {(sizes == 1).sum():,} of the nodes in none" if (sizes == 1).any() else ""
    rows = {
        "subjects": counts["n_subjects"] and f"{counts['n_subjects']:,}, who share the edges above",
        **(_choices(fit, counts["n_subnetworks"]) if isinstance(fit, JGSE) else {}),
        "communities": f"{(sizes > 1).sum():,}{alone}",
        "windows": counts["n_windows"] and f"{counts['n_windows']:,}",
    }
    for line in Summary.of(found.network).lines(in_flags):
        console.say(line)
    for label, value in rows.items():
        if value:
            console.say(f"{label:<13}{value}")
    remedy = " Raise --max-iter or the lambdas." * isinstance(fit, JGSE)
    console.say(
        "The fit converged."
        if fit.converged_
        else f"The fit did not converge: its edges may be wrong.{remedy}"
    )
    console.say(f"Wrote {', '.join(written)} to {folder}")


def _choices(fit: JGSE, subnetworks: int) -> dict[str, str]:
    levels = [
        f"{name} {level:.3g}"
        for name in ("lambda_b", "lambda_omega")
        if (level := getattr(fit, f"{name}_")) is not None
    ]
    screening = "no screening" if fit.q_ is None else f"q {fit.q_:.3g}"
    return {
        "levels": ", ".join(levels),
        "subnetworks": f"{subnetworks:,} ({fit.strategy_}, {screening})",
    }


def _adjusted(network: Network) -> dict[str, Any]:
    used = network.adjust or Adjust()
    inputs = network.adjustment.inputs.names if network.adjustment else []
    return vars(used) | {"season": list(used.periods), "inputs": inputs}


def _counts(found: Findings) -> dict[str, int]:
    network = found.network
    edges = network.edges()
    return {
        "n_nodes": network.p,
        "n_pairs": (network.provenance or Provenance()).n_pairs,
        "n_transitions": int((edges["graph"] == "transition").sum()),
        "n_self_transitions": int((edges["source"] == edges["target"]).sum()),
        "n_dependences": int((edges["graph"] == "dependence").sum()),
        "n_subnetworks": len(set(network.blocks)),
        "n_communities": len(set(network.communities)),
        "n_subjects": len(getattr(found.fit, "subjects_", ())),
        "n_windows": len(found.windows or ()),
    }


def _strict(value: Any) -> Any:
    """Spell out the numbers that JSON lacks, such as an infinite penalty."""
    value = vars(value) if isinstance(value, Adjust) else value
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    value = value.item() if hasattr(value, "item") else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
