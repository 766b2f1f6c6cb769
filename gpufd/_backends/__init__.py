"""Choosing where the work runs."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ParamSpec

from gpufd._backends.base import Backend, Result
from gpufd._backends.cuda import Cuda
from gpufd._backends.native import Native
from gpufd._utils.checks import check_choice
from gpufd._utils.errors import BackendFailed, BackendUnavailable, GpuFull, warn

BACKEND_NAMES = ("cuda", "native", "numpy")
ANY_CPU = "the CPU"  # "native" where that works, and else "numpy"

# The CPU's kernels finish this many samples of windows in about the time of one trip to a GPU.
MIN_FOR_A_GPU = 2**18
# Many kernels give a window to one warp, which is far slower than one core of a CPU.
MIN_WINDOWS_FOR_A_GPU = 64
MIN_PAIRS_FOR_A_GPU = 2**23  # of samples in windows, for a statistic that takes every pair

Arguments = ParamSpec("Arguments")

FALLBACK_NOTE = "a GPU failed, so the work goes on with the CPU"
FORKED = (
    "CUDA does not survive a fork, and this process was forked from one that had used it: start "
    "workers with multiprocessing's 'spawn' method"
)

_cuda_process: int | None = None  # the one in which CUDA was first used
_opened: list[Cuda] = []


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
    if "cudaErrorInitializationError" in problem:
        return f"{problem}. Most likely {FORKED}"
    return problem


def _cupy_installed() -> bool:
    return bool(sys.modules["cupy"] if "cupy" in sys.modules else find_spec("cupy"))


@cache
def _why_no_gpu() -> str:
    try:
        return "" if gpu_count() else "CuPy finds no GPU"
    except BackendUnavailable as error:
        return str(error)


def count_visible_gpus() -> int:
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


def some_gpu(tell: Callable[[str], None]) -> Backend | str:
    """The current GPU, or else the next that works, or else why the last one tried does not."""
    current, count = current_gpu(), count_visible_gpus()
    found = availability("cuda", current)
    for gpu in [*range(current + 1, count), *range(current)]:
        if isinstance(found, Backend):
            break
        tell(found)
        found = availability("cuda", gpu)
    return found


@cache
def _first_that_works(names: tuple[str, ...], gpu: int) -> Backend:
    for name in names:
        if isinstance(backend := availability(name, gpu), Backend):
            return backend
        if name != "cuda" or _cupy_installed():  # a laptop without CuPy needs no telling
            warn(f"not using the {name} backend: {backend}")
    raise AssertionError("the NumPy backend always works")


def choose_backend(
    name: str | Backend = "auto", gpu: int | None = None, suits_a_gpu: bool = True
) -> Backend:
    if isinstance(name, Backend):
        return name
    if name == ANY_CPU:
        return _first_that_works(("native", "numpy"), 0)
    if name == "auto":
        if not suits_a_gpu and isinstance(native := availability("native"), Backend):
            return native
        return _first_that_works(BACKEND_NAMES, current_gpu() if gpu is None else gpu)
    check_choice("backend", name, ("auto", *BACKEND_NAMES))
    if isinstance(backend := availability(name, gpu), str):
        raise BackendUnavailable(f"the {name} backend cannot run. {backend}")
    return backend


def with_cpu_fallback(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function with a keyword `backend`: with "auto", the CPU does what a GPU fails at."""

    @wraps(function)
    def attempt(*args: Any, **keywords: Any) -> Result:
        try:
            return function(*args, **keywords)
        except (BackendFailed, GpuFull) as error:
            if keywords.get("backend", "auto") != "auto":
                raise
            warn(f"{FALLBACK_NOTE}: {error}")
        keywords["backend"] = ANY_CPU
        return function(*args, **keywords)

    return attempt


def require_backend(name: str) -> None:
    """Refuses a backend that cannot run, as far as that shows without opening a GPU.

    A GPU in exclusive-process mode would afterwards turn away the worker that is meant to use it.
    """
    if check_choice("backend", name, ("auto", *BACKEND_NAMES)) == "native" or (
        name == "cuda" and _why_no_gpu()
    ):
        choose_backend(name)


def _forget_choices() -> None:
    for remembered in (_why_no_gpu, _open, _first_that_works):
        remembered.cache_clear()


def _after_a_fork() -> None:
    _forget_choices()
    for backend in _opened:
        backend.abandon()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_a_fork)
