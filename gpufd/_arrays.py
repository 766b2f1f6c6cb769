"""Users' arrays, of any type, rank and layout, as blocks that a backend can take."""

import math
import sys
from typing import Any

import numpy as np

from gpufd._backends import choose
from gpufd._backends.base import Array, Backend, real_type
from gpufd._labelled import Axis, unwrap

_INT16, _FLOAT32, _FLOAT64 = np.dtype(np.int16), np.dtype(np.float32), np.dtype(np.float64)


def sample_type(dtype: np.dtype) -> np.dtype:
    """The narrowest type that the kernels read and that holds every value."""
    if dtype.kind not in "biuf":
        raise ValueError(f"x must hold real numbers, not {dtype}: convert it first")
    if dtype.kind == "f":
        return _FLOAT32 if dtype.itemsize <= 4 else _FLOAT64
    if dtype.itemsize == 1 or (dtype.itemsize == 2 and dtype.kind == "i"):
        return _INT16
    return _FLOAT32 if dtype.itemsize == 2 else _FLOAT64


class Rows:
    """x as (row, channel, time). Unless it is `multivariate`, each row is one channel."""

    def __init__(
        self,
        x: Any,
        axis: Axis,
        backend: str | Backend,
        multivariate: bool,
        reuse: float = 1,
        only_eeg: bool = False,
    ) -> None:
        """`reuse` is how many times each sample will be worked on, as by overlapping windows."""
        x, self._axis, self.labels = unwrap(x, axis, only_eeg)
        cupy: Any = sys.modules.get("cupy")
        self._cupy: Any = cupy if cupy is not None and isinstance(x, cupy.ndarray) else None
        if self._cupy:
            self._gpu = x.device.id
            self.backend = choose(backend, self._gpu)
        else:
            x = as_numpy(x)
            self.backend = choose(backend, samples=int(x.size * reuse))
        self.resident = self._cupy is not None and self.backend.name == "cuda"
        if self._cupy and not self.resident:
            x = cupy.asnumpy(x)
        self.dtype = sample_type(x.dtype)

        if x.ndim < 1 + multivariate:
            wanted = "(..., channel, time)" if multivariate else "(..., time)"
            raise ValueError(f"x must have the shape {wanted}, not {x.shape}")
        if self._axis != -1:
            x = (cupy if self.resident else np).moveaxis(x, self._axis, -1)
        self.lead: tuple[int, ...] = x.shape[: -1 - multivariate]
        self.count, self.length = math.prod(self.lead), x.shape[-1]
        self.channels = x.shape[-2] if multivariate else 1

        shape = self.count, self.channels, self.length
        self._flattened = True
        if self.resident:
            with cupy.cuda.Device(self._gpu):
                self._x = cupy.ascontiguousarray(x, self.dtype).reshape(shape)
                cupy.cuda.get_current_stream().synchronize()  # our streams do not wait for it
            return
        try:
            self._x = x.reshape(shape, copy=False)
        except ValueError:  # a copy of a view of overlapping windows could be enormous
            self._x, self._flattened = x if multivariate else x[..., None, :], False

    def block(self, rows: range, start: int, stop: int) -> Array:
        """Contiguous samples on the backend. Call it inside the backend's scope."""
        if self._flattened:
            block = self._x[rows.start : rows.stop, :, start:stop]
        else:
            block = self._x[(*np.unravel_index(rows, self.lead), slice(None), slice(start, stop))]
        if self.resident:
            return self._cupy.ascontiguousarray(block)
        block = np.ascontiguousarray(block, self.dtype)
        return self.backend.upload(block if block.flags.aligned else block.copy())

    def every(self, stride: int) -> np.ndarray:
        """Every `stride`-th sample, on the host."""
        return (
            self._cupy.asnumpy(self._x[..., ::stride]) if self.resident else self._x[..., ::stride]
        )

    def new(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Room for processed samples, where x's own are."""
        if not self.resident:
            return np.empty(shape, dtype)
        with self._cupy.cuda.Device(self._gpu):
            return self._cupy.empty(shape, dtype)

    def put(self, target: Array, samples: Array) -> None:
        """Fill part of what `new` gave, from inside the backend's scope."""
        on_gpu = self.backend.name == "cuda"
        target[...] = self.backend.download(samples) if on_gpu and not self.resident else samples
        if self.resident:
            self._cupy.cuda.get_current_stream().synchronize()

    def as_given(self, samples: Array, labelled: bool = True) -> Any:
        """Processed samples, with time where x has it."""
        if self.resident:
            return self._cupy.moveaxis(samples, -1, self._axis)
        moved = self.result(np.moveaxis(samples, -1, self._axis))
        return self.labels.on_samples(moved) if self.labels and labelled else moved

    def result(self, values: np.ndarray) -> Any:
        """In the caller's kind of array, or a float if there is one value and no axis."""
        if values.ndim == 0:
            return float(values)
        if self._cupy is None:
            return values
        with self._cupy.cuda.Device(self._gpu):
            return self._cupy.asarray(np.ascontiguousarray(values))


def as_numpy(x: Any) -> np.ndarray:
    if type(x) is np.ndarray:
        return x
    if isinstance(x, np.ma.MaskedArray):  # asarray would expose what is under the mask
        return np.ma.filled(x.astype(real_type(sample_type(x.dtype))), np.nan)
    return np.asarray(x)
