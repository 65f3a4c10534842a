"""Run one contender in a process of its own, and return its answer, time and peak memory."""

import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
R_PEERS = ("MRCE", "graphicalVAR", "glassoFast", "glasso")
_MODULES = {"scikit-learn": "sklearn", "gglasso": "gglasso"}


@cache
def installed(contender: str) -> bool:
    """Return whether the contender can run here."""
    if contender not in R_PEERS:
        return importlib.util.find_spec(_MODULES.get(contender, "torchjgse")) is not None
    test = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{contender}')))"]
    return shutil.which("Rscript") is not None and subprocess.run(test).returncode == 0


def run(contender: str, **inputs: Any) -> dict[str, Any]:
    """Return the contender's outputs with ``seconds`` and ``megabytes``, or else a ``note``."""
    if not installed(contender):
        return {"note": "skipped: not installed"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if contender in R_PEERS:
            for key, value in inputs.items():
                np.savetxt(folder / f"{key}.in", np.atleast_2d(value))
            command = ["Rscript", str(HERE / "peers.R")]
        else:
            (folder / "inputs").write_bytes(pickle.dumps(inputs))
            command = [sys.executable, str(HERE / "contenders.py")]
        with (folder / "log").open("w") as log:
            process = subprocess.Popen([*command, contender, name], stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            lines = (folder / "log").read_text().strip().splitlines() or ["killed"]
            return {"note": f"failed: {lines[-1][:70]}"}
        outputs = {path.stem: np.loadtxt(path)[()] for path in folder.glob("*.out")}
        if not outputs:
            outputs = pickle.loads((folder / "outputs").read_bytes())
    return outputs | {"megabytes": _peak_megabytes(outputs, usage.ru_maxrss)}


def _peak_megabytes(outputs: dict[str, Any], inherited_or_own: int) -> float:
    # On Linux a child's ru_maxrss starts at its parent's, so there each reports its own.
    if sys.platform == "darwin":
        return inherited_or_own / 1e6
    return float(outputs["peak_kilobytes"]) * 1024 / 1e6
