"""Gather what the report says, and fill in its template."""

import re
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from torchjgse import __version__
from torchjgse.analysis import hubs
from torchjgse.estimator import JGSE
from torchjgse.files import PathLike, replacing
from torchjgse.plots.style import community_colors
from torchjgse.report.pictures import draw_pictures

_MOST_EDGES = 30_000
_MOST_COMMUNITIES = 50
_MOST_MEMBERS = 150
_MOST_HUBS = 20
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


def write_report(fit: JGSE, path: PathLike) -> None:
    """Write a fit as one HTML page that works offline, whole or not at all.

    It shows what was read and decided, the warnings, the graphs, the tuning scores, the
    communities, the hubs and a searchable table of up to 30,000 edges.

    Parameters
    ----------
    fit : JGSE
        What it says of the file comes from ``metadata_``, as the command line leaves it.
    path : str or path-like
    """
    nodes, edges = hubs(fit, count=None), fit.edges()
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("torchjgse", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["thousands"] = "{:,}".format
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = templates.get_template("page.html").render(
        version=__version__,
        fit=fit,
        metadata=fit.metadata_,
        warnings=list(dict.fromkeys([*fit.metadata_.get("warnings", []), *fit.warnings_])),
        figures=_figures(fit, edges),
        choices=_choices(fit),
        pictures=draw_pictures(fit),
        communities=_communities(nodes),
        community_count=nodes["community"].nunique(),
        hubs=nodes[nodes["degree"] > 0].head(_MOST_HUBS).reset_index().to_dict("records"),
        edges=_edge_data(edges),
        edge_count=len(edges),
    )
    with replacing(path) as draft:
        draft.write_text(_visible(page), encoding="utf-8")


def _figures(fit: JGSE, edges: pd.DataFrame) -> dict[str, int]:
    return {
        "nodes": fit.n_features_in_,
        "lagged pairs": fit.n_pairs_,
        "transitions": (edges["graph"] == "transition").sum(),
        "dependences": (edges["graph"] == "dependence").sum(),
        "communities": len(set(fit.communities_)),
        "subnetworks": len(set(fit.blocks_)),
    }


def _choices(fit: JGSE) -> dict[str, str]:
    def spell(value: Any) -> str:
        if np.ndim(value):
            return "a matrix"
        return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    chosen = ("lags", "q", "penalty", "criterion", "lambda_b", "lambda_omega", "strategy")
    given = ("graphs", "robust", "standardize", "phi")
    values = {name: getattr(fit, f"{name}_") for name in chosen}
    values |= {name: getattr(fit, name) for name in given}
    values["spectral radius"] = fit.spectral_radius_
    return {name: spell(value) for name, value in values.items()}


def _communities(nodes: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the largest communities, each with its best connected members first."""
    labels = nodes["community"]
    colors = np.round(255 * community_colors(labels.to_numpy())[:, :3]).astype(int)
    return [
        {
            "number": number,
            "size": size,
            "color": "#{:02x}{:02x}{:02x}".format(*colors[number]),
            "members": list(nodes.index[labels == number][:_MOST_MEMBERS]),
        }
        for number, size in labels.value_counts().head(_MOST_COMMUNITIES).items()
    ]


def _edge_data(edges: pd.DataFrame) -> dict[str, list[Any]]:
    """Return the strongest edges for the page's script. Each name is spelled once, to save room."""
    edges = edges.sort_values("weight", key=abs, ascending=False, kind="stable").head(_MOST_EDGES)
    numbers, names = pd.factorize(pd.concat([edges["source"], edges["target"]]))
    values = ([float(f"{value:.4g}") for value in edges[key]] for key in ("weight", "coefficient"))
    rows = zip(*numbers.reshape(2, -1).tolist(), edges["lag"].tolist(), *values, strict=True)
    return {"names": [_visible(str(name)) for name in names], "rows": list(rows)}


def _visible(text: str) -> str:
    """Spell out the control characters, which HTML does not allow."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
