"""extract_features, and the metadata of Epochs."""

import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import gpufd
from tests.helpers import assert_close, cli, walks, write_edf

X = walks(4, 2, 256)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.mark.parametrize("wide", [False, True])
def test_it_returns_the_table_of_a_run_and_leaves_no_file(wide):
    write_edf(Path("eeg/p1_rest.edf"), walks(2, 1024), annotations=[(9, 3, "seizure")])
    options = {"window": 4, "bands": "theta", "pattern": "{patient}_{task}"}
    estimators = ["katz", ("sd", np.std)]
    table = gpufd.extract_features("eeg", estimators, wide, **options)
    assert sorted(Path().rglob("*")) == [Path("eeg"), Path("eeg/p1_rest.edf")]
    gpufd.run("eeg", "r.h5", estimators=estimators, **options)
    pd.testing.assert_frame_equal(table, gpufd.read_table("r.h5", wide))


def test_arrays_of_each_rank():
    def values(x, **options):
        return gpufd.extract_features(x, "katz", True, rate=64, **options).iloc[:, 8:].to_numpy()

    assert_close(values(X), gpufd.katz(X), 1e-9)
    assert_close(values(X, window=2), gpufd.katz(X, window=128).swapaxes(1, 2).reshape(8, 2), 1e-9)
    assert_close(values(X[0].astype(np.int16), window=2), gpufd.katz(X[0], window=128).T, 1e-4)
    assert_close(values(list(X), window=4), gpufd.katz(X), 1e-9)
    assert_close(values(X[0, 0].tolist(), window=4), gpufd.katz(X[:1, :1]), 1e-9)


@pytest.mark.parametrize("wide", [False, True])
def test_rows_are_in_the_order_of_the_inputs(wide):
    arrays = walks(12, 1, 256)
    info = mne.create_info(["C3"], 64, "eeg")
    raws = [mne.io.RawArray(array / 1e6, info, verbose="error") for array in arrays]
    for inputs in (list(arrays), raws):
        table = gpufd.extract_features(inputs, ("sd", np.std), wide, rate=64, window=4)
        values = table.iloc[:, -1] if wide else table["value"]
        assert_close(values, arrays.std(axis=-1).ravel(), 1e-9)


def test_time_may_run_down_the_rows():
    frame = pd.DataFrame(X[0].T, columns=["C3", "C4"])
    timed = frame.assign(time=np.arange(256) / 64)
    for x in (X[0].T, X[0].T.tolist(), frame, timed):
        table = gpufd.extract_features(x, "katz", rate=64, window=4, time_axis=0)
        assert_close(table["value"], gpufd.katz(X[0]), 1e-9)
        assert not hasattr(x, "columns") or table["channel"].tolist() == ["C3", "C4"]
    with pytest.warns(RuntimeWarning, match="give time_axis=0"):
        gpufd.extract_features(pd.DataFrame(X[0]).add_prefix("s"), "katz", rate=64, window=4)


def test_a_frame_keeps_its_names_and_rate():
    times = pd.to_timedelta(np.arange(256) / 64, unit="s")
    frame = pd.DataFrame(X[0].T, times, ["C3", "C4"])
    table = gpufd.extract_features(frame, "katz", window=4)
    assert table["channel"].tolist() == ["C3", "C4"]
    assert_close(table["value"], gpufd.katz(X[0]), 1e-9)


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (X, {}, "rate=256"),
        (X[None], {"rate": 64}, r"\(epochs, channels, time\)"),
        (X, {"rate": 64, "time_axis": 1}, "time_axis is for arrays with two axes"),
        (X * 1j, {"rate": 64}, "real numbers"),
        (X, {"rate": 64, "windows": 2}, "'window', 'step'"),
        (X, {"rate": 64, "estimators": ("bad", lambda x: 1 // 0)}, "array: the function .* bad"),
    ],
)
def test_what_is_refused(inputs, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gpufd.extract_features(inputs, **options)
    assert not list(Path().iterdir())


def test_what_the_table_lacks_gets_a_warning():
    write_edf(Path("eeg/a.edf"), walks(2, 1024))
    write_edf(Path("eeg/b.edf"), walks(2, 64))
    with pytest.warns(RuntimeWarning, match="no rows for 1 recording: .*too short"):
        gpufd.extract_features("eeg", "katz")
    Path("eeg/b.edf").write_bytes(Path("eeg/a.edf").read_bytes()[:300])
    with pytest.warns(RuntimeWarning, match=r"1 recording failed: .*b\.edf"):
        assert len(gpufd.extract_features("eeg", "katz")) == 6
    with pytest.warns(RuntimeWarning, match="--reject 1 gave NaN .* 100%"):
        gpufd.extract_features("eeg/a.edf", "katz", reject=1)
    with pytest.warns(RuntimeWarning, match="give time_axis=0"):
        gpufd.extract_features(walks(8, 64).T, "katz", rate=1)


def make_epochs(**metadata):
    info = mne.create_info(["C3", "C4"], 64, "eeg")
    table = pd.DataFrame(metadata) if metadata else None
    return mne.EpochsArray(X / 1e6, info, metadata=table, verbose="error")


def test_the_metadata_of_epochs_is_in_every_table():
    epochs = make_epochs(
        rt=[0.5, 0.6, np.nan, 0.8],
        trial=[7, 8, 9, 10],
        word=["=A1", "b", None, "d"],
        correct=[True, True, False, True],
        state=list("wxyz"),
    ).drop([1], verbose="error")
    gpufd.run(epochs, "r.h5", estimators="katz", window=2, preprocess="resample:rate=32")
    for table in (gpufd.read_table("r.h5", wide=True), gpufd.read_features("r.h5").windows):
        assert_close(table["rt"], np.repeat([0.5, np.nan, 0.8], 2), 0)
        assert (table["trial"].dtype, table["correct"].dtype) == (np.int64, bool)
        assert table["word"].tolist()[::2] == ["=A1", "", "d"]
        assert table["metadata_state"].tolist() == list("wwyyzz")
    assert gpufd.read_table("r.h5")["trial"].tolist() == [7, 7, 9, 9, 10, 10] * 2
    assert "0.5,7,'=A1,1,w" in cli("export", "r.h5", "-o", "-").stdout


def test_a_rerun_takes_new_metadata_and_other_recordings_lack_it():
    gpufd.run(make_epochs(trial=[1, 2, 3, 4]), "r.h5", estimators="katz")
    assert gpufd.run(make_epochs(trial=[5, 6, 7, 8]), "r.h5", estimators="katz").reused == 1
    gpufd.run(write_edf(Path("a.edf"), X[0], ["C3", "C4"]), "r.h5", estimators="katz", window="all")
    assert_close(gpufd.read_table("r.h5", wide=True)["trial"], [np.nan, 5, 6, 7, 8], 0)
