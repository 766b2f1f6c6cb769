"""A comparison warns where its levels were not recorded alike, and not where they were."""

import shutil

import edfio
import numpy as np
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


def add_hum(x, rate=RATE, amplitude=40):
    return x + amplitude * np.sin(2 * np.pi * 50 / rate * np.arange(x.shape[1]))


def low_pass(x, rate=RATE):
    return signal.sosfiltfilt(signal.butter(4, 35, fs=rate, output="sos"), x)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("second_group", "options", "warning"),
    [
        ({"change": add_hum}, {}, "Mains hum at 50 Hz"),
        ({"change": low_pass}, {}, "another low-pass filter"),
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


def test_a_planted_effect_gets_no_warning(tmp_path):
    summary = studies.compare(
        write_groups(tmp_path / "eeg", hurst=0.3), tmp_path / "out", **OPTIONS
    )
    assert (summary["significant"], summary["warnings"]) == (6, [])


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
