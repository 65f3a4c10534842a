"""Analysis of a huge block, by sparse products, against the dense answers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

from torchjgse import Network, analysis, simulate
from torchjgse.analysis import dynamics, probing, spillovers
from torchjgse.data.scaling import Scaler
from torchjgse.linalg import spectra
from torchjgse.network import Coefficients

TRUTH = simulate(70, 5, topology="small-world")
B = scipy.sparse.vstack([0.8 * TRUTH.B, 0.1 * scipy.sparse.eye_array(70)], format="csr")
SYSTEM = Coefficients(B, TRUTH.Omega, np.zeros(70), np.zeros(70, np.int64))
NETWORK = Network(SYSTEM, Scaler.identity(70))


def go_sparse(monkeypatch, most_exact=5000):
    monkeypatch.setattr(dynamics, "_MOST_DENSE", 0)
    monkeypatch.setattr(dynamics, "_FEW_EDGES", 1)
    monkeypatch.setattr(spectra, "MOST_EXACT", most_exact)


def test_sparse_products_give_the_dense_answers(monkeypatch):
    def answers():
        for shock in dynamics.SHOCKS:
            yield analysis.impulse_responses(
                NETWORK, 3, shock=shock, sources=list(range(69, 9, -1))
            )
        yield analysis.variance_decomposition(NETWORK, 4, normalize=False)
        found = analysis.connectedness(NETWORK, 4)
        assert not found.estimated
        yield from (found.to_others, found.from_others, found.table)

    expected = list(answers())
    go_sparse(monkeypatch)
    for sparse, dense in zip(answers(), expected, strict=True):
        np.testing.assert_allclose(sparse, dense, atol=1e-7)


@pytest.mark.parametrize("hidden", [0, 1])
def test_estimates_are_close_with_or_without_a_hidden_factor(monkeypatch, hidden):
    system, seen = SYSTEM, 70 - hidden
    if hidden:
        unmix = np.eye(70)
        unmix[:-1, -1] = -0.7
        system = replace(SYSTEM, Omega=scipy.sparse.csr_array(unmix.T @ TRUTH.Omega @ unmix))
    part = dynamics.Part(np.arange(seen), system)
    variances, shares = (
        dynamics.forecast_variances(part, 5),
        spillovers._shares_with_others(part, 5, None),
    )
    go_sparse(monkeypatch, 20)
    assert part.is_estimated
    errors = dynamics.forecast_variances(part, 5) / variances - 1
    assert 0 < errors.std() < 0.04 and abs(errors.mean()) < 0.01
    for estimate, exact in zip(probing.shares_with_others(system, seen, 5), shares, strict=True):
        assert np.abs(estimate / exact - 1).mean() < 0.08


def test_the_spectral_radius_is_estimated_closely(monkeypatch):
    exact = float(NETWORK.to_module().spectral_radius().detach())
    assert spectra.spectral_radius(B) == pytest.approx(exact)
    monkeypatch.setattr(spectra, "_MOST_DENSE", 0)
    assert spectra.spectral_radius(B) == pytest.approx(exact, rel=1e-3)
