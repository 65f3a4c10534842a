"""The folder of a run, whose results are replaced all together or not at all."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from torchjgse.analysis import hubs
from torchjgse.cli.graphml import write_graphml
from torchjgse.cli.summary import write_summary
from torchjgse.cli.tables import write_csv
from torchjgse.estimator import JGSE

MODEL, REPORT = "model.pt", "report.html"
_ALWAYS = (MODEL, "edges.csv", "nodes.csv", "summary.json", "network.graphml")
_REPORT_MARK = b'<meta name="generator" content="torchjgse'


def find_model(path: Path) -> Path:
    """Return the model file, given itself or the folder of its run."""
    return path / MODEL if path.is_dir() else path


def check_folder(folder: Path, inputs: Sequence[Path | None]) -> None:
    """Refuse a folder that cannot take the results, without creating it."""
    nearest = next(path for path in (folder, *folder.parents) if path.is_symlink() or path.exists())
    _require_writable(nearest, folder)
    for name in (*_ALWAYS, REPORT):
        _require_replaceable(folder / name, inputs)


def check_file(file: Path, inputs: Sequence[Path]) -> None:
    """Refuse a path at which a file cannot be written."""
    _require_writable(file.parent, file)
    _require_replaceable(file, inputs)


def write(fit: JGSE, folder: Path, *, report: bool) -> list[str]:
    """Write the results of a fit, and return the names of the files."""
    names = [*_ALWAYS, REPORT] if report else [*_ALWAYS]
    folder.mkdir(parents=True, exist_ok=True)
    # Within the folder, so that the moves stay on one file system and cannot stop halfway.
    with tempfile.TemporaryDirectory(prefix=".torchjgse-new-", dir=folder) as staging:
        _write_files(fit, Path(staging), report)
        stale = [REPORT] if not report and _is_our_report(folder / REPORT) else []
        _swap(Path(staging), folder, names, stale)
    return names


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


def _swap(staging: Path, folder: Path, names: list[str], stale: list[str]) -> None:
    """Move the earlier results out and the new ones in, and undo it all if a move fails."""
    earlier = [name for name in names + stale if (folder / name).exists()]
    # Not within the staging folder: if even the undoing fails, the earlier results must survive.
    aside = Path(tempfile.mkdtemp(prefix=".torchjgse-earlier-", dir=folder))
    try:
        for name in earlier:
            (folder / name).replace(aside / name)
        for name in names:
            (staging / name).replace(folder / name)
    except BaseException:
        for name in set(names) - set(earlier):
            (folder / name).unlink(missing_ok=True)
        for file in list(aside.iterdir()):
            file.replace(folder / file.name)
        aside.rmdir()
        raise
    shutil.rmtree(aside)


def _is_our_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _REPORT_MARK in file.read(1024)


def _require_writable(folder: Path, goal: Path) -> None:
    if not folder.is_dir():
        raise NotADirectoryError(f"Cannot write to {goal}: {folder} is not a folder.")
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(f"Cannot write to {goal}: {error.strerror}; choose another --out.") from None


def _require_replaceable(file: Path, inputs: Sequence[Path | None]) -> None:
    if not file.exists():
        return
    if not file.is_file():
        raise OSError(f"Cannot replace {file}, which is not a plain file; choose another --out.")
    if any(source and source.exists() and file.samefile(source) for source in inputs):
        raise ValueError(f"Writing {file} would overwrite an input; choose another --out.")
