"""Which GPU is used, if any, and the ways in which one lets a program down."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._backends import cuda
from gpufd._cli import diagnostics
from gpufd._engine import measuring as engine
from tests.helpers import assert_close, assert_same_results, cli, contents, python, walks, write_edf
from tests.simulated_gpu import environment

X = walks(3, 256).astype(np.int16)
CUFFT_ALLOC_FAILED, CUFFT_INTERNAL_ERROR = 2, 5
FAULTS = {
    "lost": {"launches_left": 0},
    "full": {"memory": 99},
    "cuFFT fails": {"fft_error": CUFFT_INTERNAL_ERROR},
    "cuFFT has no memory at all": {"fft_error": CUFFT_ALLOC_FAILED},
}


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(_backends, "MIN_FOR_A_GPU", 0)
    monkeypatch.setattr(_backends, "MIN_WINDOWS_FOR_A_GPU", 0)


@pytest.fixture
def folder(tmp_path):
    for i in range(4):
        write_edf(tmp_path / f"in/{i}.edf", walks(2, 64 * 16, seed=i))
    return tmp_path / "in"


def used(gpu):
    return {launch.device for launch in gpu.launches}


def plant(gpu, fault):
    """After the backend has passed its own check."""
    _backends.choose_backend("cuda")
    gpu.free_memory()
    gpu.set(**FAULTS[fault])


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_numpy_input_goes_to_the_current_device(gpu, any_size, monkeypatch, backend):
    gpu.set(devices=3)
    monkeypatch.setattr(engine, "windows_per_batch", lambda *_: 1)  # for several threads
    gpu.cupy.cuda.Device(2).use()
    found = gpufd.higuchi(X, backend=backend)
    assert used(gpu) == gpu.opened == {2}
    assert_close(found, gpufd.higuchi(X, backend="numpy"), 1e-4)


def test_cupy_input_stays_on_its_own_device_and_opens_no_other(gpu):
    gpu.set(devices=2)
    gpu.cupy.cuda.Device(1).use()
    x = gpu.cupy.asarray(X)
    x.get()  # waits for the copy
    for call in (gpufd.higuchi, gpufd.moving_average, gpufd.Stream("katz", 100).push):
        gpu.reset(devices=2, busy=0b01)
        assert call(x).device.id == 1
        assert used(gpu) == gpu.opened == {1}


def test_a_thread_that_works_on_another_device_gets_that_back(gpu):
    gpu.set(devices=2)
    with gpu.cupy.cuda.Device(1):
        x = gpu.cupy.asarray(X)
    gpufd.higuchi(x)
    assert (used(gpu), gpu.cupy.cuda.runtime.getDevice()) == ({1}, 0)


@pytest.mark.slow
def test_a_run_and_its_exit_leave_a_busy_gpu_0_alone(gpu, folder, tmp_path):
    command = "run", folder / "0.edf", "-o", tmp_path / "r.h5", "-ekatz,spectral_entropy"
    done = python("from gpufd._cli import main; main()", *command, **environment(devices=2, busy=1))
    assert done.returncode == 0, done.stderr
    assert "warning: GPU 0 failed a test computation: cudaErrorDevicesUnavailable" in done.stderr
    assert ("backend: cuda" in done.stderr, done.stderr.count("Error")) == (True, 1)


def test_doctor_checks_the_gpu_that_a_run_would_take(gpu, monkeypatch):
    monkeypatch.setattr(
        diagnostics, "list_workloads", lambda: [diagnostics.Workload("katz", gpufd.katz)]
    )
    monkeypatch.setattr(diagnostics, "TOLERANCES", {"int16": 1e-4})
    gpu.set(devices=2, busy=0b01)
    done = cli("doctor", "--require=cuda")
    assert (done.exit_code, "GPU 0 failed" in done.stderr) == (0, True)
    assert used(gpu) == gpu.opened == {1}


@pytest.mark.parametrize(
    ("capability", "release", "remedy"),
    [
        ("70", 13, "capability 7.0, whatever nvidia-smi shows: uninstall cupy-cuda13x"),
        ("37", 12, "this card is too old"),
        ("70", 12, "failed a test computation: no such architecture. Work runs"),
    ],
)
def test_doctor_names_the_remedy_for_an_old_card(gpu, monkeypatch, capability, release, remedy):
    def refuse(**_):
        raise ArithmeticError("no such architecture")

    card = SimpleNamespace(compute_capability=capability)
    monkeypatch.setattr(diagnostics, "TOLERANCES", {})
    monkeypatch.setattr(gpu.cupy, "RawModule", refuse)
    monkeypatch.setattr(gpu.cupy.cuda, "Device", lambda _: card)
    monkeypatch.setattr(gpu.cupy.cuda, "nvrtc", SimpleNamespace(getVersion=lambda: (release, 0)))
    assert remedy in cli("doctor").stdout


def test_doctor_names_two_packages_of_cupy(gpu, monkeypatch, tmp_path):
    (tmp_path / "cupy_cuda13x-14.0.dist-info").mkdir()
    (tmp_path / "cupy_cuda13x-14.0.dist-info/METADATA").write_text("Name: cupy-cuda13x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(diagnostics, "TOLERANCES", {})
    assert "pip uninstall cupy-cuda12x cupy-cuda13x" in cli("doctor").stdout


def test_rocm_is_refused_with_the_reason(gpu, monkeypatch):
    monkeypatch.setattr(gpu.cupy.cuda.runtime, "is_hip", True)
    with pytest.raises(gpufd.BackendUnavailable, match="this CuPy is for AMD's ROCm"):
        gpufd.katz(X, backend="cuda")


def test_doctor_reports_a_failure_of_cufft_and_goes_on(gpu, monkeypatch):
    monkeypatch.setattr(
        diagnostics, "list_workloads", lambda: [diagnostics.Workload("fft", gpufd.spectral_entropy)]
    )
    monkeypatch.setattr(diagnostics, "TOLERANCES", {"int16": 1e-4})
    plant(gpu, "cuFFT fails")
    done = cli("doctor")
    assert (done.exit_code, "FAILED: GPU 0 failed: CUFFT_INTERNAL_ERROR" in done.stdout) == (
        1,
        True,
    )
    assert "extras not installed" in done.stdout


def test_auto_keeps_small_work_on_the_cpu_and_opens_no_gpu_for_it(gpu):
    gpufd.higuchi(X[0]), gpufd.higuchi(X), gpufd.moving_average(X)
    gpufd.petrosian(np.resize(X, (4, 2**17)))  # many samples, and few windows
    assert gpu.opened == set()
    gpufd.petrosian(np.resize(X, 2**13), window=2**12, step=2**6)  # the overlap makes it large
    assert used(gpu) == {0}


def test_auto_sends_one_long_window_to_a_gpu_only_if_it_is_split(gpu):
    x = np.resize(X, 2**18)
    gpufd.lempel_ziv(x), gpufd.svd_entropy(x)
    assert gpu.opened == set()
    assert gpufd.lempel_ziv(gpu.cupy.asarray(x[None])).get() == gpufd.lempel_ziv(x)
    assert used(gpu) == set()
    gpufd.petrosian(x)
    assert used(gpu) == {0}


def test_a_run_keeps_long_windows_that_are_taken_whole_on_the_cpu(gpu, tmp_path):
    path = write_edf(tmp_path / "a.edf", walks(1, 2**17 + 64) % 999)
    done = cli("run", path, "-o", tmp_path / "r.h5", "-elempel_ziv", "--window=all")
    assert (done.exit_code, gpu.opened) == (0, set())
    assert "lempel_ziv's windows are too long to keep a GPU busy" in done.stderr


FORK = """
import os, sys, threading, warnings
import cupy, numpy as np, gpufd._engine.measuring

gpufd._backends.MIN_FOR_A_GPU = 0
x = np.random.default_rng(0).integers(-99, 99, (96, 64), np.int16)
if sys.argv[1] == "gpufd":
    gpufd._engine.measuring.windows_per_batch = lambda *_: 32  # for several threads
    gpufd.spectral_entropy(x)
else:
    cupy.cuda.runtime.memGetInfo()
expected = gpufd.higuchi(x, backend="native")
warnings.filterwarnings("ignore", ".*use of fork")
if os.fork():
    sys.exit(os.wait()[1])
with warnings.catch_warnings(record=True) as caught:
    print(np.array_equal(gpufd.higuchi(x), expected), caught[0].message)
try:
    gpufd.higuchi(x, backend="cuda")
except gpufd.BackendUnavailable as error:
    print(error)
"""


@pytest.mark.parametrize("first_user", ["gpufd", "another library"])
def test_a_child_forked_after_cuda_was_used_falls_back_and_says_why(gpu, first_user):
    done = python(FORK, first_user, **environment())
    assert (done.returncode, done.stderr) == (0, "")
    with_auto, with_cuda = done.stdout.splitlines()
    assert with_auto.startswith("True not using the cuda backend")
    assert "CUDA does not survive a fork" in with_auto
    assert "'spawn'" in with_cuda


def test_auto_does_not_trust_a_gpu_that_gives_wrong_answers(gpu, monkeypatch):
    monkeypatch.setattr(cuda.Cuda, "launch", lambda *_, **__: None)
    with pytest.warns(RuntimeWarning, match="failed a test computation: it gave"):
        assert _backends.choose_backend("auto").name != "cuda"
    with pytest.raises(gpufd.BackendUnavailable, match=r"cannot run\. GPU 0 failed"):
        gpufd.higuchi(X, backend="cuda")


@pytest.mark.parametrize("fault", FAULTS)
def test_with_auto_a_function_goes_on_with_the_cpu(gpu, any_size, fault):
    plant(gpu, fault)
    with pytest.raises((gpufd.BackendUnavailable, MemoryError), match="GPU 0"):
        gpufd.spectral_entropy(X, backend="cuda")
    steps = [] if "cuFFT" in fault else [gpufd.moving_average, gpufd.average_reference]
    for function in (gpufd.spectral_entropy, *steps):
        with pytest.warns(RuntimeWarning, match="goes on with the CPU: .*GPU 0"):
            found = function(X)
        np.testing.assert_array_equal(found, function(X, backend="native"))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_gpu_that_fails_in_a_run_blames_no_recording(gpu, folder, tmp_path, fault):
    command = "run", folder, "-ekatz,spectral_entropy", "--backend=cuda", "-o"
    plant(gpu, fault)
    done = cli(*command, output := tmp_path / "r.h5")
    assert (done.exit_code, ".edf" in done.stderr) == (1, False)
    assert "GPU" in done.stderr
    assert "run the same command again" in done.stderr
    assert not output.exists() or contents(output)["failed/recording"].size == 0
    gpu.reset()
    assert cli(*command, output).exit_code == cli(*command, tmp_path / "clean.h5").exit_code == 0
    assert_same_results(output, tmp_path / "clean.h5")


@pytest.mark.parametrize("fault", FAULTS)
def test_with_auto_a_run_goes_on_with_the_cpu(gpu, folder, tmp_path, fault):
    options = {"estimators": "katz,spectral_entropy"}
    plant(gpu, fault)
    with pytest.warns(RuntimeWarning, match="goes on with the CPU: .*GPU 0") as caught:
        summary = gpufd.run(folder, tmp_path / "r.h5", **options)
    assert (summary.computed, summary.failed, len(caught)) == (4, {}, 1)
    gpufd.run(folder, tmp_path / "cpu.h5", backend="native", **options)
    found, expected = contents(tmp_path / "r.h5"), contents(tmp_path / "cpu.h5")
    for name in (name for name in expected if name.endswith("value")):
        np.testing.assert_array_equal(found[name], expected[name])
    with h5py.File(tmp_path / "r.h5") as file:
        assert file.attrs["backend"] == "native"


@pytest.mark.slow
def test_without_cufft_auto_keeps_every_estimator(gpu, folder, tmp_path):
    command = "run", folder, "-o", tmp_path / "r.h5", "-ekatz,spectral_entropy"
    done = python("from gpufd._cli import main; main()", *command, **environment(has_cufft=False))
    assert (done.returncode, "goes on with the CPU" in done.stderr) == (0, True), done.stderr
    assert "cufft" in done.stderr
    assert {"3/katz/value", "3/spectral_entropy/value"} <= contents(tmp_path / "r.h5").keys()
