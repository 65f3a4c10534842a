"""All that a run found, and the tables that only some runs have."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from torchjgse import analysis
from torchjgse.cli.inputs import Table
from torchjgse.estimator import JGSE
from torchjgse.exceptions import FitWarning, warn
from torchjgse.files import load_plain
from torchjgse.groups import GroupJGSE
from torchjgse.network import Network

EDGE = ["source", "target", "graph", "lag"]

_ADJUSTMENTS = ("loadings", "factor_paths", "seasonal_profiles", "input_effects")


@dataclass(frozen=True, eq=False)
class Findings:
    """A fit, with the tests of its edges, its windows, and the tables that its rows gave."""

    fit: JGSE | GroupJGSE
    tests: pd.DataFrame | None = None
    windows: Mapping[Hashable, Network] | None = None
    spillovers: analysis.RollingConnectedness | None = None
    filled: Mapping[str, pd.DataFrame] | None = None

    @property
    def network(self) -> Network:
        """The fit's, or the one that its subjects share."""
        return self.fit.shared_ if isinstance(self.fit, GroupJGSE) else self.fit.network_

    def edges(self) -> pd.DataFrame:
        """Return the edges, with their tests if there are any."""
        edges = self.network.edges()
        return edges if self.tests is None else edges.merge(self.tests, "left", EDGE)

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield each further table with its name. Their indexes are not to be written."""
        for name in _ADJUSTMENTS:
            if (table := getattr(self.network, name)) is not None:
                yield name, table.reset_index(allow_duplicates=True)
        yield from (self.filled or {}).items()
        if self.tests is not None and len(missed := _missed(self.tests, self.network)):
            yield "missed_edges", missed
        if isinstance(self.fit, GroupJGSE):
            yield "subjects", _subjects(self.fit)
            yield "subject_edges", _edges_by("subject", self.fit.subjects_)
            yield "subject_changes", self.fit.changes()
        if self.windows is not None:
            yield "window_edges", _edges_by("time", self.windows)
        if self.spillovers is not None:
            measures = {
                name: getattr(self.spillovers, name) for name in ("to_others", "from_others", "net")
            }
            rows = pd.MultiIndex.from_product([measures["net"].index, self.network.node_names])
            by_node = {name: table.to_numpy().ravel() for name, table in measures.items()}
            yield "connectedness", self.spillovers.total.reset_index()
            yield (
                "node_connectedness",
                pd.DataFrame(by_node, rows.set_names(["time", "node"])).reset_index(),
            )


def load_fit(model: Path) -> JGSE | GroupJGSE:
    """Open either kind of model file."""
    content = load_plain(model)
    is_group = isinstance(content, dict) and content.get("format") == "torchjgse.GroupJGSE"
    return GroupJGSE.load(model) if is_group else JGSE.load(model)


def weigh_edges(fit: JGSE, table: Table) -> pd.DataFrame | None:
    """Return `analysis.edge_tests`, or warn of why not: that must not cost the fit."""
    try:
        return analysis.edge_tests(fit, table.series, inputs=table.inputs)
    except (ValueError, MemoryError) as error:
        warn(f"The edges were not tested, so they have no p-values. {error}", FitWarning)
        return None


def fill_series(fit: JGSE, table: Table) -> dict[str, pd.DataFrame]:
    """Return the series with their missing cells filled in, and the deviations of those cells."""
    filled = fit.fill(table.runs, inputs=table.inputs)
    return {
        "filled": _with_keys(filled.values, table.runs),
        "filled_deviations": _with_keys(filled.deviations, table.runs),
    }


def _with_keys(frames: list[pd.DataFrame], runs: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack a frame for each run, behind the columns that say which row is which."""
    parts, subjects = [], {run.attrs.get("subject") for run in runs}
    for number, (frame, run) in enumerate(zip(frames, runs, strict=True)):
        name = run.index.name or ("row" if isinstance(run.index, pd.RangeIndex) else "time")
        part = frame.set_axis(run.index.rename(name)).reset_index(allow_duplicates=True)
        if len(runs) > 1:
            part.insert(0, "run", number, allow_duplicates=True)
        if len(subjects) > 1:
            part.insert(0, "subject", run.attrs.get("subject"), allow_duplicates=True)
        parts.append(part)
    return pd.concat(parts)


def _missed(tests: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Return the edges that pass their tests, though the fit left them out."""
    passing = tests[(tests["q_value"] <= 0.05) & (tests["source"] != tests["target"])]
    kept = pd.MultiIndex.from_frame(network.edges()[EDGE])
    return passing[~pd.MultiIndex.from_frame(passing[EDGE]).isin(kept)]


def _subjects(group: GroupJGSE) -> pd.DataFrame:
    rows = [
        (name, network.provenance and network.provenance.n_pairs, network.spectral_radius)
        for name, network in group.subjects_.items()
    ]
    return pd.DataFrame(rows, columns=["subject", "n_pairs", "spectral_radius"])


def _edges_by(key: str, networks: Mapping[Hashable, Network]) -> pd.DataFrame:
    tables = [network.edges() for network in networks.values()]
    table = pd.concat([own for own in tables if len(own)] or tables, ignore_index=True)
    names = pd.Index(list(networks), tupleize_cols=False)
    table.insert(0, key, names.repeat([len(own) for own in tables]))
    return table
