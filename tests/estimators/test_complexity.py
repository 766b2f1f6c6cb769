"""Entropies and multifractals, against peers on real EEG and against known truths."""

import math
from functools import partial
from importlib import import_module

import edfio
import h5py
import MFDFA
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpufd
from gpufd import signals
from gpufd._ops import symbols
from tests.helpers import TOLERANCE, assert_close, cli, contents, walks

SCALES, Q = [16, 23, 32, 45, 64, 91, 128], np.array([-5, -3, -1, 1, 3, 5])


def peers_mfdfa(x, order=1):
    lags, fluctuations = MFDFA.MFDFA(x, np.array(SCALES), order, Q)
    return np.polyfit(np.log(lags), np.log(fluctuations), 1)[0]


def antropy(name, *arguments, **options):
    """One of its functions. Importing it compiles them all, which is why its tests are slow."""
    return lambda x: getattr(import_module("antropy"), name)(x, *arguments, **options)


PEERS = [
    ("sample_entropy", {}, antropy("sample_entropy")),
    ("sample_entropy", {"m": 3}, antropy("sample_entropy", order=3)),
    ("sample_entropy", {"tolerance": 9.0}, antropy("sample_entropy", tolerance=9.0)),
    ("approximate_entropy", {}, antropy("app_entropy")),
    ("permutation_entropy", {}, antropy("perm_entropy")),
    (
        "permutation_entropy",
        {"m": 5, "delay": 2, "normalize": True},
        antropy("perm_entropy", 5, 2, True),
    ),
    ("spectral_entropy", {}, antropy("spectral_entropy", sf=256)),
    (
        "spectral_entropy",
        {"method": "welch", "segment": 201, "normalize": True},
        antropy("spectral_entropy", 256, "welch", 201, True),
    ),
    ("svd_entropy", {}, antropy("svd_entropy")),
    ("svd_entropy", {"m": 10, "delay": 2}, antropy("svd_entropy", 10, 2)),
    ("lempel_ziv", {}, lambda x: antropy("lziv_complexity", True)(x > np.median(x))),
    ("lempel_ziv", {"threshold": "mean"}, lambda x: antropy("lziv_complexity", True)(x > x.mean())),
    (
        "lempel_ziv",
        {"threshold": 7, "normalize": False},
        lambda x: antropy("lziv_complexity")(x > 7),
    ),
    ("hjorth_mobility", {}, lambda x: antropy("hjorth_params")(x)[0]),
    ("hjorth_complexity", {}, lambda x: antropy("hjorth_params")(x)[1]),
    ("line_length", {}, lambda x: abs(np.diff(x)).mean()),
    ("zero_crossings", {}, antropy("num_zerocross")),
    ("mfdfa", {"scales": SCALES, "q": Q}, peers_mfdfa),
    ("mfdfa", {"scales": SCALES, "q": Q, "order": 2}, partial(peers_mfdfa, order=2)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options", "peer"), PEERS)
def test_values_match_the_peers_on_real_eeg(eeg, backend, name, options, peer):
    for dtype in ("float64", "float32"):
        x = eeg[::8, 2560:3584].astype(dtype)
        expected = [peer(each.astype(float)) for each in x]
        assert_close(
            getattr(gpufd, name)(x, **options, backend=backend), expected, TOLERANCE[dtype]
        )


def test_white_noise(quick_backend):
    x = signals.fgn(2048, 0.5, size=40, seed=0)
    truths = {
        gpufd.sample_entropy: -math.log(math.erf(0.1)),
        gpufd.hjorth_mobility: math.sqrt(2),
        gpufd.hjorth_complexity: math.sqrt(1.5),
        gpufd.permutation_entropy: math.log2(6),
        gpufd.line_length: 2 / math.sqrt(math.pi),
    }
    for function, truth in truths.items():
        assert function(x, backend=quick_backend).mean() == pytest.approx(truth, abs=0.01)
    falling = [-math.log(math.erf(0.1 * math.sqrt(tau))) for tau in (1, 4)]
    assert_close(gpufd.multiscale("sample_entropy", x, [1, 4]).mean(axis=0), falling, 0.03)


def test_a_tie_with_the_tolerance_matches_only_if_not_strict(backend):
    x = walks(400).astype(np.int16)
    entropy = partial(gpufd.sample_entropy, x, backend=backend)
    assert entropy(tolerance=20) == entropy(tolerance=19.5) != entropy(tolerance=20, strict=False)
    assert entropy(tolerance=20, strict=False) == entropy(tolerance=20.5)


def test_the_cascade_and_the_random_walk(quick_backend):
    q, cascade = np.array([-5, -1, 1, 5]), signals.binomial_cascade(2**16)
    found = gpufd.multifractal_spectrum(cascade, 2 ** np.arange(8, 14), q, backend=quick_backend)
    assert_close(found.h, (1 - np.log2(0.75**q + 0.25**q)) / q, 0.015)
    assert found.width == gpufd.multifractal_width(
        cascade, 2 ** np.arange(8, 14), q, backend=quick_backend
    )
    leaders = partial(gpufd.wavelet_leaders, j1=3, j2=9, gamma=0, backend=quick_backend)
    assert_close(leaders(cascade.cumsum(), j1=5, j2=11)[:2], [1.208, -0.435], 0.06)
    walk = signals.multifractal_random_walk(30720, 0.05, size=20, seed=0)
    for p in (2, math.inf):
        assert_close(leaders(walk, p=p).mean(axis=0), [0.55, -0.05, 0], 0.04)
    assert_close(leaders(signals.fbm(30720, 0.7, size=20, seed=0)).mean(axis=0), [0.7, 0, 0], 0.02)


@pytest.mark.parametrize(
    "options", [{"p": math.inf}, {"p": 1.5, "wavelet": "db2", "weights": "uniform"}]
)
def test_other_leaders(backend, options):
    x = walks(2, 1500)
    expected = gpufd.wavelet_leaders(x, **options, backend="numpy")
    assert_close(
        gpufd.wavelet_leaders(x.astype(np.int16), **options, backend=backend), expected, 1e-4
    )


def test_leaders_of_too_rough_a_signal_name_the_remedy():
    with pytest.warns(RuntimeWarning, match="raise gamma"):
        found = gpufd.wavelet_leaders(signals.fgn(4096, 0.5, seed=0), gamma=0)
    assert np.isnan(found).all()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("segments", ["both", "forward", "half"])
def test_a_short_flat_run_wrecks_nothing(backend, dtype, segments):
    x = signals.fgn(2048, 0.7, seed=1).astype(dtype)
    x[700:764] = 0.3
    width = partial(gpufd.multifractal_width, segments=segments)
    assert width(x, backend=backend) == pytest.approx(width(x, backend="numpy"), abs=1e-4)
    assert width(x, backend=backend) < 0.6
    path = signals.fbm(8192, 0.7, seed=1).astype(dtype)
    whole = gpufd.wavelet_leaders(path, backend=backend)
    path[700:764] = path[700]
    assert_close(gpufd.wavelet_leaders(path, backend=backend)[:2], whole[:2], 0.1)


def test_the_bootstrap_measures_spread_and_rejects_equal_exponents_seldom(backend_name):
    x = signals.multivariate_fbm(2048, [0.6] * 3, size=100, seed=0)
    found = gpufd.eigen_wavelet_bootstrap(x[:2], 8, backend=backend_name)
    expected = gpufd.eigen_wavelet_bootstrap(x[:2], 8, backend="numpy")
    assert_close(found.value, gpufd.eigen_wavelet(x[:2], backend="numpy"), 1e-7)
    assert_close(found.p_equal, expected.p_equal, 1e-6)
    if backend_name == "native":
        found = gpufd.eigen_wavelet_bootstrap(x, 100)
        assert_close(found.stderr.mean(axis=0) / found.value.std(axis=0), np.ones(3), 0.25)
        assert (found.p_equal < 0.05).mean() < 0.12


@pytest.mark.parametrize("preprocess", [None, "moving_average:0"])
def test_a_files_gain_and_offset_are_applied(backend_name, preprocess, tmp_path):
    x = walks(2, 64 * 16) / 7 + 3
    ranges = (-200, 700), (500, -300)  # the second has a negative gain
    channels = [
        edfio.EdfSignal(r, 64, label=f"C{i}", physical_dimension="uV", physical_range=(-200, 700))
        for i, r in enumerate(x)
    ]
    edfio.Edf(channels).write(path := tmp_path / "a.edf")
    raw = path.read_bytes()
    for at, value in zip((472, 488), ranges[1], strict=True):
        raw = raw[:at] + str(value).ljust(8).encode() + raw[at + 8 :]
    path.write_bytes(raw)
    x = np.array([each.data for each in edfio.read_edf(path).signals])
    assert np.corrcoef(x[1], walks(2, 64 * 16)[1])[0, 1] < -0.99
    asked = {
        "zero_crossings": {},
        "svd_entropy": {},
        "line_length": {},
        "lempel_ziv": {"threshold": 2},
        "sample_entropy": {"tolerance": 4.01},
    }
    estimators = [{"name": name, "taus": 2, **options} for name, options in asked.items()]
    gpufd.run(
        path,
        tmp_path / "r.h5",
        estimators=estimators,
        window=8,
        preprocess=preprocess,
        backend=backend_name,
    )
    for name, options in asked.items():
        expected = np.moveaxis(gpufd.multiscale(name, x, 2, window=512, **options), -1, 0)
        assert_close(contents(tmp_path / "r.h5")[f"a/{name}/value"], expected, 1e-4)
        with h5py.File(tmp_path / "r.h5") as file:
            assert file[f"recordings/a/{name}"].attrs["depends_on"]


def test_own_axes_reach_results_tables_pictures_streams_and_the_transformer(tmp_path):
    np.save(path := tmp_path / "a.npy", x := walks(2, 4096))
    asked = [
        "multifractal_spectrum:q=-2/0/2.5",
        "wavelet_leaders:p=inf",
        "eigen_wavelet_bootstrap:10",
    ]
    for count in (2, 3):
        gpufd.run(path, results := tmp_path / "r.h5", estimators=asked[:count], window=8, rate=256)
    spectrum = gpufd.multifractal_spectrum(x, q=[-2, 0, 2.5], window=2048)
    errors = gpufd.eigen_wavelet_bootstrap(x, 10, window=2048).stderr
    with gpufd.open_results(results) as tree:
        assert tree["recordings/a/wavelet_leaders"].value.dims == ("channel", "cumulant", "window")
        assert_close(
            tree["recordings/a/multifractal_spectrum"].alpha.sel(q=2.5), spectrum.alpha[:, 2], 1e-9
        )
    table = gpufd.read_table(results, wide=True)
    assert_close(table["multifractal_spectrum_f_q-2_ch2"], spectrum.f[1, 0], 1e-9)
    assert_close(table["eigen_wavelet_bootstrap_stderr_component 1"], errors[0], 1e-9)

    features = gpufd.FractalFeatures(asked).fit(epochs := x.reshape(2, 2, -1).swapaxes(0, 1))
    columns = [name.replace("component", "component ") for name in features.get_feature_names_out()]
    assert_close(features.transform(epochs), table[columns], 1e-9)
    stream = gpufd.Stream("multifractal_spectrum", 2048, q=[-2, 0, 2.5])
    assert stream.push(x[:, :100]).h.shape == (2, 3, 0)
    assert_close(stream.push(x[:, 100:]).width, spectrum.width, 0)
    assert cli("report", results).exit_code == 0
    assert cli("plot", "spectrum", path, "--rate=256", "-o", tmp_path / "s.png").exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("most_searched", [0, 2**14], ids=["automaton", "search"])
@settings(max_examples=40)
@given(st.lists(st.tuples(st.binary(min_size=1, max_size=9), st.integers(1, 40)), max_size=5))
def test_lempel_ziv_on_bits_that_repeat_for_longer_than_a_word(
    backend, monkeypatch, most_searched, runs
):
    monkeypatch.setattr(symbols, "MAX_SEARCHED_BY_A_LANE", most_searched)
    bits = np.array([0, 1, 1, *b"".join(run * times for run, times in runs)], np.int16) % 2
    found = gpufd.lempel_ziv(np.stack([bits, bits[::-1]]), 0.5, normalize=False, backend=backend)
    assert found.tolist() == [antropy("lziv_complexity")(each) for each in (bits, bits[::-1])]
