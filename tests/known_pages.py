"""Networks whose every edge is known, for the tests of the report."""

import numpy as np
import pandas as pd
import scipy.sparse

from torchjgse import Network, simulate
from torchjgse.data.scaling import Scaler
from torchjgse.network import Coefficients, Provenance

SCRIPT = "</script><script>document.title='hacked'</script>"
NAMES = [SCRIPT, "<img src=x onerror=\"document.title='hacked'\">", "a", "a b", "株価", "c\x1bd"]


def network_of(B, Omega, names, **more):
    p = len(names)
    matrices = map(scipy.sparse.csr_array, (B, Omega))
    coefficients = Coefficients(*matrices, np.zeros(p), np.zeros(p, np.int64))
    facts = Provenance(n_pairs=2000)
    return Network(coefficients, Scaler.identity(p), names, provenance=facts, **more)


def small_network(drive=-0.5):
    B, Omega = np.zeros((12, 6)), 2 * np.eye(6)
    B[2, 3], B[3, 2], B[0, 2], B[6, 2], B[4, 4] = drive, 0.2, 0.1, 0.3, 0.6
    Omega[[2, 4, 0, 1], [4, 2, 1, 0]] = 0.8, 0.8, -0.5, -0.5
    return network_of(B, Omega, NAMES, metadata={"file": SCRIPT})


WINDOWS = {
    time: small_network(drive)
    for time, drive in zip(pd.date_range("2020-01-01", periods=3), [-0.7, 0, 0.9], strict=True)
}


def small_tests():
    edges = small_network().edges()
    levels = {0.6: 1e-9, -0.5: 0.002, -0.4: 0.3, 0.3: 0.04, 0.25: 0.01, 0.2: 0.15, 0.1: np.nan}
    q_values = edges["weight"].round(2).map(levels)
    tests = edges.assign(z=10 * edges["weight"], p_value=q_values / 2, q_value=q_values)
    return tests.drop(columns=["weight", "coefficient"])


def large_network(sizes, **more):
    truth = simulate(sizes, 2, bridges=5 * len(sizes), shuffle=True, **more)
    names = [f"n{node}" for node in range(sum(sizes))]
    return network_of(truth.B, truth.Omega, names, known_communities=truth.blocks, known_radius=0.8)
