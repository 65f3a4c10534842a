"""Imports point down only."""

import re
from pathlib import Path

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


def test_no_import_points_up():
    package, upward = Path(torchjgse.__file__).parent, []
    for path in package.rglob("*.py"):
        own, text = path.relative_to(package).parts[0].removesuffix(".py"), path.read_text("utf-8")
        imported = re.findall(r"(?:from|import) torchjgse\.(\w+)", text)
        for names in re.findall(r"from torchjgse import (\w+(?:, \w+)*)", text):
            imported += [
                torchjgse._HOMES.get(name, name).split(".")[0] for name in names.split(", ")
            ]
        upward += [
            (path.name, name)
            for name in imported
            if name != "__version__" and HEIGHT[name] > HEIGHT[own]
        ]
    assert upward == []
