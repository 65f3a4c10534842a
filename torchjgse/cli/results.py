"""The folder of a run, whose results are replaced all together or not at all."""

import uuid
from collections.abc import Sequence
from pathlib import Path

from torchjgse.analysis import hubs
from torchjgse.cli import config
from torchjgse.cli.graphml import write_graphml
from torchjgse.cli.staging import replacing_files
from torchjgse.cli.summary import write_summary
from torchjgse.cli.tables import write_csv
from torchjgse.estimator import JGSE

MODEL, REPORT = "model.pt", "report.html"
_ALWAYS = (MODEL, "edges.csv", "nodes.csv", "summary.json", "network.graphml")
_RECIPE, _SPARE_RECIPE = "run.toml", "torchjgse-run.toml"

_MARKS = {
    REPORT: b'<meta name="generator" content="torchjgse',
    _RECIPE: config.MARK.encode(),
    _SPARE_RECIPE: config.MARK.encode(),
}
"""The files that only some runs write, and what tells them from a user's own of the same name."""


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


def write(fit: JGSE, folder: Path, *, report: bool, recipe: str | None = None) -> list[str]:
    """Write the results of a fit, and the TOML that repeats it. Return the names of the files."""
    with replacing_files(folder, is_stale=_is_ours) as staging:
        _write_files(fit, staging, report)
        if recipe is not None:
            (staging / _recipe_name(folder)).write_text(recipe, encoding="utf-8")
        return sorted(file.name for file in staging.iterdir())


def _write_files(fit: JGSE, folder: Path, report: bool) -> None:
    edges, nodes = fit.edges(), hubs(fit, count=None).loc[fit.node_names_]
    nodes = nodes.assign(block=fit.blocks_, intercept=fit.intercept_).rename_axis("node")
    fit.save(folder / MODEL)
    write_csv(edges, folder / "edges.csv")
    write_csv(nodes.reset_index(), folder / "nodes.csv")
    write_summary(fit, folder / "summary.json")
    write_graphml(nodes, edges, folder / "network.graphml")
    if report:
        from torchjgse.report import write_report  # Needs matplotlib, which is an extra.

        write_report(fit, folder / REPORT)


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
