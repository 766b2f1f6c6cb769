"""A CuPy whose device is infinitely fast, so that a run takes only the time of gpufd's host code.

    python benchmarks/idle_cupy.py run FOLDER ...

That is the gpufd command on this CuPy. Its values mean nothing.
"""

import runpy
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np

__version__ = "idle"


def _do_nothing(*_: object, **__: object) -> None:
    pass


class ndarray:
    """An array that has a shape and a type, and no values."""

    flags = SimpleNamespace(c_contiguous=True)
    set = _do_nothing  # the copy engine's work

    def __init__(self, shape: tuple[int, ...], dtype: object) -> None:
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)

    @property
    def nbytes(self) -> int:
        return self._on_host().nbytes

    def _on_host(self) -> np.ndarray:
        """Return a NumPy array of this shape that takes no memory, to work out shapes with."""
        return np.ndarray(self.shape, self.dtype, bytes(8), strides=[0] * len(self.shape))

    def __getitem__(self, where: object) -> "ndarray":
        return ndarray(self._on_host()[where].shape, self.dtype)

    def reshape(self, *shape: object) -> "ndarray":
        return ndarray(self._on_host().reshape(*shape).shape, self.dtype)


class Stream(nullcontext):
    """A stream whose work is always done. It also stands for its own events."""

    synchronize = _do_nothing

    def __init__(self, **_: object) -> None:
        super().__init__()

    def record(self, event: object = None) -> "Stream":
        return self


class RawModule:
    """A module whose kernels do nothing."""

    __init__ = _do_nothing

    def get_function(self, name: str) -> object:
        return _do_nothing


empty = ndarray


def asarray(values: np.ndarray) -> ndarray:
    return ndarray(values.copy().shape, values.dtype)  # as into pinned memory


def asnumpy(array: ndarray, **_: object) -> np.ndarray:
    return np.full(array.shape, 0.5, array.dtype)  # which is what the backend's own check expects


def get_default_memory_pool() -> SimpleNamespace:
    return SimpleNamespace(free_bytes=lambda: 0, total_bytes=lambda: 0)


cuda = SimpleNamespace(
    Device=lambda index: nullcontext(),
    Event=Stream,
    Stream=Stream,
    alloc_pinned_memory=bytearray,
    driver=SimpleNamespace(ctxGetCurrent=lambda: 1),
    runtime=SimpleNamespace(
        is_hip=False,
        setDevice=_do_nothing,
        getDevice=lambda: 0,
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda index: {"name": b"idle device"},
        memGetInfo=lambda: (2**34, 2**34),
    ),
)

if __name__ == "__main__":
    sys.modules["cupy"] = sys.modules[__name__]
    runpy.run_module("gpufd", run_name="__main__")
