"""Imports point down only, and form no cycle."""

import ast
from pathlib import Path

import networkx

import torchjgse

LAYERS = [
    {"exceptions", "options", "penalty_names", "files", "memory", "notes", "caching", "tables"},
    {"moved"},
    {"io", "linalg"},
    {"data", "reading"},
    {"solvers"},
    {"adjust"},
    {"model"},
    {"optim"},
    {"decompose", "graphs", "metrics"},
    {"network"},
    {"inference"},
    {"fit"},
    {"holding", "tuning"},
    {"estimator"},
    {"groups"},
    {"analysis"},
    {"plots"},
    {"report"},
    {"cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports():
    """Return which module imports which, for types and within functions too."""
    package, graph = Path(torchjgse.__file__).parent, networkx.DiGraph()
    paths = {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    for own, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("torchjgse"):
                home = node.module.removeprefix("torchjgse").lstrip(".")
                for name in (alias.name for alias in node.names if alias.name != "__version__"):
                    inner = f"{home}.{name}".lstrip(".")
                    graph.add_edge(own, inner if inner in paths else home or torchjgse._HOMES[name])
    return graph


def test_no_import_points_up_or_goes_round():
    graph = imports()
    heights = {name: HEIGHT[name.split(".")[0]] for name in graph}
    assert [(own, other) for own, other in graph.edges if heights[other] > heights[own]] == []
    assert list(networkx.simple_cycles(graph)) == []
