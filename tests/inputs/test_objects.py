"""Objects of MNE, xarray and pandas, and streams."""

import functools

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpufd
from tests.helpers import assert_close, walks

X, NAMES, TIMES = walks(3, 1024), ["C3", "Cz", "C4"], np.arange(1024) / 128


@pytest.fixture
def raw():
    return mne.io.RawArray(X / 1e6, mne.create_info(NAMES, 128, "eeg"), verbose="error")


def test_mne_objects_are_taken_in_microvolts(raw):
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True, verbose="error")
    cut = X.reshape(3, 2, 512).swapaxes(0, 1)
    for found, x in ((raw, X), (epochs, cut), (epochs.average(), cut.mean(axis=0))):
        assert_close(gpufd.katz(found, "euclidean"), gpufd.katz(x, "euclidean"), 1e-9)
    raw.info["bads"] = ["Cz"]
    assert gpufd.higuchi(raw).shape == (3,)
    assert_close(gpufd.eigen_wavelet(raw), gpufd.eigen_wavelet(X[::2]), 1e-9)
    with pytest.raises(ValueError, match="times restart"):
        gpufd.higuchi(epochs.to_data_frame())


@pytest.mark.parametrize("options", [{}, {"index": "time"}, {"time_format": "timedelta"}])
def test_a_frames_time_is_found_and_its_names_kept(raw, options):
    frame = raw.to_data_frame(**options)
    found, windowed = gpufd.higuchi(frame), gpufd.higuchi(frame, window=512)
    assert list(found.index) == list(windowed.index) == NAMES
    assert_close(found, gpufd.higuchi(X), 1e-9)
    assert_close(windowed, gpufd.higuchi(X, window=512), 1e-9)
    assert_close(gpufd.lowpass(frame, rate=128)["Cz"], gpufd.lowpass(X[1], rate=128), 1e-8)
    assert gpufd.cross_wavelet(frame).shape == (3, 3)
    assert gpufd.resample(frame, 64, rate=128).shape == (512, 3)


def test_a_doubtful_frame_is_warned_of_unless_the_axis_is_given():
    frame = pd.DataFrame(X.T, columns=NAMES)
    with pytest.warns(RuntimeWarning, match="axis=0") as caught:
        gpufd.katz(frame)
    assert caught[0].filename == __file__
    assert type(gpufd.katz(frame, axis=0)) is type(gpufd.katz(pd.DataFrame(X))) is np.ndarray


def test_xarray():
    array = xr.DataArray(X, {"channel": NAMES, "time": TIMES})
    assert type(gpufd.higuchi(array)) is np.ndarray
    for found in (
        gpufd.higuchi(array.T, window=512),
        gpufd.higuchi(array, window=512, axis="time"),
    ):
        assert found.sel(channel="Cz", time=4) == gpufd.higuchi(X[1, 512:])
    assert gpufd.multiscale("eigen_wavelet", array.T, 2).dims == ("component", "tau")


EPOCHS = walks(40, 3, 256)
STARTS = {
    "dates": pd.date_range("2020-01-01", periods=40, freq="2s"),
    "dates in a zone": pd.date_range("2020-01-01", periods=40, freq="30s", tz="UTC"),
    "durations, shuffled": pd.to_timedelta(np.random.default_rng(0).permutation(40), "s"),
    "seconds": pd.Index(np.arange(40) * 2.0, name="time_s"),
}


@pytest.mark.parametrize("kind", STARTS)
def test_times_a_second_apart_are_the_starts_of_epochs(kind):
    starts, expected = STARTS[kind], gpufd.higuchi(EPOCHS)
    by_channel = pd.MultiIndex.from_product([starts, NAMES])
    np.testing.assert_equal(gpufd.higuchi(pd.DataFrame(EPOCHS[:, 0], starts)), expected[:, 0])
    frame = pd.DataFrame(EPOCHS.reshape(-1, 256), by_channel)
    np.testing.assert_equal(gpufd.higuchi(frame), expected.ravel())
    for last in ("sample", "dim_2") if "zone" not in kind else ():
        coordinates = {starts.name or "start": ("epoch", starts)}
        array = xr.DataArray(EPOCHS, coordinates, ("epoch", "channel", last))
        np.testing.assert_equal(gpufd.higuchi(array), expected)
        np.testing.assert_equal(gpufd.FractalFeatures().fit_transform(array), expected)


SLOW_TIMES = {
    "dates": pd.date_range("2020-01-01", periods=1024, freq="s"),
    "durations": pd.to_timedelta(np.arange(1024) * 30, "s"),
    "seconds": pd.Index(np.arange(1024.0), name="time_s"),
    "milliseconds": pd.Index(np.arange(1024) * 1000, name="time_ms"),
}


@pytest.mark.parametrize("kind", SLOW_TIMES)
@pytest.mark.parametrize(
    "names",
    [["Cz"], ["C3", "C4"], [f"ch{i}" for i in range(64)], [f"{'AB'[i % 2]}{i}" for i in range(64)]],
)
def test_a_sample_each_second_is_measured_along_time(kind, names):
    times, x = SLOW_TIMES[kind], walks(len(names), 1024)
    found = gpufd.higuchi(pd.DataFrame(x.T, times, names))
    assert list(found.index) == names
    assert_close(found, gpufd.higuchi(x), 1e-9)
    coordinates = {times.name or "time": times.to_numpy()}
    for array in (
        xr.DataArray(x.T, coordinates, (*coordinates, "channel")),
        xr.DataArray(x.T, coordinates | {"site": names}, (*coordinates, "site")),
    ):
        assert_close(gpufd.higuchi(array), gpufd.higuchi(x), 1e-9)


@pytest.mark.parametrize("kind", SLOW_TIMES)
def test_slow_times_beside_an_axis_that_may_be_either_are_warned_of(kind):
    x = walks(40, 1024)
    with pytest.warns(RuntimeWarning, match="read as sample times"):
        assert_close(gpufd.higuchi(pd.DataFrame(X.T, SLOW_TIMES[kind])), gpufd.higuchi(X), 1e-9)
    for columns in (None, [f"X{i}" for i in range(40)], [f"S{i}" for i in range(40)]):
        frame = pd.DataFrame(x.T, SLOW_TIMES[kind], columns)
        with pytest.warns(RuntimeWarning, match="last axis was used as time"):
            assert_close(gpufd.higuchi(frame), gpufd.higuchi(x.T, axis=-1), 1e-9)


def test_epochs_whose_last_axis_has_other_names_are_warned_of():
    names = [f"{stem}{i}" for stem in ("pre", "post") for i in range(128)]
    starts = STARTS["dates"]
    frame = pd.DataFrame(EPOCHS[:, 0], starts, names)
    array = xr.DataArray(EPOCHS, {"time": starts}, ("time", "channel", "frequency"))
    for given_x, x in ((frame, EPOCHS[:, 0]), (array, EPOCHS)):
        with pytest.warns(RuntimeWarning, match="last axis was used as time"):
            np.testing.assert_equal(gpufd.higuchi(given_x), gpufd.higuchi(x))


def test_a_users_function_is_not_taken_for_ours(tmp_path):
    def higuchi(x):
        return 1.0

    @functools.wraps(gpufd.higuchi)
    def wrapped(x):
        return 1.0

    for function in (higuchi, wrapped):
        for call in (
            functools.partial(gpufd.multiscale, function, X),
            functools.partial(gpufd.fit, function, X),
            functools.partial(gpufd.Stream, function, 256),
            functools.partial(gpufd.plots.log_log, X, function),
            functools.partial(gpufd.FractalFeatures(function).fit, EPOCHS),
            functools.partial(gpufd.run, tmp_path, tmp_path / "r.h5", estimators=function),
            functools.partial(gpufd.run, tmp_path, tmp_path / "r.h5", preprocess=function),
        ):
            with pytest.raises(ValueError, match="higuchi is not gpufd's own"):
                call()
    assert_close(gpufd.multiscale(gpufd.higuchi, X, 2), gpufd.multiscale("higuchi", X, 2), 0)


def test_bare_numbers_that_may_be_either_are_warned_of(raw):
    frame = pd.DataFrame(EPOCHS[:, 0], pd.Index(np.arange(40) * 2, name="time"))
    with pytest.warns(RuntimeWarning, match="axis='time' if it holds samples"):
        np.testing.assert_equal(gpufd.higuchi(frame), gpufd.higuchi(EPOCHS[:, 0]))
    assert gpufd.higuchi(frame, axis="time").shape == (256,)
    assert_close(gpufd.higuchi(raw.to_data_frame(time_format="ms")), gpufd.higuchi(X), 1e-9)


@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 1024), max_size=8),
    st.sampled_from([1, 100, 256, 300]),
    st.sampled_from(["higuchi", "cross_wavelet"]),
)
def test_a_stream_gives_the_values_of_one_call(quick_backend, cuts, step, name):
    stream, found = gpufd.Stream(name, 256, step, backend=quick_backend), []
    for chunk in np.split(X, sorted(cuts), axis=1):
        found.append(stream.push(chunk))
        assert stream._pending.shape[-1] < 256
    expected = getattr(gpufd, name)(X, window=256, step=step, backend=quick_backend)
    np.testing.assert_array_equal(np.concatenate(found, axis=-1), expected)
