"""Checks of a device against the CPU. ``test_devices.py`` runs them in a process of their own.

By hand: ``python device_checks.py cuda [name ...]``.
"""

import contextlib
import io
import json
import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pretend_device
import pytest
import torch
from pretend_device import Traffic
from torch.testing import assert_close

from torchjgse import (
    JGSE,
    Adjust,
    BlockGraphVAR,
    ConvergenceWarning,
    JointGraphVAR,
    Moments,
    NeuralGraphVAR,
    SparseGraphVAR,
    graphical_lasso,
    joint_lasso,
    simulate,
    tuning,
)
from torchjgse.optim import FLOG, GIST
from torchjgse.solvers import solve

CHECKS = {}


def check(function):
    CHECKS[function.__name__] = function
    return function


def series_of(sizes, n=200):
    """Added noise keeps the problems well conditioned, as every operation here is slow."""
    series = simulate(sizes, n, seed=1).series
    return torch.from_numpy(series + np.random.default_rng(0).normal(size=series.shape)) / 2


def same_on_both(run, device, atol=1e-6):
    """``run(device)`` returns tensors, which must be on that device and equal the CPU's."""
    for there, here in zip(run(device), run(torch.device("cpu")), strict=True):
        assert there.device.type == device.type
        assert_close(there.detach().cpu(), here.detach(), atol=atol, rtol=0)


@check
def neural_and_sparse_modules_and_tails(device):
    truth, series = simulate(4, 60, seed=1), series_of(4, 60)

    def run(device):
        x, y = series[:-1].to(device), series[1:].to(device)
        neural = NeuralGraphVAR(4, hidden=2, tails=True, device=device, dtype=torch.float64)
        neural.reset_parameters(torch.Generator().manual_seed(0))
        sparse = SparseGraphVAR(truth.B, truth.Omega, np.zeros(4)).to(device)
        for model, loss in ((neural, neural.loss), (sparse, sparse.pseudo_loss)):

            def closure(loss=loss):
                (value := loss(x, y)).backward()
                return value

            for optimizer in (FLOG(model), GIST(model, 0.5)):
                optimizer.step(closure)
            assert model.sample(2, x).device.type == device.type
            yield from (model.forecast(x, 2), model.distribution(x).log_prob(y))

    same_on_both(run, device)


@check
def training_a_neural_module(device):
    model = NeuralGraphVAR(2, hidden=2, device=device)
    with mock.patch("torchjgse.fit.neural._CHECKING_STEPS", 1):
        tuning.train(model, series_of(2, 60), steps=3)
    assert model.drives().device.type == device.type and model.Omega.cpu().isfinite().all()


@check
def mixed_devices_are_rejected(device):
    there, here = torch.ones(3, device=device), torch.ones(3)
    for mistake in (
        lambda: there + here,
        lambda: here.add_(there.sum()),
        lambda: torch.cat([there, here]),
        lambda: there.where(here > 0, 0),
        lambda: here[there.long()],
        lambda: there.index_select(0, here.long()),
    ):
        with pytest.raises(RuntimeError, match="device"):
            mistake()
    for mistake in (there.numpy, lambda: np.asarray(there)):
        with pytest.raises(TypeError, match="numpy"):
            mistake()
    assert (there[here.long()] * torch.tensor(2.0)).tolist() == [2, 2, 2]


@check
def host_reads_are_counted(device):
    there = torch.ones(3, device=device)
    with Traffic() as traffic:
        total = (there + 1).sum()
        assert (traffic.operations, traffic.reads) == (2, 0)
        float(total), bool(total), there.cpu(), there.nonzero(), there[there > 0]
    assert (traffic.reads, traffic.largest_read) == (5, 3)


@check
def a_planted_mistake_is_caught(device):
    def on_the_host(matrix):
        return torch.eye(matrix.shape[-1], dtype=matrix.dtype)

    estimator, series = JGSE(lambda_b=0.1, lambda_omega=0.1), series_of(4)
    with mock.patch("torchjgse.solvers.likelihood.identity_like", on_the_host):
        estimator.fit(series)
        with pytest.raises(RuntimeError, match="same device"):
            estimator.set_params(device=device).fit(series)


@check
def the_model_matches(device):
    def run(device):
        series = series_of(4).to(device)
        model = JointGraphVAR(4).double()
        optimizer = FLOG(model, 0.2, 0.2)
        model.to(device)
        optimizer.solve(Moments.from_chunks(series.split(70)), tol=1e-6)
        x, y = series[:-1], series[1:]
        assert model.sample(3).device.type == device.type
        density = model.distribution(x).log_prob(y)
        return model(x), model.loss(x, y), model.jag(), model.spectral_radius(), density

    same_on_both(run, device, atol=1e-4)


@check
def graphical_lasso_matches(device):
    def run(device):
        S = series_of(6).T.corrcoef().to(device).requires_grad_()
        penalty = torch.tensor([0.05, 0.2], dtype=S.dtype, device=device, requires_grad=True)
        precision = graphical_lasso(S, penalty, tol=1e-9).precision
        return precision, *torch.autograd.grad(precision.square().sum(), (S, penalty))

    same_on_both(run, device)
    with pytest.raises(ValueError, match="backend='numba' needs CPU"):
        graphical_lasso(torch.eye(2, device=device), 0.1, backend="numba")


@check
def the_optimizers_match(device):
    groups = np.add.outer(np.arange(6), np.arange(6))

    def run(device):
        series = series_of([3, 3]).to(device)
        moments, model = Moments.from_series(series), JointGraphVAR(6).to(device, torch.float64)

        def closure():
            loss = model.loss(series[:-1], series[1:])
            loss.backward()
            return loss

        for options in (
            {"q": 0.5, "groups": groups},
            {"rule": "scad", "lambda_c": 0.1},
            {"q": 0.4},
        ):
            screen = GIST(model, **options)
            screen.step(closure)
            screen.solve(moments, max_iter=4, warn=False)
            yield model.jag()
        fine = FLOG(model, np.full((6, 6), 0.05), 0.05, mask=screen.mask.cpu())
        fine.step(closure)
        yield model.jag()
        fine.solve(moments, tol=1e-8, blocks=[0, 0, 0, 0, 1, 1])
        yield model.jag()
        padded = Moments.stack([moments, Moments.from_series(series[:, :4])])
        model = JointGraphVAR(6, batch_shape=(2,), device=device, dtype=torch.float64)
        yield GIST(model, 0.4).solve(padded, max_iter=4, warn=False).B

    same_on_both(run, device)


@check
def masked_batches_of_blocks_and_the_joint_lasso_match(device):
    def run(device):
        series = series_of([3, 2]).to(device)
        x, y = series[:-1], series[1:]
        for make in (FLOG, lambda model: GIST(model, 0.5)):
            model = BlockGraphVAR([JointGraphVAR(3), JointGraphVAR(2)], torch.arange(5))
            optimizer = make(model.to(device, torch.float64))
            for rows in (slice(0, 70), slice(70, 140), slice(140, 200)):

                def closure(model=model, rows=rows):
                    loss = model.loss(x[rows], y[rows], mask=x[rows] < 1)
                    loss.backward()
                    return loss

                optimizer.step(closure)
            yield model(x)
        penalty = torch.tensor(0.05, dtype=x.dtype, device=device, requires_grad=True)
        B = joint_lasso(Moments.from_pairs(x, y), penalty, penalty, tol=1e-6).B
        yield from (B, *torch.autograd.grad(B.square().sum(), penalty))

    same_on_both(run, device, atol=5e-3)


@check
def gist_matches_on_many_nodes(device):
    def run(device):
        for n in (30, 200):  # On equivalent rows, and with sparse products.
            model = JointGraphVAR(128, device=device, dtype=torch.float64)
            moments = Moments.from_series(series_of([64, 64], n).to(device))
            GIST(model, 0.01).solve(moments, max_iter=4, warn=False)
            yield model.jag()

    same_on_both(run, device)


def traffic_of(solver, copies, iterations, device):
    """Solve independent copies of one network, so that every size is equally hard."""
    one, zeros = Moments.from_series(series_of(8)), torch.zeros(8 * copies, dtype=torch.float64)
    matrices = (torch.block_diag(*[matrix] * copies) for matrix in (one.xx, one.xy, one.yy))
    moments = Moments(one.n, zeros, zeros, *matrices, zeros == 0).to(device)
    model = JointGraphVAR(moments.p, device=device, dtype=torch.float64)
    options = {"tol": 1e-300, "max_iter": iterations}
    with pytest.warns(ConvergenceWarning, match="ran out of iterations"), Traffic() as traffic:
        if solver == "graphical_lasso":
            graphical_lasso(moments.yy, 0.01, **options)
        else:
            (GIST(model, q=1) if solver == "GIST" else FLOG(model)).solve(moments, **options)
    return traffic


@check
def host_reads_are_bounded_per_iteration(device):
    for solver in ("graphical_lasso", "FLOG", "GIST"):
        few, more = (traffic_of(solver, 2, iterations, device) for iterations in (1, 4))
        assert 0 < more.reads - few.reads <= 3 * 10, (solver, few.reads, more.reads)
        assert more.largest_read <= 1


@check
def operations_do_not_grow_with_the_nodes(device):
    for solver in ("graphical_lasso", "FLOG", "GIST"):
        small, large = (traffic_of(solver, copies, 2, device).operations for copies in (1, 16))
        # One operation per node would add 120.
        assert large - small < 120, (solver, small, large)


def same_fit(series, device, *, rough_fits_matter=False, **options):
    """Compare with the CPU under each back end.

    The back ends leave a loosely solved rough fit at different points. Where weights or a search
    are built on it, Numba's answer is as good but not the same to the last edge.
    """
    compiled = JGSE(**options).fit(series)
    # The compiled kernels are the only way to fit on the host.
    with mock.patch("torchjgse.solvers.kernels.alternate", side_effect=AssertionError):
        there = JGSE(device=device, **options).fit(series)
        with mock.patch.object(solve, "_pick_backend", return_value=solve.ProximalNewton):
            here = JGSE(**options).fit(series)
    assert all(p.device.type == device.type for p in there.model_.parameters())
    assert there.converged_ and np.count_nonzero(there.jag_) > 0
    for name in ("transition_", "precision_", "intercept_", "jag_", "blocks_"):
        rounding = 2e-3 if device.type == "cuda" else 1e-6
        np.testing.assert_allclose(getattr(there, name), getattr(here, name), atol=rounding)
        if name == "blocks_" or not rough_fits_matter:
            np.testing.assert_allclose(getattr(there, name), getattr(compiled, name), atol=2e-3)
    np.testing.assert_allclose(there.forecast(series), here.forecast(series), atol=5e-3)
    assert there.score(series) == pytest.approx(compiled.score(series), abs=0.01)
    return there


@check
def the_dense_pipeline_matches(device):
    series = series_of([5, 5]).numpy()
    fit = same_fit(series, device, q=0.4, subnetworks=2, lambda_b=0.05, lambda_omega=0.05)
    assert fit.blocks_.max() == 1
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "model.pt"))
        assert JGSE.load(Path(folder, "model.pt")).model_.B.device.type == "cpu"
        assert JGSE.load(Path(folder, "model.pt"), device=device).model_.B.device == device


@check
def automatic_screening_and_cutting_match(device):
    options = {
        "penalty": "adaptive",
        "lambda_b": 0.2,
        "lambda_omega": 0.2,
        "rough_fits_matter": True,
    }
    assert same_fit(series_of([15, 15], 500).numpy(), device, **options).q_


@check
def tuning_matches(device):
    fit = same_fit(
        series_of(3).numpy(),
        device,
        graphs="dependence",
        penalty="adaptive",
        resolution=1,
        rough_fits_matter=True,
    )
    assert len(fit.selection_) > 1


@check
def the_tiled_pipeline_matches(device):
    options = {"lambda_b": 0.1, "lambda_omega": 0.1, "max_block_size": 12}
    assert same_fit(series_of([12, 12]).numpy(), device, strategy="tiled", **options).blocks_.any()


@check
def an_adjusted_fit_with_gaps_matches(device):
    series = series_of(6).numpy() + np.outer(np.arange(201) % 3, np.arange(6))
    series[np.random.default_rng(0).random(series.shape) < 0.1] = np.nan
    adjust = Adjust(season=3, trend=True, levels=True, factors=1, tails=True)
    runs, options = [series[:99], series[99:]], {"lambda_b": 0.1, "lambda_omega": 0.1}
    with Traffic() as traffic:
        there = JGSE(adjust=adjust, device=device, **options).fit(runs)
    here = JGSE(adjust=adjust, **options).fit(runs)
    assert traffic.operations > 10 * traffic.reads and np.count_nonzero(there.jag_) > 0
    np.testing.assert_allclose(there.jag_, here.jag_, atol=0.02)


@check
def a_false_discovery_rate_matches(device):
    same_fit(series_of(6).numpy(), device, lambda_b=0.1, lambda_omega=0.1, fdr=0.1)


@check
def a_tensor_is_fitted_where_it_is(device):
    fit = JGSE(lambda_b=0.1, lambda_omega=0.1).fit(series_of(4).float().to(device))
    assert (fit.model_.B.device, fit.model_.B.dtype) == (device, torch.float32)


@check
def the_command_line_matches(device):
    from torchjgse.cli import main

    fits = []
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        table = Path(folder, "series.csv")
        pd.DataFrame(series_of(4).numpy(), columns=list("abcd")).to_csv(table, index=False)
        for name in (str(device), "cpu"):
            out, penalties = Path(folder, name[:3]), ["--lambda-b", "0.1", "--lambda-omega", "0.1"]
            with Traffic() as traffic:
                assert not main(
                    ["fit", str(table), "--out", str(out), "--device", name, *penalties]
                )
            assert (traffic.operations > 100) == (name != "cpu")
            fits.append(JGSE.load(next(out.glob("*.pt"))))
    np.testing.assert_allclose(fits[0].jag_, fits[1].jag_, atol=2e-3)


if __name__ == "__main__":
    kind, *names = sys.argv[1:]
    chosen = pretend_device.register() if kind == "pretend" else torch.device(kind, 0)
    warnings.simplefilter("error")
    failures = {}
    for name in names or CHECKS:
        try:
            CHECKS[name](chosen)
            failures[name] = None
        except BaseException:  # pytest's failures are not Exceptions.
            failures[name] = traceback.format_exc()
            print(name, failures[name], file=sys.stderr)
    print(json.dumps(failures))
