"""Gather what the report says, and fill in its template."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from torchjgse import __version__
from torchjgse.analysis import hubs
from torchjgse.exceptions import recording
from torchjgse.files import PathLike, replacing
from torchjgse.groups import GroupJGSE
from torchjgse.inference.summary import Summary
from torchjgse.network import Network, NetworkLike, Provenance, as_network
from torchjgse.plots.excerpt import column_numbers
from torchjgse.report import explorer, findings, views
from torchjgse.report.effects import describe_effects
from torchjgse.report.evidence import gather_evidence
from torchjgse.report.pictures import HORIZON, draw_pictures
from torchjgse.report.support import weigh_support

_MOST_COMMUNITIES = 50
_MOST_MEMBERS = 150
_MOST_NAMES = 1_000  # In the table of communities as a whole; the map has them all.
_MOST_HUBS = 20
_MOST_MISSED = 25


def write_report(
    fit: NetworkLike | GroupJGSE,
    path: PathLike,
    *,
    series: Any = None,
    inputs: Any = None,
    tests: pd.DataFrame | None = None,
    windows: Mapping[Any, Network] | None = None,
) -> None:
    """Write a fit as one HTML page that works offline, whole or not at all.

    It opens with what was found and how far to trust it. Then come a map of the three graphs to
    explore, the communities, the hubs, a table of the edges, and how the fit was made.

    Parameters
    ----------
    fit : Network, fitted JGSE or GroupJGSE, or module
        Of a group, the page shows the shared network and offers each subject's. What it says of
        the file comes from the metadata, as the command line leaves it.
    path : str or path-like
    series, inputs : optional
        What was fitted. With them each edge is tested, as by `analysis.edge_tests`.
    tests : DataFrame, optional
        That function's table, in place of the series.
    windows : mapping, optional
        What `analysis.rolling_networks` returns, to show how the network changes over time.
    """
    write_page(fit, path, series=series, inputs=inputs, tests=tests, windows=windows)


def write_page(
    fit: NetworkLike | GroupJGSE,
    path: PathLike,
    *,
    series: Any = None,
    inputs: Any = None,
    tests: pd.DataFrame | None = None,
    windows: Mapping[Any, Network] | None = None,
    in_flags: Callable[[str], str] | None = None,
) -> None:
    """Do `write_report`. The command passes ``in_flags``, and its page names flags and files."""
    if isinstance(fit, GroupJGSE):
        network, subjects = _shared(fit, series, tests), views.describe_subjects(fit)
    else:
        network, subjects = as_network(fit), None
    over_time = [] if windows is None else views.window_views(windows, network)
    with recording() as doubts:  # The page's readers never see the console.
        evidence = gather_evidence(network, series, inputs, tests)
        pictures = draw_pictures(network, windows)
    facts = network.provenance or Provenance()
    doubts = [*network.metadata.get("warnings", []), *facts.warnings, *doubts]
    doubts += views.window_doubts(windows or {})

    nodes = hubs(network, count=None)
    nodes["column"] = column_numbers(network, nodes.index)
    whole = explorer.View("Shared by all" if subjects else "All the rows", network, evidence.edges)
    offered = [whole, *(subjects.views if subjects else []), *over_time]
    data = explorer.atlas(network, nodes["column"].to_numpy())
    lags = max(view.network.lags for view in offered)
    data |= {"networks": explorer.pack_views(offered, network), "lags": lags}
    found = findings.summarize(network, evidence.edges)
    summary = Summary.of(network)
    page = _template(in_flags or str).render(
        by_command=in_flags is not None,
        version=__version__,
        network=network,
        facts=facts,
        metadata=network.metadata,
        warnings=list(dict.fromkeys(doubts)),
        found=found,
        # The paragraph tells of `JGSE`, and a group is fitted in another way.
        methods=None if subjects else summary.methods,
        checks=summary.tables["diagnostics"].to_dict("records"),
        support=weigh_support(network, evidence, found.chance),
        missed=evidence.missed.head(_MOST_MISSED).to_dict("records"),
        evidence=evidence,
        choices=_choices(network),
        pictures=pictures,
        communities=_communities(nodes, data),
        hubs=nodes[nodes["degree"] > 0].head(_MOST_HUBS).reset_index().to_dict("records"),
        effects=describe_effects(network),
        subjects=subjects,
        windows=windows,
        window_length=views.window_length(windows or {}),
        notable_change=views.NOTABLE_CHANGE,
        offered=len(over_time),
        horizon=HORIZON,
        data=data,
    )
    with replacing(path) as draft:
        draft.write_text(explorer.visible(page), encoding="utf-8")


def _shared(group: GroupJGSE, series: Any, tests: pd.DataFrame | None) -> Network:
    check_is_fitted(group)
    if series is not None or tests is not None:
        raise ValueError(
            "The tests of edges take everyone to have one network, so they do not suit a group; "
            "leave out series and tests."
        )
    return replace(group.shared_, metadata=group.metadata_)


def _template(advice: Callable[[str], str]) -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("torchjgse", "report/templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["thousands"] = "{:,}".format
    templates.filters["advice"] = advice
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template("page.html")


def _choices(network: Network) -> dict[str, str]:
    def spell(value: Any) -> str:
        if np.ndim(value):
            return "a matrix"
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    values: dict[str, Any] = {"lags": network.lags}
    if facts := network.provenance:
        values |= {"penalty": facts.penalty, "criterion": facts.criterion}
        values |= {name: facts.level(name) for name in ("lambda_b", "lambda_omega")}
        values["pairs kept by screening (q)"] = facts.q
        values["strategy"] = "tiled" if network.tiled else "dense"
        for name in ("graphs", "fdr", "robust", "standardize"):
            values[name] = facts.options.get(name)
    values["subnetworks"] = len(set(network.blocks))
    values |= {"phi": network.phi, "spectral radius": network.spectral_radius}
    return {name: spell(value) for name, value in values.items() if value is not None}


def _communities(nodes: pd.DataFrame, atlas: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the largest discs of the map, each with its best connected members first."""
    discs = np.array(atlas["nodes"]["disc"])[nodes["column"]]
    sizes = pd.Series(discs).value_counts().head(_MOST_COMMUNITIES)
    most = min(_MOST_MEMBERS, _MOST_NAMES // len(sizes))
    return [
        atlas["discs"][disc]
        | {"disc": disc, "size": size, "members": nodes["column"][discs == disc].tolist()[:most]}
        for disc, size in sizes.items()
    ]
