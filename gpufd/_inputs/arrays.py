"""Users' arrays, of any type, rank and layout, as blocks that a backend can take."""

import math
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpufd._backends import choose_backend
from gpufd._backends.base import Array, Backend, compute_dtype
from gpufd._backends.cuda import on_gpu
from gpufd._inputs.labelled import Axis, unwrap_samples
from gpufd._utils.errors import warn

_INT16, _FLOAT32, _FLOAT64 = np.dtype(np.int16), np.dtype(np.float32), np.dtype(np.float64)


def sample_dtype(dtype: np.dtype) -> np.dtype:
    """The narrowest type that the kernels read and that holds every value."""
    if dtype.kind not in "biuf":
        raise ValueError(f"x must hold real numbers, not {dtype}: convert it first")
    if dtype.kind == "f":
        return _FLOAT32 if dtype.itemsize <= 4 else _FLOAT64
    if dtype.itemsize == 1 or (dtype.itemsize == 2 and dtype.kind == "i"):
        return _INT16
    return _FLOAT32 if dtype.itemsize == 2 else _FLOAT64


def time_runs_across_rows(x: np.ndarray) -> bool:
    """Whether time seems to run across the rows of (row, time), and not along them.

    Channels of EEG may well resemble each other more than neighbouring samples do. But then those
    samples still resemble each other, and the last channel does not lead on to the first.
    """
    if x.shape[0] < 2 or x.shape[1] < 3 or x.size < 256 or not np.isfinite(x).all():
        return False
    x = x.astype(float)
    with np.errstate(all="ignore"):
        across, along = (np.diff(x, axis=axis).var() for axis in (0, 1))
        wraps = np.mean((x[0, 1:] - x[-1, :-1]) ** 2) < 1.5 * across
        return bool(0 < 2.5 * across < along and (wraps or along > x.var(axis=1).mean()))


def is_cupy(x: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(x, cupy.ndarray)


def on_device_of(x: Any) -> AbstractContextManager[None]:
    """Selects the GPU that holds x, if one does."""
    return on_gpu(sys.modules["cupy"], x.device.id) if is_cupy(x) else nullcontext()


class Rows:
    """x as (row, channel, time). Unless it is `multivariate`, each row is one channel.

    Its samples can be had once `place` has chosen a backend.
    """

    def __init__(self, x: Any, axis: Axis, multivariate: bool, only_eeg: bool = False) -> None:
        is_plain = axis is None and isinstance(x, np.ndarray)
        x, self.axis, self.labels = unwrap_samples(x, axis, only_eeg)
        self._cupy: Any = sys.modules["cupy"] if is_cupy(x) else None
        self._given = x = x if self._cupy else as_numpy(x)
        self.dtype = sample_dtype(x.dtype)
        if x.ndim < 1 + multivariate:
            wanted = "(..., channel, time)" if multivariate else "(..., time)"
            raise ValueError(f"x must have the shape {wanted}, not {x.shape}")
        if (
            is_plain
            and x.ndim == 2
            and x.shape[0] > x.shape[1]
            and time_runs_across_rows(x[:1024, :256])
        ):
            warn(
                f"the last axis of this {x.shape} array was taken for time, but its values run on "
                "along the first: give axis=0 if that is time, or axis=-1 if this is right"
            )
        if self.axis != -1:
            x = (self._cupy or np).moveaxis(x, self.axis, -1)
        self.lead: tuple[int, ...] = x.shape[: -1 - multivariate]
        self.count, self.length = math.prod(self.lead), x.shape[-1]
        self.channels = x.shape[-2] if multivariate else 1
        self._x = x if multivariate else x[..., None, :]

    def place(self, backend: str | Backend, is_small: bool, is_serial: bool = False) -> None:
        """Small work does not repay a trip to a GPU, and serial work is slow even once there."""
        x = self._x
        if self._cupy:
            self.backend = choose_backend(backend, x.device.id, not is_serial)
        else:
            self.backend = choose_backend(backend, None, not (is_small or is_serial))
        self.resident = self._cupy is not None and self.backend.name == "cuda"
        with on_device_of(x):
            if self.resident:
                x = self._cupy.ascontiguousarray(x, self.dtype)
                self._cupy.cuda.get_current_stream().synchronize()  # our streams do not wait for it
            elif self._cupy:
                x = self._cupy.asnumpy(x)
        shape = self.count, self.channels, self.length
        try:
            self._x = x.reshape(shape) if self.resident else x.reshape(shape, copy=False)
            self._flattened = True
        except ValueError:  # a copy of a view of overlapping windows could be enormous
            self._x, self._flattened = x, False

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
        some = self._x[..., ::stride]
        with on_device_of(some):
            return self._cupy.asnumpy(some) if self.resident else some

    def new(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Room for processed samples, where x's own are."""
        if not self.resident:
            return np.empty(shape, dtype)
        with on_device_of(self._given):
            return self._cupy.empty(shape, dtype)

    def put(self, target: Array, samples: Array) -> None:
        """Fill part of what `new` gave, from inside the backend's scope."""
        must_come_back = self.backend.name == "cuda" and not self.resident
        target[...] = self.backend.download(samples) if must_come_back else samples
        if self.resident:
            self._cupy.cuda.get_current_stream().synchronize()

    def as_given(self, samples: Array, labelled: bool = True) -> Any:
        """Processed samples, with time where x has it."""
        if self.resident:
            return self._cupy.moveaxis(samples, -1, self.axis)
        moved = self.result(np.moveaxis(samples, -1, self.axis))
        return self.labels.on_samples(moved) if self.labels and labelled else moved

    def result(self, values: np.ndarray) -> Any:
        """In the caller's kind of array, or a float if there is one value and no axis."""
        if values.ndim == 0:
            return float(values)
        if self._cupy is None:
            return values
        with on_device_of(self._given):
            return self._cupy.asarray(np.ascontiguousarray(values))


def move_time_last(x: Any, axis: int) -> Array:
    """A view, where x lies. CuPy's atleast_1d would copy it to the current GPU."""
    x = x if is_cupy(x) else as_numpy(x)
    return np.moveaxis(x if x.ndim else x[None], axis, -1)


def as_numpy(x: Any) -> np.ndarray:
    if type(x) is np.ndarray:
        return x
    if isinstance(x, np.ma.MaskedArray):  # asarray would expose what is under the mask
        return np.ma.filled(x.astype(compute_dtype(sample_dtype(x.dtype))), np.nan)
    return np.asarray(x)
