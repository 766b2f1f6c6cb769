"""Several GPUs, forks, and the ways in which a device lets a program down."""

import os
import sys
import warnings
from functools import lru_cache

import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._statistics.batch import integers
from tests.helpers import assert_close, assert_same_results, cli, contents, walks, write_edf

X = walks(3, 256).astype(np.int16)


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(_backends, "FEWEST_FOR_A_GPU", 0)


@pytest.fixture
def folder(tmp_path):
    for i in range(4):
        write_edf(tmp_path / f"in/{i}.edf", walks(2, 64 * 16, seed=i))
    return tmp_path / "in"


def used(stand_in):
    return {launch.device for launch in stand_in.state.launches}


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_numpy_input_goes_to_the_current_device(stand_in, any_size, monkeypatch, backend):
    stand_in.state.devices = 3
    monkeypatch.setattr(gpufd._estimators.engine, "windows_per_batch", lambda *_: 1)  # threads
    with stand_in.Device(2):
        found = gpufd.higuchi(X, backend=backend)
    assert used(stand_in) == stand_in.state.opened == {2}
    assert_close(found, gpufd.higuchi(X, backend="numpy"), 1e-4)


def test_cupy_input_stays_on_its_own_device(stand_in):
    stand_in.state.devices = 2
    with stand_in.Device(1):
        x = stand_in.asarray(X)
    assert gpufd.higuchi(x).device.id == gpufd.moving_average(x).device.id == 1
    assert used(stand_in) == stand_in.state.opened == {1}


def test_auto_keeps_small_work_on_the_cpu_and_opens_no_gpu_for_it(stand_in):
    gpufd.higuchi(X[0]), gpufd.higuchi(X), gpufd.moving_average(X)
    assert stand_in.state.opened == set()
    gpufd.petrosian(np.resize(X, 2**15), window=2**14, step=2**10)  # the overlap makes it large
    assert used(stand_in) == {0}


def test_constants_outlast_the_work_that_is_queued_on_them(stand_in):
    device = _backends.choose("cuda")
    device._constants = lru_cache(maxsize=1)(device._send_constants)

    def send_from_another_stream(_):
        with device.scope():
            device.constants(integers, (0,))

    list(device.map(send_from_another_stream, [0]))
    with device.scope():
        x, out = device.upload(X[0]), device.empty((1, 256), np.int16)
        (places,) = device.constants(integers, (0,))
        device.launch("separate_channels", x.dtype, 1, x, 256, places, 1, 256, 0, 256, 1, out)
        del places
        device.constants(integers, (1,))  # evicts it
        np.testing.assert_array_equal(device.download(out), X[:1])


def test_a_profile_of_140_taus_sends_its_constants_once(stand_in):
    x, device = walks(3000).astype(np.int16), _backends.choose("cuda")
    gpufd.multiscale("gm2", x, 140, scales=[2, 4], backend="cuda")
    gpufd.multiscale("higuchi", x, 140, kmax=2, backend="cuda")
    sent = device._constants.cache_info().misses
    gpufd.multiscale("gm2", x, 140, scales=[2, 4], backend="cuda")
    assert device._constants.cache_info().misses == sent > 256


def test_without_pinned_memory_the_values_are_the_same(stand_in, folder, tmp_path):
    stand_in.state.pinned_capacity = 0
    assert_close(gpufd.higuchi(X, backend="cuda"), gpufd.higuchi(X, backend="numpy"), 1e-4)
    assert gpufd.run(folder, tmp_path / "r.h5", estimators="katz", backend="cuda").failed == {}
    assert not any(upload.pinned for upload in stand_in.state.uploads)


def test_a_long_upload_goes_through_a_bounded_buffer(stand_in, monkeypatch):
    monkeypatch.setattr(_backends.cuda, "MOST_STAGED_BYTES", 500)
    assert_close(gpufd.katz(X, backend="cuda"), gpufd.katz(X, backend="numpy"), 1e-4)
    assert max(upload.size for upload in stand_in.state.uploads) == 250


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("first_user", ["gpufd", "another library"])
def test_a_child_forked_after_cuda_was_used_falls_back_and_says_why(stand_in, any_size, first_user):
    gpufd.higuchi(X) if first_user == "gpufd" else stand_in.empty((1,), float)
    expected, (reading, writing) = gpufd.higuchi(X, backend="native"), os.pipe()
    if not (child := os.fork()):
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                same = np.array_equal(gpufd.higuchi(X), expected)
            with pytest.raises(gpufd.BackendUnavailable, match="'spawn'"):
                gpufd.higuchi(X, backend="cuda")
            os.write(writing, f"{same} {caught[0].message}".encode())
        finally:
            os._exit(0)
    os.close(writing)
    os.waitpid(child, 0)
    with os.fdopen(reading) as pipe:
        said = pipe.read()
    assert said.startswith("True not using the cuda backend")
    assert "CUDA does not survive a fork" in said


def test_one_recording_takes_the_gpu_that_can_be_opened(stand_in, folder, tmp_path):
    stand_in.state.devices, stand_in.state.broken = 2, {0}
    with pytest.warns(RuntimeWarning, match="GPU 0 failed a test computation: cudaErrorDevicesUn"):
        summary = gpufd.run(folder / "0.edf", tmp_path / "r.h5", estimators="katz", backend="cuda")
    assert (summary.computed, used(stand_in)) == (1, {1})


@pytest.mark.parametrize("fault", ["lost", "full"])
def test_a_gpu_that_fails_in_a_run_blames_no_recording(stand_in, folder, tmp_path, fault):
    command = "run", folder, "-ekatz", "--backend=cuda", "-o"
    cli(*command, tmp_path / "clean.h5")
    vars(stand_in.state).update({"lost": {"launches_left": 7}, "full": {"capacity": 99}}[fault])
    done = cli(*command, output := tmp_path / "r.h5")
    assert (done.exit_code, ".edf" in done.stderr) == (1, False)
    assert "GPU" in done.stderr
    assert "run the same command again" in done.stderr
    assert not output.exists() or contents(output)["failed/recording"].size == 0
    vars(stand_in.state).update(launches_left=np.inf, capacity=2**33)
    assert cli(*command, output).exit_code == 0
    assert_same_results(output, tmp_path / "clean.h5")
