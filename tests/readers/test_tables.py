"""Tables and arrays of every format: which way time runs, and which series are channels."""

import sys
from datetime import datetime

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import gpufd
from gpufd._readers.formats import text_encoding, workbooks
from gpufd._readers.labels.events import Period
from gpufd._utils.errors import BadFile
from tests.helpers import cli, entries, samples_of, walks, write_lines

X = walks(2, 1000) / 4
TIMES = np.arange(1000) / 100
CLASSES = np.repeat([0, 1], 500)


def only_entry(*paths, **options):
    (entry,) = entries(*paths, **options).values()
    assert not entry.problem
    return entry


def write_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    workbook.save(path)
    return path


def write_table(path, frame):
    """Write a data frame in the format of a path's suffix."""
    if path.suffix == ".csv":
        frame.to_csv(path, index=False, header=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".xlsx":
        write_workbook(path, about=[["A title"]], eeg=[["Subject 1"], [], *frame.to_numpy()])
    elif path.suffix == ".arff":
        names = [f"@attribute '{name}' numeric" for name in frame]
        rows = frame.to_csv(index=False, header=False).splitlines()
        write_lines(path, "% a remark", "@relation eeg", *names, "", "@data", *rows)
    elif path.suffix == ".mat":
        savemat(path, {"b1": frame.to_numpy()})
    else:
        np.save(path, frame.to_numpy().T)
    return path


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx", ".arff", ".mat", ".npy"])
def test_every_format_tells_time_signals_and_classes_apart(tmp_path, suffix):
    counter = np.arange(1000) % 256
    frame = pd.DataFrame({"a": counter, "b": TIMES, "c": X[0], "d": X[1], "e": CLASSES})
    path = write_table(tmp_path / f"a{suffix}", frame)
    np.testing.assert_array_equal(samples_of(path, 100), X)
    assert only_entry(tmp_path, rate=100).labels.events == (Period(0, 5, "0"), Period(5, 10, "1"))
    with pytest.raises(BadFile, match="gives 100 Hz, and not 128"):
        samples_of(path, 128)


def test_a_drifting_channel_is_no_clock(tmp_path):
    drifting = X + 20 * TIMES[None]
    for suffix in (".csv", ".npy"):
        path = write_table(tmp_path / f"a{suffix}", pd.DataFrame(drifting.T))
        np.testing.assert_allclose(samples_of(path, 100), drifting)


def test_a_clock_may_step_back_slightly_and_still_show_a_pause(tmp_path):
    times = 9000 + TIMES + np.random.default_rng(0).normal(0, 0.01, 1000) + 7 * CLASSES
    path = write_lines(
        tmp_path / "a.tsv", ("timestamps", "TP9", "AF7"), *zip(times, *X, strict=True)
    )
    np.testing.assert_array_equal(samples_of(path, 100), X)
    assert only_entry(path, rate=100).labels.end_s == pytest.approx(17, abs=0.1)


def test_parquet_with_times_for_an_index_and_words_for_classes(tmp_path):
    index = pd.Timestamp(datetime(2020, 1, 1)) + pd.to_timedelta(TIMES + 3 * CLASSES, "s")
    condition = pd.Categorical(np.array(["rest", "task"])[CLASSES])
    frame = pd.DataFrame({"C3": X[0], "C4": X[1], "EKG": X[0], "label": condition}, index)
    entry = only_entry(write_table(tmp_path / "a.parquet", frame), rate=100)
    assert entry.channels == ["C3", "C4"]
    assert [(round(start), name) for start, _, name in entry.labels.events] == [
        (0, "rest"),
        (8, "task"),
    ]


def test_an_exported_table_is_no_recording(tmp_path):
    np.save(tmp_path / "a.npy", X)
    gpufd.run(tmp_path, tmp_path / "r.h5", rate=100, estimators="katz")
    assert cli("export", tmp_path / "r.h5", "-o", tmp_path / "t.parquet").exit_code == 0
    assert list(entries(tmp_path, rate=100)) == ["a"]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_channels_in_rows(tmp_path, delimiter):
    rows = [["time", *TIMES], ["C3", *X[0]], ["C4", *X[1]]]
    path = write_lines(tmp_path / "a.csv", "A title", *rows, delimiter=delimiter)
    assert only_entry(tmp_path, rate=100).channels == ["C3", "C4"]
    np.testing.assert_array_equal(samples_of(path, 100), X)


def test_a_table_of_many_channels_is_not_turned(tmp_path):
    x = walks(400, 420)
    path = write_lines(tmp_path / "a.csv", *x.T, x.T[0][:300], delimiter=",")
    np.testing.assert_array_equal(samples_of(path, 100), x)


def test_time_axis_settles_a_shape_that_misleads(tmp_path):
    x = np.random.default_rng(0).normal(size=(70, 100))
    np.savetxt(tmp_path / "a.txt", x)
    with pytest.raises(BadFile, match="--time-axis"):
        samples_of(tmp_path / "a.txt", 100)
    np.save(tmp_path / "a.npy", x)
    savemat(tmp_path / "a.mat", {"x": x})
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        file["x"] = x.T
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(samples_of(path, 100, time_axis=0), x.T)
        np.testing.assert_array_equal(samples_of(path, 100, time_axis=1), x)


def test_a_vector_of_times_gives_the_rate_and_the_axis(tmp_path):
    trials = walks(130, 100)
    savemat(tmp_path / "a.mat", {"EEG": trials, "t": TIMES[:100]})
    assert only_entry(tmp_path).rate == 100
    np.testing.assert_array_equal(samples_of(tmp_path / "a.mat"), trials)
    with pytest.raises(BadFile, match="gives 100 Hz, and not 250"):
        samples_of(tmp_path / "a.mat", 250)
    np.savez(tmp_path / "ms.npz", x=X, times=1000 * TIMES)
    with pytest.raises(BadFile, match="--rate"):
        samples_of(tmp_path / "ms.npz")
    np.testing.assert_array_equal(samples_of(tmp_path / "ms.npz", 100), X)


def test_array_names_a_variable_or_a_sheet(tmp_path):
    savemat(tmp_path / "a.mat", {"raw": {"v": X}, "clean": {"v": 2 * X}, "sf": 100})
    with pytest.raises(BadFile, match=r"raw.v \(2 x 1000\), clean.v .*--array"):
        entries(tmp_path)
    np.testing.assert_array_equal(samples_of(tmp_path / "a.mat", array="clean.v"), 2 * X)
    with pytest.raises(BadFile, match=r"no array w: give --array one of raw\.v"):
        samples_of(tmp_path / "a.mat", array="w")

    path = write_workbook(tmp_path / "b.xlsx", rest=X.T, task=2 * X.T)
    with pytest.raises(BadFile, match=r"sheets rest, task .*--array"):
        samples_of(path, 100)
    np.testing.assert_array_equal(samples_of(path, 100, array="task"), 2 * X)


def test_eea_has_one_channel_after_another(tmp_path):
    x = walks(16, 7680)
    np.savetxt(tmp_path / "a.eea", x.ravel(), fmt="%d")
    assert only_entry(tmp_path, rate=128).channels[:3] == ["F7", "F3", "F4"]
    np.testing.assert_array_equal(samples_of(tmp_path / "a.eea", 128), x)
    np.savetxt(tmp_path / "a.eea", x[0, :-1], fmt="%d")
    with pytest.raises(BadFile, match="7,680 samples of each channel"):
        samples_of(tmp_path / "a.eea", 128)


def test_a_physionet_export_has_its_names_and_gains_in_its_info_file(tmp_path):
    counts = (4 * X).astype(np.int16)
    savemat(tmp_path / "am.mat", {"val": counts}, format="4")
    rows = (1, "BP", 7.5, -900, "mmHg"), (2, "EEG (C4-A1)", 4000, 0, "mV")
    write_lines(tmp_path / "am.info", "Sampling frequency: 250 Hz  Sampling interval: 1", *rows)
    entry = only_entry(tmp_path)
    assert (entry.channels, entry.rate) == (["EEG (C4-A1)"], 250)
    np.testing.assert_array_equal(samples_of(tmp_path / "am.mat"), X[1:])


def test_files_that_cannot_be_read_say_why_even_in_a_folder(tmp_path):
    def write_claim(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("data", (10**12, 1), "f8", chunks=(1024, 1))
            file["fs"] = [[100.0]]

    cases = {
        "a.mat": (write_claim, "claims 1,000,000,000,000 samples"),
        "a.nwb": (write_claim, "NWB file"),
        "b.mat": (lambda path: savemat(path, {"x_train": walks(70, 3, 50)}), "70 x 3 x 50.*Python"),
    }
    for name, (write, message) in cases.items():
        write(tmp_path / name)
        for path in (tmp_path, tmp_path / name):
            with pytest.raises(BadFile, match=message):
                entries(path)
        (tmp_path / name).unlink()


def test_limits_of_size_and_missing_libraries_are_named(tmp_path, monkeypatch):
    workbook = write_workbook(tmp_path / "a.xlsx", eeg=X.T)
    parquet = write_table(tmp_path / "a.parquet", pd.DataFrame({"C3": X[0]}))
    monkeypatch.setattr(workbooks, "MAX_CELLS", 1000)
    with pytest.raises(BadFile, match="over 1,000 cells"):
        samples_of(workbook, 100)
    monkeypatch.setattr(text_encoding, "MAX_LINE", 100)
    with pytest.raises(BadFile, match="a line is over"):
        samples_of(write_lines(tmp_path / "a.txt", "1" * 2**21), 100)
    for path, module in ((workbook, "openpyxl"), (parquet, "pyarrow.parquet")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(BadFile, match="'tables' extra"):
            samples_of(path, 100)
