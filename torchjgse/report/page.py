"""Gather what the report says, and fill in its template."""

import re
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from torchjgse import __version__
from torchjgse.analysis import hubs
from torchjgse.files import PathLike, replacing
from torchjgse.network import Network, NetworkLike, Provenance, as_network
from torchjgse.plots.style import community_colors
from torchjgse.report.pictures import draw_pictures

_MOST_EDGES = 30_000
_MOST_COMMUNITIES = 50
_MOST_MEMBERS = 150
_MOST_HUBS = 20
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


def write_report(fit: NetworkLike, path: PathLike) -> None:
    """Write a fit as one HTML page that works offline, whole or not at all.

    It shows what was read and decided, the warnings, the graphs, the tuning scores, the
    communities, the hubs and a searchable table of up to 30,000 edges.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
        What it says of the file comes from the metadata, as the command line leaves it.
    path : str or path-like
    """
    network = as_network(fit)
    facts = network.provenance or Provenance()
    nodes, edges = hubs(network, count=None), network.edges()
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
        network=network,
        facts=facts,
        metadata=network.metadata,
        warnings=list(dict.fromkeys([*network.metadata.get("warnings", []), *facts.warnings])),
        figures=_figures(network, edges),
        choices=_choices(network),
        pictures=draw_pictures(network),
        communities=_communities(nodes),
        community_count=nodes["community"].nunique(),
        hubs=nodes[nodes["degree"] > 0].head(_MOST_HUBS).reset_index().to_dict("records"),
        edges=_edge_data(edges),
        edge_count=len(edges),
    )
    with replacing(path) as draft:
        draft.write_text(_visible(page), encoding="utf-8")


def _figures(network: Network, edges: pd.DataFrame) -> dict[str, int]:
    return {
        "nodes": network.p,
        **({"lagged pairs": network.provenance.n_pairs} if network.provenance else {}),
        "transitions": (edges["graph"] == "transition").sum(),
        "dependences": (edges["graph"] == "dependence").sum(),
        "communities": len(set(network.communities)),
        "subnetworks": len(set(network.blocks)),
    }


def _choices(network: Network) -> dict[str, str]:
    def spell(value: Any) -> str:
        if np.ndim(value):
            return "a matrix"
        return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    values: dict[str, Any] = {"lags": network.lags}
    if facts := network.provenance:
        values |= {"q": facts.q, "penalty": facts.penalty, "criterion": facts.criterion}
        values |= {name: facts.level(name) for name in ("lambda_b", "lambda_omega")}
        values["strategy"] = "tiled" if network.tiled else "dense"
        values |= {name: facts.options.get(name) for name in ("graphs", "robust", "standardize")}
    values |= {"phi": network.phi, "spectral radius": network.spectral_radius}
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
