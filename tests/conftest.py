import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpufd import _backends
from gpufd._backends.native import Native
from gpufd._errors import BackendUnavailable
from tests.stand_in import cupy as stand_in_cupy

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GPUFD_TEST_DATA", ROOT.parent / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"no test data in {DATA}: set GPUFD_TEST_DATA")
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
def stand_in(monkeypatch):
    """Makes the stand-in the machine's CuPy, and so its "cuda" backend."""
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the CUDA stand-in needs Linux and g++")
    monkeypatch.setitem(sys.modules, "cupy", stand_in_cupy)
    monkeypatch.setattr(_backends, "_cuda_process", None)
    stand_in_cupy.reset()
    _backends._forget_choices()
    yield stand_in_cupy
    _backends._forget_choices()


def _named(request):
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
        return "cuda"
    try:
        if request.param in NARROWER:
            return Native(request.param)
        _backends.choose(request.param)
    except BackendUnavailable as error:
        if request.param != "cuda" and os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    return request.param


# The instruction sets that the native backend passes over on this CPU.
NARROWER = getattr(_backends.availability("native"), "instruction_sets", [])[1:]
HAS_GPU = not isinstance(_backends.availability("cuda"), str)
GPUS = ["stand-in", *["cuda"] * HAS_GPU]


@pytest.fixture(params=["numpy", "native", *NARROWER, *GPUS])
def backend(request):
    """One test body runs on every backend, and on a real GPU where there is one."""
    return _named(request)


@pytest.fixture(params=["numpy", "native", *GPUS])
def backend_name(request):
    return _named(request)


@pytest.fixture(params=["numpy", "native", *["cuda"] * HAS_GPU])
def quick_backend(request):
    """For work too large for the stand-in."""
    return _named(request)


@pytest.fixture(params=GPUS)
def cupy(request):
    _named(request)
    return sys.modules["cupy"]


def pytest_report_header():
    return f"real GPU: {'yes' if HAS_GPU else 'none, so CUDA code runs on the stand-in alone'}"
