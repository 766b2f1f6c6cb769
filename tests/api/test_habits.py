"""What users of antropy and other libraries write by habit."""

import antropy
import mne
import numpy as np
import pytest

import gpufd
from gpufd._estimators import ESTIMATORS
from gpufd._utils import peer_names
from tests.helpers import assert_close, walks

X = walks(2, 3000)


def test_a_window_in_seconds_takes_the_rate_that_is_given():
    in_seconds = {"window": "2s", "step": "1s", "rate": 500}
    expected = gpufd.higuchi(X, window=1000, step=500)
    assert_close(gpufd.higuchi(X, **in_seconds), expected, 0)
    assert_close(gpufd.fit("higuchi", X, **in_seconds).value, expected, 0)
    assert_close(gpufd.multiscale("higuchi", X, 1, **in_seconds)[..., 0], expected, 0)
    assert_close(gpufd.Stream("higuchi", **in_seconds).push(X), expected, 0)
    assert gpufd.higuchi(X[0], rate=500) == gpufd.higuchi(X[0])


def test_an_estimator_with_a_rate_of_its_own_uses_it_for_the_window():
    expected = gpufd.band_power(X, 500, window=1000)
    assert_close(gpufd.band_power(X, 500, window="2s"), expected, 0)
    assert_close(gpufd.band_power(X, rate=500, window="2s"), expected, 0)
    assert_close(gpufd.Stream("band_power", "2s", rate=500).push(X), expected, 0)


def test_a_rate_in_doubt():
    raw = mne.io.RawArray(X / 1e6, mne.create_info(2, 250, "eeg"), verbose="error")
    with pytest.raises(ValueError, match="x has a rate of 250 Hz, not 500"):
        gpufd.higuchi(raw, window="2s", rate=500)
    with pytest.raises(ValueError, match="rate, in Hz, must be a number above 0"):
        gpufd.higuchi(X, window="2s", rate=0)
    with pytest.warns(RuntimeWarning, match="window=30 is in samples"):
        gpufd.katz(X, window=30, rate=500)


@pytest.mark.parametrize("name", ["sample_entropy", "approximate_entropy", "fuzzy_entropy"])
def test_a_tolerance_in_the_signals_unit_gets_a_warning_every_time(name):
    x = X[0, :200]
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="r is in standard deviations"):
            getattr(gpufd, name)(x, 2, 0.2 * x.std())
    assert np.isfinite(getattr(gpufd, name)(x, 2, 1))


def test_every_function_of_antropy_leads_to_its_equivalent():
    names = [name for name in dir(antropy) if callable(getattr(antropy, name)) and name[0] != "_"]
    for name in set(names) - set(ESTIMATORS):
        with pytest.raises(AttributeError, match=r"use gpufd\.\w+"):
            getattr(gpufd, name)
    with pytest.raises(AttributeError, match=r"use gpufd\.lempel_ziv$"):
        gpufd.lziv_complexity(X)
    with pytest.raises(ValueError, match=r"use higuchi$"):
        gpufd.fit("higuchi_fd", X)
    assert set(peer_names.ESTIMATOR_NAMES) <= set(ESTIMATORS)


def test_a_parameter_of_another_library_leads_to_its_equivalent():
    with pytest.raises(TypeError, match="gpufd calls order 'm'"):
        gpufd.permutation_entropy(X[0], order=3)
    with pytest.raises(TypeError, match="gpufd calls sf 'rate'"):
        gpufd.band_power(X, sf=100)
    with pytest.raises(TypeError, match="argument 'order'; it takes kmax"):
        gpufd.higuchi(X, order=3)
