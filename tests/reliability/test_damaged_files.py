"""A damaged model file opens whole or is refused by name, and a checkpoint's damage is mended."""

import random
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.sparse import csr_array

from torchjgse import JGSE, simulate
from torchjgse.files import load_plain
from torchjgse.fit.checkpoint import Checkpoint

SERIES = simulate([3, 3], 300, degree=2, seed=3).series
FIRST_FORMAT = Path(__file__).parents[1] / "fit" / "format_version_1.pt"
GONE = object()


def damaged_bytes(raw, count, seed):
    """Yield copies that are cut short, or have a bit flipped or a stretch wiped, lost or added."""
    draw = random.Random(seed)
    for _ in range(count):
        start = draw.randrange(len(raw))
        head, length = raw[:start], draw.randint(1, 64)
        flipped = head + bytes([raw[start] ^ 1 << draw.randrange(8)]) + raw[start + 1 :]
        yield draw.choice(
            [
                *[flipped] * 4,
                head,
                head + bytes(length) + raw[start + length :],
                head + raw[start + length :],
                head + draw.randbytes(length) + raw[start:],
            ]
        )


def places(value, route=()):
    """Yield the route to each part of a file's content. In a list, the first stands for all."""
    keys = value if isinstance(value, dict) else [0] if isinstance(value, list) and value else []
    for key in keys:
        yield (*route, key)
        yield from places(value[key], (*route, key))


def wrong_values(value, draw):
    yield from draw.sample([GONE, None, "text", -1, float("nan"), [], {}], 2)
    if isinstance(value, dict):
        yield value | {"novel": 1}
    if isinstance(value, list):
        yield from (value[1:], value + value)
    if isinstance(value, torch.Tensor):
        value = torch.atleast_1d(value)
        yield from (value[None], value[1:], value[..., :1], value.sum(), value.flip(-1), -value)
        yield from (value.to(dtype) for dtype in (torch.bool, torch.half, torch.complex64))
        yield value.double() if not value.is_floating_point() else value.long()
        for entry in (0, -3, 99, *([np.nan, np.inf] if value.is_floating_point() else [])):
            for index in (0, -1)[: value.numel()]:
                changed = value.contiguous().clone()
                changed.view(-1)[index] = entry
                yield changed


def damaged_values(content, seed=0):
    """Put one wrong value at a time into ``content``, and yield where it is and what."""
    draw = random.Random(seed)
    for route in list(places(content)):
        parent, key = reduce(getitem, route[:-1], content), route[-1]
        sound = parent.copy()
        for value in wrong_values(parent[key], draw):
            parent[key] = value
            if value is GONE:
                del parent[key]
            yield route, value
            parent.clear()
            parent.update(sound) if isinstance(parent, dict) else parent.extend(sound)


def open_or_refuse(path):
    try:
        return JGSE.load(path)
    except ValueError as error:
        assert str(path) in str(error)
        return None


def assert_whole(fit):
    """The fit is a network, and each of its answers is finite."""
    p = fit.n_features_in_
    series = SERIES[:20, :p]
    A, Omega, jag = (csr_array(x).toarray() for x in (fit.transition_, fit.precision_, fit.jag_))
    assert A.shape == (p, fit.lags_ * p) and np.isfinite(A).all() and np.isfinite(jag).all()
    assert np.allclose(Omega, Omega.T) and np.linalg.eigvalsh(Omega)[0] > 0
    apart = fit.blocks_[:, None] != fit.blocks_
    assert not Omega[apart].any() and not A[:, :p][apart].any()
    forecast = fit.forecast(series, 2)
    assert forecast.shape == (2, p) and np.isfinite(forecast).all()
    assert np.isfinite([fit.score(series), fit.spectral_radius_]).all()
    assert np.isfinite(fit.edges()["weight"]).all()
    assert len(set(fit.node_names_)) == len(fit.communities_) == p
    assert fit.selection_ is not None and fit.n_pairs_ >= 0
    assert all(isinstance(line, str) for line in fit.decisions_ + fit.warnings_)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.pt"
    options = {"robust": "rank", "subnetworks": [0, 0, 0, 1, 1, 1], "lambda_b": 0.1}
    JGSE(**options, resolution=1).fit(SERIES).save(path)
    return path


@pytest.fixture(params=["today's format", "the first format"])
def sound(request, today):
    return today if request.param == "today's format" else FIRST_FORMAT


@pytest.mark.slow
def test_damaged_bytes_change_nothing_or_are_refused(sound, tmp_path):
    path, expected, refused = tmp_path / "damaged.pt", repr_of(sound), 0
    for raw in damaged_bytes(sound.read_bytes(), 300, seed=0):
        path.write_bytes(raw)
        if open_or_refuse(path) is None:
            refused += 1
        else:
            assert repr_of(path) == expected
    assert refused > 150


def repr_of(path):
    content = load_plain(path)
    parts = (reduce(getitem, route, content) for route in places(content))
    return repr([part.tolist() if isinstance(part, torch.Tensor) else part for part in parts])


@pytest.mark.slow
def test_wrong_values_leave_a_whole_model_or_are_refused(sound, tmp_path):
    path, content, faults = tmp_path / "damaged.pt", load_plain(sound), []
    assert_whole(JGSE.load(sound))
    for damage in damaged_values(content):
        torch.save(content, path)
        try:
            if (fit := open_or_refuse(path)) is not None:
                assert_whole(fit)
        except Exception as error:
            faults.append(f"{damage}: {error!r}"[:300])
    assert not faults, "\n".join(faults)


def test_a_damaged_task_is_whole_or_missing(tmp_path):
    checkpoint, result = Checkpoint(tmp_path), {"values": torch.arange(5.0), "converged": True}
    checkpoint.open({"data": "a"})
    checkpoint.save("fitting-0", result)
    (path,) = tmp_path.glob("fitting-0.*")
    raw, content, missing = path.read_bytes(), load_plain(path), 0

    def is_missing():
        try:
            found = checkpoint.load("fitting-0")
        except LookupError:
            return True
        assert repr(found) == repr(result)
        return False

    for damaged in damaged_bytes(raw, 300, seed=1):
        path.write_bytes(damaged)
        missing += is_missing()
    for _ in damaged_values(content):
        torch.save(content, path)
        missing += is_missing()
    assert missing > 150


@pytest.mark.slow
def test_a_fit_resumes_from_a_damaged_checkpoint_to_the_same_answer(tmp_path):
    series = simulate([8] * 3, 200).series
    fit = JGSE(strategy="tiled", lambda_b=0.15, lambda_omega=0.15, checkpoint=tmp_path)
    expected = fit.fit(series).jag_
    for seed, path in enumerate(sorted(tmp_path.iterdir())):
        path.write_bytes(next(damaged_bytes(path.read_bytes(), 1, seed)))
        np.testing.assert_array_equal(fit.fit(series).jag_, expected)
        assert any("Resumed" in line for line in fit.decisions_)
