import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from torchjgse import JGSE, Network, simulate

NAMES = ["=1+1", 'say "hi"', "two\nlines", "<b>", "NA", "é"]
FRAME = pd.DataFrame(simulate(6, 200, seed=3).series, columns=NAMES)


@pytest.fixture
def saved(tmp_path):
    JGSE(lambda_b=0.1, lambda_omega=0.1).fit(FRAME).save(tmp_path / "model.pt")
    return tmp_path / "model.pt"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "robust": "rank",
            "lags": np.int64(2),
            "dtype": torch.float32,
            "device": torch.device("cpu"),
        },
        {"lambda_b": np.full((6, 6), 0.1), "lambda_omega": np.float64(0.1), "robust": "winsorize"},
        {"strategy": "tiled", "sparse_output": False, "subnetworks": pd.Series(list("aaaaaa"))},
    ],
)
def test_a_fit_comes_back_whole(tmp_path, options):
    fit = JGSE(**options).fit(FRAME)
    fit.metadata_["note"] = {"rows": np.int64(201)}
    fit.save(tmp_path / "model.pt")
    assert torch.load(tmp_path / "model.pt", weights_only=True)["format_version"] == 3
    for back in (JGSE.load(tmp_path / "model.pt"), pickle.loads(pickle.dumps(fit))):
        for name in (name for name in dir(fit) if name.endswith("_") and name[0] != "_"):
            if isinstance(value := getattr(fit, name), Network):
                pd.testing.assert_frame_equal(back.network_.edges(), value.edges())
            elif isinstance(value, pd.DataFrame):
                pd.testing.assert_frame_equal(getattr(back, name), value)
            elif isinstance(value, pd.Series):
                pd.testing.assert_series_equal(getattr(back, name), value)
            elif name == "model_":
                torch.testing.assert_close(back.model_.state_dict(), value.state_dict())
            else:
                np.testing.assert_equal(getattr(back, name), value)
        pd.testing.assert_frame_equal(back.forecast(FRAME, 3), fit.forecast(FRAME, 3))
        np.testing.assert_array_equal(back.fit(FRAME).jag_, fit.jag_)


def test_a_file_of_format_version_1_still_opens():
    fit = JGSE.load(Path(__file__).with_name("format_version_1.pt"))
    assert fit.node_names_ == ["a", "b", "c"] and fit.n_pairs_ == 299 and fit.robust == "winsorize"
    assert fit.edges()[["source", "target"]].to_numpy().tolist() == [["a", "b"]]
    assert (
        fit.transition_[1, 0] == pytest.approx(0.8, abs=0.15)
        and fit.selection_["chosen"].sum() == 1
    )


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before, fit = saved.read_bytes(), JGSE.load(saved)

    def full_disk(content, file):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(torch, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == ["model.pt"]


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "part missing", "index"])
def test_a_damaged_file_gets_a_clear_error(saved, damage):
    raw, content = saved.read_bytes(), torch.load(saved, weights_only=True)
    place = raw.index(content["B"]["data"].numpy().tobytes())
    flipped = raw[:place] + bytes([raw[place] ^ 1]) + raw[place + 1 :]
    if damage == "part missing":
        torch.save({key: value for key, value in content.items() if key != "Omega"}, saved)
    elif damage == "index":
        content["B"]["indices"][0] = 99
        torch.save(content, saved)
    else:
        saved.write_bytes({"empty": b"", "cut": raw[: len(raw) // 2], "flipped": flipped}[damage])
    with pytest.raises(ValueError, match="damaged"):
        JGSE.load(saved)


def test_a_newer_or_foreign_file_gets_a_clear_error(saved):
    torch.save(torch.load(saved, weights_only=True) | {"format_version": 4}, saved)
    with pytest.raises(ValueError, match="upgrade torchjgse"):
        JGSE.load(saved)
    torch.save({"weight": torch.ones(2)}, saved)
    with pytest.raises(ValueError, match="not a torchjgse model"):
        JGSE.load(saved)


def test_loading_runs_no_code(saved):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(saved.parent / "ran"),)

    torch.save({"format": MakesAFolder()}, saved)
    with pytest.raises(ValueError, match="damaged"):
        JGSE.load(saved)
    assert not (saved.parent / "ran").exists()


def test_the_device_given_to_load_holds(saved):
    content = torch.load(saved, weights_only=True)
    content["provenance"]["options"]["device"] = "cuda:7"
    torch.save(content, saved)
    fit = JGSE.load(saved)
    np.testing.assert_array_equal(fit.jag_, fit.fit(FRAME).jag_)
