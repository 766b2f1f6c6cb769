"""What a preprocessing step is, and the calibration of samples that comes before the first."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gpufd._backends.base import Array, Backend, Device, compute_dtype
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams

Learned = Any  # what a step has learned from the whole recording; each step has a type of its own


class Step(ABC):
    """One step of preprocessing. Subclasses are frozen dataclasses of the step's parameters.

    In the methods, `x` is (n_rows, n_times) of float32 or float64, and `rate` is its rate in Hz.
    A step that depends on the whole recording is given what it `learned` from that. Without it,
    the step looks at `x` alone.
    """

    name: ClassVar[str]
    mixes_channels: ClassVar[bool] = False

    def ratio(self, rate: float) -> Fraction:
        """Return the ratio of the samples that the step gives to those that it takes."""
        return Fraction(1)

    def margin(self, rate: float) -> int:
        """Return how far the end of a chunk is felt, in samples. Refuse an unsuitable rate."""
        return 0

    def reach(self, rate: float) -> int:
        """Return how far a large artefact is felt, in samples: until a thousandth of it is left."""
        return self.margin(rate)

    def alignment(self) -> int:
        """Return the number of samples at whose multiples a chunk must start."""
        return 1

    @abstractmethod
    def reference(self, x: np.ndarray, rate: float, learned: Learned) -> np.ndarray:
        """Return the step's result in NumPy, for `x` in float64."""

    @abstractmethod
    def launch(self, device: Device, x: Array, rate: float, learned: Learned) -> Array:
        """Return the step's result on a device."""

    def apply(self, backend: Backend, x: Array, rate: float, learned: Learned = None) -> Array:
        """Return the step's result on any backend, with the type of `x`."""
        if isinstance(backend, Device):
            return self.launch(backend, x, rate, learned)
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(self.reference(x.astype(float), rate, learned), x.dtype)

    def apply_to_segments(
        self, backend: Backend, x: Array, n_segments: int, rate: float, learned: Learned = None
    ) -> Array:
        """Return the step's result for rows that each hold separate segments of one length."""
        if self.mixes_channels:  # such a step takes each time by itself
            return self.apply(backend, x, rate, learned)
        n_rows = x.shape[0]
        row_for_each_segment = x.reshape(n_rows * n_segments, -1)
        return self.apply(backend, row_for_each_segment, rate, learned).reshape(n_rows, -1)


def describe_too_short(what: str, reach_s: float) -> str:
    """Return the warning that `what`, such as "x lasts 1 s", is too short to be filtered."""
    return (
        f"{what}, and the filter's edge effects last {reach_s:.2g} s at each end, so they distort "
        "all of it: filter before cutting into epochs, or use a higher or wider band"
    )


def new_rows(backend: Backend, shape: tuple[int, int], dtype: np.dtype) -> Array:
    """Return an uninitialised array on any backend."""
    return backend.empty(shape, dtype) if isinstance(backend, Device) else np.empty(shape, dtype)


def copy_rows(
    backend: Backend,
    x: Array,
    *,
    rows: Sequence[int],
    columns: range,
    out: Array,
    first_column: int = 0,
    gains: ArrayLike = 1,
    zeros: ArrayLike = 0,
) -> None:
    """Write (x[rows, columns] - zeros) * gains into `out`, from its `first_column` on.

    `gains` and `zeros` have one value for each of the rows, or one for all.
    """
    zeros_and_gains = np.empty((len(rows), 2))
    zeros_and_gains[:, 0] = zeros
    zeros_and_gains[:, 1] = gains
    if not isinstance(backend, Device):
        row_zeros, row_gains = zeros_and_gains.astype(out.dtype).T[..., None]
        source = (list(rows), slice(columns.start, columns.stop))
        out[:, first_column : first_column + len(columns)] = (x[source] - row_zeros) * row_gains
        return
    backend.launch(
        "calibrate",
        x.dtype,
        teams=count_piece_teams(len(rows), len(columns)),
        samples=x,
        starts=backend.table(np.array(rows, np.int64) * x.shape[1] + columns.start),
        zeros_and_gains=backend.table(zeros_and_gains),
        n=len(columns),
        piece=PIECE_SAMPLES,
        out=out,
        pitch=out.shape[1],
        first_column=first_column,
    )


def calibrate(
    backend: Backend,
    x: Array,
    gains: ArrayLike | None = None,
    zeros: ArrayLike = 0,
    rows: Sequence[int] | None = None,
) -> Array:
    """Return some or all rows of `x` as floating-point numbers in the signal's unit.

    That is (x - zeros) * gains. Floats with no `gains` or `rows` are returned as they are,
    uncopied.
    """
    if gains is None and rows is None and x.dtype.kind == "f":
        return x
    n_rows, n_times = x.shape
    if rows is None:
        rows = range(n_rows)
    if gains is None:
        gains = 1
    out = new_rows(backend, (len(rows), n_times), compute_dtype(x.dtype))
    copy_rows(backend, x, rows=rows, columns=range(n_times), out=out, gains=gains, zeros=zeros)
    return out
