"""What the installed CuPy and NVRTC can confirm without a device."""

import functools
import inspect
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import gpufd
from gpufd import _backends, _diagnostics
from gpufd._backends.source import OPTIONS, cuda_source, signatures
from tests.helpers import walks

if os.environ.get("CI"):
    import cupy as real_cupy
else:
    real_cupy = pytest.importorskip("cupy", reason="CuPy is not installed")


def build(architecture, sample):
    """Builds are slow, so a float type is built for one architecture unless all are wanted."""
    routine = sample == "int16" or (architecture, sample) in ((89, "float32"), (80, "float64"))
    return pytest.param(architecture, sample, marks=() if routine else pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("architecture", "sample"),
    [build(a, s) for a in (75, 80, 89, 90, 120) for s in ("int16", "float32", "float64")],
)
def test_nvrtc_compiles_with_no_warning_or_spill(architecture, sample):
    nvrtc = real_cupy.cuda.nvrtc
    program = nvrtc.createProgram(cuda_source(np.dtype(sample)), "gpufd.cu", [], [])
    added_by_cupy = ["-ftz=true", f"-arch=sm_{architecture}"]
    try:
        nvrtc.compileProgram(program, [*OPTIONS, *added_by_cupy, "--ptxas-options=-v"])
    finally:
        print(log := nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program)[:4] == b"\x7fELF"
    assert "warning" not in log.lower()
    spills = re.findall(
        r"properties for (\w+)\n.* (\d+) bytes spill stores, (\d+) bytes spill loads", log
    )
    assert {name for name, _, _ in spills} >= set(signatures(np.dtype(sample)))
    assert [each for each in spills if each[1:] != ("0", "0")] == []


def signature_of(function):
    try:
        return inspect.signature(function)
    except ValueError:  # Cython writes it into the docstring, with C types
        listed = re.match(r"[\w.]+\((.*)\)", function.__doc__)[1]
        plain = re.sub(r"=[^,]*", "=None", re.sub(r"\w+ (?=\w)", "", listed))
        return inspect.signature(eval(f"lambda {plain}: None"))


def test_every_call_fits_the_signature_in_cupy(stand_in):
    stand_in.calls.clear()
    x = walks(300, 2).astype(np.float32)
    gpufd.higuchi(x, axis=0, backend="cuda")
    gpufd.moving_average(stand_in.asarray(x), axis=0)
    backend = _backends.choose("cuda")
    assert backend.describe().startswith("host stand-in")
    _diagnostics.time_with_events(gpufd.higuchi, x.T, backend)
    assert {path for path, _, _ in stand_in.calls} == stand_in.functions

    for path, positional, keywords in stand_in.calls:
        real = functools.reduce(getattr, path.split("."), real_cupy)
        signature_of(real).bind(*[None] * positional, **dict.fromkeys(keywords))
    with pytest.raises(TypeError):
        signature_of(real_cupy.ndarray.set).bind(None, None, blocking=True)
    for attribute in ("shape", "dtype", "ndim", "flags", "device", "__getitem__", "__setitem__"):
        assert hasattr(real_cupy.ndarray, attribute)
    assert hasattr(real_cupy.cuda.Device, "id")
    assert issubclass(real_cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_auto_says_why_it_passes_over_cupy():
    script = "import gpufd; print(round(gpufd.higuchi(range(100)), 6))"
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        [sys.executable, "-c", script], env=hidden, capture_output=True, text=True
    )
    assert done.stdout == "1.0\n"
    assert "not using the cuda backend: CuPy finds no GPU" in done.stderr
