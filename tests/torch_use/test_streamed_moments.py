import weakref

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from torchjgse import DataWarning, Moments, memory


@pytest.fixture
def series():
    return np.random.default_rng(0).normal(size=(700, 3)).cumsum(1)


def pairs(series, lags):
    return np.hstack([series[lags - lag : -lag] for lag in range(1, lags + 1)]), series[lags:]


def assert_moments(moments, X, Y, atol=1e-12):
    both = np.hstack([X, Y])
    both = both[~np.isnan(both).any(1)]
    S, k = np.cov(both.T, bias=True), X.shape[1]
    assert moments.n == len(both)
    for found, expected in (
        (moments.xx, S[:k, :k]),
        (moments.xy, S[:k, k:]),
        (moments.yy, S[k:, k:]),
    ):
        np.testing.assert_allclose(found.cpu(), expected, atol=atol, rtol=0)
    return both.mean(0)


@pytest.mark.parametrize("lags", [1, 3])
@pytest.mark.parametrize("rows", [2, 97, 700])
def test_chunks_of_a_series_with_gaps(series, device, lags, rows, monkeypatch):
    monkeypatch.setattr(memory, "CHUNK_ELEMENTS", 1)
    series[[0, 96, 400], 1] = series[190:300] = np.nan
    tensor = torch.tensor(series, device=device)
    for moments in (
        Moments.from_series(tensor, lags),
        Moments.from_pairs(*(torch.tensor(part, device=device) for part in pairs(series, lags))),
        Moments.from_chunks(tensor.split(rows), lags),
        Moments.from_chunks(DataLoader(TensorDataset(tensor), rows), lags),
    ):
        means = assert_moments(moments, *pairs(series, lags))
        np.testing.assert_allclose(torch.cat([moments.mean_x, moments.mean_y]).cpu(), means)
        assert moments.xx.device.type == device.type


def test_a_loader_may_shuffle_pairs_but_not_rows(series):
    X, Y = pairs(series, 2)
    options = {"batch_size": 64, "shuffle": True, "generator": torch.Generator().manual_seed(0)}
    loader = DataLoader(TensorDataset(torch.tensor(X), torch.tensor(Y)), **options)
    assert_moments(Moments.from_chunks(loader), X, Y)
    with pytest.raises(ValueError, match="shuffle=False"):
        Moments.from_chunks(DataLoader(series, **options))


def test_no_pair_crosses_runs(series):
    runs = [series[:300] + 5, series[300:302], series[302:]]
    X, Y = map(np.vstack, zip(pairs(runs[0], 2), pairs(runs[2], 2), strict=True))
    assert_moments(Moments.from_series(runs, 2), X, Y)
    assert_moments(Moments.from_series(runs[2], 2) + Moments.from_series(runs[0], 2), X, Y)


def test_an_offset_of_1e8_costs_no_precision(series):
    far = series + 1e8
    for moments in (Moments.from_series(far), Moments.from_chunks(np.array_split(far, 50))):
        assert_moments(moments, *pairs(far - 1e8, 1), atol=1e-8)


def test_earlier_chunks_are_let_go(series):
    given = []

    def source():
        for rows in np.array_split(series, 20):
            assert not any(earlier() is not None for earlier in given[:-1])
            given.append(weakref.ref(rows := rows.copy()))
            yield torch.from_numpy(rows)

    assert_moments(Moments.from_chunks(source(), 2), *pairs(series, 2))


def test_a_source_may_refill_one_buffer(series):
    buffer = torch.empty(100, 3, dtype=torch.float64)
    source = (buffer.copy_(rows) for rows in torch.tensor(series).split(100))
    assert_moments(Moments.from_chunks(source), *pairs(series, 1))


def test_autograd_flows_through(series):
    def covariances(values):
        moments = Moments.from_chunks(values.split(4), 2)
        return moments.xx, moments.xy, moments.yy, moments.mean_y

    assert torch.autograd.gradcheck(covariances, torch.tensor(series[:10], requires_grad=True))


def test_bad_input_is_named(series):
    frame, infinite = pd.DataFrame(series, columns=list("abc")), series.copy()
    infinite[5, 1] = np.inf
    one, two = Moments.from_series(series), Moments.from_series(series, 2)
    for message, mistake in (
        (
            "'b' hold infinite",
            lambda: Moments.from_series(pd.DataFrame(infinite, None, list("abc"))),
        ),
        ("'1' hold infinite", lambda: Moments.from_chunks([infinite])),
        ("at least 5 in a row", lambda: Moments.from_series(series[:4], 3)),
        ("Too few", lambda: Moments.from_chunks([])),
        ("Chunk 1", lambda: Moments.from_chunks([series, series[:, :2]])),
        ("Chunk 1", lambda: Moments.from_chunks([frame, frame[list("cba")]])),
        ("Pairs must be", lambda: Moments.from_pairs(series, series[1:])),
        ("can be pooled", lambda: one + two),
        ("can be stacked", lambda: Moments.stack([one, two])),
    ):
        with pytest.raises(ValueError, match=message):
            mistake()


def test_selecting_nodes_equals_selecting_columns(series):
    selected = Moments.from_series(series, 2).select(torch.tensor([2, 0]))
    assert_close(vars(selected), vars(Moments.from_series(series[:, [2, 0]], 2)))


def test_windows_are_not_taken_for_networks(series):
    windows = torch.tensor(series[:642]).unfold(0, 3, 1).mT
    for dataset in (windows, TensorDataset(windows[:, :-1], windows[:, 1:])):
        with pytest.raises(ValueError, match=r"stacks windows .* w\[:, -1\]"):
            Moments.from_chunks(DataLoader(dataset, 32))
    with pytest.warns(DataWarning, match="overlapping windows"):
        Moments.from_chunks(windows.split(32))
    as_advised = ((w[:, :-1].flip(1).flatten(1), w[:, -1]) for w in DataLoader(windows, 32))
    assert_moments(Moments.from_chunks(as_advised), *pairs(series[:642], 2))


def test_a_batch_of_networks_may_be_streamed(series):
    networks = torch.tensor(series).reshape(2, 350, 3)
    for source in (networks.split(50, 1), DataLoader(networks.split(50, 1), batch_size=None)):
        assert_close(vars(Moments.from_chunks(source)), vars(Moments.from_series(networks)))


def test_gaps_in_the_index_of_a_chunk_cut_its_rows_but_not_its_pairs(series):
    days = pd.date_range("2020-01-01", periods=720).delete(slice(100, 120))
    frame = pd.DataFrame(series, days)
    X, Y = map(np.vstack, zip(pairs(series[:100], 1), pairs(series[100:], 1), strict=True))
    assert_moments(Moments.from_chunks([frame[:300], frame[300:]]), X, Y)
    assert_moments(Moments.from_pairs(frame[:-1], frame[1:]), *pairs(series, 1))
