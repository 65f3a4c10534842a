"""Run the code of each guide, and keep its picture in docs/images."""

import contextlib
import re
import shutil
import tempfile
import time
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    matplotlib.use("Agg")
    for guide in sorted((DOCS / "guides").glob("*.md")):
        blocks = re.findall(r"^```python\n(.*?)^```", guide.read_text("utf-8"), re.M | re.S)
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec(compile("\n".join(blocks), guide.name, "exec"), {})
            shutil.copy(f"{guide.stem}.png", DOCS / "images")
        print(f"{guide.name} took {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
