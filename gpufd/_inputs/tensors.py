"""Takes the arrays of PyTorch, JAX and other libraries as those of CuPy or NumPy, with no copy."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from gpufd._backends.cuda import on_gpu

# DLPack's numbers for the kinds of device.
CPU = 1
CUDA = 2
CUDA_MANAGED = 13


def _import_cupy() -> ModuleType:
    """Return CuPy, or raise ValueError since an array on a GPU cannot be used without it."""
    try:
        return import_module("cupy")
    except ImportError as error:
        raise ValueError(
            "x is on a GPU, and CuPy is not installed: install gpufd's 'cuda12' extra, or move x "
            "to the CPU"
        ) from error


def _find_dlpack_device(x: Any) -> tuple[int | None, int]:
    """Return DLPack's kind and index of the device that holds x. The kind is None if unknown."""
    try:
        kind, index = x.__dlpack_device__()
    except (AttributeError, BufferError, TypeError, ValueError):  # as if it is spread over several
        return None, 0
    return int(kind), int(index)


@contextmanager
def _explaining_refusal() -> Iterator[None]:
    """Turn a refusal of x's type or layout into ValueError, before `on_gpu` can blame the GPU."""
    try:
        yield
    except (TypeError, BufferError, NotImplementedError) as error:
        raise ValueError(
            f"x cannot be read ({error}): make it a dense array of float32, on the CPU or on an "
            "NVIDIA GPU"
        ) from error


def _convert(x: Any) -> Any:
    """Return a view of x for CuPy or NumPy.

    CuPy makes its current stream wait for the one that is still writing x.
    """
    kind, index = _find_dlpack_device(x)
    if kind in (CUDA, CUDA_MANAGED):
        cupy = _import_cupy()
        with on_gpu(cupy, index), _explaining_refusal():
            return cupy.from_dlpack(x)
    if hasattr(x, "__cuda_array_interface__"):
        cupy = _import_cupy()
        address, _ = x.__cuda_array_interface__["data"]
        # An empty array has no address. On another GPU than its own, CuPy would copy it.
        index = cupy.cuda.runtime.pointerGetAttributes(address).device if address else 0
        with on_gpu(cupy, index), _explaining_refusal():
            return cupy.asarray(x)
    return np.asarray(x) if hasattr(x, "__array__") else np.from_dlpack(x)


def adopt_tensor(x: Any) -> Any:
    """Return another library's array as CuPy's if it is on a GPU, and else as NumPy's.

    Anything else, such as a list or an array of those two libraries, is returned as it is.
    """
    if isinstance(x, np.ndarray) or type(x).__module__.partition(".")[0] == "cupy":
        return x
    if getattr(x, "requires_grad", False):  # PyTorch exports no such tensor
        x = x.detach()
    if not (hasattr(x, "__dlpack__") or hasattr(x, "__cuda_array_interface__")):
        return x
    with _explaining_refusal():
        return _convert(x)
