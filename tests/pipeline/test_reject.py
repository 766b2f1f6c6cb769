"""--reject."""

from pathlib import Path

import numpy as np
import pytest

import gpufd
from tests.helpers import assert_close, cli, contents, read_with_edfio, write_edf


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch, rng):
    """Write ten windows of 4 s. The last two are a seizure that is large in two channels."""
    monkeypatch.chdir(tmp_path)
    x = rng.integers(-50, 51, (3, 2560)).astype(float)
    x[:2, 2048:] *= 10
    x[2, 300] = 400
    x[0, 600:602] = -150, 150  # just at the limit
    return write_edf(Path("a.edf"), x, annotations=[(32, 8, "seizure"), (0, 16, "rest")])


LARGE = np.zeros((3, 10), bool)
LARGE[:2, 8:] = LARGE[2, 1] = True


def test_large_windows_are_nan_and_the_others_unchanged(backend_name):
    wavelets = ["eigen_wavelet:j2=2", "cross_wavelet:j2=2"]
    options = {"window": 4, "backend": backend_name}
    options["estimators"] = ["higuchi:taus=2", "band_power:bands=theta/alpha", *wavelets]
    options["estimators"].append(("level", np.mean))
    gpufd.run("a.edf", "all.h5", **options)
    gpufd.run("a.edf", "r.h5", reject=300, **options)
    plain = contents("all.h5")
    stored = contents("r.h5")
    for label, is_void in {
        "higuchi": LARGE,
        "level": LARGE,
        "band_power": LARGE[:, None],
        "eigen_wavelet": LARGE.any(axis=0),
        "cross_wavelet": LARGE[:, None] | LARGE,
    }.items():
        key = f"a/{label}/value"
        assert_close(stored[key], np.where(is_void, np.nan, plain[key]), 0)
        assert_close(stored[f"a/{label}/rejected"], LARGE, 0)


def test_a_note_gives_the_share_of_each_state_and_event():
    command = ["run", "a.edf", "-e", "katz,eigen_wavelet:j2=2", "--window=4", "--reject=300"]
    for _ in range(2):  # a rerun says it too
        notes = " ".join(cli(*command).stderr.split())
        assert "of katz: ictal 66.7%, preictal 4.2%, rest 8.3%" in notes
        assert "of eigen_wavelet: ictal 100%, preictal 12.5%, rest 25.0%" in notes
    assert "reject: was 300.0, now unset" in cli(*command[:-1]).stderr


def test_a_limit_in_volts_is_pointed_out_and_the_remedy_works():
    command = ["run", "a.edf", "-ekatz", "--window=4"]
    notes = " ".join(cli(*command, "--reject=300e-6").stderr.split())
    assert (
        "in µV, and 0.0003 seems to be in volts: run again with --reject 300 --overwrite" in notes
    )
    assert "volts" not in cli(*command, "--reject", "300", "--overwrite").stderr
    assert_close(contents("results.h5")["a/katz/rejected"], LARGE, 0)


def test_a_tiny_limit_that_suits_the_samples_gets_no_hint(rng):
    np.save("b.npy", rng.normal(0, 20e-6, (2, 1024)))
    summary = gpufd.run("b.npy", "r.h5", estimators="katz", window=4, rate=64, reject=300e-6)
    assert any("--reject 0.0003 gave NaN" in note for note in summary.notes)
    assert not any("seems to be in volts" in note for note in summary.notes)


def test_it_goes_by_the_preprocessed_signal_in_every_band(rng):
    drift = np.linspace(0, 20000, 2560).round()
    x = rng.integers(-50, 51, (1, 2560)) + drift
    x[0, 1400] += 900
    write_edf(Path("b.edf"), x)
    options = {"estimators": "katz", "window": 4, "reject": 300, "bands": "theta,alpha"}
    gpufd.run("b.edf", "raw.h5", **options)
    assert np.isnan(contents("raw.h5")["b/katz_alpha/value"]).all()
    gpufd.run("b.edf", "r.h5", preprocess="highpass:1", **options)
    for band in ("theta", "alpha"):
        assert np.flatnonzero(np.isnan(contents("r.h5")[f"b/katz_{band}/value"])).tolist() == [5]


def test_real_eeg_in_microvolts(data):
    path = sorted(data.glob("chbmit-excerpts/*/*.edf"))[-1]
    gpufd.run(path, "r.h5", estimators="katz", window=1, reject=300)
    is_large = np.ptp(read_with_edfio(path).reshape(23, -1, 256), axis=-1) > 300
    assert 0.05 < is_large.mean() < 0.95
    assert_close(np.isnan(contents("r.h5")[f"{path.stem}/katz/value"]), is_large, 0)


@pytest.mark.parametrize("options", [{"reject": -1}, {"reject": 300, "preprocess": "ica"}])
def test_what_is_refused(options):
    with pytest.raises(ValueError, match="reject"):
        gpufd.run("a.edf", "r.h5", **options)


@pytest.mark.slow
def test_a_study_gives_the_shares_too(rng):
    for number in range(12):
        x = rng.integers(-50, 51, (2, 1024)).astype(float)
        x[0, 0] = 900
        write_edf(Path(f"eeg/p{number // 2}_{number % 2}.edf"), x)
    options = {"estimators": "katz", "window": 4, "pattern": "{patient}_{task}", "reject": 300}
    gpufd.run("eeg", "r.h5", **options)
    for inputs, folder in {"eeg": "fresh", "r.h5": "stored"}.items():
        notes = gpufd.studies.compare(inputs, folder, by="task", **options)["notes"]
        assert "of katz: unlabelled 12.5%" in "".join(notes)
