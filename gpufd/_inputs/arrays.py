"""Users' arrays, of any type, rank and layout, as blocks that a backend can take."""

import math
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpufd._backends import choose_backend
from gpufd._backends.base import Array, Backend, compute_dtype
from gpufd._backends.cuda import on_gpu, wait_for_stream
from gpufd._inputs.labelled import Axis, unwrap_samples
from gpufd._utils.errors import warn

_INT16 = np.dtype(np.int16)
_FLOAT32 = np.dtype(np.float32)
_FLOAT64 = np.dtype(np.float64)


def sample_dtype(dtype: np.dtype) -> np.dtype:
    """Return the narrowest type that the kernels read and that holds every value of `dtype`."""
    if dtype.kind not in "biuf":
        raise ValueError(f"x must hold real numbers, not {dtype}: convert it first")
    if dtype.kind == "f":
        return _FLOAT32 if dtype.itemsize <= 4 else _FLOAT64
    if dtype.itemsize == 1 or (dtype.itemsize == 2 and dtype.kind == "i"):
        return _INT16
    return _FLOAT32 if dtype.itemsize == 2 else _FLOAT64


def time_runs_across_rows(x: np.ndarray) -> bool:
    """Return whether time seems to run along the first axis of a 2-D array, and not the last.

    Channels of EEG may well resemble each other more than neighbouring samples do. But then those
    samples still resemble each other, and the last channel does not lead on to the first.
    """
    if x.shape[0] < 2 or x.shape[1] < 3 or x.size < 256 or not np.isfinite(x).all():
        return False
    x = x.astype(float)
    with np.errstate(all="ignore"):
        variance_across = np.diff(x, axis=0).var()
        variance_along = np.diff(x, axis=1).var()
        # Steps down the first axis must be much smaller than those along the last.
        if not 0 < 2.5 * variance_across < variance_along:
            return False
        last_leads_to_first = np.mean((x[0, 1:] - x[-1, :-1]) ** 2) < 1.5 * variance_across
        rows_are_rough = variance_along > x.var(axis=1).mean()
        return bool(last_leads_to_first or rows_are_rough)


def is_cupy(x: object) -> bool:
    """Return whether x is a CuPy array, without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(x, cupy.ndarray)


def on_device_of(x: Array) -> AbstractContextManager[None]:
    """Return a context that selects the GPU that holds x, if one does."""
    return on_gpu(sys.modules["cupy"], x.device.id) if is_cupy(x) else nullcontext()


def as_numpy(x: object) -> np.ndarray:
    """Convert x to a NumPy array, with NaN for masked values."""
    if type(x) is np.ndarray:
        return x
    if isinstance(x, np.ma.MaskedArray):  # asarray would expose what is under the mask
        return np.ma.filled(x.astype(compute_dtype(sample_dtype(x.dtype))), np.nan)
    return np.asarray(x)


def move_time_last(x: Array, axis: int) -> Array:
    """Return a view of x with `axis` last, on the device that holds x."""
    if not is_cupy(x):
        x = as_numpy(x)
    if x.ndim == 0:
        x = x[None]  # CuPy's atleast_1d would copy it to the current GPU
    return np.moveaxis(x, axis, -1)


def _warn_if_transposed(x: np.ndarray) -> None:
    """Warn if a 2-D array seems to be (n_times, n_channels)."""
    # Only a tall array is suspect, and a corner of it is enough to judge by.
    if x.shape[0] > x.shape[1] and time_runs_across_rows(x[:1024, :256]):
        warn(
            f"the last axis of this {x.shape} array was used as time, but neighbouring values are "
            "correlated along the first axis: give axis=0 if that is time, or axis=-1 if this is "
            "right"
        )


class Rows:
    """A user's input as (n_rows, n_channels, n_times), with the way back to its form.

    Unless it is `multivariate`, each row is one channel. Samples can be read once `place` has
    chosen a backend.
    """

    axis: int  # of time, in the input
    lead_shape: tuple[int, ...]  # the shape of the axes that are flattened into rows
    n_rows: int
    n_channels: int
    n_times: int
    backend: Backend
    resident: bool  # whether the input is on the GPU that computes, and so stays there

    def __init__(self, x: Any, axis: Axis, multivariate: bool, only_eeg: bool = False) -> None:
        """Take the samples out of `x`, check their shape, and move time to the last axis.

        Unless `multivariate`, each series is a row of one channel.
        """
        is_bare_array = axis is None and isinstance(x, np.ndarray)
        x, self.axis, self.labels = unwrap_samples(x, axis, only_eeg)
        self._cupy: Any = sys.modules["cupy"] if is_cupy(x) else None
        if not self._cupy:
            x = as_numpy(x)
        self._input = x
        self.dtype = sample_dtype(x.dtype)

        n_row_axes = 2 if multivariate else 1
        if x.ndim < n_row_axes:
            wanted = "(..., channel, time)" if multivariate else "(..., time)"
            raise ValueError(f"x must have the shape {wanted}, not {x.shape}")
        if is_bare_array and x.ndim == 2:
            _warn_if_transposed(x)
        if self.axis != -1:
            x = (self._cupy or np).moveaxis(x, self.axis, -1)

        self.lead_shape = x.shape[:-n_row_axes]
        self.n_rows = math.prod(self.lead_shape)
        self.n_channels = x.shape[-2] if multivariate else 1
        self.n_times = x.shape[-1]
        self._samples = x if multivariate else x[..., None, :]

    def place(self, backend: str | Backend, is_small: bool, is_serial: bool = False) -> None:
        """Choose the backend, and make the samples ready for it.

        Small work does not repay a trip to a GPU, and serial work is slow even once there.

        This sets `backend` and `resident`, and flattens the leading axes if that needs no copy.
        """
        samples = self._samples
        if self._cupy:
            self.backend = choose_backend(backend, samples.device.id, not is_serial)
            self.resident = self.backend.name == "cuda"
            with on_device_of(samples):
                if self.resident:
                    samples = self._cupy.ascontiguousarray(samples, self.dtype)
                    # The backend's streams do not wait for the user's.
                    wait_for_stream(self._cupy, self._cupy.cuda.get_current_stream())
                else:
                    samples = self._cupy.asnumpy(samples)
        else:
            self.backend = choose_backend(backend, None, not (is_small or is_serial))
            self.resident = False

        shape = (self.n_rows, self.n_channels, self.n_times)
        try:
            samples = (
                samples.reshape(shape) if self.resident else samples.reshape(shape, copy=False)
            )
            self._is_flattened = True
        except ValueError:  # a copy of a view of overlapping windows could be enormous
            self._is_flattened = False
        self._samples = samples

    def block(self, rows: range, start: int, stop: int) -> Array:
        """Return contiguous samples on the backend, as (len(rows), n_channels, stop - start).

        Call it inside the backend's scope.
        """
        if self._is_flattened:
            block = self._samples[rows.start : rows.stop, :, start:stop]
        else:
            lead_indices = np.unravel_index(rows, self.lead_shape)
            block = self._samples[(*lead_indices, slice(None), slice(start, stop))]
        if self.resident:
            return self._cupy.ascontiguousarray(block)
        block = np.ascontiguousarray(block, self.dtype)
        return self.backend.upload(block if block.flags.aligned else block.copy())

    def take_every(self, stride: int) -> np.ndarray:
        """Return every `stride`-th sample, on the host."""
        thinned = self._samples[..., ::stride]
        with on_device_of(thinned):
            return self._cupy.asnumpy(thinned) if self.resident else thinned

    def count_missing(self, row: int) -> np.ndarray:
        """Return how many samples are not finite in each channel of a row, on the host."""
        if self.dtype.kind != "f":
            return np.zeros(self.n_channels, int)
        index = row if self._is_flattened else np.unravel_index(row, self.lead_shape)
        samples = self._samples[index]
        if not self.resident:
            return self.n_times - np.count_nonzero(np.isfinite(samples), axis=1)
        with on_device_of(samples):
            return self.n_times - self._cupy.isfinite(samples).sum(axis=1).get()

    def new(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Allocate an array for processed samples: on the GPU if the input stays there."""
        if not self.resident:
            return np.empty(shape, dtype)
        with on_device_of(self._input):
            return self._cupy.empty(shape, dtype)

    def put(self, target: Array, samples: Array) -> None:
        """Copy samples from the backend into part of what `new` returned.

        Call it inside the backend's scope.
        """
        needs_download = self.backend.name == "cuda" and not self.resident
        target[...] = self.backend.download(samples) if needs_download else samples

    def to_input_form(self, samples: Array, labelled: bool = True) -> Any:
        """Return processed samples in the input's form, with time on the input's axis."""
        if self.resident:
            return self._cupy.moveaxis(samples, -1, self.axis)
        moved = self.result(np.moveaxis(samples, -1, self.axis))
        return self.labels.label_samples(moved) if self.labels and labelled else moved

    def result(self, values: np.ndarray) -> Any:
        """Return values in the input's kind of array, or as a float if they have no axis."""
        if values.ndim == 0:
            return float(values)
        if self._cupy is None:
            return values
        with on_device_of(self._input):
            return self._cupy.asarray(np.ascontiguousarray(values))
