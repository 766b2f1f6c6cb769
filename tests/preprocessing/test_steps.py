from functools import partial

import numpy as np
import pytest
import pywt
from scipy import ndimage, signal

import gpufd
from gpufd._preprocessing.butterworth import design_sections
from tests.helpers import TOLERANCE, assert_close, walks

TYPES = ["float64", "float32", "int16"]
STEPS = {
    "bandpass": partial(gpufd.bandpass, rate=256),
    "notch": partial(gpufd.notch, rate=256),
    "wavelet_denoise": gpufd.wavelet_denoise,
    "moving_average": gpufd.moving_average,
}


def assert_same_signal(found, expected, dtype="float64"):
    assert_close(found, expected, TOLERANCE[dtype] / 10 * np.nanmax(abs(expected)))


def denoised_by_pywavelets(x, level=5, wavelet="db4", rule="per_level", mode="soft"):
    approximation, *details = pywt.wavedec(x, wavelet, level=level)
    for j, own in enumerate(list(details)):
        noise = own if rule == "per_level" else pywt.dwt(x, wavelet)[1]
        limit = np.median(abs(noise)) / 0.6745 * np.sqrt(2 * np.log(len(x)))
        details[j] = pywt.threshold(own, limit, mode)
    return pywt.waverec([approximation, *details], wavelet)[: len(x)]


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("n", "band", "order"), [(1099, (0.7, 45), 4), (9001, (20, 40), 5)])
def test_bandpass_is_sosfiltfilt(backend, dtype, n, band, order):
    x = walks(3, n)
    expected = signal.sosfiltfilt(signal.butter(order, band, "bandpass", output="sos", fs=256), x)
    found = gpufd.bandpass(x.astype(dtype), *band, rate=256, order=order, backend=backend)
    assert found.dtype == (np.float64 if dtype == "float64" else np.float32)
    assert_same_signal(found, expected, dtype)


def test_a_long_row_is_filtered_as_one(quick_backend):
    x = walks(300_001) + 1e6
    expected = signal.sosfiltfilt(signal.butter(4, (0.7, 45), "bandpass", output="sos", fs=256), x)
    assert_same_signal(gpufd.bandpass(x, rate=256, backend=quick_backend), expected)


def test_notch_is_sosfiltfilt_and_removes_the_hum(backend):
    x = walks(3000)
    hum = 50 * np.sin(2 * np.pi * 50 * np.arange(3000) / 256)
    found = gpufd.notch(x + hum, 50, rate=256, backend=backend)
    sections = signal.butter(4, (49, 51), "bandstop", output="sos", fs=256)
    assert_same_signal(found, signal.sosfiltfilt(sections, x + hum))
    assert (found - x)[1000:2000].std() < 0.1 * hum.std()


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(
    "options", [{}, {"rule": "finest"}, {"level": 2, "wavelet": "sym6"}, {"wavelet": "bior2.2"}]
)
def test_denoising_is_pywavelets(backend, dtype, options):
    for n in (700, 1001):
        x = walks(2, n)
        x[:, 300:310] += 2000  # so that some details pass the threshold
        expected = np.array([denoised_by_pywavelets(row, **options) for row in x])
        found = gpufd.wavelet_denoise(x.astype(dtype), **options, backend=backend)
        assert_same_signal(found, expected, dtype)


def test_hard_thresholds(backend):
    x = walks(900) + 3000 * (np.arange(900) > 400)
    found = gpufd.wavelet_denoise(x, mode="hard", backend=backend)
    assert_same_signal(found, denoised_by_pywavelets(x, mode="hard"))


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("n", "k"), [(5, 3), (100, 0), (9000, 3), (333, 40)])
def test_moving_average_is_scipys(backend, dtype, n, k):
    x = walks(2, n)
    found = gpufd.moving_average(x.astype(dtype), k, backend=backend)
    assert_same_signal(found, ndimage.uniform_filter1d(x, 2 * k + 1), dtype)


def test_coarse_graining_drops_the_remainder(backend):
    x = walks(101, 3)
    found = gpufd.coarse_grain(x, 7, axis=0, backend=backend)
    assert_same_signal(found, x[:98].reshape(14, 7, 3).mean(axis=1))


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_sample_spoils_only_its_surroundings(backend, name, bad):
    x = walks(2, 12_000)
    clean = STEPS[name](x, backend="numpy")
    x[0, 200] = bad
    found = STEPS[name](x, backend=backend)
    assert not np.isfinite(found[0, 200])
    assert np.isfinite(found[0, 500:]).all()
    assert_same_signal(found[1], clean[1])
    assert_close(found[0, 6000:], clean[0, 6000:], 0.01 * abs(clean).max())


def test_a_flat_stretch_does_not_switch_denoising_off(backend, rng):
    x = rng.normal(size=6000)
    x[2000:] = 5
    assert gpufd.wavelet_denoise(x, backend=backend)[:1800].std() < 0.3


@pytest.mark.parametrize("name", STEPS)
def test_volts_and_microvolts_give_the_same_shape(backend, name):
    x = walks(1100).astype(np.float32)
    in_volts = STEPS[name](x * np.float32(2**-30), backend=backend)
    assert_same_signal(in_volts * 2**30, STEPS[name](x, backend=backend), "float32")


def test_ica_unmixes_and_leaves_out_what_adds_nothing(backend, rng):
    sources = rng.laplace(size=(3, 4000))
    x = rng.normal(size=(3, 3)) @ sources * 1e-6
    x = np.vstack([x, x[0] - x[1], np.zeros(4000)])
    found = gpufd.ica(x, backend=backend)
    assert found.shape == sources.shape
    assert abs(np.corrcoef(found, sources)[:3, 3:]).max(axis=0).min() > 0.99
    assert_close(found.std(axis=1), np.ones(3), 1e-6)
    assert_close(found, gpufd.ica(x, backend="numpy"), 1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(gpufd.bandpass, rate=64), "only frequencies below 32 Hz"),
        (partial(gpufd.bandpass, low=50, rate=256), "low must be below high"),
        (partial(gpufd.bandpass, low=1e-7, rate=256), "never settles"),
        (partial(gpufd.notch, rate=0), "rate must be a number above 0"),
        (gpufd.wavelet_denoise, "a lower level"),
        (partial(gpufd.wavelet_denoise, wavelet="morl"), "discrete wavelet"),
        (partial(gpufd.moving_average, k=-1), "k must be a whole number"),
        (partial(gpufd.coarse_grain, tau=101), "a smaller tau"),
        (partial(gpufd.ica, components=3), "from 1 to 2"),
    ],
)
def test_impossible_parameters_say_the_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call(walks(2, 100))


def test_long_rows_go_in_pieces_with_the_same_result(backend, monkeypatch):
    x = walks(2, 5003)
    works = (
        lambda: gpufd.bandpass(x, 8, 20, rate=64, backend=backend),
        lambda: gpufd.moving_average(x, backend=backend),
        lambda: gpufd.coarse_grain(x, 7, backend=backend),
    )
    expected = [work() for work in works]
    monkeypatch.setattr(gpufd._preprocessing.functions, "MAX_PIECE_SAMPLES", 1000)
    for work, whole in zip(works, expected, strict=True):
        assert_close(work(), whole, 1e-9)


@pytest.mark.parametrize("order", [2, 7])
def test_a_narrow_filter_over_many_lanes_and_teams_is_scipy_s(backend, order):
    from scipy import signal

    x = walks(40_000) + 5000
    expected = signal.sosfiltfilt(signal.butter(order, (3, 5), "bandpass", output="sos", fs=64), x)
    assert_close(gpufd.bandpass(x, 3, 5, rate=64, order=order, backend=backend), expected, 1e-8)
    x[[100, 101, 20_000, -1]] = np.nan
    expected = gpufd.bandpass(x, 3, 5, rate=64, order=order, backend="numpy")
    assert_close(gpufd.bandpass(x, 3, 5, rate=64, order=order, backend=backend), expected, 1e-8)


@pytest.mark.parametrize("order", [1, 3, 4])
@pytest.mark.parametrize(("kind", "frequency"), [("highpass", 1), ("lowpass", 64)])
def test_one_sided_filters_are_scipys(backend, kind, frequency, order):
    x = walks(3, 1500)
    expected = signal.sosfiltfilt(signal.butter(order, frequency, kind, fs=256, output="sos"), x)
    found = getattr(gpufd, kind)(x, frequency, rate=256, order=order, backend=backend)
    assert_same_signal(found, expected)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("up", "down"), [(1, 2), (25, 32), (3, 1), (1, 1)])
def test_resample_is_scipys_in_any_pieces(backend, up, down, dtype, monkeypatch):
    monkeypatch.setattr("gpufd._preprocessing.functions.MAX_PIECE_SAMPLES", 100)
    x = walks(2, 1001)
    found = gpufd.resample(x.astype(dtype), 256 * up / down, rate=256, backend=backend)
    assert_same_signal(found, gpufd.resample(x, 256 * up / down, rate=256, backend="numpy"), dtype)
    # SciPy's own gain varies by up to a thousandth from sample to sample, unless `up` is 1.
    by_scipy = signal.resample_poly(x, up, down, axis=1, padtype="edge")
    assert_close(found, by_scipy, (1e-3 if up > 1 else 1e-6) * abs(x).max())


def test_resample_spreads_nan_only_as_far_as_its_filter(backend):
    x = walks(400)
    x[200] = np.nan
    found = gpufd.resample(x, 2, rate=3, backend=backend)
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(124, 144))


@pytest.mark.parametrize("dtype", TYPES)
def test_average_reference(backend, dtype):
    x = walks(2, 5, 1100)
    found = gpufd.average_reference(x.astype(dtype), backend=backend)
    assert_same_signal(found, x - x.mean(axis=1, keepdims=True), dtype)


@pytest.mark.parametrize("order", [1, 2, 5, 8, 12])
def test_every_order_is_scipy_s_whatever_the_other_rows_hold(quick_backend, order):
    x = walks(5, 40_000)
    for function, kind, band in [
        (partial(gpufd.bandpass, low=4, high=30), "bandpass", (4, 30)),
        (partial(gpufd.notch, frequency=50, width=8), "bandstop", (46, 54)),
    ]:
        apply_filter = partial(function, rate=256, order=order, backend=quick_backend)
        sections = signal.butter(order, band, kind, output="sos", fs=256)
        filtered = apply_filter(x)
        assert_same_signal(filtered, signal.sosfiltfilt(sections, x))
        beside_a_gap = np.vstack([np.where(np.arange(40_000) == 99, np.nan, 1), x[3]])
        np.testing.assert_array_equal(apply_filter(beside_a_gap)[1], filtered[3])


@pytest.mark.parametrize(
    ("kind", "band"),
    [
        ("lowpass", (0.5,)),
        ("lowpass", (127,)),
        ("highpass", (0.5,)),
        ("highpass", (100,)),
        ("bandpass", (0.5, 120)),
        ("bandpass", (9.9, 10.1)),
        ("bandstop", (59.5, 60.5)),
        ("bandstop", (20, 60)),
    ],
)
def test_the_design_of_every_order_filters_as_scipy_s_does(kind, band):
    x = walks(5000)
    for order in range(1, 13):
        by_scipy = signal.butter(order, np.squeeze(band), kind, output="sos", fs=256)
        filtered = signal.sosfiltfilt(design_sections(kind, band, order, 256), x)
        assert_close(filtered, signal.sosfiltfilt(by_scipy, x), 1e-9 * abs(x).max())


def test_a_filter_with_very_long_margins_is_scipy_s(quick_backend):
    x = walks(300_000)
    expected = signal.sosfiltfilt(signal.butter(4, 0.05, "highpass", output="sos", fs=256), x)
    assert_same_signal(gpufd.highpass(x, 0.05, rate=256, backend=quick_backend), expected)
