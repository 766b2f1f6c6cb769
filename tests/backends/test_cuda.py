"""CuPy's arrays, and how the CUDA backend uses memory and streams."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._backends import compiling, cuda, fft_plans
from gpufd._backends.source import OPTIONS, cuda_source
from gpufd._engine.batch import Windows, int32_arrays
from gpufd._engine.measuring import launch_plans
from gpufd._estimators import ESTIMATORS
from tests.helpers import assert_close, assert_same_results, contents, walks, write_edf

X = walks(3, 256).astype(np.int16)


def uploads(gpu, at_least):
    """The sizes of those that are larger than the tables that go with each launch."""
    return [copy.copied for copy in gpu.copies if copy.to_device and copy.copied >= at_least]


def test_cupy_in_gives_cupy_out(cupy):
    x = walks(300, 4).astype(np.int16).clip(-99, 99)
    found = gpufd.higuchi(cupy.asarray(x), axis=0, window=100)
    assert isinstance(found, cupy.ndarray)
    assert_close(cupy.asnumpy(found), gpufd.higuchi(x.T, window=100, backend="numpy"), 1e-4)
    for backend in ("cuda", "numpy"):
        smooth = gpufd.moving_average(cupy.asarray(x.astype(np.int8)), axis=0, backend=backend)
        assert_close(cupy.asnumpy(smooth), gpufd.moving_average(x, axis=0, backend="numpy"), 1e-3)


@pytest.mark.parametrize("name", ["higuchi", "multifractal_spectrum"])
def test_a_stream_takes_cupy_arrays(cupy, name):
    x, options = walks(700, 2).astype(np.int16), {"scales": [8, 13, 40]}
    stream = gpufd.Stream(name, 256, 100, axis=0, **options)
    found = [stream.push(cupy.asarray(chunk)) for chunk in np.split(x, [100, 300, 300, 610])]
    expected = getattr(gpufd, name)(x, axis=0, window=256, step=100, backend="numpy", **options)
    if name == "multifractal_spectrum":
        found, expected = [each.f for each in found], expected.f
    assert {type(each) for each in found} == {cupy.ndarray}
    assert_close(np.concatenate([each.get() for each in found], axis=-1), expected, 1e-4)
    with pytest.raises(ValueError, match="the chunk is on the host, and earlier ones on GPU 0"):
        stream.push(x)


def test_the_transformer_and_the_plots_take_cupy_arrays(cupy):
    from gpufd import plots

    epochs = walks(3, 2, 256).astype(np.int16)
    found = gpufd.FractalFeatures().fit_transform(cupy.asarray(epochs))
    assert_close(found, gpufd.higuchi(epochs, backend="numpy"), 1e-4)
    drawn, expected = (plots.log_log(x).axes[0].lines[0] for x in (cupy.asarray(X), X))
    assert_close(np.log(drawn.get_ydata()), np.log(expected.get_ydata()), 1e-4)


def test_cupy_receives_the_source_and_options_that_nvrtc_is_tested_on(gpu, monkeypatch):
    received, module = [], gpu.cupy.RawModule
    monkeypatch.setattr(
        gpu.cupy, "RawModule", lambda **given: received.append(given) or module(**given)
    )
    gpufd.katz(X, backend="cuda")
    sources = [cuda_source(np.dtype(np.int16), file) for file in ("survey", "waveform")]
    assert received == [{"code": source, "options": OPTIONS} for source in sources]


def test_a_long_wait_for_the_compiler_is_announced_once(gpu, monkeypatch):
    notices = []
    has_spoken = threading.Event()
    make_module = gpu.cupy.RawModule

    def speak(notice):
        notices.append(notice)
        has_spoken.set()

    def make_module_after_the_notice(**options):
        assert has_spoken.wait(600)
        return make_module(**options)

    monkeypatch.setattr(compiling, "LONG_WAIT_S", 0)
    monkeypatch.setattr(compiling, "print_message", speak)
    monkeypatch.setattr(gpu.cupy, "RawModule", make_module_after_the_notice)
    gpufd.higuchi(X, backend="cuda")
    assert notices == [compiling.NOTICE]


def test_every_wait_sleeps(gpu, monkeypatch, tmp_path):
    options_of_events = []
    n_spinning_launches = 0  # that ran while a thread was waiting on a stream itself
    make_event = gpu.cupy.cuda.Event

    class WatchedStream(gpu.cupy.cuda.Stream):
        def synchronize(self):
            nonlocal n_spinning_launches
            n_before = len(gpu.launches)
            super().synchronize()
            n_spinning_launches += len(gpu.launches) - n_before

    def note_event(**options):
        options_of_events.append(options)
        return make_event(**options)

    monkeypatch.setattr(gpu.cupy.cuda, "Stream", WatchedStream)
    monkeypatch.setattr(gpu.cupy.cuda, "Event", note_event)
    path = write_edf(tmp_path / "a.edf", walks(2, 1024))
    assert gpufd.run(path, tmp_path / "r.h5", estimators="higuchi", backend="cuda").computed == 1
    assert {options["block"] for options in options_of_events} == {True}
    assert n_spinning_launches == 0


def test_memory_can_be_given_back(gpu):
    pool = gpu.cupy.get_default_memory_pool()
    gpu.free_memory()
    bytes_before = pool.total_bytes()
    plans_before = gpu.machine.plans
    expected = gpufd.spectral_entropy(X, backend="cuda")
    assert pool.total_bytes() > bytes_before
    gpufd.free_gpu_memory()
    assert (pool.total_bytes(), gpu.machine.plans) == (bytes_before, plans_before)
    np.testing.assert_array_equal(gpufd.spectral_entropy(X, backend="cuda"), expected)


def test_no_array_spills_beyond_the_free_memory(gpu):
    """As on Windows, the device grants more than it says is free."""
    x = walks(1, 60_000).astype(np.int16)
    gpufd.higuchi(X, backend="cuda")
    gpufd.free_gpu_memory()
    gpu.set(reported_free=2**20)
    with pytest.raises(MemoryError, match="out of memory"):
        gpufd.higuchi(x, backend="cuda")  # whose tile has 7 MB
    assert gpu.machine.refusals == 0


def test_the_bootstrap_of_an_hour_takes_under_a_thousand_launches(gpu, monkeypatch):
    device = _backends.choose_backend("cuda")
    launched = []
    monkeypatch.setattr(device, "launch", lambda kernel, *_, **__: launched.append(kernel))
    monkeypatch.setattr(device, "empty", lambda shape, dtype: np.empty(shape, dtype))
    n = 120 * 256
    one_window = Windows(np.empty(23 * n, np.int16), np.arange(23) * n, np.ones(23), n, 23)
    plan = ESTIMATORS["eigen_wavelet_bootstrap"].plan(n, 23, (), {})
    with device.scope():
        launch_plans(device, one_window, [plan])
    assert "redraw_details" in launched
    assert 30 * len(launched) < 1000


def test_samples_go_up_once_as_counts_and_only_results_come_back(gpu, tmp_path, monkeypatch):
    path = write_edf(tmp_path / "a.edf", x := walks(3, 64 * 256))
    options = {"estimators": "katz", "window": 16, "backend": "cuda"}
    options["preprocess"] = "bandpass:high=20,moving_average"
    gpufd.run(path, tmp_path / "whole.h5", **options)
    (upload,) = (copy for copy in gpu.copies if copy.to_device and copy.copied > x.size / 4)
    assert (upload.copied, upload.pinned) == (2 * x.size, True)
    assert sum(copy.copied for copy in gpu.copies if copy.from_device) < x.size / 10

    monkeypatch.setattr(cuda.Cuda, "chunk_samples", 3 * 4096)
    gpufd.run(path, tmp_path / "chunked.h5", **options)
    whole, chunked = (contents(tmp_path / name) for name in ("whole.h5", "chunked.h5"))
    assert_close(chunked["a/katz/value"], whole["a/katz/value"], 1e-5)


def test_threads_at_work_have_a_stream_each_and_later_ones_take_those_over(gpu):
    backend, together = _backends.choose_backend("cuda"), threading.Barrier(3)

    def stream(_):
        with backend.scope():
            together.wait()
            return gpu.cupy.cuda.get_current_stream().ptr

    rounds = []
    for _ in range(2):
        with ThreadPoolExecutor(3) as pool:
            rounds.append(set(pool.map(stream, range(3))))
    assert len(rounds[0]) == 3
    assert rounds[1] == rounds[0]


def test_the_pinned_buffer_is_not_refilled_too_early(cupy):
    backend = _backends.choose_backend("cuda")
    with backend.scope():
        first, second = backend.upload(np.ones(9)), backend.upload(np.zeros(9))
        assert (backend.download(first).sum(), backend.download(second).sum()) == (9, 0)


@pytest.mark.filterwarnings("ignore:Using synchronous transfer")  # as CuPy then says
def test_without_pinned_memory_the_values_are_the_same(gpu, tmp_path):
    gpu.set(pinned_memory=0)
    assert_close(gpufd.higuchi(X, backend="cuda"), gpufd.higuchi(X, backend="numpy"), 1e-4)
    path = write_edf(tmp_path / "a.edf", walks(2, 64 * 16))
    assert gpufd.run(path, tmp_path / "r.h5", estimators="katz", backend="cuda").failed == {}
    assert gpu.machine.refusals > 0


def test_a_long_upload_goes_through_a_bounded_buffer(gpu, monkeypatch):
    monkeypatch.setattr(cuda, "MAX_STAGED_BYTES", 500)
    assert_close(gpufd.katz(X, backend="cuda"), gpufd.katz(X, backend="numpy"), 1e-4)
    assert uploads(gpu, 500) == [500] * 3


def test_batches_follow_free_memory(gpu):
    x = walks(128, 256).astype(np.int16)
    workers = _backends.choose_backend("cuda").workers()
    gpu.set(reported_free=33 * 256 * workers * cuda.BYTES_PER_SAMPLE)
    found = gpufd.higuchi(x, backend="cuda")
    assert uploads(gpu, 4096) == [2 * 32 * 256] * 4
    gpu.set(reported_free=0)
    np.testing.assert_array_equal(gpufd.higuchi(x, backend="cuda"), found)


@pytest.mark.parametrize("shape", [(128, 256), (1, 128 * 256)])
def test_batches_halve_when_memory_runs_out(gpu, shape):
    x = walks(*shape).astype(np.int16)
    gpu.set(reported_free=2**33, memory=110_000)
    found = gpufd.higuchi(x, window=256, backend="cuda")
    assert gpu.machine.refusals > 0
    gpu.set(memory=2**33)
    np.testing.assert_array_equal(gpufd.higuchi(x, window=256, backend="cuda"), found)
    gpu.free_memory()
    gpu.set(memory=10_000)
    with pytest.raises(MemoryError, match="too little memory for even one window"):
        gpufd.higuchi(x, window=256, backend="cuda")


def test_a_run_halves_its_chunks_when_memory_runs_out(gpu, tmp_path):
    path = write_edf(tmp_path / "a.edf", walks(2, 64 * 800))
    options = {"estimators": "higuchi", "window": 4, "backend": "cuda"}
    gpu.set(reported_free=2**33, memory=150_000)
    assert gpufd.run(path, tmp_path / "tight.h5", **options).failed == {}
    assert gpu.machine.refusals > 0
    gpu.set(memory=2**33)
    gpufd.run(path, tmp_path / "roomy.h5", **options)
    assert_same_results(tmp_path / "roomy.h5", tmp_path / "tight.h5")


def test_batches_halve_when_cufft_runs_out_of_memory(gpu):
    x = walks(9, 256).astype(np.int16)
    expected = gpufd.spectral_entropy(x, backend="cuda")
    gpu.set(fft_samples=2 * 256)
    gpu.forget_records()
    np.testing.assert_array_equal(gpufd.spectral_entropy(x[:7], backend="cuda"), expected[:7])
    assert sum(launch.kernel == "power_entropy" for launch in gpu.launches) == 4


def test_a_few_plans_of_cufft_are_kept_and_the_user_s_own_are_left_alone(gpu):
    before = gpu.machine.plans
    for n in range(100, 120):
        gpufd.spectral_entropy(X[:, :n], backend="cuda")
    assert gpu.machine.plans == before + fft_plans.MAX_PLANS
    cache = gpu.cupy.fft.config.get_plan_cache()
    assert (cache.get_curr_size(), cache.get_size()) == (0, 16)


def test_two_spectral_estimators_in_turn_plan_once_each(gpu, monkeypatch):
    planned = []
    make_plan = fft_plans._make_plan
    monkeypatch.setattr(fft_plans, "_make_plan", lambda rows: planned.append(1) or make_plan(rows))
    for _ in range(3):
        gpufd.spectral_entropy(X, backend="cuda")
        gpufd.band_power(X, rate=100, backend="cuda")
    assert len(planned) == 2


def test_constants_outlast_the_work_that_is_queued_on_them(gpu):
    device = _backends.choose_backend("cuda")
    device._constants = lru_cache(maxsize=1)(device._send_constants)

    def send_from_another_stream(values):
        with device.scope():
            device.constants(int32_arrays, values)

    with device.scope():
        list(device.map(send_from_another_stream, [(0,)]))
        x, out = device.upload(X[0]), device.empty((1, 256), np.int16)
        (places,) = device.constants(int32_arrays, (0,))
        device.launch(
            "separate_channels",
            x.dtype,
            teams=1,
            records=x,
            record_size=256,
            places=places,
            n_rows=1,
            samples_per_record=256,
            skip=0,
            n=256,
            records_per_team=1,
            out=out,
        )
        del places
        for values in [(1,), (2,)]:  # the first evicts it, and the second would take its memory
            list(device.map(send_from_another_stream, [values]))
        np.testing.assert_array_equal(device.download(out), X[:1])


@pytest.mark.slow
def test_a_profile_of_140_taus_sends_its_constants_once(gpu):
    x, device = walks(3000).astype(np.int16), _backends.choose_backend("cuda")
    gpufd.multiscale("gm2", x, 140, scales=[2, 4], backend="cuda")
    gpufd.multiscale("higuchi", x, 140, kmax=2, backend="cuda")
    sent = device._constants.cache_info().misses
    gpufd.multiscale("gm2", x, 140, scales=[2, 4], backend="cuda")
    assert device._constants.cache_info().misses == sent > 256
