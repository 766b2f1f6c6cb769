import sys

import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._backends.base import Device
from tests.helpers import python, walks


@pytest.mark.parametrize("backend", ["native", "simulated"], indirect=True)
def test_a_launch_checks_its_arguments(backend):
    device = _backends.choose(backend)
    assert isinstance(device, Device)
    with device.scope():
        x, starts = (
            device.upload(np.arange(8, dtype=np.float32)),
            device.table(np.zeros(1, np.int64)),
        )
        out = device.empty((8,), np.float64)
        device.launch("widen", x.dtype, 1, x, starts, 8, 1, out)
        assert device.download(out).tolist() == list(range(8))
        for wrong in [
            (x, starts, 8, out),
            (x, starts, 8.0, 1, out),
            (out, starts, 8, 1, out),
            (x[::2], starts, 4, 1, out),
            (x, starts, 2**31, 1, out),
        ]:
            with pytest.raises((TypeError, OverflowError)):
                device.launch("widen", x.dtype, 1, *wrong)


def test_an_unknown_backend_lists_the_choices():
    with pytest.raises(ValueError, match="'auto', 'cuda', 'native', 'numpy', not 'gpu'"):
        gpufd.higuchi(walks(100), backend="gpu")


def test_without_the_compiled_kernels_numpy_runs_and_doctor_says_what_it_costs():
    hide = "import sys; sys.modules['cupy'] = sys.modules['_gpufd_native.baseline'] = None\n"
    done = python(hide + "import gpufd; print(round(gpufd.higuchi(range(100)), 6))")
    assert done.stdout == "1.0\n"
    assert "installed without its compiled kernels" in done.stderr
    done = python(hide + "from gpufd._cli import main; main(['doctor', '--require', 'native'])")
    assert done.returncode == 1
    assert "install GCC or Clang" in done.stdout
    assert "times as long" in done.stdout


def test_importing_loads_no_extra():
    heavy = ["cupy", "scipy", "matplotlib", "sklearn", "mne", "xarray", "dask", "h5py", "rich"]
    done = python(f"import sys, gpufd, gpufd._cli; print([m for m in {heavy} if m in sys.modules])")
    assert done.stdout == "[]\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and an affinity mask")
def test_threads_follow_the_affinity_mask_and_survive_a_fork():
    script = """
import os, numpy as np, gpufd
from gpufd._backends import choose
x = np.random.default_rng(0).normal(size=(2000, 1024))
expected = gpufd.higuchi(x, backend="numpy")
if not os.fork():
    os._exit(int((gpufd.higuchi(x, backend="numpy") != expected).any()))
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(os.wait()[1], choose("numpy").workers())
"""
    assert python(script, GPUFD_THREADS="").stdout == "0 1\n"
