"""Choosing where the work runs."""

import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from gpufd._backends.base import Backend
from gpufd._backends.native import Native
from gpufd._checks import one_of
from gpufd._errors import BackendUnavailable

NAMES = ("cuda", "native", "numpy")

# The CPU's kernels finish this many samples of windows in about the time of one trip to a GPU.
FEWEST_FOR_A_GPU = 2**18

FORKED = (
    "CUDA does not survive a fork, and this process was forked from one that had used it: start "
    "workers with multiprocessing's 'spawn' method"
)

_cuda_process: int | None = None  # the one in which CUDA was first used
_opened: list[Backend] = []  # a forked child must not free its parent's memory on the device


def gpu_count() -> int:
    """This opens none of them."""
    global _cuda_process
    if _cuda_process not in (None, os.getpid()):
        raise BackendUnavailable(FORKED)
    try:
        count = int(import_module("cupy").cuda.runtime.getDeviceCount())
    except Exception as error:  # CuPy's own error types need CuPy
        if not _cupy_installed():
            raise BackendUnavailable(
                "CuPy is not installed: on a machine with an NVIDIA GPU, install gpufd's "
                "'cuda12' or 'cuda13' extra"
            ) from error
        raise BackendUnavailable(_with_cause(f"CuPy finds no GPU: {error}")) from error
    _cuda_process = os.getpid()
    return count


def _with_cause(problem: str) -> str:
    """CUDA says no more than this when another library used it before a fork."""
    return problem + f". Most likely {FORKED}" * ("cudaErrorInitializationError" in problem)


def _cupy_installed() -> bool:
    return bool(sys.modules["cupy"] if "cupy" in sys.modules else find_spec("cupy"))


@cache
def _why_no_gpu() -> str:
    try:
        return "" if gpu_count() else "CuPy finds no GPU"
    except BackendUnavailable as error:
        return str(error)


def gpus_in_sight() -> int:
    return 0 if _why_no_gpu() else gpu_count()


def current_gpu() -> int:
    """The one that this thread has selected, as by `with cupy.cuda.Device(1)`."""
    if not _why_no_gpu():
        with suppress(RuntimeError):  # opening the first one will then give the reason
            return int(sys.modules["cupy"].cuda.runtime.getDevice())
    return 0


@cache
def _open(name: str, gpu: int) -> Backend | str:
    """The backend, or why not. Failures are remembered too, since finding out can be slow."""
    try:
        if name == "cuda":
            from gpufd._backends.cuda import Cuda

            if problem := _why_no_gpu():
                return problem
            _opened.append(Cuda(sys.modules["cupy"], gpu))
            return _opened[-1]
        if name == "native":
            return Native()
    except BackendUnavailable as error:
        return _with_cause(str(error))
    return Backend()


def availability(name: str, gpu: int | None = None) -> Backend | str:
    if name != "cuda":
        return _open(name, 0)
    return _open(name, current_gpu() if gpu is None else gpu)


@cache
def _first_that_works(gpu: int) -> Backend:
    for name in NAMES:
        if isinstance(backend := availability(name, gpu), Backend):
            return backend
        if name != "cuda" or _cupy_installed():  # a laptop without CuPy needs no telling
            warnings.warn(f"not using the {name} backend: {backend}", RuntimeWarning, stacklevel=2)
    raise AssertionError("the NumPy backend always works")


def choose(
    name: str | Backend = "auto", gpu: int | None = None, samples: int | None = None
) -> Backend:
    """`samples` is the size of the work, if it is known and lies in the host's memory."""
    if isinstance(name, Backend):
        return name
    if name == "auto":
        is_small = samples is not None and samples < FEWEST_FOR_A_GPU
        if is_small and isinstance(native := availability("native"), Backend):
            return native
        return _first_that_works(current_gpu() if gpu is None else gpu)
    one_of("backend", name, ("auto", *NAMES))
    if isinstance(backend := availability(name, gpu), str):
        raise BackendUnavailable(f"the {name} backend cannot run. {backend}")
    return backend


def require(name: str) -> None:
    """Refuses a backend that cannot run, as far as that shows without opening a GPU.

    A GPU in exclusive-process mode would afterwards turn away the worker that is meant to use it.
    """
    if one_of("backend", name, ("auto", *NAMES)) == "native" or (name == "cuda" and _why_no_gpu()):
        choose(name)


def _forget_choices() -> None:
    for remembered in (_why_no_gpu, _open, _first_that_works):
        remembered.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_choices)
