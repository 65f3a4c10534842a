"""A fit in brief: as text, in a notebook, and as tables and a paragraph for a paper."""

import html
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from torchjgse.files import PathLike, replacing
from torchjgse.inference.methods import describe_method
from torchjgse.network import Network, Provenance
from torchjgse.tables import as_csv, as_latex, printable

_TITLES = {
    "data": "Data",
    "graphs": "Edges",
    "edges": "The strongest edges, with z given the fit's other edges",
    "diagnostics": "Diagnostics",
}
_EDGE = ["source", "target", "graph", "lag"]
MOST_LISTED = 10
"""Of each graph's edges."""


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `JGSE.summary` returns. It prints as text, and shows as tables in a notebook.

    Attributes
    ----------
    tables : dict of DataFrame
        "data", "graphs", "edges" and "diagnostics". The z of an edge is taken after it was
        selected; `analysis.edge_tests` gives p-values that allow for that.
    methods : str
        A paragraph for a paper, with the version and references.
    warnings : list of str
    """

    tables: dict[str, pd.DataFrame]
    methods: str
    warnings: list[str]

    @classmethod
    def of(cls, network: Network) -> "Summary":
        """Sum up a network, from its own numbers and from what its fit recorded."""
        facts, edges = network.provenance or Provenance(), network.edges()
        own = edges["source"] == edges["target"]
        kinds = {
            "lagged (Granger) edges between nodes": ~own & (edges["lag"] > 0),
            "own lags": own,
            "partial correlations": edges["lag"] == 0,
        }
        counts = [(kind, int(rows.sum())) for kind, rows in kinds.items()]
        strongest = edges[~own].groupby("graph", sort=False).head(MOST_LISTED)[[*_EDGE, "weight"]]
        names, known = pd.Index(network.node_names), {tuple(e[:3]): e[3] for e in facts.evidence}
        ends = (names.get_indexer(strongest[end]) for end in _EDGE[:2])
        keys = zip(*ends, strongest["lag"], strict=True)
        z = [known.get((i, j, lag) if lag else (min(i, j), max(i, j), 0)) for i, j, lag in keys]
        strongest = strongest.assign(z=pd.array(z, float).to_numpy()).reset_index(drop=True)
        checks = pd.DataFrame(facts.checks, columns=["check", "failed", "of", "advice"])
        tables = {
            "data": pd.DataFrame(_data(network, facts).items(), columns=["item", "value"]),
            "graphs": pd.DataFrame(counts, columns=["kind", "count"]),
            "edges": strongest,
            "diagnostics": checks,
        }
        return cls(tables, describe_method(network), list(facts.warnings))

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return the tables as LaTeX, for the booktabs package, and write them to any ``path``."""
        parts = (as_latex(table, _TITLES[name]) for name, table in self.tables.items())
        return _written("\n".join(parts), path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the tables as CSV, one below the other, and write them to any ``path``."""
        return _written("\n".join(map(as_csv, self.tables.values())), path)

    def lines(self, reword: Callable[[str], str] = str) -> list[str]:
        """Return the tables as lines of text. ``reword`` may change the advice among them."""
        return [
            line
            for name, table in self.tables.items()
            if len(table)
            for line in (_TITLES[name], *_lines(table, reword), "")
        ]

    def __repr__(self) -> str:
        warnings = ["Warnings" if self.warnings else "No warnings.", *map(_wrapped, self.warnings)]
        return "\n".join([*self.lines(), *warnings])

    def _repr_html_(self) -> str:
        parts = [
            f"<h4>{_TITLES[name]}</h4>{table.to_html(index=False, float_format=_number, border=0)}"
            for name, table in self.tables.items()
            if len(table)
        ]
        items = "".join(f"<li>{html.escape(message)}</li>" for message in self.warnings)
        return "".join(parts) + (f"<h4>Warnings</h4><ul>{items}</ul>" if items else "")


def _data(network: Network, facts: Provenance) -> dict[str, str]:
    rows = {"nodes": f"{network.p:,}", "lags": str(network.lags)}
    if network.provenance:
        worth = "" if facts.worth is None else f" complete, all worth {facts.worth:,}"
        chosen = f", chosen by {facts.criterion}" if facts.criterion else ""
        rows |= {"lagged pairs": f"{facts.n_pairs:,}{worth}", "penalty": facts.penalty + chosen}
        rows["converged"] = "yes" if facts.converged else "no"
    if adjusted := network.adjusted_for:
        rows["adjusted for"] = ", ".join(adjusted)
    return rows | {"spectral radius": f"{network.spectral_radius:.3f}"}


def _lines(table: pd.DataFrame, reword: Callable[[str], str]) -> list[str]:
    advice = [
        f"{row.check}: {reword(row.advice)}"
        for row in table.itertuples()
        if getattr(row, "advice", "")
    ]
    cells = table.drop(columns="advice", errors="ignore")
    cells = cells.map(
        lambda cell: _number(cell) if isinstance(cell, float) else printable(str(cell))
    )
    rows = [list(cells.columns)] * (cells.shape[1] > 2) + cells.to_numpy().tolist()
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return [
        *(f"  {line}" for line in lines),
        *(part for own in advice for part in _wrapped(own).split("\n")),
    ]


def _number(value: float) -> str:
    return "" if value != value else f"{value:.3g}"


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 96, initial_indent="  - ", subsequent_indent="    ")


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        with replacing(Path(path)) as draft:
            draft.write_text(text, encoding="utf-8", newline="")
    return text
