"""Measure how the time and memory of ``read_series`` grow with the file.

The base file has the shape of the S&P 500 prices, 1,258 days by 452 stocks. It is made 3 and 10
times as long and, separately, as wide. Each reading runs in a fresh process; the memory is the
growth of that process's peak resident size, so the script needs Linux or macOS.

    python scripts/benchmark_reading.py
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tables import print_table
from torchjgse.io import read_series


def write_prices(path: Path, n_rows: int, n_columns: int) -> None:
    returns = np.random.default_rng(0).normal(scale=0.005, size=(n_rows, n_columns))
    prices = pd.DataFrame(
        (50 * np.exp(returns.cumsum(axis=0))).round(2),
        index=pd.bdate_range("1970-01-01", periods=n_rows, name="date"),
    )
    prices.add_prefix("stock").to_csv(path)


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(path: Path) -> tuple[float, int]:
    bytes_before, start = peak_bytes(), time.perf_counter()
    read_series(path)
    return time.perf_counter() - start, peak_bytes() - bytes_before


def in_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    """A child inherits its parent's peak, so the parent must not even write the files."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1258)
    parser.add_argument("--columns", type=int, default=452)
    args = parser.parse_args()

    def row(path: Path, n_rows: int, n_columns: int) -> list[Any]:
        in_fresh_process(write_prices, path, n_rows, n_columns)
        seconds, n_bytes = in_fresh_process(measure, path)
        return [f"{n_rows:,}", f"{n_columns:,}", path.stat().st_size / 1e6, seconds, n_bytes / 1e6]

    header = ["rows", "columns", "file (MB)", "time (s)", "peak memory (MB)"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            row(Path(folder) / "prices.csv", longer * args.rows, wider * args.columns)
            for longer, wider in ((1, 1), (3, 1), (10, 1), (1, 3), (1, 10))
        )
        print_table("Reading a file", header, rows)


if __name__ == "__main__":
    main()
