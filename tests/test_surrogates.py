"""Surrogates keep what they should of a signal, and tell chaos from filtered noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpufd
from gpufd.signals import surrogates
from tests.helpers import assert_close, henon, walks

METHODS = "iaaft", "phase"


def amplitudes(x):
    return abs(np.fft.rfft(x))


@pytest.mark.parametrize("n", [300, 301])
def test_phase_surrogates_keep_the_spectrum_and_the_mean(n):
    x = walks(2, n) - 500
    drawn = surrogates(x, 3, "phase", seed=0)
    assert_close(amplitudes(drawn), np.broadcast_to(amplitudes(x), (3, 2, 151)), 1e-7)
    assert_close(drawn.mean(axis=2), np.tile(x.mean(axis=1), (3, 1)), 1e-9)


@pytest.mark.parametrize("dtype", ["int16", "float32", "float64"])
def test_iaaft_keeps_the_values_and_nearly_the_spectrum(dtype):
    x = (100 * gpufd.signals.fgn(1024, 0.8, seed=0) ** 3).astype(dtype)
    drawn = surrogates(x, 3, seed=0)
    np.testing.assert_array_equal(np.sort(drawn), np.tile(np.sort(x), (3, 1)))
    misfits = np.linalg.norm(amplitudes(drawn) - amplitudes(x), axis=1)
    shuffled = np.linalg.norm(amplitudes(np.random.default_rng(0).permutation(x)) - amplitudes(x))
    assert misfits.max() < shuffled / 3


@pytest.mark.parametrize("method", METHODS)
def test_surrogates_are_unrelated_to_x_and_to_each_other_and_follow_their_seed(method, rng):
    x = np.tile(rng.normal(size=1000), (2, 1))
    x.flags.writeable = False
    drawn = surrogates(x, 2, method, seed=1)
    correlations = np.corrcoef(np.vstack([x[0], *drawn]))
    assert abs(correlations - np.eye(5)).max() < 0.2
    np.testing.assert_array_equal(surrogates(x, 2, method, seed=1), drawn)
    assert not np.array_equal(surrogates(x, 2, method, seed=2), drawn)


@pytest.mark.parametrize("method", METHODS)
def test_time_runs_down_a_frame_and_bad_series_spoil_no_other(method):
    x = walks(3, 64)
    x[1] = 0.1
    x[2, 5] = np.nan
    drawn = surrogates(x, 2, method, seed=0)
    assert np.isfinite(drawn[:, 0]).all()
    assert (drawn[:, 1] == 0.1).all()
    assert np.isnan(drawn[:, 2]).all()
    frame = pd.DataFrame(x.T).rename_axis("time")
    for time_first, axis in ((frame, None), (x.T, 0)):
        np.testing.assert_array_equal(
            surrogates(time_first, 2, method, 0, axis=axis), drawn.swapaxes(1, 2)
        )


def test_an_array_whose_time_seems_to_run_across_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="give axis=0"):
        surrogates(walks(4, 300).T, 1, "phase")


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(9), {"size": 0}, "size must be a whole number from 1"),
        (np.ones(9), {"size": 1, "method": "aaft"}, "'iaaft', 'phase'"),
        (np.ones(9, complex), {"size": 1}, "real numbers"),
        (np.ones(2), {"size": 1}, "at least 3 samples"),
        (1.0, {"size": 1}, "must have the shape"),
    ],
)
def test_bad_input_says_the_remedy(x, options, message):
    with pytest.raises(ValueError, match=message):
        surrogates(x, **options)


def is_below_its_surrogates(x, seed):
    """Return whether x has a lower correlation dimension than all of 19 surrogates."""
    others = gpufd.correlation_dimension(surrogates(x, 19, seed=seed))
    return gpufd.correlation_dimension(x) < others.min()


def test_the_henon_map_is_told_from_its_surrogates():
    assert is_below_its_surrogates(henon(512), seed=0)


@pytest.mark.slow
def test_filtered_noise_is_not_told_from_its_surrogates(rng):
    sections = signal.butter(4, [1, 40], "bandpass", fs=256, output="sos")
    noises = signal.sosfilt(sections, rng.normal(size=(100, 2048)))[:, 1024:]
    n_rejected = sum(is_below_its_surrogates(x, seed) for seed, x in enumerate(noises, 1))
    assert n_rejected <= 11  # a true rate of 5% exceeds this once in 200 times
