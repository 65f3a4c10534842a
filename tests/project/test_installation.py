"""Installed outside the checkout, the demo runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        check=True,
        capture_output=True,
        text=True,
        **options,
    ).stdout


def install_and_demo(source, folder):
    """Install into a folder in which no cache can be made, as in a read-only install."""
    site = folder / "site"
    python("-m", "pip", "install", "--no-deps", "--no-compile", "--target", site, source)
    (site / "torchjgse" / "solvers" / "__pycache__").touch()
    environment = os.environ | {"PYTHONPATH": str(site), "HOME": str(folder)}
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        environment.pop(name, None)
    where = python("-c", "import torchjgse; print(torchjgse.__file__)", cwd=folder, env=environment)
    assert Path(where.strip()).is_relative_to(site)
    python(site / "bin" / "torchjgse", "demo", cwd=folder, env=environment)
    assert (folder / "torchjgse-demo" / "report.html").exists()
    return environment


@pytest.mark.skipif(sys.platform != "linux", reason="looks for the cache where Linux keeps it")
@pytest.mark.slow
def test_from_a_wheel_with_kernels_cached_for_the_user(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT / "torchjgse", source / "torchjgse", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    environment = install_and_demo(next(tmp_path.glob("torchjgse-*-py3-none-any.whl")), tmp_path)
    compiles = "import torchjgse; torchjgse.graphical_lasso([[1.0]], 0.1)"
    python("-c", compiles, cwd=tmp_path, env=environment)
    assert any((tmp_path / ".cache" / "numba").rglob("kernels.alternate*.nbc"))


@pytest.mark.skipif(sys.platform != "linux" or not (ROOT / ".git").exists(), reason="needs a clone")
def test_from_a_git_url_with_nowhere_to_cache(tmp_path):
    (tmp_path / ".cache").touch()
    install_and_demo(f"git+{ROOT.as_uri()}", tmp_path)
