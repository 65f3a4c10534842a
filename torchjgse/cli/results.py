"""The folder of a run, whose results are replaced all together or not at all."""

import os
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torchjgse.analysis import hubs
from torchjgse.cli import config, keeping
from torchjgse.cli.advice import in_flags
from torchjgse.cli.failures import explain
from torchjgse.cli.findings import Findings
from torchjgse.cli.graphml import write_graphml
from torchjgse.cli.output import write_csv
from torchjgse.cli.staging import replacing_files
from torchjgse.cli.summary import write_summary
from torchjgse.exceptions import FitWarning, recording, warn

MODEL, REPORT = "model.pt", "report.html"
_ALWAYS = (MODEL, keeping.EDGES, "nodes.csv", keeping.SUMMARY, "network.graphml")
_SPARE = "torchjgse-"
"""Put before the name of a result, where a file of the user's has that name."""

_RECIPE, _SPARE_RECIPE = "run.toml", f"{_SPARE}run.toml"

_MARKS = {
    REPORT: b'<meta name="generator" content="torchjgse',
    _RECIPE: config.MARK.encode(),
    _SPARE_RECIPE: config.MARK.encode(),
}
"""What tells these files from a user's own. Tables bear no mark, so the summary lists them."""


def find_model(path: Path) -> Path:
    """Return the model file, given itself or the folder of its run."""
    return path / MODEL if path.is_dir() else path


def check_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder that cannot take the results, without creating it."""
    nearest = next(path for path in (folder, *folder.parents) if path.is_symlink() or path.exists())
    _require_writable(nearest, folder)
    for name in (*_ALWAYS, REPORT, _recipe_name(folder)):
        _require_replaceable(folder / name, inputs)


def check_apart(folder: Path, sources: Sequence[Path]) -> None:
    """Refuse to write into a folder of series, where results would later be read as subjects."""
    if any(source.is_dir() and folder.resolve() == source.resolve() for source in sources):
        raise ValueError(f"{folder} is the folder of the series; choose another --out.")


def check_file(file: Path, inputs: Sequence[Path]) -> None:
    """Refuse a path at which a file cannot be written."""
    _require_writable(file.parent, file)
    _require_replaceable(file, inputs)


def write(
    found: Findings,
    folder: Path,
    *,
    report: bool,
    recipe: str | None = None,
    inputs: Sequence[Path] = (),
) -> list[str]:
    """Write the results of a fit, and the TOML that repeats it. Return the names of the files."""
    earlier: set[str] = set()
    with replacing_files(folder, lambda path: path.name in earlier or _is_ours(path)) as staging:
        # Read only now that the folder is locked. A table that this run read is the user's now.
        sources = {path.resolve() for path in inputs}
        listed = keeping.listed_files(folder)
        earlier.update(name for name in listed if (folder / name).resolve() not in sources)

        def place(name: str) -> Path:
            while os.path.lexists(folder / name) and name not in earlier:
                name = _SPARE + name
            return staging / name

        for name, table in found.tables():
            write_csv(table, place(f"{name}.csv"))
        if found.windows is not None:
            keeping.save_windows(found.windows, place(keeping.WINDOWS))
        files = {path.name: keeping.digest(path) for path in sorted(staging.iterdir())}
        _write_files(found, staging, report)
        write_summary(found, files, staging / keeping.SUMMARY)
        if recipe is not None:
            (staging / _recipe_name(folder)).write_text(recipe, encoding="utf-8")
        return sorted(file.name for file in staging.iterdir())


def _write_files(found: Findings, folder: Path, report: bool) -> None:
    network, edges = found.network, found.edges()
    nodes = hubs(network, count=None).loc[network.node_names]
    nodes = nodes.assign(block=network.blocks, intercept=network.intercept).rename_axis("node")
    found.fit.save(folder / MODEL)
    write_csv(edges, folder / keeping.EDGES)
    write_csv(nodes.reset_index(), folder / "nodes.csv")
    write_graphml(nodes, edges, folder / "network.graphml")
    if report:
        from torchjgse.report.page import write_page  # Needs matplotlib, which is an extra.

        try:
            with recording(silent=True):  # The run has said it all.
                given: dict[str, Any] = {"tests": found.tests, "windows": found.windows}
                write_page(found.fit, folder / REPORT, in_flags=in_flags, **given)
        except OSError:
            raise
        except Exception as error:  # Whatever it is, it must not cost the fit.
            warn(f"The report was not written, but all else was. {explain(error)}", FitWarning)


def _recipe_name(folder: Path) -> str:
    """A run.toml that the user wrote, perhaps to start this very run, stays as it is."""
    taken = (folder / _RECIPE).exists() and not _is_ours(folder / _RECIPE)
    return _SPARE_RECIPE if taken else _RECIPE


def _is_ours(path: Path) -> bool:
    if path.name not in _MARKS or not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARKS[path.name] in file.read(1024)


def _require_writable(folder: Path, goal: Path) -> None:
    if not folder.is_dir():
        raise NotADirectoryError(f"Cannot write to {goal}: {folder} is not a folder.")
    # Not with tempfile, which on Windows tries name after name in a folder that denies writing.
    probe = folder / f".torchjgse-probe-{uuid.uuid4().hex}"
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise OSError(f"Cannot write to {goal}: {error.strerror}; choose another --out.") from None


def _require_replaceable(file: Path, inputs: Sequence[Path]) -> None:
    if not file.exists():
        return
    if not file.is_file():
        raise OSError(f"Cannot replace {file}, which is not a plain file; choose another --out.")
    if any(source.exists() and file.samefile(source) for source in inputs):
        raise ValueError(f"Writing {file} would overwrite an input; choose another --out.")
