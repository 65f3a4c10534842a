"""Draw docs/images/network.png: the three graphs fitted to a simulated network."""

import io
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from torchjgse import JGSE, plots, simulate

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "network.png"


def main() -> None:
    truth = simulate([9, 9, 9], 1000, degree=2, bridges=3, seed=4)
    names = [f"{group}{number}" for group in "ABC" for number in range(1, 10)]
    fit = JGSE().fit(pd.DataFrame(truth.series, columns=names))
    figure = Figure((13, 5), layout="constrained")
    for ax, graph in zip(figure.subplots(1, 3), ("transition", "dependence", "joint"), strict=True):
        plots.plot_graph(fit, graph, ax=ax)
    image = io.BytesIO()
    figure.savefig(image, dpi=115, bbox_inches="tight")
    # A palette makes the file several times smaller.
    Image.open(image).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        PICTURE, optimize=True
    )


if __name__ == "__main__":
    main()
