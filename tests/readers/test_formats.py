"""Pauses, start times, and the formats beyond EDF and text."""

import os
from datetime import UTC, datetime

import edfio
import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

import gpufd
from gpufd._readers.formats import detection
from gpufd._readers.formats.options import FormatOptions
from gpufd._results import read
from gpufd._utils.errors import BadFile
from tests.helpers import (
    NOON,
    cli,
    contents,
    entries,
    samples_of,
    states_of,
    walks,
    write_edf,
    write_lines,
)

X = walks(2, 64 * 120)


def write_brainvision(path, *marks):
    header = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    header += [f"DataFile={path.stem}.eeg", f"MarkerFile={path.stem}.vmrk", "DataFormat=BINARY"]
    header += ["DataOrientation=MULTIPLEXED", "NumberOfChannels=2", "SamplingInterval=15625"]
    header += ["[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]", "Ch1=C3,,1", "Ch2=C4,,1"]
    write_lines(path, *header)
    top = "Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"
    write_lines(path.with_suffix(".vmrk"), *top, *(f"Mk{i}={m}" for i, m in enumerate(marks, 1)))
    X.T.astype("<i2").tofile(path.with_suffix(".eeg"))
    return path


def write_eeglab(path, *events, trials=1, **more):
    fields = [("type", object), ("latency", object), ("duration", object)]
    channels = np.array([("C3",), ("C4",)], [("labels", object)])
    shape = {"nbchan": 2, "pnts": X.shape[1] // trials, "trials": trials, "srate": 64.0, "xmin": 0}
    eeg = shape | {"data": X, "chanlocs": channels, "event": np.array(list(events), fields)} | more
    path.parent.mkdir(exist_ok=True)
    savemat(path, {"EEG": eeg}, appendmat=False)
    return path


def starts(path):
    gpufd.run(path, output := path.with_name("r.h5"), estimators="katz", window=8, overwrite=True)
    return next(value for name, value in contents(output).items() if name.endswith("start_s"))


@pytest.mark.parametrize(
    ("stamp", "expected"), [(",20010101160000000000", "------<SS>>>"), ("", "??????<SS>>>")]
)
def test_a_pause_in_brainvision(tmp_path, stamp, expected):
    marks = "New Segment,,1,1,0,20010101100000000000", f"New Segment,,3841,1,0{stamp}"
    path = write_brainvision(tmp_path / "in/r.vhdr", *marks, "Comment,Seizure,4481,1280,0")
    assert states_of(path.parent) == {"r": expected}
    assert starts(path)[6:8].tolist() == [48, 21600 if stamp else 60]
    assert cli("run", path.with_suffix(".eeg")).stderr.endswith("give r.vhdr\n")


@pytest.mark.parametrize(
    ("cut", "expected"), [(64 * 21600, "------<SS>>>"), (np.nan, "??????<SS>>>")]
)
def test_a_cut_in_eeglab(tmp_path, cut, expected):
    path = write_eeglab(tmp_path / "in/r.set", ("boundary", 3840.5, cut), ("seizure", 4481, 1280))
    assert states_of(path.parent) == {"r": expected}
    assert starts(path)[7] == 60 + np.nan_to_num(cut) / 64


def test_start_times_of_other_formats(tmp_path):
    write_brainvision(tmp_path / "a.vhdr", "New Segment,,1,1,0,20200101120000000000")
    write_eeglab(tmp_path / "b.set", etc={"T0": [2020, 1, 1, 12, 0, 0]})
    raw = mne.io.RawArray(X, mne.create_info(2, 64, "eeg"), first_samp=640, verbose="error")
    raw.set_meas_date(datetime(2020, 1, 1, 11, 59, 50, tzinfo=UTC))
    raw.save(tmp_path / "c_raw.fif", verbose="error")
    assert [entry.source.open(FormatOptions()).start for entry in entries(tmp_path).values()] == [
        NOON
    ] * 3


def test_epochs_are_called_that(tmp_path):
    assert (
        "it is epoched, into 3 trials"
        in entries(write_eeglab(tmp_path / "r.set", trials=3))["r"].problem
    )


def test_no_window_spans_biosemi_s_pause(tmp_path):
    status = np.isin(np.arange(X.shape[1]), [0, 1, 30 * 64, 30 * 64 + 1]) * 2.0**16 + 5
    whole = {"physical_range": (-(2**23), 2**23 - 1)}
    signals = [
        edfio.BdfSignal(x, 64, label=n, **whole) for x, n in ((X[0], "A1"), (status, "Status"))
    ]
    edfio.Bdf(signals).write(tmp_path / "r.bdf")
    assert starts(tmp_path / "r.bdf")[:5].tolist() == [0, 8, 16, 30, 38]


def test_skipped_spans_have_no_windows_and_bad_ones_are_marked_and_left_out(tmp_path):
    marks = ("BAD_ACQ_SKIP", 42 * 64 + 1, 16 * 64), ("BAD_muscle", 9 * 64, 64)
    assert starts(write_eeglab(tmp_path / "a.set", *marks))[3:7].tolist() == [24, 32, 58, 66]
    assert np.flatnonzero(contents(tmp_path / "r.h5")["a/katz/bad"]).tolist() == [1]
    with read.open_for_reading(tmp_path / "r.h5") as results:
        series = results.series(results.recording("a")[1], "katz")
        assert np.isnan(series.trusted_values()).sum() == 2 > np.isnan(series.values()).sum()


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_a_split_fif_is_one_recording(tmp_path, naming):
    raw = mne.io.RawArray(np.tile(X, 30), mne.create_info(2, 64, "eeg"), verbose="error")
    raw.save(tmp_path / "sub-1_eeg.fif", split_size="2MB", split_naming=naming, verbose="error")
    assert len(list(tmp_path.iterdir())) > 1
    assert [entry.seconds for entry in entries(tmp_path).values()] == [3600]


def test_persyst_and_rec(tmp_path):
    lines = [
        "[FileInfo]",
        "File=p.dat",
        "FileType=Interleaved",
        "SamplingRate=64",
        "HeaderLength=0",
    ]
    lines += [
        "Calibration=1",
        "WaveformCount=2",
        "DataType=0",
        "[ChannelMap]",
        "C3-Ref=1",
        "C4-Ref=2",
    ]
    lines += [
        "[Patient]",
        "TestDate=01/19/2018",
        "TestTime=01:01:01",
        "BirthDate=01/01/90",
        "Sex=m",
        "Hand=r",
    ]
    write_lines(tmp_path / "in/p.lay", *lines, "[Comments]", "40.0,40.0,0,65543,Seizure")
    X.T.astype("<i2").tofile(tmp_path / "in/p.dat")
    write_edf(tmp_path / "in/q.rec", X)
    write_lines(tmp_path / "in/events.rec", "1,2.0,3.0,6")
    assert states_of(tmp_path / "in") == {"p": "<<<<SSSS>>>>", "q": "?" * 12}
    np.testing.assert_allclose(samples_of(tmp_path / "in/p.lay"), X, atol=1e-3)


def test_every_format_names_a_reader_of_mne():
    assert all(hasattr(mne.io, f"read_raw_{name}") for name in detection.BY_MNE)


@pytest.mark.parametrize(
    ("name", "head", "form"),
    [
        ("a.EEG", b"EEG-1100A V01.00", "nihon"),
        ("a.eeg", b"\1\2", None),
        ("a.cnt", b"RIFF", "ant"),
        ("a.cnt", b"Version 3.0", "cnt"),
        ("a.dat", b"BCI2000V= 1.1", "bci2k"),
        ("a.gdf", b"GDF 2.20", "gdf"),
    ],
)
def test_suffixes_that_several_programs_use(tmp_path, name, head, form):
    (tmp_path / name).write_bytes(head)
    assert detection.detect_format(tmp_path / name) == form


def write_v73(path, variables):
    """As MATLAB lays it out: axes reversed, and text as 16-bit codes behind references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, list):
                cells = [
                    file.create_dataset(f"#refs#/{t}", data=[[ord(c)] for c in t], dtype="u2")
                    for t in value
                ]
                for cell in cells:
                    cell.attrs["MATLAB_class"] = np.bytes_("char")
                file[name] = np.array([[cell.ref for cell in cells]], h5py.ref_dtype)
            else:
                file[name] = np.atleast_2d(value).T


def write_old(path, variables):
    cells = {
        name: np.array(v, object) if isinstance(v, list) else v for name, v in variables.items()
    }
    savemat(path, {"segment": cells} if len(cells) > 2 else cells)


@pytest.mark.parametrize("write", [write_old, write_v73])
def test_matlab(tmp_path, write):
    write(path := tmp_path / "a.mat", {"data": X, "t": X[0], "Fs": 64, "channels": ["C3", "C4"]})
    np.testing.assert_array_equal(samples_of(path, channels=["C4", "C3"]), X[::-1])
    with pytest.raises(BadFile, match="states a rate of 64 Hz"):
        samples_of(path, rate=100)
    write(path, {"ictal": X[:1].T.astype(np.int16)})
    np.testing.assert_array_equal(samples_of(path, rate=64), X[:1])
    for variables, message in (
        ({"a": X}, "give it in Hz with --rate"),
        ({"a": X, "b": X}, "the arrays a .*, b .*--array"),
        ({"a": X.reshape(2, 2, -1)}, "as epochs do"),
    ):
        write(path, variables)
        with pytest.raises(BadFile, match=message):
            samples_of(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs FIFOs")
def test_a_fifo_never_hangs_a_command(tmp_path):
    write_edf(tmp_path / "a.edf", X)
    write_brainvision(tmp_path / "v.vhdr").with_suffix(".eeg").unlink()
    names = (
        "b.edf c.csv d.mat e.rec v.eeg a.csv_bi a-summary.txt a_events.tsv a.edf.seizures a_x.edf"
    )
    for name in names.split():
        os.mkfifo(tmp_path / name)
    done = cli("info", tmp_path, "--rate=64")
    assert "9 that are pipes or devices" in done.stdout
    assert (done.exit_code, "v.eeg: it is a pipe" in done.stderr) == (1, True)
    for words in (["b.edf"], ["a.edf", "--seizures", "c.csv"]):
        done = cli("info", *(each if each[0] == "-" else tmp_path / each for each in words))
        assert (done.exit_code, "pipe or device" in done.stderr) == (2, True)
