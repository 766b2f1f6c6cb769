import os
import sys
from contextlib import suppress

import mne
import numpy as np
import pytest

import gpufd
from gpufd._readers.finding.sources import find_recordings
from gpufd._readers.formats.options import FormatOptions
from gpufd._utils.errors import BadFile
from tests.helpers import assert_close, contents, samples_of, walks, write_edf

X = walks(2, 64 * 20)


def names(*inputs, rate=None):
    return [source.name for source in find_recordings(inputs, FormatOptions(rate))[0]]


@pytest.fixture
def raw():
    info = mne.create_info(["C3", "C4", "pulse", "O1"], 64, ["eeg", "eeg", "ecg", "eeg"])
    info["bads"] = ["O1"]
    raw = mne.io.RawArray(np.vstack([X, X]) * 1e-6, info, first_samp=640, verbose="error")
    return raw.set_annotations(mne.Annotations([9], [2], ["seizure"]))


def test_sidecars_and_stray_files_are_not_recordings(tmp_path):
    write_edf(tmp_path / "p/a.edf", X)
    np.savetxt(tmp_path / "p/b.txt", X.T)
    stray = "RECORDS", "p/p-summary.txt", "SHA256SUMS.txt", "p/a_events.tsv", "p/._a.edf"
    for name in (*stray, "p/a.edf.seizures", "p/~$b.csv", "participants.tsv", "p/a.json"):
        (tmp_path / name).write_text("1\t2\n" * 20)
    (tmp_path / "notes.txt").write_text("3 patients slept\n" * 20)
    with suppress(OSError):  # Windows makes links only in its developer mode
        (tmp_path / "p/loop").symlink_to(tmp_path)
    assert names(tmp_path, rate=100) == ["p/a", "p/b"]
    assert names(tmp_path) == ["p/a"]
    assert (
        find_recordings([tmp_path], FormatOptions()).passed_over[tmp_path / "p/b.txt"]
        == "need --rate"
    )


def test_names_that_would_clash_are_told_apart(tmp_path):
    for name in ("x/a.edf", "x/a.bdf", "x/b.edf", "x/b/c.edf", "y/d.edf", "z/d.edf"):
        write_edf(tmp_path / name, X)
    assert names(tmp_path / "x") == ["a.bdf", "a.edf", "b.edf", "b/c"]
    assert names(tmp_path / "y", tmp_path / "z", tmp_path / "y/d.edf") == ["y/d", "z/d"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_no_utf_8(tmp_path):
    write_edf(tmp_path / os.fsdecode(b"caf\xe9.edf"), X)
    gpufd.run(tmp_path, tmp_path / "r.h5")
    assert "caf\\xe9/rse/value" in contents(tmp_path / "r.h5")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone.edf", "no such file"),
        ("a.doc", "format is unknown"),
        ("a.npy", "--rate"),
        ("empty", "holds no recordings"),
    ],
)
def test_inputs_that_cannot_be_taken(tmp_path, name, message):
    for each in ("a.doc", "a.npy"):
        (tmp_path / each).touch()
    (tmp_path / "empty").mkdir()
    with pytest.raises(BadFile, match=f"{name}: .*{message}"):
        names(tmp_path / name)


@pytest.mark.parametrize("x", [X, X.T, X.astype(">i4"), np.asfortranarray(X, np.int16)])
def test_numpy_files(tmp_path, x):
    np.save(tmp_path / "a.npy", x)
    np.savez_compressed(tmp_path / "a.npz", eeg=x)
    for name in ("a.npy", "a.npz"):
        np.testing.assert_array_equal(samples_of(tmp_path / name, rate=64), X)


def test_numpy_files_that_hold_something_else(tmp_path):
    np.save(tmp_path / "pickle.npy", np.array([{}]))
    np.save(tmp_path / "cube.npy", np.ones((2, 2, 9)))
    np.savez(tmp_path / "two.npz", X, X)
    np.save(tmp_path / "short.npy", X)
    os.truncate(tmp_path / "short.npy", 1000)
    for path in tmp_path.iterdir():
        with pytest.raises(BadFile, match=f"{path.name}: .*(save one array|--array|epochs)"):
            samples_of(path, rate=64)


@pytest.mark.parametrize("pattern", ["*.vhdr", "*.fif"])
def test_brainvision_and_fif_give_mnes_samples(data, pattern):
    path = next((data / "other-formats").rglob(pattern))
    theirs = mne.io.read_raw(path, verbose="error")
    found = samples_of(path, channels=theirs.copy().pick("eeg", verbose="error").ch_names)
    np.testing.assert_allclose(found, theirs.get_data("eeg") * 1e6, rtol=1e-12)


@pytest.mark.parametrize("form", ["raw", "a.set", "a_raw.fif", "a_raw.fif.gz"])
def test_what_mne_holds_or_writes(raw, tmp_path, form):
    given = raw if form == "raw" else tmp_path / form
    if form == "a.set":
        raw.crop().export(given, verbose="error")
    elif form != "raw":
        raw.save(given, verbose="error")
    options = {"channels": "C3,C4"} if form == "a.set" else {}  # which keeps no types or bads
    gpufd.run(given, tmp_path / "r.h5", estimators="higuchi", window=4, **options)
    found = {key.split("/")[-1]: value for key, value in contents(tmp_path / "r.h5").items()}
    assert_close(found["value"], gpufd.higuchi(X, window=256), 1e-6)
    assert found["start_s"][found["state"] == "ictal"].tolist() == [8]


def test_a_raw_is_recomputed_only_when_its_samples_change(raw, tmp_path):
    counts = [gpufd.run(raw, tmp_path / "r.h5").computed for _ in range(2)]
    raw.filter(1, 20, verbose="error")
    assert [*counts, gpufd.run(raw, tmp_path / "r.h5").computed] == [1, 0, 1]
