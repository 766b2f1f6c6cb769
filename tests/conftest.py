"""Fixtures for all tests: real EEG, the backends, and the simulated GPU."""

import gc
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpufd import _backends
from gpufd._backends import base
from gpufd._backends.library import list_instruction_sets
from gpufd._backends.native import Native
from gpufd._utils.errors import BackendUnavailable
from tests.simulated_gpu import MAX_DEVICES, SimulatedGpu, why_not

# Hypothesis tries the same examples in each run, and does not mind how long they take.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GPUFD_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()

# The simulation must be set up before CuPy is imported. It shows a device only to the tests that
# use the `gpu` fixture.
WHY_NO_SIMULATION = why_not()
SIMULATION = None
if not WHY_NO_SIMULATION:
    SIMULATION = SimulatedGpu(devices=MAX_DEVICES)
    SIMULATION.clear()


def _is_ci():
    """Return whether this is a CI run, where a missing requirement must not skip tests."""
    return bool(os.environ.get("CI"))


@pytest.fixture(scope="session")
def data():
    """Return the folder of real recordings, which are not in the repository."""
    if not DATA.is_dir():
        problem = f"no test data in {DATA}: set GPUFD_TEST_DATA"
        if _is_ci():
            pytest.fail(problem)
        pytest.skip(problem)
    return DATA


@pytest.fixture(scope="session")
def eeg(data):
    """Return real EEG with a seizure, as (n_channels, n_times) in microvolts."""
    from tests.helpers import read_with_edfio

    return read_with_edfio(data / "chbmit-excerpts/chb01/chb01_16.edf")


@pytest.fixture
def rng():
    """Return a random generator with a fixed seed."""
    return np.random.default_rng(0)


@pytest.fixture
def gpu(monkeypatch):
    """Make the simulated GPU the "cuda" backend, in the state that a new process would find.

    The test fails if the simulation records a fault, even if the CPU then took over the work.
    """
    if WHY_NO_SIMULATION:
        if _is_ci() and sys.platform == "linux" and not HAS_GPU:
            pytest.fail(WHY_NO_SIMULATION)
        pytest.skip(WHY_NO_SIMULATION)
    monkeypatch.setattr(_backends, "_cuda_process", None)
    monkeypatch.setattr("gpufd._backends.compiling.LONG_WAIT_S", 10**6)
    base._pool.cache_clear()  # Start new threads, since a thread remembers its GPU.
    _backends._forget_choices()
    SIMULATION.reset()
    gc.freeze()  # Otherwise each collection would search all that earlier tests imported.

    yield SIMULATION

    faults = SIMULATION.faults
    monkeypatch.undo()
    SIMULATION.reset(devices=MAX_DEVICES)  # CuPy must see a device to free its memory there.
    _backends._forget_choices()
    _backends._opened.clear()
    gc.collect()
    gc.unfreeze()
    SIMULATION.clear()
    assert faults == []


def _prepare_backend(request):
    """Return what a test should pass as `backend=`, or skip it if that backend is unavailable.

    The fixture's parameter is a backend's name, "simulated", or an instruction set. The last gives
    a backend object, and the others give a name. In CI, only a real GPU may be unavailable.
    """
    name = request.param
    if name == "simulated":
        request.getfixturevalue("gpu")
        return "cuda"
    try:
        if name in NARROWER:
            return Native(name)
        _backends.choose_backend(name)
    except BackendUnavailable as error:
        if name != "cuda" and _is_ci():
            raise
        pytest.skip(str(error))
    return name


def can_open(backend_name):
    """Return whether a backend works on this machine."""
    try:
        _backends.open_backend(backend_name)
    except BackendUnavailable:
        return False
    return True


HAS_NATIVE = can_open("native")
# The instruction sets that were built too, and that the native backend passes over on this CPU.
NARROWER = list_instruction_sets()[1:] if HAS_NATIVE else []
SWEPT_SETS = [pytest.param(name, marks=pytest.mark.slow) for name in NARROWER]
HAS_GPU = can_open("cuda")
GPUS = ["cuda" if HAS_GPU else "simulated"]
# The simulation is slow, so the quick suite leaves it out of the tests that try each backend.
SWEPT_GPUS = ["cuda" if HAS_GPU else pytest.param("simulated", marks=pytest.mark.slow)]
REAL_GPUS = ["cuda"] if HAS_GPU else []


@pytest.fixture(params=["numpy", "native", *SWEPT_SETS, *SWEPT_GPUS])
def backend(request):
    """Run a test on each backend and instruction set. The GPU is simulated if there is none."""
    return _prepare_backend(request)


@pytest.fixture(params=["numpy", "native", *SWEPT_GPUS])
def backend_name(request):
    """Run a test on each backend that has a name, which leaves out narrower instruction sets."""
    return _prepare_backend(request)


@pytest.fixture(params=["numpy", "native", *REAL_GPUS])
def quick_backend(request):
    """Run a test on each real backend, for work that is too large for the simulated GPU."""
    return _prepare_backend(request)


@pytest.fixture(params=["native", *SWEPT_SETS])
def cpu_backend(request):
    """Run a test with each native instruction set, for the kernels that only a CPU has."""
    return _prepare_backend(request)


@pytest.fixture(params=GPUS)
def cupy(request):
    """Return the CuPy module, with a real or a simulated GPU ready for it."""
    _prepare_backend(request)
    return sys.modules["cupy"]


def pytest_report_header():
    """Say at the top of pytest's report which GPU the tests use, or why there is none."""
    if HAS_GPU:
        return "GPU: real"
    return f"GPU: {WHY_NO_SIMULATION or 'simulated'}"
