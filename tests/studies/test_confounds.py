"""A comparison warns where its levels were not recorded alike, and not where they were."""

import shutil

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpufd
from gpufd import plots, studies
from tests.helpers import write_edf

RATE = 256
N_SAMPLES = 16 * RATE
CHANNELS = ["F3", "F4", "C3", "C4", "P3", "P4"]
OPTIONS = {"by": "group", "pattern": "{group}_{patient}", "estimators": "higuchi"}


@pytest.fixture(autouse=True)
def _few_permutations(monkeypatch):
    monkeypatch.setattr("gpufd._inference.permutation.PERMUTATIONS", 499)


def make_eeg(seed, hurst=0.5):
    """Return channels that have a part in common, as a reference gives them."""
    x = gpufd.signals.fgn(N_SAMPLES, hurst, size=len(CHANNELS) + 1, seed=seed)
    x = signal.lfilter([1], [1, -0.98], x)
    return 3 * (x[1:] + x[0]) * np.random.default_rng(seed).uniform(0.7, 1.4)


def write_groups(folder, change=lambda x: x, hurst=0.5, **second_file):
    """Write two groups of six, with the second's signal or file changed."""
    for number in range(6):
        write_edf(folder / f"a_p{number}.edf", 10 * make_eeg(number), CHANNELS, RATE)
        x = change(10 * make_eeg(6 + number, hurst))
        write_edf(
            folder / f"b_q{number}.edf", x, **{"labels": CHANNELS, "rate": RATE} | second_file
        )
    return folder


def add_hum(x, rate=RATE, amplitude=40, hz=50):
    return x + amplitude * np.sin(2 * np.pi * hz / rate * np.arange(x.shape[1]))


def low_pass(x, rate=RATE, hz=35):
    return signal.sosfiltfilt(signal.butter(4, hz, fs=rate, output="sos"), x)


def high_pass(x):
    return signal.sosfiltfilt(signal.butter(4, 3, "highpass", fs=RATE, output="sos"), x)


def add_noise(x, amplitude=100):
    seed = int(abs(x[0, 0]) * 1e6)
    return x + amplitude * np.random.default_rng(seed).normal(size=x.shape)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("second_group", "options", "warning"),
    [
        ({"change": add_hum}, {}, "Mains hum at 50 Hz"),
        ({"change": low_pass}, {}, "as with another low-pass filter"),
        ({"change": add_noise}, {}, "as with more muscle activity or noise"),
        slow({"change": lambda x: add_hum(x, hz=83)}, {}, "A narrow peak at 83 Hz"),
        slow({"change": high_pass}, {"preprocess": "highpass:2"}, "another high-pass filter"),
        ({"change": lambda x: x - x.mean(axis=0)}, {}, "another reference"),
        slow({"units": ["mV"] * 6}, {}, "another unit"),
        slow({"labels": [f"{name}-AVG" for name in CHANNELS]}, {}, "give different references"),
        slow({"rate": 128}, {}, "rates differ"),
        ({"change": lambda x: x[:, : 8 * RATE]}, {"window": "all"}, "lengths differ"),
        slow({"change": lambda x: x[:, :RATE]}, {"window": 1}, "only one or two windows"),
        slow({"labels": [*CHANNELS[:5], "O1"]}, {"region": "all"}, "pooled over channels"),
    ],
)
def test_a_difference_in_recording_is_named(tmp_path, second_group, options, warning):
    folder = write_groups(tmp_path / "eeg", **second_group)
    summary = studies.compare(folder, tmp_path / "out", **OPTIONS, **options)
    assert warning in summary["verdict"]
    assert not summary["significant"] or "may be an artefact" in summary["verdict"]


def test_a_band_that_preprocessing_removed_is_not_tested(tmp_path):
    folder = write_groups(tmp_path / "eeg", low_pass)
    options = OPTIONS | {"estimators": "band_power", "preprocess": "lowpass:20"}
    summary = studies.compare(folder, tmp_path / "out", **options)
    assert (summary["tests"], summary["significant"]) == (4 * len(CHANNELS), 0)
    tests = pd.read_csv(tmp_path / "out/tests.csv")
    assert list(tests.estimator[tests.p.isna()]) == ["band_power_gamma"] * len(CHANNELS)
    assert "band_power_gamma is not tested" in summary["left_out"][0]["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("stated", ["", "LP:30Hz"])
def test_a_band_that_the_recordings_own_filters_removed_is_not_tested(tmp_path, stated):
    (folder := tmp_path / "eeg").mkdir()
    for number in range(12):
        x = make_eeg(number)[0]
        x = x if stated else low_pass(x, hz=18 + 2 * (number % 2))
        signals = [edfio.EdfSignal(x, RATE, label="Cz", prefiltering=stated)]
        edfio.Edf(signals).write(folder / f"{'ab'[number % 2]}_p{number}.edf")
    options = {"estimators": "higuchi", "pattern": OPTIONS["pattern"], "bands": "alpha,gamma"}
    gpufd.run(folder, results := tmp_path / "r.h5", **options)
    summary = studies.compare(results, tmp_path / "a", by="group")
    assert [row["estimator"] for row in summary["measures"]] == ["higuchi_alpha"]
    with pytest.raises(ValueError, match="higuchi_gamma is not tested"):
        plots.scalp_map(results, "higuchi_gamma", by="group")
    with pytest.raises(ValueError, match="removed the band of every measure"):
        studies.compare(results, tmp_path / "b", by="group", estimators="higuchi_gamma")


@pytest.mark.slow
def test_the_bands_of_an_envelope_are_its_own(tmp_path):
    steps = ["bandpass:low=8,high=30", "envelope:low=8,high=30"]
    options = OPTIONS | {"estimators": "band_power:bands=delta", "preprocess": steps}
    assert studies.compare(write_groups(tmp_path / "eeg"), tmp_path / "out", **options)["tests"]


@pytest.mark.slow
def test_a_small_gain_and_other_stages_qualify_a_finding(tmp_path):
    folder = write_groups(tmp_path / "eeg", lambda x: 3 * x)
    for path in folder.iterdir():
        edf = edfio.read_edf(path, lazy_load_data=False)
        edf.set_annotations([edfio.EdfAnnotation(0, 16, "N2" if path.name < "b" else "REM")])
        edf.write(path)
    summary = studies.compare(folder, tmp_path / "a", **OPTIONS | {"estimators": "band_power"})
    assert "also differ in event, the overall amplitude, which may" in summary["verdict"]


def test_a_planted_effect_gets_no_warning(tmp_path):
    summary = studies.compare(
        write_groups(tmp_path / "eeg", hurst=0.3), tmp_path / "out", **OPTIONS
    )
    assert (summary["significant"], summary["warnings"]) == (6, [])
    assert "may explain" not in summary["verdict"]


@pytest.mark.slow
def test_hum_is_named_by_the_map_too_and_not_once_it_is_filtered_out(tmp_path):
    folder = write_groups(tmp_path / "eeg", add_hum)
    summary = studies.compare(folder, tmp_path / "a", preprocess="notch:50", **OPTIONS)
    assert (summary["significant"], summary["warnings"]) == (0, [])
    gpufd.run(folder, tmp_path / "r.h5", estimators="higuchi", pattern=OPTIONS["pattern"])
    with pytest.warns(Warning, match="Mains hum"):
        plots.scalp_map(tmp_path / "r.h5", by="group")
    shutil.rmtree(folder)
    summary = studies.compare(tmp_path / "r.h5", tmp_path / "b", by="group")
    assert "nothing shows that the levels are alike in hum" in summary["verdict"]


@pytest.mark.parametrize(
    ("second", "preprocess", "n_warnings"),
    [
        ("HP:0.1Hz LP:100Hz", None, 1),
        slow("HP: 0.10 Hz; LP: 70.0 Hz", None, 0),
        slow("LP:100Hz", "lowpass:30", 0),
    ],
)
def test_filters_in_headers(tmp_path, second, preprocess, n_warnings):
    for number in range(10):
        filters = second if number % 2 else "HP:0.1Hz LP:70Hz"
        signals = [edfio.EdfSignal(make_eeg(number)[0], RATE, label="Cz", prefiltering=filters)]
        edfio.Edf(signals).write(tmp_path / f"{'ab'[number % 2]}_p{number}.edf")
    summary = studies.compare(tmp_path, tmp_path / ".out", preprocess=preprocess, **OPTIONS)
    assert ["headers state" in text for text in summary["warnings"]] == [True] * n_warnings


def test_copies_are_named(tmp_path):
    folder = write_groups(tmp_path / "eeg")
    shutil.copy(folder / "a_p0.edf", folder / "a_p9.edf")
    summary = studies.compare(folder, tmp_path / "out", **OPTIONS)
    assert "Keep one of each: a_p0 = a_p9." in summary["verdict"]


@pytest.mark.slow
def test_sessions_that_count_as_participants_are_named(tmp_path):
    for number in range(12):
        path = tmp_path / f"eeg/{'ab'[number // 6]}_s{number}.edf"
        write_edf(path, make_eeg(number), CHANNELS, RATE, patient=f"ID{1 + number // 3}")
    summary = studies.compare(tmp_path / "eeg", tmp_path / "out", **OPTIONS)
    assert "s0 = s1 = s2" in summary["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda x: x, None),
        (lambda x: add_hum(x, 500, amplitude=2), "Mains hum"),
        (lambda x: low_pass(x, 500), "low-pass"),
        (lambda x: add_noise(x, amplitude=0.5), "as with more muscle activity or noise"),
        (lambda x: add_hum(x, 500, amplitude=1, hz=150), "A narrow peak at 150 Hz"),
        (lambda x: x - x[16], "another reference"),  # Fz
    ],
)
def test_real_eeg(data, tmp_path, change, warning):
    for number, path in enumerate(sorted(data.glob("arithmetic/*_1.edf"))):
        signals = edfio.read_edf(path).signals[:19]
        x = np.array([channel.data for channel in signals])
        labels = [channel.label for channel in signals]
        x = change(x) if number % 2 else x
        write_edf(tmp_path / f"eeg/{'ab'[number % 2]}_p{number}.edf", 50 * x, labels, 500)
    summary = studies.compare(tmp_path / "eeg", tmp_path / "out", **OPTIONS)
    assert [warning in text for text in summary["warnings"]] == [True] * bool(warning)
