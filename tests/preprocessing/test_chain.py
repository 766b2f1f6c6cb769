import json

import h5py
import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._preprocessing.filters import Highpass
from tests.helpers import assert_close, contents, walks, write_edf

CHAIN = ["bandpass:low=2,high=20", "notch:frequency=10,width=4", "wavelet_denoise:level=3"]
CUT = {"estimators": ["higuchi", "katz:distance=euclidean"], "window": 4}


def by_functions(x):
    x = gpufd.notch(gpufd.bandpass(x, 2, 20, rate=64, backend="numpy"), 10, 4, rate=64)
    return gpufd.wavelet_denoise(x, 3, backend="numpy")


@pytest.mark.parametrize("chunk", [3 * 700, 3 * 2048, 10**6])
@pytest.mark.parametrize("max_kept", [0, 10**6])
def test_a_chain_is_its_functions_wherever_chunks_are_cut(
    backend_name, chunk, max_kept, tmp_path, monkeypatch
):
    monkeypatch.setattr("gpufd._preprocessing.chain.MAX_KEPT_SAMPLES", max_kept)
    x = walks(3, 64 * 100)
    np.save(tmp_path / "a.npy", x)
    monkeypatch.setattr(type(_backends.choose_backend(backend_name)), "chunk_samples", chunk)
    options = {"rate": 64, "preprocess": CHAIN, "backend": backend_name, **CUT}
    gpufd.run(tmp_path / "a.npy", tmp_path / "r.h5", **options)
    found, clean = contents(tmp_path / "r.h5"), by_functions(x)
    assert_close(found["a/higuchi/value"], gpufd.higuchi(clean, window=256), 1e-7)
    assert_close(found["a/katz/value"], gpufd.katz(clean, "euclidean", window=256), 1e-7)


def test_a_resampled_recording_is_denoised_alike_whether_or_not_it_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(type(_backends.choose_backend("auto")), "chunk_samples", 3 * 700)
    path = write_edf(tmp_path / "a.edf", walks(3, 64 * 100 + 64))
    options = {"preprocess": "resample:50,wavelet_denoise:3", "bands": "theta", **CUT}
    gpufd.run(path, tmp_path / "kept.h5", **options)
    monkeypatch.setattr("gpufd._preprocessing.chain.MAX_KEPT_SAMPLES", 0)
    gpufd.run(path, tmp_path / "streamed.h5", **options)
    kept, streamed = (contents(tmp_path / name) for name in ("kept.h5", "streamed.h5"))
    assert_close(kept["a/higuchi_theta/value"], streamed["a/higuchi_theta/value"], 1e-6)


def test_chunks_are_longer_than_a_slow_filters_margins(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", x := walks(40, 64 * 600))
    monkeypatch.setattr(type(_backends.choose_backend("auto")), "chunk_samples", 40 * 300)
    filtered, apply = [], Highpass.apply
    monkeypatch.setattr(Highpass, "apply", lambda *a: filtered.append(a[2].size) or apply(*a))
    gpufd.run(tmp_path / "a.npy", tmp_path / "r.h5", rate=64, preprocess="highpass:0.5", **CUT)
    assert len(filtered) > 1
    assert sum(filtered) < 2 * x.size


def test_counts_are_calibrated_and_the_chain_is_recorded_in_order(backend_name, tmp_path):
    x = walks(3, 64 * 40)
    path = write_edf(tmp_path / "a.edf", x)
    gpufd.run(path, tmp_path / "r.h5", preprocess=",".join(CHAIN), backend=backend_name, **CUT)
    expected = gpufd.higuchi(by_functions(x), window=256)
    assert_close(contents(tmp_path / "r.h5")["a/higuchi/value"], expected, 1e-4)
    with h5py.File(tmp_path / "r.h5") as file:
        steps = json.loads(file.attrs["settings"])["preprocess"]
    assert [step["name"] for step in steps] == ["bandpass", "notch", "wavelet_denoise"]
    assert steps[0] == {"name": "bandpass", "low": 2, "high": 20, "order": 4}


def test_ica_in_a_chain_gives_the_same_components_everywhere(
    backend_name, tmp_path, rng, monkeypatch
):
    x = rng.normal(size=(3, 3)) @ rng.laplace(size=(3, 64 * 40))
    np.save(tmp_path / "a.npy", x)
    monkeypatch.setattr(type(_backends.choose_backend(backend_name)), "chunk_samples", 3 * 600)
    chain = ["moving_average:k=1", "ica"]
    options = {"rate": 64, "preprocess": chain, "backend": backend_name, **CUT}
    gpufd.run(tmp_path / "a.npy", tmp_path / "r.h5", **options)
    found = contents(tmp_path / "r.h5")
    assert found["a/higuchi/channel"].tolist() == ["IC1", "IC2", "IC3"]
    components = gpufd.ica(gpufd.moving_average(x, 1, backend="numpy"), backend="numpy")
    assert_close(found["a/higuchi/value"], gpufd.higuchi(components, window=256), 1e-7)


def test_nan_and_flat_stretches_cost_only_their_own_windows(backend_name, tmp_path):
    x = walks(2, 256 * 20)
    x[0, 256 * 5 + 128] = np.nan
    x[1, 256 * 10 : 256 * 12] = 7
    np.save(tmp_path / "a.npy", x)
    options = {"rate": 64, "preprocess": CHAIN, "backend": backend_name, **CUT}
    gpufd.run(tmp_path / "a.npy", tmp_path / "r.h5", **options)
    found = contents(tmp_path / "r.h5")
    assert np.argwhere(np.isnan(found["a/higuchi/value"])).tolist() == [[0, 5], [1, 10], [1, 11]]
    assert found["a/higuchi/repeats"][1, 10] == 1


@pytest.mark.parametrize(
    ("preset", "inputs", "series", "shape"),
    [
        ("li2021", "chbmit-excerpts/chb01/chb01_16.edf", "chb01_16/rse_f2sc", (23, 61)),
        ("khoa2012", "chbmit-excerpts/chb01/chb01_16.edf", "chb01_16/higuchi", (19, 14)),
        ("lucas2023", "chbmit-excerpts/chb01/chb01_16.edf", "chb01_16/cross_wavelet", (19, 19, 2)),
        ("rahmawati2021", "bonn/S/S001.txt", "S001/variance_fd", (20, 1, 1)),
    ],
)
def test_each_papers_preset_runs_on_its_data(data, tmp_path, preset, inputs, series, shape):
    window = 30 if preset == "lucas2023" else None  # no excerpt lasts the paper's two minutes
    assert gpufd.run(data / inputs, tmp_path / "r.h5", preset=preset, window=window).failed == {}
    values = contents(tmp_path / "r.h5")[f"{series}/value"]
    assert values.shape == shape
    assert np.isfinite(values).all()


def test_a_users_preset_and_options_that_replace_it(tmp_path):
    path, preset = write_edf(tmp_path / "a.edf", walks(2, 64 * 20)), tmp_path / "mine.toml"
    text = 'window = 4\nstep = 1\nestimators = ["katz", {name = "higuchi", kmax = 5}]'
    preset.write_text(text, "utf-16")
    gpufd.run(path, tmp_path / "one.h5", preset=preset)
    expected = gpufd.higuchi(walks(2, 64 * 20), 5, window=256, step=64)
    assert_close(contents(tmp_path / "one.h5")["a/higuchi/value"], expected, 1e-4)
    gpufd.run(path, tmp_path / "two.h5", preset=preset, window=10)
    assert contents(tmp_path / "two.h5")["a/katz/start_s"].tolist() == [0, 10]


@pytest.mark.parametrize(
    ("text", "message"),
    [("windw = 4", "'window'"), ("window = ", "Invalid value"), ("estimators = [3]", "higuchi")],
)
def test_a_faulty_preset_is_named(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(ValueError, match=f"mine.toml: .*{message}.*correct the preset"):
        gpufd.run(tmp_path, tmp_path / "r.h5", preset=tmp_path / "mine.toml")


@pytest.mark.parametrize("chunk", [3 * 900, 10**6])
@pytest.mark.parametrize("rate", [50, 96])
def test_resampling_in_the_middle_of_a_chain(backend_name, chunk, rate, tmp_path, monkeypatch):
    x = walks(3, 64 * 60 + 5)
    x[1, 64 * 19 : 64 * 25] = 3
    np.save(tmp_path / "a.npy", x)
    monkeypatch.setattr(type(_backends.choose_backend(backend_name)), "chunk_samples", chunk)
    chain = f"highpass:2,average_reference,resample:rate={rate},lowpass:20,wavelet_denoise:2"
    options = {"rate": 64, "preprocess": chain, "backend": backend_name, **CUT}
    gpufd.run(tmp_path / "a.npy", tmp_path / "r.h5", **options)
    x = gpufd.resample(gpufd.average_reference(gpufd.highpass(x, 2, rate=64)), rate, rate=64)
    expected = gpufd.higuchi(
        gpufd.wavelet_denoise(gpufd.lowpass(x, 20, rate=rate), 2), window=4 * rate
    )
    expected[1, 5] = np.nan  # it was flat as recorded
    found = contents(tmp_path / "r.h5")
    assert_close(found["a/higuchi/value"], expected, 1e-7)
    assert found["a/higuchi/start_s"].tolist() == list(range(0, 60, 4))


def test_an_average_reference_costs_multivariate_estimates_a_channel(tmp_path):
    path = write_edf(tmp_path / "a.edf", x := walks(4, 64 * 120))
    summary = gpufd.run(path, tmp_path / "r.h5", preprocess="average_reference")
    found = contents(tmp_path / "r.h5")
    expected = gpufd.eigen_wavelet((x - x.mean(axis=0))[:3])
    assert_close(found["a/eigen_wavelet/value"][:, 0], expected, 1e-4)
    assert len(found["a/higuchi/value"]) == 4
    assert any("leave one out: C4" in note for note in summary.notes)


def test_each_band_is_its_own_bandpass(backend_name, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", x := walks(2, 64 * 100))
    monkeypatch.setattr(type(_backends.choose_backend(backend_name)), "chunk_samples", 4000)
    options = {"rate": 64, "bands": "alpha,slow=1-3.5", "backend": backend_name, **CUT}
    gpufd.run(tmp_path / "a.npy", tmp_path / "r.h5", **options)
    for name, band in (("alpha", (8, 13)), ("slow", (1, 3.5))):
        expected = gpufd.higuchi(gpufd.bandpass(x, *band, rate=64), window=256)
        assert_close(contents(tmp_path / "r.h5")[f"a/higuchi_{name}/value"], expected, 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preprocess": "bandpass:4-8,bandpass:8,13"}, "--bands"),
        ({"preprocess": "highpass:20,lowpass:4"}, "--bands"),
        ({"preprocess": "lowpass:4", "bands": "beta"}, "nothing of beta"),
        ({"bands": "gamma"}, "below 32 Hz"),
        ({"bands": "kappa"}, "one of delta"),
        ({"preprocess": "resample"}, "resample:rate=128"),
    ],
)
def test_filters_that_leave_nothing_are_refused(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        gpufd.run(write_edf(tmp_path / "a.edf", walks(2, 640)), tmp_path / "r.h5", **options)
