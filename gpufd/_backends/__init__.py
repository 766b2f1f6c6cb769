"""Choosing where the work runs."""

import sys
import warnings
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from gpufd._backends.base import Backend, BackendUnavailable
from gpufd._backends.native import Native
from gpufd._checks import one_of

NAMES = ("cuda", "native", "numpy")


def gpu_count() -> int:
    try:
        return int(import_module("cupy").cuda.runtime.getDeviceCount())
    except Exception as error:  # CuPy's own error types need CuPy
        if not _cupy_installed():
            raise BackendUnavailable(
                "CuPy is not installed: on a machine with an NVIDIA GPU, install gpufd's "
                "'cuda12' or 'cuda13' extra"
            ) from error
        raise BackendUnavailable(f"CuPy finds no GPU: {error}") from error


def _cupy_installed() -> bool:
    return bool(sys.modules["cupy"] if "cupy" in sys.modules else find_spec("cupy"))


@cache
def _open(name: str, gpu: int) -> Backend | str:
    """The backend, or why not. Failures are remembered too, since finding out can be slow."""
    try:
        if name == "cuda":
            from gpufd._backends.cuda import Cuda

            gpu_count()
            return Cuda(import_module("cupy"), gpu)
        if name == "native":
            return Native()
    except BackendUnavailable as error:
        return str(error)
    return Backend()


def availability(name: str) -> Backend | str:
    return _open(name, 0)


@cache
def _first_that_works(gpu: int) -> Backend:
    for name in NAMES:
        if isinstance(backend := _open(name, gpu if name == "cuda" else 0), Backend):
            return backend
        if name != "cuda" or _cupy_installed():  # a laptop without CuPy needs no telling
            warnings.warn(f"not using the {name} backend: {backend}", RuntimeWarning, stacklevel=2)
    raise AssertionError("the NumPy backend always works")


def choose(name: str | Backend = "auto", gpu: int = 0) -> Backend:
    if isinstance(name, Backend):
        return name
    if name == "auto":
        return _first_that_works(gpu)
    one_of("backend", name, ("auto", *NAMES))
    if isinstance(backend := _open(name, gpu if name == "cuda" else 0), str):
        raise BackendUnavailable(f"the {name} backend cannot run. {backend}")
    return backend
