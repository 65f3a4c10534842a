"""Long forecasts on an hourly file of the ETT benchmark, beside a DLinear trained here.

The split is the benchmark's: 12 months to train, 4 to validate and 4 to test (Zhou et al. 2021).
"""

import argparse
import time
from pathlib import Path

import pandas as pd
import torch
from torch import Tensor

from tables import print_table
from torchjgse import JGSE, Adjust

TRAIN, VALIDATE, TEST, LAGS = 8640, 11520, 14400, 336


def windows(series: Tensor, first: int, last: int, steps: int) -> tuple[Tensor, Tensor]:
    """Return every past, and the ``steps`` after it that lie from row ``first`` up to ``last``."""
    both = series[max(first - LAGS, 0) : last].unfold(0, LAGS + steps, 1).mT
    return both[:, :LAGS], both[:, LAGS:]


def dlinear_error(series: Tensor, steps: int, epochs: int = 10) -> float:
    """Train DLinear (Zeng et al. 2023) with its authors' settings, and stop on validation rows."""
    torch.manual_seed(0)
    seasonal, trend = torch.nn.Linear(LAGS, steps), torch.nn.Linear(LAGS, steps)
    adam = torch.optim.Adam([*seasonal.parameters(), *trend.parameters()], lr=0.005)

    def error(past: Tensor, future: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(past.mT, (12, 12), "replicate")
        level = torch.nn.functional.avg_pool1d(padded, 25, 1)
        return (seasonal(past.mT - level) + trend(level) - future.mT).square().mean()

    (past, future), scores = windows(series, 0, TRAIN, steps), []
    for epoch in range(epochs):
        adam.param_groups[0]["lr"] = 0.005 / 2 ** max(epoch - 1, 0)
        for batch in torch.randperm(len(past)).split(32):
            adam.zero_grad()
            error(past[batch], future[batch]).backward()
            adam.step()
        with torch.no_grad():
            ends = (TRAIN, VALIDATE), (VALIDATE, TEST)
            scores.append([float(error(*windows(series, *own, steps))) for own in ends])
    return min(scores)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    values = pd.read_csv(parser.parse_args().file).select_dtypes("number").to_numpy()
    series = torch.tensor((values - values[:TRAIN].mean(0)) / values[:TRAIN].std(0)).float()
    start, fit = time.process_time(), JGSE(lags="auto", max_lags=LAGS, adjust=Adjust())
    fit.fit(series[:TRAIN], validation=series[TRAIN - LAGS : VALIDATE])
    print(f"The fit took {time.process_time() - start:.1f} s of CPU.")

    @torch.no_grad()
    def ours(steps: int) -> float:
        past, future = windows(series, VALIDATE, TEST, steps)
        return float((fit.model_.forecast(past, steps) - future).square().mean())

    rows = ([steps, ours(steps), dlinear_error(series, steps)] for steps in (96, 192, 336, 720))
    print_table("Mean squared error", ["steps", "average of VARs", "DLinear"], rows)


if __name__ == "__main__":
    main()
