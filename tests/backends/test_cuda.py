import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._backends import cuda
from gpufd._backends.source import OPTIONS, cuda_source
from tests.helpers import assert_close, assert_same_results, contents, walks, write_edf


def test_cupy_in_gives_cupy_out(cupy):
    x = walks(300, 4)
    found = gpufd.higuchi(cupy.asarray(x), axis=0, window=100)
    assert isinstance(found, cupy.ndarray)
    assert_close(cupy.asnumpy(found), gpufd.higuchi(x.T, window=100, backend="numpy"), 1e-7)
    for backend in ("cuda", "numpy"):
        smooth = gpufd.moving_average(cupy.asarray(x.astype(np.int32)), axis=0, backend=backend)
        assert_close(cupy.asnumpy(smooth), gpufd.moving_average(x, axis=0, backend="numpy"), 1e-9)


def test_cupy_receives_the_source_and_options_that_nvrtc_is_tested_on(stand_in, monkeypatch):
    received, module = [], stand_in.RawModule
    monkeypatch.setattr(
        stand_in, "RawModule", lambda **given: received.append(given) or module(**given)
    )
    gpufd.katz(walks(50).astype(np.int16), backend="cuda")
    assert received == [{"code": cuda_source(np.dtype(np.int16)), "options": OPTIONS}]


def test_samples_go_up_once_as_counts_and_only_results_come_back(stand_in, tmp_path, monkeypatch):
    x = walks(3, 64 * 64)
    write_edf(tmp_path / "a.edf", x)
    _backends.choose("cuda")
    stand_in.reset()
    options = {"window": 16, "preprocess": "bandpass:high=20,moving_average", "backend": "cuda"}
    gpufd.run(tmp_path / "a.edf", tmp_path / "whole.h5", **options)
    (upload,) = stand_in.state.uploads
    assert (upload.dtype, upload.size, upload.pinned) == (np.int16, x.size, True)
    assert sum(stand_in.state.downloads) < x.size / 20

    monkeypatch.setattr(cuda.Cuda, "chunk_samples", 3 * 1024)
    stand_in.reset()
    gpufd.run(tmp_path / "a.edf", tmp_path / "chunked.h5", **options)
    assert len({upload.stream for upload in stand_in.state.uploads}) > 1  # so that they can overlap
    whole, chunked = (
        contents(tmp_path / name)["a/rse/value"] for name in ("whole.h5", "chunked.h5")
    )
    assert_close(chunked, whole, 1e-6)


def test_the_pinned_buffer_is_not_refilled_too_early(cupy):
    backend = _backends.choose("cuda")
    with backend.scope():
        first, second = backend.upload(np.ones(9)), backend.upload(np.zeros(9))
        assert (backend.download(first).sum(), backend.download(second).sum()) == (9, 0)


def test_batches_follow_free_memory(stand_in):
    x = walks(128, 256).astype(np.float32)
    expected = gpufd.higuchi(x, backend="cuda")
    stand_in.reset()
    stand_in.state.reported_free = (
        32 * 256 * _backends.choose("cuda").workers() * cuda.BYTES_PER_SAMPLE
    )
    np.testing.assert_array_equal(gpufd.higuchi(x, backend="cuda"), expected)
    assert [upload.size for upload in stand_in.state.uploads] == [32 * 256] * 4


@pytest.mark.parametrize("shape", [(128, 256), (1, 128 * 256)])
def test_batches_halve_when_memory_runs_out(stand_in, shape):
    x = walks(*shape).astype(np.float32)
    expected = gpufd.higuchi(x, window=256, backend="cuda")
    stand_in.state.reported_free, stand_in.state.capacity = 2**33, 110_000
    np.testing.assert_array_equal(gpufd.higuchi(x, window=256, backend="cuda"), expected)
    assert stand_in.state.refusals > 0
    stand_in.state.capacity = 1000
    with pytest.raises(MemoryError):
        gpufd.higuchi(x, window=256, backend="cuda")


def test_a_run_halves_its_chunks_when_memory_runs_out(stand_in, tmp_path):
    path = write_edf(tmp_path / "a.edf", walks(2, 64 * 800))
    options = {"estimators": "higuchi", "window": 4, "backend": "cuda"}
    gpufd.run(path, tmp_path / "roomy.h5", **options)
    stand_in.state.reported_free, stand_in.state.capacity = 2**33, 150_000
    assert gpufd.run(path, tmp_path / "tight.h5", **options).failed == {}
    assert stand_in.state.refusals > 0
    assert_same_results(tmp_path / "roomy.h5", tmp_path / "tight.h5")


def test_auto_does_not_trust_a_gpu_that_gives_wrong_answers(stand_in, monkeypatch):
    monkeypatch.setattr(stand_in.RawKernel, "__call__", lambda *_: None)
    with pytest.warns(RuntimeWarning, match="failed a test computation: it gave"):
        assert _backends.choose("auto").name != "cuda"
    with pytest.raises(gpufd.BackendUnavailable, match=r"cannot run\. GPU 0 failed"):
        gpufd.higuchi(walks(100), backend="cuda")
