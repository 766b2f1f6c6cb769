import gc
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpufd import _backends
from gpufd._backends import base
from gpufd._backends.library import instruction_sets
from gpufd._backends.native import Native
from gpufd._utils.errors import BackendUnavailable
from tests.simulated_gpu import MAX_DEVICES, SimulatedGpu, why_not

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

# It must come before CuPy is imported. It shows a device only to the tests that ask for `gpu`.
NO_SIMULATION = why_not()
SIMULATION = None if NO_SIMULATION else SimulatedGpu(devices=MAX_DEVICES)
if SIMULATION:
    SIMULATION.clear()


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        problem = f"no test data in {DATA}: set GPUFD_TEST_DATA"
        if os.environ.get("CI"):
            pytest.fail(problem)
        pytest.skip(problem)
    return DATA


@pytest.fixture(scope="session")
def eeg(data):
    """A real seizure, as (channel, time) in microvolts."""
    from tests.helpers import read_with_edfio

    return read_with_edfio(data / "chbmit-excerpts/chb01/chb01_16.edf")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def gpu(monkeypatch):
    """The simulated GPU, as a new process would find it. It is then the "cuda" backend."""
    if NO_SIMULATION:
        if os.environ.get("CI") and sys.platform == "linux" and not HAS_GPU:
            pytest.fail(NO_SIMULATION)
        pytest.skip(NO_SIMULATION)
    monkeypatch.setattr(_backends, "_cuda_process", None)
    base._pool.cache_clear()  # since threads remember their GPU
    _backends._forget_choices()
    SIMULATION.reset()
    gc.freeze()  # or each collection would search all that earlier tests imported
    yield SIMULATION
    faults = SIMULATION.faults
    monkeypatch.undo()
    SIMULATION.reset(devices=MAX_DEVICES)  # so that CuPy can free what it has
    _backends._forget_choices()
    _backends._opened.clear()
    gc.collect()
    gc.unfreeze()
    SIMULATION.clear()
    assert faults == []  # even where the CPU took over


def _named(request):
    if request.param == "simulated":
        request.getfixturevalue("gpu")
        return "cuda"
    try:
        if request.param in NARROWER:
            return Native(request.param)
        _backends.choose_backend(request.param)
    except BackendUnavailable as error:
        if request.param != "cuda" and os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    return request.param


def can_open(backend_name):
    """Return whether a backend works on this machine."""
    try:
        _backends.open_backend(backend_name)
    except BackendUnavailable:
        return False
    return True


HAS_NATIVE = can_open("native")
# The instruction sets that were built too, and that the native backend passes over on this CPU.
NARROWER = instruction_sets()[1:] if HAS_NATIVE else []
SWEPT_SETS = [pytest.param(name, marks=pytest.mark.slow) for name in NARROWER]
HAS_GPU = can_open("cuda")
GPUS = ["cuda" if HAS_GPU else "simulated"]
SWEPT_GPUS = ["cuda" if HAS_GPU else pytest.param("simulated", marks=pytest.mark.slow)]


@pytest.fixture(params=["numpy", "native", *SWEPT_SETS, *SWEPT_GPUS])
def backend(request):
    """One test body runs on every backend, with a simulated GPU unless there is a real one."""
    return _named(request)


@pytest.fixture(params=["numpy", "native", *SWEPT_GPUS])
def backend_name(request):
    return _named(request)


@pytest.fixture(params=["numpy", "native", *["cuda"] * HAS_GPU])
def quick_backend(request):
    """For work too large for the simulated GPU."""
    return _named(request)


@pytest.fixture(params=["native", *SWEPT_SETS])
def cpu_backend(request):
    """For the kernels that only a CPU has."""
    return _named(request)


@pytest.fixture(params=GPUS)
def cupy(request):
    _named(request)
    return sys.modules["cupy"]


def pytest_report_header():
    return "GPU: real" if HAS_GPU else f"GPU: {NO_SIMULATION or 'simulated'}"
