import shutil
import sys
import weakref

import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._backends import library
from gpufd._backends.base import Device
from gpufd._cli import diagnostics
from gpufd._utils.caching import MAX_BYTES, cached_arrays
from gpufd._utils.errors import BackendUnavailable
from tests.conftest import HAS_NATIVE
from tests.helpers import cli, python, walks

FLOAT32 = np.dtype(np.float32)


def make_widen_arguments(device):
    """Return good arguments for the kernel that copies a window of eight samples into doubles."""
    return {
        "samples": device.upload(np.arange(8, dtype=np.float32)),
        "starts": device.table(np.zeros(1, np.int64)),
        "n": 8,
        "resident_rows": 1,
        "rows": device.empty((8,), np.float64),
    }


@pytest.mark.parametrize("backend", ["native", "simulated"], indirect=True)
def test_a_launch_takes_its_arguments_by_name_in_any_order(backend):
    device = _backends.choose_backend(backend)
    assert isinstance(device, Device)
    with device.scope():
        arguments = make_widen_arguments(device)
        device.launch("widen", FLOAT32, teams=1, **dict(reversed(arguments.items())))
        assert device.download(arguments["rows"]).tolist() == list(range(8))
        with pytest.raises(TypeError):
            device.launch("widen", FLOAT32, *arguments.values(), teams=1)


@pytest.mark.parametrize("backend", ["native", "simulated"], indirect=True)
def test_a_launch_refuses_a_missing_or_unknown_argument(backend):
    device = _backends.choose_backend(backend)
    with device.scope():
        arguments = make_widen_arguments(device)
        with pytest.raises(TypeError, match=r"^widen: length is unknown$"):
            device.launch("widen", FLOAT32, teams=1, length=8, **arguments)
        del arguments["n"]
        with pytest.raises(TypeError, match=r"^widen: n is missing$"):
            device.launch("widen", FLOAT32, teams=1, **arguments)
        with pytest.raises(TypeError, match=r"^widen: n is missing, length is unknown$"):
            device.launch("widen", FLOAT32, teams=1, length=8, **arguments)


@pytest.mark.parametrize("backend", ["native", "simulated"], indirect=True)
def test_a_launch_refuses_an_argument_of_the_wrong_type(backend):
    device = _backends.choose_backend(backend)
    with device.scope():
        arguments = make_widen_arguments(device)
        for mistake in [
            {"n": 8.0},
            {"n": 2**31},
            {"n": arguments["rows"]},
            {"samples": 8},
            {"samples": arguments["rows"]},
            {"samples": arguments["samples"][::2], "n": 4},
        ]:
            with pytest.raises((TypeError, OverflowError)):
                device.launch("widen", FLOAT32, teams=1, **(arguments | mistake))


@pytest.mark.parametrize("backend", ["native"], indirect=True)
def test_a_kernel_for_the_cpu_alone_has_named_parameters_too(backend):
    device = _backends.choose_backend(backend)
    with pytest.raises(TypeError, match=r"^lengths_of_windows: curve is missing, halves is"):
        device.launch("lengths_of_windows", FLOAT32, teams=1)


def test_an_unknown_backend_lists_the_choices():
    with pytest.raises(ValueError, match="'auto', 'cuda', 'native', 'numpy', not 'gpu'"):
        gpufd.higuchi(walks(100), backend="gpu")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Makes it seem that the build left only these files, each a copy of one that it did leave."""
    if not HAS_NATIVE:
        pytest.skip("the native backend is not built")
    built = library._find_libraries()

    def install(**copies):
        for name, original in copies.items():
            shutil.copy(built[original], tmp_path / f"lib{name}{built[original].suffix}")
        monkeypatch.setattr(library, "_find_folder", lambda: tmp_path)
        _backends._forget_choices()

    yield install
    _backends._forget_choices()


def test_without_the_compiled_kernels_numpy_runs_and_says_what_it_costs(installed, tmp_path):
    installed()
    (tmp_path / "failure.txt").write_text("c++ ended with status 1\nall that it said")
    said = r"without its compiled kernels \(c\+\+ ended with status 1\)\. Without .* slower"
    with pytest.warns(RuntimeWarning, match=said):
        assert gpufd.higuchi(range(100)) == pytest.approx(1)


def test_doctor_says_what_to_do_without_the_compiled_kernels(installed, monkeypatch):
    installed()
    monkeypatch.setattr(
        diagnostics, "list_workloads", lambda: [diagnostics.Workload("katz", gpufd.katz)]
    )
    done = cli("doctor", "--require=native")
    assert (done.exit_code, "install a wheel" in done.stdout) == (1, True)


def test_a_build_for_a_wider_cpu_or_another_system_is_not_run(installed, tmp_path):
    installed(probe="probe", avx1024=library.list_instruction_sets()[0])
    with pytest.raises(BackendUnavailable, match="built for avx1024, which this CPU lacks"):
        _backends.open_backend("native")
    (tmp_path / "libbaseline.so").write_text("of another system")
    _backends._forget_choices()
    with pytest.raises(BackendUnavailable, match="do not load here"):
        _backends.open_backend("native")


def test_asking_for_an_instruction_set_that_was_not_built_is_only_a_warning(installed, monkeypatch):
    widest = library.list_instruction_sets()[0]
    installed(probe="probe", **{widest: widest})
    monkeypatch.setenv("GPUFD_INSTRUCTIONS", "avx2" if widest == "baseline" else "baseline")
    with pytest.warns(RuntimeWarning, match=f"so it uses {widest}: .*GPUFD_BUILD set to all"):
        assert gpufd.higuchi(range(100), backend="native") == pytest.approx(1)


@pytest.mark.parametrize("backend", ["native"], indirect=True)
def test_subnormal_numbers_are_flushed_in_the_kernels_alone(backend):
    x = np.full(64, 1e-40, np.float32)
    assert (gpufd.coarse_grain(x, 2, backend=backend) == 0).all()
    assert (x + x > 0).all()


def test_importing_loads_no_extra():
    heavy = ["cupy", "scipy", "matplotlib", "sklearn", "mne", "xarray", "dask", "h5py", "rich"]
    loading = "import sys, gpufd._cli; from gpufd import higuchi"
    done = python(f"{loading}; print([m for m in {heavy} if m in sys.modules])")
    assert done.stdout == "[]\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and an affinity mask")
def test_threads_follow_the_affinity_mask_and_survive_a_fork():
    script = """
import os, numpy as np, gpufd
from gpufd._backends import choose_backend
x = np.random.default_rng(0).normal(size=(2000, 1024))
expected = gpufd.higuchi(x, backend="numpy")
if not os.fork():
    os._exit(int((gpufd.higuchi(x, backend="numpy") != expected).any()))
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(os.wait()[1], choose_backend("numpy").workers())
"""
    assert python(script, GPUFD_THREADS="").stdout == "0 1\n"


def test_caches_are_bounded_by_bytes():
    make = cached_arrays(lambda seed: (np.zeros(MAX_BYTES // 5, np.uint8),))
    kept = [weakref.ref(make(seed)[0]) for seed in range(40)]
    assert sum(each() is not None for each in kept) == 4
    assert make(39)[0] is kept[-1]()
