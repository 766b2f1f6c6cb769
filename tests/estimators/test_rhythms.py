"""Band power and the envelope, against SciPy."""

import mne
import numpy as np
import pytest
from scipy import signal

import gpufd
from gpufd._backends.base import Backend
from tests.helpers import TOLERANCE, assert_close, contents, walks, write_edf

EDGES = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45)]


def by_welch(x, rate, edges=EDGES):
    f, density = signal.welch(x, rate, nperseg=min(x.shape[-1], round(2 * rate)))
    return np.stack([density[..., (a <= f) & (f < b)].sum(-1) * f[1] for a, b in edges], -1)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize(("rate", "n"), [(128, 1000), (173.61, 900), (100, 151)])
def test_band_power_is_welch_s(backend, dtype, rate, n):
    x = walks(3, n) + 500
    found = gpufd.band_power(x.astype(dtype), rate=rate, backend=backend)
    assert_close(found / by_welch(x, rate), np.ones((3, 5)), TOLERANCE[dtype])


@pytest.mark.parametrize("rate", [128, 250, 96, 150, 98, 99.5])
@pytest.mark.parametrize("step", [1, 0.5, 0.3, 5])
def test_windows_that_share_segments_are_as_if_alone(backend, rate, step):
    x = walks(2, round(12 * rate)).astype(np.float32)
    x[0, round(7.9 * rate)] = np.nan
    x[1, : round(2.5 * rate)] = x[1, 0]  # a flat segment, in a window that is not flat
    x[1] *= np.float32(2**-100)
    window, step = round(4 * rate), round(step * rate)
    alone = np.lib.stride_tricks.sliding_window_view(x, window, axis=1)[:, ::step].copy()
    options = {"rate": rate, "relative": True, "backend": backend}
    found = gpufd.band_power(x, window=window, step=step, **options).swapaxes(1, 2)
    np.testing.assert_array_equal(found, gpufd.band_power(alone, **options))
    expected = by_welch(alone.astype(float), rate)
    expected[np.isnan(alone).any(axis=2)] = np.nan
    assert_close(found, expected / expected.sum(axis=2, keepdims=True), 1e-5)


@pytest.mark.parametrize("length", [4, 6, 10, 16, 30, 54, 250, 1000, 4096])
def test_every_bin_of_each_kind_of_length_is_scipy_s(backend, length):
    x = walks(3, length)
    edges = [(k / 2, k / 2 + 0.5) for k in range(0, length // 2, 1 + length // 40)]
    bands = {f"band{number}": band for number, band in enumerate(edges)}
    found = gpufd.band_power(x, rate=length / 2, bands=bands, backend=backend)
    np.testing.assert_allclose(found, by_welch(x, length / 2, edges), rtol=1e-7)


@pytest.mark.parametrize("rate", [499.999, 500.001, 499.8, 1 / np.float32(0.002).item()])
@pytest.mark.parametrize("n", [400, 4000])
def test_a_rate_that_is_nearly_whole_moves_no_band_edge(rate, n):
    x = walks(2, n)
    assert_close(gpufd.band_power(x, rate=rate) / by_welch(x, 500), np.ones((2, 5)), 1e-9)


@pytest.mark.parametrize("error", [-1e-3, -1e-10, 1e-3])
@pytest.mark.parametrize(("rate", "n"), [(256, 333), (256, 480), (250, 378), (600, 400)])
def test_band_edges_hold_in_a_short_window_of_no_round_duration(rate, n, error):
    x = walks(2, n)
    ratios = gpufd.band_power(x, rate=rate + error) / gpufd.band_power(x, rate=rate)
    assert_close(ratios, np.ones((2, 5)), 1e-9)


@pytest.mark.parametrize("rate", [256, 259])  # which a CPU transforms in different ways
def test_shares_near_the_largest_float_are_right_or_nan(backend, rng, rate):
    x = rng.normal(size=2048) * np.linspace(1, 2, 2048)  # some segments overflow before others
    scales = np.geomspace(1e33, 1e38, 40)[:, None] / abs(x).max()
    shares = gpufd.band_power((x * scales).astype("f4"), rate=rate, relative=True, backend=backend)
    is_finite = np.isfinite(shares).all(axis=1)
    assert is_finite[0]
    expected = gpufd.band_power(x, rate=rate, relative=True)
    assert abs(shares[is_finite] / expected - 1).max() < 1e-3


def test_a_band_may_end_at_half_of_a_rate_that_is_nearly_whole():
    x = walks(900)
    assert_close(gpufd.band_power(x, rate=89.999) / by_welch(x, 90), np.ones(5), 1e-9)


def test_own_bands_and_shares():
    x, bands = walks(2, 1000), {"slow": (0, 2), "mu": (8, 12)}
    expected = by_welch(x, 128, [*bands.values(), (0, 12)])
    for given in (bands, "slow=0-2,mu=8-12"):
        found = gpufd.band_power(x, rate=128, bands=given, relative=True)
        assert_close(found, expected[:, :2] / expected[:, 2:], 1e-9)
    other = gpufd.band_power(x, rate=128, bands={"slow": (0, 2), "mu": (9, 12)})
    assert (other[:, 1] < expected[:, 1]).all()
    with pytest.raises(ValueError, match="gamma reaches 45 Hz"):
        gpufd.band_power(x, rate=64)
    with pytest.raises(TypeError, match="give it in Hz"):
        gpufd.band_power(x)


def test_the_rate_comes_from_a_recording_or_from_mne(tmp_path):
    x = walks(2, 1024)
    expected = by_welch(x, 128)
    gpufd.run(
        write_edf(tmp_path / "a.edf", x, rate=128), tmp_path / "r.h5", estimators="band_power"
    )
    table = gpufd.read_table(tmp_path / "r.h5", wide=True)
    assert table.band_power_alpha_C2.item() == pytest.approx(expected[1, 2], 1e-4)
    epochs = mne.EpochsArray(x[None] / 1e6, mne.create_info(2, 128, "eeg"), verbose="error")
    np.testing.assert_allclose(gpufd.band_power(epochs)[0], expected)
    features = gpufd.FractalFeatures("band_power").fit_transform(epochs)
    np.testing.assert_allclose(features[0], expected.T.ravel())
    halved = gpufd.multiscale("band_power", x, [2], rate=128, bands="alpha")[..., 0]
    np.testing.assert_allclose(halved, by_welch(gpufd.coarse_grain(x, 2), 64, [(8, 13)]))


@pytest.mark.parametrize(("low", "high"), [(8, 13), (1, 30), (40, 60)])
def test_the_envelope_is_hilbert_s(quick_backend, low, high):
    x = walks(2, 128 * 60)
    expected = abs(signal.hilbert(gpufd.bandpass(x, low, high, rate=128)))[:, 2000:-2000]
    found = gpufd.envelope(x, low, high, rate=128, backend=quick_backend)[:, 2000:-2000]
    assert_close(found, expected, 0.01 * np.sqrt(np.mean(expected**2)))


def test_a_run_s_envelope_does_not_depend_on_its_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(Backend, "chunk_samples", 2000)
    path = write_edf(tmp_path / "a.edf", x := walks(1, 64 * 600))
    gpufd.run(path, tmp_path / "r.h5", estimators="line_length", preprocess="envelope:8-13")
    expected = gpufd.line_length(gpufd.envelope(x, 8, 13, rate=64), window=512, step=256)
    assert_close(contents(tmp_path / "r.h5")["a/line_length/value"], expected, 1e-4)


@pytest.mark.parametrize("rate", [64, 250])
def test_alpha_dfa_of_white_noise_is_near_a_half_at_any_rate(tmp_path, rng, rate):
    path = write_edf(tmp_path / "a.edf", rng.normal(0, 100, (8, 600 * rate)), rate=rate)
    gpufd.run(path, tmp_path / "r.h5", preset="alpha_dfa")
    assert contents(tmp_path / "r.h5")["a/alpha_dfa/value"].mean() == pytest.approx(0.52, abs=0.04)


def test_alpha_dfa_of_real_eeg(data, tmp_path):
    gpufd.run(data / "recordings/eegmat_Subject00_1.edf", tmp_path / "r.h5", preset="alpha_dfa")
    assert gpufd.read_table(tmp_path / "r.h5").value.mean() == pytest.approx(0.68, abs=0.03)
