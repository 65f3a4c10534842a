"""What `GroupJGSE` takes, refuses and saves."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from torch.utils import backend_registration

import measure_subjects
from simulated_subjects import draw_subjects
from torchjgse import JGSE, DataWarning, GroupJGSE, read_series

NAMES = ["ann", 7, ("ward", 2), "dee"]


@pytest.fixture(scope="module")
def frames():
    series = draw_subjects("few changes", 4, 4, 120, 21).series
    tables = (pd.DataFrame(own, columns=list("wxyz")) for own in series)
    return dict(zip(NAMES, tables, strict=True))


@pytest.fixture(scope="module")
def group(frames):
    return GroupJGSE().fit(frames)


def assert_same(networks, others, atol=0.0):
    for one, other in zip(networks, others, strict=True):
        assert_allclose(one.B.toarray(), other.B.toarray(), atol=atol)
        assert_allclose(one.Omega.toarray(), other.Omega.toarray(), atol=atol)
        assert_allclose(one.intercept, other.intercept, atol=atol)


def test_a_file_of_several_subjects_equals_a_mapping(frames, group, tmp_path):
    long = pd.concat({f"s{n}": own for n, own in enumerate(frames.values())}, names=["id", "time"])
    long.to_csv(tmp_path / "long.csv")
    for series in (read_series(tmp_path / "long.csv", group="id", time="time"), long):
        read = GroupJGSE().fit(series)
        assert list(read.subjects_) == ["s0", "s1", "s2", "s3"]
        assert_same(read.subjects_.values(), group.subjects_.values(), 1e-3)


def test_columns_are_matched_by_name(frames, group):
    subjects = GroupJGSE().fit(frames | {"dee": frames["dee"].iloc[:, ::-1]}).subjects_
    assert_same(subjects.values(), group.subjects_.values(), 1e-6)


def test_a_subject_may_have_several_runs(frames):
    fit = GroupJGSE().fit(frames | {"ann": [frames["ann"][:50], frames["ann"][50:]]})
    pairs = [network.provenance.n_pairs for network in fit.subjects_.values()]
    assert list(fit.subjects_) == NAMES and pairs[0] == pairs[1] - 1


def test_subjects_with_few_rows_or_a_constant_column_are_kept_and_named(frames):
    ann = frames["ann"]
    odd = {"one": ann[:1], "few": ann[5:9], "flat": ann.assign(x=3), "blank": ann.assign(y=np.nan)}
    odd["absent"] = ann * np.nan
    with pytest.warns(DataWarning) as caught:
        fit = GroupJGSE().fit(frames | odd)
    text = " ".join(str(warning.message) for warning in caught)
    assert "'one', 'few', 'absent'" in text and "'flat' ('x')" in text and "'blank'" in text
    assert list(fit.subjects_) == [*NAMES, *odd]
    changes = fit.changes()
    assert "one" not in set(changes["subject"])
    assert "x" not in changes.query("subject == 'flat'")[["source", "target"]].to_numpy()
    assert all(np.isfinite(network.score(ann)) for network in fit.subjects_.values())


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({}, "no subjects"),
        (np.zeros((30, 2)), "one subject"),
        ({"a": np.zeros((30, 2)), "b": np.zeros((30, 3))}, "Subject 'b' has 3 columns"),
        ({"a": np.zeros((30, 2)), "b": np.zeros(30)}, "Subject 'b': Series must have shape"),
        ({"a": pd.DataFrame({"x": [1]}), "b": pd.DataFrame({"y": [1]})}, "columns 'x', 'y'"),
        ({"a": np.eye(9, 2), "b": np.eye(0, 2)}, "Subject 'b' has a run with no rows"),
        ([np.eye(9, 2, -1) * [1, 0], np.ones((9, 2))], "'1' are constant within every"),
        (np.zeros((2, 30, 501)), "at most 500 nodes times lags"),
    ],
)
def test_what_cannot_be_fitted_is_explained(series, message):
    with pytest.raises(ValueError, match=message):
        GroupJGSE().fit(series)


def test_options_are_checked_and_cloned(frames):
    with pytest.raises(ValueError, match="lags must be"):
        GroupJGSE(lags=0).fit(frames)
    with pytest.raises(NotFittedError):
        GroupJGSE().changes()
    assert clone(GroupJGSE(lags=2)).lags == 2


def test_a_saved_group_comes_back_whole(frames, group, tmp_path):
    group.metadata_["study"] = "sleep"
    group.save(tmp_path / "group.pt")
    loaded = GroupJGSE.load(tmp_path / "group.pt")
    assert list(loaded.subjects_) == NAMES and loaded.get_params() == group.get_params()
    assert (loaded.metadata_, loaded.decisions_) == ({"study": "sleep"}, group.decisions_)
    assert_same(*([fit.shared_, *fit.subjects_.values()] for fit in (loaded, group)))
    group.subjects_["ann"].save(tmp_path / "ann.pt")
    assert JGSE.load(tmp_path / "ann.pt").score(frames["ann"]) == pytest.approx(
        loaded.subjects_["ann"].score(frames["ann"])
    )
    with pytest.raises(ValueError, match=r"ann\.pt is not a group"):
        GroupJGSE.load(tmp_path / "ann.pt")


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content["names"].pop(),
        lambda content: content.update(names=["ann"] * 4),
        lambda content: content.update(names=[[], [], [], []]),
        lambda content: content.update(format_version=2),
        lambda content: content.pop("shared"),
        lambda content: content["shared"]["provenance"]["options"].update(adjust={"trend": 3}),
        lambda content: content["subjects"][1]["B"]["data"].fill_(torch.nan),
        lambda content: content["subjects"][1].update(names=list("abcd")),
    ],
)
def test_a_damaged_file_is_refused_by_name(group, tmp_path, damage):
    group.save(path := tmp_path / "group.pt")
    damage(content := torch.load(path))
    torch.save(content, path)
    with pytest.raises(ValueError, match=r"group\.pt"):
        GroupJGSE.load(path)


ON_A_DEVICE = """
import sys, numpy as np, pretend_device, torch
from torchjgse import GroupJGSE, analysis, groups
# Every operation here is slow, so stop early and leave the pooled fit to its own checks.
groups.posterior._TOLERANCE = 2
fit = groups.pooling.JGSE.fit
groups.pooling.JGSE.fit = lambda self, *a, **k: fit(self.set_params(device=None), *a, **k)
device = pretend_device.register() if sys.argv[1] == "pretend" else "cuda"
series = torch.from_numpy(np.random.default_rng(0).normal(size=(8, 41, 2)))
series = series[:, 1:] + 0.6 * series[:, :-1].flip(-1)
estimate, results = groups.posterior.estimate, []
groups.posterior.estimate = lambda *a, **k: results.append(estimate(*a, **k)) or results[-1]
there, here = GroupJGSE().fit(series.to(device)), GroupJGSE().fit(series)
assert results[0].B.device.type == sys.argv[1] and here.shared_.B.nnz
np.testing.assert_allclose(there.subjects_[0].B.toarray(), here.subjects_[0].B.toarray(), atol=2e-3)
halves = [own.split(4) for own in (series, series.to(device))]
tests = [analysis.compare_groups(*own, permutations=19) for own in halves]
np.testing.assert_allclose(tests[0].edges["z"], tests[1].edges["z"], atol=2e-3)
"""


@pytest.mark.parametrize("name", ["pretend", "cuda"])
@pytest.mark.slow
def test_a_device_gives_the_cpus_answer(name):
    can_pretend = hasattr(backend_registration, "_setup_privateuseone_for_python_backend")
    if not (can_pretend if name == "pretend" else torch.cuda.is_available()):
        pytest.skip(f"this torch has no {name} device")
    command = [sys.executable, "-c", ON_A_DEVICE, name]
    folder = Path(__file__).parents[1] / "torch_use"
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_measuring_script_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["measure_subjects.py", "--quick"])
    measure_subjects.main()
    output = capsys.readouterr().out
    assert output.count("###") == 2 and "nan" not in output
