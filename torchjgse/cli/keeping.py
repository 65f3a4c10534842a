"""What a run folder keeps beside the model, so that its report can be written again."""

import hashlib
import io
import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from torchjgse.cli.findings import EDGE
from torchjgse.files import load_plain, save_plain
from torchjgse.network import Network, storage
from torchjgse.tables import as_csv

EDGES, SUMMARY, WINDOWS = "edges.csv", "summary.json", "windows.pt"

_TESTS = ["estimate", "z", "p_value", "q_value"]


def digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def listed_files(folder: Path) -> list[str]:
    """Name the files that only some runs write, if the folder's summary lists them as they are."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if (folder / SUMMARY).is_file():
            listed = json.loads((folder / SUMMARY).read_bytes())["files"]
            files = [path for path in folder.iterdir() if path.name in listed and path.is_file()]
            return [path.name for path in files if digest(path) == listed[path.name]]
    return []


def save_windows(windows: Mapping[Hashable, Network], path: Path) -> None:
    """Write each window's network, by its time as a number or as text."""
    networks = [storage.pack(replace(network, provenance=None)) for network in windows.values()]
    dated = isinstance(next(iter(windows)), pd.Timestamp)
    save_plain({"times": storage.plain(list(windows)), "dated": dated, "networks": networks}, path)


def saved_windows(folder: Path) -> dict[Hashable, Network] | None:
    """Undo `save_windows`, if the run in this folder had windows."""
    path = next((folder / name for name in listed_files(folder) if name.endswith(WINDOWS)), None)
    if path is None:
        return None
    content = load_plain(path)
    times = map(pd.Timestamp, content["times"]) if content["dated"] else content["times"]
    networks = [Network(**storage.unpack(own, path)) for own in content["networks"]]
    return dict(zip(times, networks, strict=True))


def saved_missed_edges(folder: Path, network: Network) -> list[pd.DataFrame]:
    """Return the table of the edges that passed their tests outside the fit, if there is one."""
    names = pd.DataFrame({"node": network.node_names})
    as_written = pd.read_csv(io.StringIO(as_csv(names)), dtype=str, na_filter=False)["node"]
    nodes = dict(zip(as_written, network.node_names, strict=True))
    files = [folder / name for name in listed_files(folder) if name.endswith("missed_edges.csv")]
    ends = dict.fromkeys(EDGE[:2], str)
    tables = (pd.read_csv(file, dtype=ends, keep_default_na=False) for file in files)
    return [table.assign(**{end: table[end].map(nodes) for end in ends}) for table in tables]


def saved_edges(folder: Path, network: Network) -> pd.DataFrame | None:
    """Return the edges with any tests that the folder holds, or None if it is another fit's."""
    edges = network.edges()
    with suppress(OSError, ValueError, LookupError):
        if (folder / EDGES).is_file():
            # Names need no reading back: the rows are in this order, and the weights tell them.
            saved = pd.read_csv(folder / EDGES, usecols=lambda name: name in ["weight", *_TESTS])
            saved = saved.astype(float)
            if len(saved) == len(edges) and np.allclose(saved["weight"], edges["weight"], 1e-9, 0):
                return edges[EDGE].join(saved.drop(columns="weight").set_axis(edges.index))
    return None
