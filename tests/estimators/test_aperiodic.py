"""The aperiodic exponent, against fooof and against spectra that are known."""

import json
import warnings
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from scipy.signal import welch

import gpufd
from gpufd._ops import aperiodic
from gpufd._ops import welch as welch_ops
from tests.helpers import assert_close, cli, read_with_edfio, walks, write_edf

NAMES = ["exponent", "offset", "peak_frequency", "peak_power", "r_squared"]


def shaped_noise(log_density, seconds, size, rate=128):
    """Return Gaussian noise whose one-sided density is 10 ** log_density(f)."""
    n = seconds * rate
    frequencies = np.fft.rfftfreq(n, 1 / rate).clip(min=0.5)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=(size, n)))
    return np.fft.irfft(white * np.sqrt(10 ** log_density(frequencies) * rate / 2))


def with_alpha(f):
    return 3 - 1.5 * np.log10(f) + 0.9 * np.exp(-0.5 * ((f - 10.2) / 1.2) ** 2)


def test_a_known_line_and_peak(quick_backend):
    x = shaped_noise(with_alpha, seconds=600, size=8)
    parameters = gpufd.aperiodic(x, 128, backend=quick_backend)
    assert_close(parameters.mean(axis=0), [1.5, 3, 10.2, 0.9, 1], 0.04)


def test_a_plain_power_law_has_no_peak(quick_backend):
    x = shaped_noise(lambda f: 1 - np.log10(f), seconds=600, size=8)
    parameters = gpufd.aperiodic(x, 128, backend=quick_backend)
    assert_close(parameters.mean(axis=0), [1, 1, np.nan, np.nan, 1], 0.02)
    assert np.isnan(parameters[:, 2:4]).all()


@pytest.mark.parametrize(("rate", "segment", "n"), [(128, 2, 999), (173.61, 1, 999), (80, 4, 250)])
def test_with_no_peaks_it_is_the_line_through_scipys_spectrum(backend, rate, segment, n):
    x = 30 * walks(3, n)
    frequencies, density = welch(x, rate, nperseg=min(n, round(segment * rate)))
    is_fitted = (frequencies >= 2) & (frequencies <= 40)
    slope, offset = np.polyfit(
        np.log10(frequencies[is_fitted]), np.log10(density[:, is_fitted].T), 1
    )
    parameters = gpufd.aperiodic(x, rate, segment=segment, max_peaks=0, backend=backend)
    assert_close(parameters[:, :2], np.transpose([-slope, offset]), 1e-9)


def test_a_rate_just_beside_a_whole_one_has_the_same_bins():
    x = walks(4000)
    for rate in (499.999, 500.001):
        assert_close(gpufd.aperiodic(x, rate)[:2], gpufd.aperiodic(x, 500)[:2], 1e-4)


def test_the_kernel_follows_numpy_and_no_value_depends_on_its_neighbours(backend, monkeypatch):
    monkeypatch.setattr(aperiodic, "MAX_SCRATCH_BYTES", 1)  # so that each team is a launch
    x = shaped_noise(with_alpha, seconds=6, size=35)
    x[1] = 0
    x[2, 5] = np.nan
    options = {"rate": 128, "high": 20, "max_peaks": 4}
    together = gpufd.aperiodic(x, backend=backend, **options)
    assert_close(together, gpufd.aperiodic(x, backend="numpy", **options), 1e-7)
    assert np.isnan(together[1:3]).all()
    assert_close(gpufd.aperiodic(x[[34, 3]], backend=backend, **options), together[[34, 3]], 1e-300)


@pytest.mark.parametrize(
    "options",
    [
        {"peak_width": (0.02, 30), "max_peaks": 12, "min_peak_height": 0, "peak_threshold": 1},
        {"peak_width": (2, 2)},
        {"low": 8, "high": 10},
        {"low": 0.1, "high": 64, "segment": 8},
    ],
)
def test_the_kernel_follows_numpy_with_other_settings(options):
    x = shaped_noise(with_alpha, seconds=30, size=9)
    expected = gpufd.aperiodic(x, 128, backend="numpy", **options)
    assert_close(gpufd.aperiodic(x, 128, backend="native", **options), expected, 1e-6)


def test_it_shares_the_spectrum_with_band_power(tmp_path, monkeypatch):
    launches = []
    launch = welch_ops._launch_spectra
    monkeypatch.setattr(welch_ops, "_launch_spectra", lambda *a: launches.append(1) or launch(*a))
    gpufd.extract_features(walks(2048), "aperiodic,band_power", rate=256, backend="native")
    assert len(launches) == 1


def test_in_tables_streams_and_scikit_learn():
    x = shaped_noise(with_alpha, seconds=16, size=1)
    expected = gpufd.aperiodic(x, 128, high=30, peak_width=(2, 6), window="8s")[0].T
    spec = "aperiodic:high=30,peak_width=2/6"
    table = gpufd.extract_features(x, spec, wide=True, rate=128, window=8)
    assert_close(table[[f"aperiodic_{name}_ch1" for name in NAMES]], expected, 1e-12)
    stream = gpufd.Stream("aperiodic", "8s", rate=128, high=30, peak_width=(2, 6))
    assert_close(np.hstack([stream.push(part) for part in np.split(x[0], 4)]).T, expected, 0)
    features = gpufd.FractalFeatures(f"{spec},rate=128")
    assert_close(features.fit_transform(x.reshape(2, 1, -1)), expected, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"low": 0}, "above 0 Hz"),
        ({"high": 65}, "only frequencies up to 64 Hz"),
        ({"low": 9, "high": 10.5}, "4 bins"),
        ({"low": 9, "high": 8}, "above low"),
        ({"peak_width": (8, 1)}, "the minimum and maximum"),
        ({"peak_width": 3}, "the minimum and maximum"),
        ({"max_peaks": -1}, "max_peaks"),
        ({"peak_threshold": -1}, "0 or more"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gpufd.aperiodic(walks(1024), 128, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preprocess": "bandpass:1-30"}, "bandpass at 30 Hz"),
        ({"preprocess": "highpass:2"}, "highpass at 2 Hz"),
        ({"preprocess": "notch:50", "estimators": "aperiodic:high=49.5"}, "notch at 50 Hz"),
        ({"preprocess": "resample:rate=80"}, "resample at 34 Hz"),
        ({"preprocess": "moving_average"}, "moving_average at 16.2 Hz"),
        ({"bands": "broad=1-35"}, "bandpass at 35 Hz"),
    ],
)
def test_a_run_warns_of_a_filter_within_the_range(options, cause):
    with pytest.warns(RuntimeWarning, match=f"reaches .*{cause}"):
        gpufd.extract_features(walks(2048), rate=256, **{"estimators": "aperiodic"} | options)


def test_filters_outside_the_range_get_no_warning_and_a_headers_do(tmp_path):
    steps = ["bandpass:0.5-70", "notch:50", "resample:rate=128"]
    table = gpufd.extract_features(walks(2048), "aperiodic", rate=256, preprocess=steps)
    assert table.attrs["notes"] == []

    signal = edfio.EdfSignal(walks(2048), 256, label="C3", prefiltering="HP:0.3s LP:35Hz N:50")
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    summary = gpufd.run(tmp_path / "a.edf", tmp_path / "r.h5", estimators="aperiodic")
    (note,) = [note for note in summary.notes if "reaches" in note]
    assert "LP at 35 Hz in a header" in note

    raw = mne.io.RawArray(walks(1, 2048) / 1e6, mne.create_info(1, 256, "eeg"), verbose="error")
    with pytest.warns(RuntimeWarning, match="LP at 30 Hz"):
        gpufd.extract_features(raw.filter(None, 30, verbose="error"), "aperiodic")


def test_the_picture_has_the_spectrum_the_line_and_the_peaks(tmp_path):
    x = shaped_noise(with_alpha, seconds=30, size=3)
    exponent, offset, _, peak_power, _ = gpufd.aperiodic(x[2], 128)
    spectrum, line, model = gpufd.plots.aperiodic_spectrum(x, 128).axes[2].lines
    frequencies, density = spectrum.get_data()
    assert_close(density / welch(x[2], 128, nperseg=256)[1][4:81], np.ones(77), 1e-9)
    assert_close(np.log10(line.get_ydata()), offset - exponent * np.log10(frequencies), 1e-6)
    assert_close(np.log10(model.get_ydata() / line.get_ydata()).max(), peak_power, 0.1)

    path = write_edf(tmp_path / "a.edf", x.round(), rate=128)
    assert cli("plot", "spectrum", path, "-e", "aperiodic", "-o", tmp_path / "a.png").exit_code == 0
    assert Path(tmp_path / "a.png").stat().st_size


def assert_near_fooof(differences):
    assert np.median(abs(differences)) < 1e-4
    assert np.quantile(abs(differences), 0.95) < 0.01


def test_the_stored_values_of_fooof(data, quick_backend):
    differences = []
    for case in json.loads((data / "expected/aperiodic.json").read_text())["windows"]:
        signal = edfio.read_edf(data / case["file"]).get_signal(case["channel"])
        rate = signal.sampling_frequency
        x = signal.data[round(case["start"] * rate) :][: round(case["seconds"] * rate)]
        plain = gpufd.aperiodic(x, rate, max_peaks=0, backend=quick_backend)
        assert_close(plain[[1, 0]], case["no_peaks"], 1e-6)
        parameters = gpufd.aperiodic(x, rate, backend=quick_backend)
        differences.append(parameters[[1, 0, 4]] - case["fooof"])
    for column in np.transpose(differences):
        assert_near_fooof(column)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "n_files", "rate"),
    [("siena-seizures/*/*_sz.edf", 2, 500), ("chbmit-excerpts/*/*.edf", 5, 256)],
)
def test_a_run_on_real_seizures_agrees_with_fooof(data, pattern, n_files, rate):
    with warnings.catch_warnings(record=True):  # it resets the filters, and calls itself outdated
        from fooof import FOOOF
    differences = []
    for path in sorted(data.glob(pattern))[:n_files]:
        table = gpufd.extract_features(path, "aperiodic", window=8)
        exponents = table.query("estimator == 'aperiodic_exponent'")["value"]
        n = 8 * rate
        samples = read_with_edfio(path)
        windows = samples[:, : samples.shape[1] // n * n].reshape(-1, n)
        for x, exponent in zip(windows, exponents, strict=True):
            model = FOOOF((1, 8), max_n_peaks=6, min_peak_height=0.1, verbose=False)
            model.fit(*welch(x, rate, nperseg=2 * rate), freq_range=(2, 40))
            differences.append(exponent - model.aperiodic_params_[1])
    assert_near_fooof(np.array(differences))
