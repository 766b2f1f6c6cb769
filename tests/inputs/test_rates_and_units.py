"""Functions that are given seconds, an object that knows its rate, or samples in volts."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpufd
from tests.helpers import assert_close, walks

X, RATE = walks(2, 160 * 20), 160
TIMES = np.arange(X.shape[1]) / RATE


def raw_of(x=X):
    return mne.io.RawArray(x / 1e6, mne.create_info(len(x), RATE, "eeg"), verbose="error")


@pytest.mark.parametrize(
    "x",
    [
        raw_of(),
        xr.DataArray(X, {"time": TIMES}, ["channel", "time"]),
        pd.DataFrame(X.T, pd.to_timedelta(TIMES, "s")),
        pd.DataFrame(X.T).assign(time_ms=1000 * TIMES),
    ],
)
def test_seconds_wherever_a_rate_is_known(x):
    expected = gpufd.higuchi(X, window=640, step=80)
    assert_close(np.asarray(gpufd.higuchi(x, window="4s", step="500ms")), expected, 1e-6)
    assert_close(gpufd.Stream("higuchi", "4s", "0.5s").push(x), expected, 1e-6)
    filtered = np.asarray(gpufd.bandpass(x))
    assert_close(filtered if len(filtered) == 2 else filtered.T, gpufd.bandpass(X, rate=RATE), 1e-4)


def test_without_a_rate():
    with pytest.raises(ValueError, match="needs a rate"):
        gpufd.higuchi(X, window="4s")
    with pytest.raises(ValueError, match='seconds are written "4s"'):
        gpufd.higuchi(raw_of(), window=0.5)
    with pytest.raises(TypeError, match="give it in Hz"):
        gpufd.notch(X)
    with pytest.raises(ValueError, match="160 Hz, not 256"):
        gpufd.notch(raw_of(), rate=256)


def test_a_number_that_looks_like_seconds_keeps_its_meaning():
    with pytest.warns(RuntimeWarning, match='lasts 0.19 s: write "30s"'):
        found = gpufd.higuchi(raw_of(), window=30)
    assert_close(found, gpufd.higuchi(raw_of(), window="30samples"), 0)
    assert_close(found, gpufd.higuchi(X, window=30), 1e-6)


def test_windows_that_span_a_join_or_a_skip():
    raw = mne.concatenate_raws([raw_of(), raw_of()], verbose="error")
    gpufd.katz(raw, window="4s")  # none does
    with pytest.warns(RuntimeWarning, match="1 of 13 windows span a join"):
        gpufd.katz(raw, window="3s")
    with pytest.warns(RuntimeWarning, match="a filter treats as continuous"):
        gpufd.bandpass(raw)
    raw.annotations.append(7, 2, "BAD_ACQ_SKIP")
    with pytest.warns(RuntimeWarning, match="2 of 10 windows"):
        gpufd.katz(raw, window="4s")


def test_features_do_not_change_with_the_way_that_epochs_are_given():
    epochs = mne.make_fixed_length_epochs(raw_of(), 4, preload=True, verbose="error")
    features = gpufd.FractalFeatures(["line_length", "katz:euclidean"])
    expected = features.fit_transform(epochs)
    assert_close(features.transform(epochs.get_data() * 1e6), expected, 1e-6)
    with pytest.warns(RuntimeWarning, match="seems to be in volts"):
        assert_close(features.transform(epochs.get_data()), expected, 1e-6)
    expected = features.fit_transform(epochs.get_data())
    with pytest.warns(RuntimeWarning, match="seems to be in volts"):
        np.testing.assert_allclose(features.transform(epochs), expected)


def test_an_array_with_time_first(data):
    x = np.load(data / "users-files/time-first-array/x.npy")
    with pytest.warns(RuntimeWarning, match="give axis=0"):
        gpufd.katz(x)
    gpufd.katz(x, axis=0), gpufd.katz(x, axis=-1), gpufd.katz(walks(400, 178))
