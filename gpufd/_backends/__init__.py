"""Chooses where the work runs: on a GPU, in the CPU's compiled kernels, or in NumPy."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple, ParamSpec

from gpufd._backends.base import Backend, Result
from gpufd._backends.cuda import Cuda
from gpufd._backends.gpu_advice import NO_ROCM, add_remedy
from gpufd._backends.native import Native
from gpufd._utils.checks import check_choice
from gpufd._utils.errors import BackendFailed, BackendUnavailable, GpuFull, warn
from gpufd._utils.exporting import exported

BACKEND_NAMES = ("cuda", "native", "numpy")
BACKEND_CHOICES = ("auto", *BACKEND_NAMES)  # what a user may ask for
ANY_CPU = "the CPU"  # "native" where that works, and else "numpy"

# The CPU's kernels finish this many samples of windows in about the time of one trip to a GPU.
MIN_FOR_A_GPU = 2**18
# Many kernels give a window to one warp, which is far slower than one core of a CPU.
MIN_WINDOWS_FOR_A_GPU = 64
# For a statistic that compares every pair of a window's samples.
MIN_PAIRS_FOR_A_GPU = 2**23

Arguments = ParamSpec("Arguments")

FALLBACK_NOTE = "a GPU failed, so the work goes on with the CPU"
FORKED = (
    "CUDA does not survive a fork, and this process was forked from one that had used it: start "
    "workers with multiprocessing's 'spawn' method"
)

_cuda_process: int | None = None  # the ID of the process in which CUDA was first used
_opened: list[Cuda] = []  # which a forked child must abandon


def _count_gpus() -> int:
    """Return the number of GPUs, without opening any. Raise BackendUnavailable if CUDA fails.

    This also notes which process has used CUDA, so that a forked child of it can be refused.
    """
    global _cuda_process
    if _cuda_process not in (None, os.getpid()):
        raise BackendUnavailable(FORKED)
    try:
        count = int(import_module("cupy").cuda.runtime.getDeviceCount())
    except Exception as error:  # CuPy's error types cannot be named without CuPy
        if not _is_cupy_installed():
            raise BackendUnavailable(
                "CuPy is not installed: on a machine with an NVIDIA GPU, install gpufd's "
                "'cuda12' extra"
            ) from error
        problem = _add_likely_cause(f"CuPy finds no GPU: {error}")
        raise BackendUnavailable(add_remedy(problem, sys.modules.get("cupy"))) from error
    if sys.modules["cupy"].cuda.runtime.is_hip:
        raise BackendUnavailable(NO_ROCM)
    _cuda_process = os.getpid()
    return count


def _add_likely_cause(problem: str) -> str:
    """Explain the bare error that CUDA gives when another library used it before a fork."""
    if "cudaErrorInitializationError" in problem:
        return f"{problem}. Most likely {FORKED}"
    return problem


def _is_cupy_installed() -> bool:
    """Return whether CuPy can be found, without importing it. None in sys.modules blocks it."""
    if "cupy" in sys.modules:
        return bool(sys.modules["cupy"])
    return bool(find_spec("cupy"))


@cache
def _explain_missing_gpu() -> str | None:
    """Return the reason that no GPU is visible, or None if one is."""
    try:
        return None if _count_gpus() else "CuPy finds no GPU"
    except BackendUnavailable as error:
        return str(error)


def count_visible_gpus() -> int:
    """Return the number of GPUs, which is 0 if CUDA does not work. None of them is opened."""
    return 0 if _explain_missing_gpu() else _count_gpus()


def _get_current_gpu() -> int:
    """Return the index of the GPU that this thread has selected, as by `cupy.cuda.Device(1)`.

    It is 0 if CUDA does not work.
    """
    if not _explain_missing_gpu():
        with suppress(RuntimeError):  # opening the first GPU will then give the reason
            return int(sys.modules["cupy"].cuda.runtime.getDevice())
    return 0


def _create_backend(name: str, gpu: int) -> Backend:
    """Make a new backend, or raise BackendUnavailable."""
    if name == "cuda" and (problem := _explain_missing_gpu()):
        raise BackendUnavailable(problem)
    try:
        if name == "cuda":
            backend = Cuda(sys.modules["cupy"], gpu)
            _opened.append(backend)
            return backend
        return Native() if name == "native" else Backend()
    except BackendUnavailable as error:
        raise BackendUnavailable(_add_likely_cause(str(error))) from error


class _Attempt(NamedTuple):
    """The outcome of opening a backend."""

    backend: Backend | None
    problem: str = ""  # why there is no backend


@cache
def _try_to_open(name: str, gpu: int) -> _Attempt:
    """Open a backend once. A failure is remembered too, since finding out can be slow."""
    try:
        return _Attempt(_create_backend(name, gpu))
    except BackendUnavailable as error:
        return _Attempt(None, str(error))


def open_backend(name: str, gpu: int | None = None) -> Backend:
    """Return the backend with one of the BACKEND_NAMES, or raise BackendUnavailable.

    `gpu` is the index of the GPU for "cuda". The default is the one that this thread has selected.
    """
    if name != "cuda":
        gpu = 0
    elif gpu is None:
        gpu = _get_current_gpu()
    backend, problem = _try_to_open(name, gpu)
    if backend is None:
        raise BackendUnavailable(problem)
    return backend


def open_any_gpu(report: Callable[[str], None]) -> Backend:
    """Return the backend of the current GPU, or else that of the next GPU that works.

    `report` is told why each GPU is passed over. The last one raises BackendUnavailable instead.
    """
    current = _get_current_gpu()
    candidates = [current, *range(current + 1, count_visible_gpus()), *range(current)]
    for gpu in candidates[:-1]:
        try:
            return open_backend("cuda", gpu)
        except BackendUnavailable as error:
            report(str(error))
    return open_backend("cuda", candidates[-1])


@cache
def _open_first_working(names: tuple[str, ...], gpu: int) -> Backend:
    """Return the first of these backends that works, with one warning for each that does not."""
    for name in names:
        try:
            return open_backend(name, gpu)
        except BackendUnavailable as error:
            if name != "cuda" or _is_cupy_installed():  # a laptop without CuPy needs no warning
                warn(f"not using the {name} backend: {error}")
    raise AssertionError("the NumPy backend always works")


def choose_backend(
    name: str | Backend = "auto", gpu: int | None = None, suits_a_gpu: bool = True
) -> Backend:
    """Return the backend that a user asked for.

    "auto" takes the fastest that works. For work that does not suit a GPU, it prefers "native".
    """
    if isinstance(name, Backend):
        return name
    if name == ANY_CPU:
        return _open_first_working(("native", "numpy"), 0)
    if name == "auto":
        if not suits_a_gpu and (native := _try_to_open("native", 0).backend):
            return native
        return _open_first_working(BACKEND_NAMES, _get_current_gpu() if gpu is None else gpu)
    check_choice("backend", name, BACKEND_CHOICES)
    try:
        return open_backend(name, gpu)
    except BackendUnavailable as error:
        raise BackendUnavailable(f"the {name} backend cannot run. {error}") from None


def with_cpu_fallback(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function run again on the CPU if a GPU fails, when its keyword `backend` is "auto"."""

    @wraps(function)
    def attempt(*args: Any, **keywords: Any) -> Result:
        """Call the function, and call it again on the CPU if "auto" chose a GPU that fails."""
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
    """Refuse a backend that cannot run, as far as that shows without opening a GPU.

    A GPU in exclusive-process mode would afterwards turn away the worker that is meant to use it.
    """
    check_choice("backend", name, BACKEND_CHOICES)
    if name == "native" or (name == "cuda" and _explain_missing_gpu()):
        choose_backend(name)  # raises BackendUnavailable, with the reason, if it cannot run


@exported
def free_gpu_memory() -> None:
    """Give back the GPU memory that gpufd keeps between calls.

    gpufd keeps its buffers in CuPy's memory pools, which makes later calls quicker. Call this
    before other work, such as training a model, needs that memory. It also frees the unused blocks
    of your own CuPy arrays, and leaves arrays that are in use alone. It does nothing if gpufd has
    used no GPU.

    Returns
    -------
    None

    Examples
    --------
    >>> gpufd.free_gpu_memory()
    """
    if _cuda_process == os.getpid():  # a forked child must leave its parent's GPUs alone
        for backend in _opened:
            backend.free_memory()


def _forget_choices() -> None:
    """Forget which backends could be opened, so that they are tried again."""
    for cached_function in (_explain_missing_gpu, _try_to_open, _open_first_working):
        cached_function.cache_clear()


def _reset_after_fork() -> None:
    """Make a forked child choose its backends anew, and leave its parent's GPUs alone."""
    _forget_choices()
    for backend in _opened:
        backend.abandon()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)
