"""The default on data that others simulated from known networks, beside two plain baselines."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
from sklearn.linear_model import RidgeCV
from sklearn.metrics import average_precision_score

from tables import print_table
from torchjgse import JGSE, analysis, read_series

_HEADER = ["data", "default: F1", "AP", "ridge VAR: F1", "AP", "inverse correlation: F1", "AP"]


def netsim(folder: Path, quick: bool) -> None:
    """Smith et al. 2011: simulated fMRI, one subject at a time, averaged over subjects."""

    def row(number: int) -> list[Any]:
        data = scipy.io.loadmat(folder / f"sim{number}.mat")
        subjects = data["ts"].reshape(len(data["net"]), -1, data["ts"].shape[1])
        pairs = list(zip(subjects, data["net"], strict=True))[: 2 if quick else None]
        scores = np.mean([compare([series], truth) for series, truth in pairs], 0)
        return [f"NetSim {number}", *(f"{score:.3f}" for score in scores)]

    print_table("NetSim", _HEADER, map(row, (2, 3)))


def dream4(folder: Path, quick: bool) -> None:
    """Marbach et al. 2010: simulated gene expression, ten runs pooled."""
    runs = read_series(folder / "insilico_size100_1_timeseries.tsv")
    gold = pd.read_csv(folder / "DREAM4_GoldStandard_InSilico_Size100_1.tsv", sep="\t", header=None)
    genes = runs[0].columns[: 20 if quick else None]
    truth = gold.pivot(index=0, columns=1, values=2).loc[genes, genes].fillna(0).to_numpy()
    scores = compare([run[genes].to_numpy() for run in runs], truth)
    print_table("DREAM4", _HEADER, [["DREAM4", *(f"{score:.3f}" for score in scores)]])


def compare(runs: list[np.ndarray], truth: np.ndarray) -> list[float]:
    """Return F1 and average precision over node pairs, for the default and for each baseline.

    The baselines have no zeros, so for F1 they keep as many pairs as the truth has. The default's
    own zeros give its F1, and its edge tests its ranking.
    """
    pooled = np.vstack(runs)
    scaled = [run / pooled.std(0) for run in runs]
    X, Y = np.vstack([run[:-1] for run in scaled]), np.vstack([run[1:] for run in scaled])
    ridge = RidgeCV(np.logspace(-2, 4, 25)).fit(X, Y).coef_
    upper = np.triu_indices(len(truth), 1)
    real, scores = ((truth != 0) | (truth.T != 0))[upper], []
    fit = JGSE().fit(runs)
    tests, z = analysis.edge_tests(fit, runs), np.zeros(truth.shape)
    np.add.at(z, (tests["source"], tests["target"]), tests["z"].fillna(0) ** 2)
    inverse = np.linalg.inv(np.corrcoef(pooled.T))
    for matrix, ranks in ((fit.jag_, z**0.5), (ridge, ridge), (inverse, inverse)):
        strength = np.hypot(matrix, matrix.T)[upper]
        kept = strength > (np.sort(strength)[-real.sum() - 1] if strength.all() else 0)
        scores += [
            2 * (kept & real).sum() / (kept.sum() + real.sum()),
            average_precision_score(real, np.hypot(ranks, ranks.T)[upper]),
        ]
    return scores
