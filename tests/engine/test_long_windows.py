"""Windows that are split along time."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

import gpufd
from gpufd._engine import long_batch
from gpufd._engine import measuring as engine
from gpufd._estimators import ESTIMATORS
from tests.helpers import CALIBRATED, TOLERANCE, assert_close, contents, function_of, plan_of, walks

SPLIT = [name for name in ESTIMATORS if plan_of(name).statistic.in_stretches]
WORKS = {name: function_of(name) for name in SPLIT} | {
    "higuchi, many lags": partial(gpufd.higuchi, scales=[*range(1, 70), 700]),
    "rse, order 0": partial(gpufd.rse, order=0, segments=5),
    "rse, order 2": partial(gpufd.rse, order=2, segments=5, min_length=4),
    "rse": partial(gpufd.rse, segments=5),
    "dfa, order 3": partial(gpufd.dfa, order=3, scales=[5, 7, 100, 257, 701]),
    "rescaled_range, odd": partial(gpufd.rescaled_range, scales=[3, 50, 300, 1111]),
    "generalized_hurst, q": partial(gpufd.generalized_hurst, q=3.3),
    "variance_fd, far": partial(gpufd.variance_fd, lags=[1, 300, 1400]),
    "katz, euclidean": partial(gpufd.katz, distance="euclidean"),
    "sevcik, raw": partial(gpufd.sevcik, normalize=False),
    "petrosian, d": lambda x, **how: gpufd.petrosian(np.diff(x), "d", **how),
    "eigen_wavelet, whole": partial(gpufd.eigen_wavelet, wavelet="sym4", debias=False),
    "multiscale": partial(gpufd.multiscale, "katz", taus=[1, 2, 30], distance="euclidean"),
}


def split_short_windows(monkeypatch):
    monkeypatch.setattr(engine, "MAX_UNSPLIT_SAMPLES", 600)
    monkeypatch.setattr(long_batch, "CELL", 128)
    monkeypatch.setattr(long_batch, "MAX_STRETCHES", 100)


def lengths_taken_whole(monkeypatch):
    lengths, whole = [], engine._measure_unsplit

    def watched(backend, windows, *others):
        lengths.append(windows.n)
        return whole(backend, windows, *others)

    monkeypatch.setattr(engine, "_measure_unsplit", watched)
    return lengths


@pytest.mark.filterwarnings("ignore:a numerically zero eigenvalue")
@pytest.mark.parametrize("name", WORKS)
def test_a_split_window_gives_the_whole_one_s_value(backend, name, monkeypatch):
    x = walks(2, 1501)
    x[0, 300:650] = x[0, 300]  # whole cells are flat
    expected = WORKS[name](x, backend="numpy")
    split_short_windows(monkeypatch)
    whole_lengths = lengths_taken_whole(monkeypatch)
    for dtype in ("float64", "int16"):
        assert_close(WORKS[name](x.astype(dtype), backend=backend), expected, TOLERANCE[dtype])
    assert x.shape[1] not in whole_lengths


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in SPLIT])
def test_a_long_window_that_cannot_be_split_is_taken_whole(name, monkeypatch):
    x = walks(2, 700)
    expected = function_of(name)(x)
    split_short_windows(monkeypatch)
    whole_lengths = lengths_taken_whole(monkeypatch)
    np.testing.assert_array_equal(function_of(name)(x), expected)
    assert set(whole_lengths) == {700}


@pytest.mark.filterwarnings("ignore:a numerically zero eigenvalue")
@pytest.mark.parametrize("name", SPLIT)
def test_split_windows_keep_the_promises_of_whole_ones(quick_backend, name, monkeypatch):
    work, x = partial(WORKS[name], backend=quick_backend), walks(4, 2, 900)
    x[1, 0, -1], x[2, 1] = np.inf, 0.1
    whole = work(x)
    split_short_windows(monkeypatch)
    assert_close(together := work(x), whole, 1e-7)
    np.testing.assert_array_equal([work(each) for each in x], together)
    if name not in CALIBRATED:
        assert_close(work(x * 1e30 + 1e33), whole, 1e-7)


def test_a_line_has_no_roughness_when_split(quick_backend, monkeypatch):
    split_short_windows(monkeypatch)
    line = np.arange(2000.0)
    assert gpufd.higuchi(line, backend=quick_backend) == pytest.approx(1, abs=1e-12)
    undefined = (
        gpufd.rse(line, backend=quick_backend),
        gpufd.variance_fd(line, backend=quick_backend),
    )
    assert np.isnan(undefined).all()


def test_repeats_of_a_split_window(backend_name, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", x := walks(2, 1000) // 20)
    split_short_windows(monkeypatch)
    options = {"rate": 1, "window": "all", "estimators": "katz", "backend": backend_name}
    gpufd.run(tmp_path / "a.npy", tmp_path / "r.h5", **options)
    repeats = contents(tmp_path / "r.h5")["a/katz/repeats"][:, 0]
    assert_close(repeats, (np.diff(x) == 0).mean(axis=1), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["higuchi", "dfa", "box_counting", "wavelet_hurst"])
def test_a_long_window_needs_no_tile(quick_backend, name):
    x = np.resize(walks(99_999), 2**22).astype(np.float32)
    getattr(gpufd, name)(x[: 2**18], backend=quick_backend)  # imports
    tracemalloc.start()
    getattr(gpufd, name)(x, backend=quick_backend)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * x.nbytes


def test_one_long_window_makes_many_blocks(gpu):
    x = walks(2**17 + 1).astype(np.int16)
    assert gpufd.higuchi(x, 2, backend="cuda") == pytest.approx(gpufd.higuchi(x, 2), abs=1e-4)
    blocks = {launch.kernel: launch.blocks for launch in gpu.launches}
    assert blocks["lagged_stretches"] == 33
