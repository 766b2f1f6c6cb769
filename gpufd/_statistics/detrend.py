"""The RMS of detrended pieces, per length (kernels/detrend.cu).

`segments` pieces are spread evenly over the window for RSE; 0 means DFA's consecutive blocks.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic

Lengths = tuple[int, ...]

# The worst relative error allowed in one piece's squares. The errors of many pieces average out.
TOLERANCE = {4: 1e-4, 8: 1e-7}


def _starts(n: int, length: int, segments: int) -> np.ndarray:
    if segments:
        return np.arange(segments) * (n - length) // (segments - 1)
    return np.arange(n // length) * length


def _mean_squares(x: np.ndarray, length: int, segments: int, order: int) -> np.ndarray:
    """(window, piece)"""
    starts = _starts(x.shape[1], length, segments)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, length), order + 1))[0].T.copy()
    squares = np.empty((len(x), len(starts)))
    few = max(1, 2**17 // (len(starts) * length))  # windows and pieces at a time, to bound memory
    some = max(1, 2**17 // length)
    for window in range(0, len(x), few):
        every_piece = sliding_window_view(x[window : window + few], length, axis=1)
        for first in range(0, len(starts), some):
            pieces = every_piece[:, starts[first : first + some]]
            pieces -= pieces[..., :1].copy()
            if not segments:
                pieces = pieces.cumsum(axis=2)  # differs from the whole profile by a line
            pieces -= pieces @ basis.T @ basis
            squares[window : window + few, first : first + some] = np.vecdot(pieces, pieces)
    return squares / length


def _reference(batch: HostBatch, lengths: Lengths, segments: int, order: int) -> np.ndarray:
    squares = (_mean_squares(batch.scaled, length, segments, order) for length in lengths)
    if segments:
        return np.array([np.sqrt(each).mean(axis=1) for each in squares])
    return np.array([np.sqrt(each.mean(axis=1)) for each in squares])


def _shape(n: int, length: float, order: int, itemsize: int) -> list[float]:
    """A row of the kernel's `shapes`: Gram's polynomials on `length` points, and the rounding."""
    factors = [length, *((length**2 - p**2) * p**2 / (16 * p**2 - 4) for p in (1, 2, 3))]
    inverse_norms = [1 / norm if norm else 0 for norm in np.cumprod(factors)]
    # Each sum gathers rounding over the piece, and moving the origin of t^p there magnifies it.
    rounding = np.finfo(float).eps * np.sqrt(length) * (n / length) ** order
    even, odd = (length**2 - 1) / 12, (3 * length**2 - 7) / 20
    return [*inverse_norms, even, odd, rounding / TOLERANCE[itemsize]]


def _tables(
    n: int, lengths: Lengths, segments: int, order: int, itemsize: int
) -> tuple[np.ndarray, ...]:
    per_length = [_starts(n, length, segments) for length in lengths]
    counts = [len(starts) for starts in per_length]
    starts = np.concatenate(per_length)
    ends = starts + np.repeat(lengths, counts)
    marks = np.union1d(starts, ends)
    bounds = marks.searchsorted(np.stack([starts, ends], axis=1)) * (order + 2)
    following = marks.searchsorted(np.arange(1, n + 1)) * (order + 2)
    indices = lengths, np.cumsum([0, *counts]), bounds, following
    middles = (starts + ends - 1 - n) / 2
    shapes = [_shape(n, float(length), order, itemsize) for length in lengths]
    return *(np.array(table, np.int32) for table in indices), middles, np.array(shapes)


def _launch(batch: DeviceBatch, lengths: Lengths, segments: int, order: int) -> Array:
    device = batch.device
    tables = device.constants(_tables, batch.n, lengths, segments, order, batch.real.itemsize)
    most_marks = min(batch.n, 2 * tables[2].shape[0]) + 2
    size = most_marks * (order + 2) * batch.doubles
    scratch = device.empty((device.slots(batch.stride // batch.doubles), size), np.float64)
    curve = batch.rows(len(lengths))
    batch.launch_tiles(
        "roughness" if segments else "fluctuation", batch.facts, order, *tables, len(lengths),
        scratch, size, curve, batch.stride, in_double=True,
    )  # fmt: skip
    return curve


DETRENDED_RMS = Statistic(_reference, _launch)
