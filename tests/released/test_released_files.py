"""All that earlier releases saved opens whole, and gives the answers that it gave."""

import pickle
import pickletools
import subprocess
import sys
import tarfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from make_archive import answers, options, read_data

from torchjgse import JGSE, GroupJGSE
from torchjgse.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::torchjgse.FitWarning")


@pytest.fixture(scope="module", params=["176b02f", "6c75454"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(Path(__file__).with_name(f"{request.param}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


def unpickle(path):
    return pickle.loads(path.read_bytes())


def assert_holds(found, expected, where=""):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5, err_msg=where)
    else:
        np.testing.assert_equal(found, expected, err_msg=where)


@pytest.mark.parametrize("suffix", ["pkl", "joblib", "pt"])
@pytest.mark.slow
def test_every_saved_object_gives_its_answers_and_pickles_again(folder, suffix):
    (series, inputs), expected = read_data(folder), unpickle(folder / "expected.pkl")
    for path in folder.glob(f"*.{suffix}"):
        if path.stem == "expected":
            continue
        loaders = {"pkl": unpickle, "joblib": joblib.load}
        old = loaders.get(suffix, (GroupJGSE if path.stem == "group" else JGSE).load)(path)
        known = expected["dense" if path.stem == "fresh" else path.stem]
        own = inputs if path.stem in ("adjusted", "network") else None
        for fit in (old, pickle.loads(pickle.dumps(old))):
            if "options" in known:
                assert_holds(options(fit), known["options"], path.name)
            if "answers" in known:
                assert_holds(answers(fit, series, own), known["answers"], path.name)
        if isinstance(old, JGSE) and "answers" in known:
            assert "lagged pairs" in str(old.summary())
        if path.stem == "updated":
            assert_holds(old.partial_fit(series[100:]).transition_, expected["continued"])


def test_run_folders_forecast_and_repeat(folder, monkeypatch):
    monkeypatch.chdir(folder)
    for run in (path.parent.name for path in folder.glob("*/model.pt")):
        assert main(["forecast", run, "past.csv", "--steps", "2", "--out", "again.csv"]) == 0
        pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv(f"{run}.csv"))
        if Path(run, "run.toml").exists():
            before = pd.read_csv(f"{run}/edges.csv").iloc[:, :6]
            assert main(["fit", "--config", f"{run}/run.toml", "--quiet"]) == 0
            after = pd.read_csv(f"{run}/edges.csv").iloc[:, :6]
            pd.testing.assert_frame_equal(after, before, atol=1e-3)


def test_an_old_module_name_is_found_before_the_package_is_imported():
    code = "import pickle; print(pickle.loads(b'ctorchjgse.adjusting.options\\nAdjust\\n.')())"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Adjust(")


def test_a_pickle_names_no_internal_class(folder):
    fit = JGSE().fit(read_data(folder)[0])
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(fit)) if isinstance(word, str)}
    modules = {word for word in words if word.startswith("torchjgse.")}
    assert modules == {"torchjgse.estimator", "torchjgse.network.network", "torchjgse.JGSE"}
