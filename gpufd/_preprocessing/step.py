"""What a preprocessing step is."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from gpufd._backends.base import Array, Backend, Device, compute_dtype
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams


class Step(ABC):
    """Subclasses are frozen dataclasses whose fields are the step's parameters.

    `x` is (row, time) of float32 or float64. `learned` is what the step found out about the whole
    recording, for those that need to; without it they look at `x` alone.
    """

    name: ClassVar[str]
    mixes_channels: ClassVar[bool] = False

    def ratio(self, rate: float) -> Fraction:
        """Of the samples that it gives to those that it takes."""
        return Fraction(1)

    def margin(self, rate: float) -> int:
        """How far, in samples, the end of a chunk can be felt."""
        return 0

    def alignment(self) -> int:
        """Chunks must start at a multiple of this."""
        return 1

    @abstractmethod
    def reference(self, x: np.ndarray, rate: float, learned: Any) -> np.ndarray: ...

    @abstractmethod
    def launch(self, device: Device, x: Array, rate: float, learned: Any) -> Array: ...

    def apply(self, backend: Backend, x: Array, rate: float, learned: Any = None) -> Array:
        if isinstance(backend, Device):
            return self.launch(backend, x, rate, learned)
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(self.reference(x.astype(float), rate, learned), x.dtype)


def new_rows(backend: Backend, shape: tuple[int, int], dtype: np.dtype) -> Array:
    return backend.empty(shape, dtype) if isinstance(backend, Device) else np.empty(shape, dtype)


def copy_rows(
    backend: Backend,
    x: Array,
    rows: Any,
    gains: Any,
    columns: range,
    out: Array,
    at: int = 0,
    zeros: Any = 0,
) -> Array:
    """out[:, at:] = (x[rows, columns] - zeros[:, None]) * gains[:, None]"""
    scales = np.stack(np.broadcast_arrays(zeros, gains), axis=1, dtype=float)
    if not isinstance(backend, Device):
        zeros, gains = scales.astype(out.dtype).T[..., None]
        out[:, at : at + len(columns)] = (
            x[list(rows), columns.start : columns.stop] - zeros
        ) * gains
        return out
    starts = np.array(rows, np.int64) * x.shape[1] + columns.start
    backend.launch(
        "calibrate",
        x.dtype,
        count_piece_teams(len(rows), len(columns)),
        x,
        backend.table(starts),
        backend.table(scales),
        len(columns),
        PIECE_SAMPLES,
        out,
        out.shape[1],
        at,
    )
    return out


def calibrated(
    backend: Backend, x: Array, gains: Any = None, zeros: Any = 0, rows: Any = None
) -> Array:
    """Some or all rows of x, as floating-point numbers in the signal's unit."""
    if gains is None and rows is None and x.dtype.kind == "f":
        return x
    rows = range(x.shape[0]) if rows is None else rows
    out = new_rows(backend, (len(rows), x.shape[1]), compute_dtype(x.dtype))
    return copy_rows(
        backend,
        x,
        rows,
        [1] * len(rows) if gains is None else gains,
        range(x.shape[1]),
        out,
        0,
        zeros,
    )
