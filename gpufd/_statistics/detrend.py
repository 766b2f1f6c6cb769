"""The RMS of detrended pieces, per length (kernels/detrend.cu).

`segments` pieces are spread evenly over the window for RSE; 0 means DFA's consecutive blocks.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic
from gpufd._statistics.long_batch import LongBatch
from gpufd._statistics.stretches import (
    RESIDUAL,
    gram_norms,
    gram_terms,
)

Lengths = tuple[int, ...]

# The worst relative error allowed in one piece's squares. The errors of many pieces average out.
TOLERANCE = {4: 1e-4, 8: 1e-7}
STAGE = 16  # samples; few, so that the marks of a stage leave room in a CPU's first-level cache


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


def _shape(n: int, length: float, count: int, order: int, itemsize: int) -> list[float]:
    """A row of the kernel's `shapes`: Gram's polynomials on `length` points, and the rounding."""
    inverse_norms = [1 / norm if norm else 0 for norm in gram_norms(length)]
    # Each sum gathers rounding over the piece, and moving the origin of t^p there magnifies it.
    rounding = np.finfo(float).eps * np.sqrt(length) * (n / length) ** order
    return [
        *inverse_norms,
        *gram_terms(length),
        rounding / TOLERANCE[itemsize],
        1 / (count * length**0.5),
    ]


class _Layout(NamedTuple):
    n: int
    lengths: Lengths
    segments: int
    order: int
    itemsize: int
    warps: int
    lanes: int

    @property
    def stage(self) -> int:
        return STAGE if self.segments and self.warps == 1 else self.n


def _marks(n: int, stage: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each point from 0 to n, the number of the first mark from there on."""
    points = np.unique(np.hstack([starts, ends, np.arange(0, n, stage), n]))
    stages = (points - 1) // stage
    lasting = np.isin(points, [0, *starts[(starts - 1) // stage < (ends - 1) // stage]])
    passing: np.ndarray = np.cumsum(~lasting) - ~lasting
    passing -= passing[stages.searchsorted(stages)]  # each stage counts them anew
    numbers = np.where(lasting, np.cumsum(lasting) - 1, lasting.sum() + passing)
    return numbers[points.searchsorted(np.arange(n + 1))]


def _tables(layout: _Layout) -> tuple[np.ndarray, ...]:
    """The kernel's Plan."""
    n, lengths, segments, order, itemsize, warps, lanes = layout
    per_length = [_starts(n, length, segments) for length in lengths]
    counts = [len(starts) for starts in per_length]
    starts, scales = np.concatenate(per_length), np.repeat(range(len(lengths)), counts)
    ends = starts + np.take(lengths, scales)
    marks = _marks(n, layout.stage, starts, ends) * (order + 2) * lanes
    if segments:  # a scale belongs to one warp, which alone adds to its total
        lists, count = (
            (ends - 1) // layout.stage * warps + scales % warps,
            -(-n // layout.stage) * warps,
        )
        turns = np.lexsort((ends, lists))
    else:
        lists, count, turns = scales, len(lengths), np.arange(len(starts))
    pieces = np.stack([marks[starts], marks[ends], scales, starts], axis=1)[turns]
    firsts = lists[turns].searchsorted(np.arange(count + 1))
    # The kernel reads ahead.
    indices = lengths, np.pad(pieces, ((0, 1), (0, 0))), firsts, np.pad(marks[1:], (0, 3))
    middles = (starts + ends - 1 - n)[turns] / 2
    shapes = [_shape(n, float(m), k, order, itemsize) for m, k in zip(lengths, counts, strict=True)]
    return *(np.array(table, np.int32) for table in indices), middles, np.array(shapes)


@lru_cache(maxsize=1024)
def _scratch_size(layout: _Layout) -> int:
    return int(_tables(layout)[3].max()) + (len(layout.lengths) + layout.order + 2) * layout.lanes


def _launch(batch: DeviceBatch, lengths: Lengths, segments: int, order: int) -> Array:
    device, kernel = batch.device, "roughness" if segments else "fluctuation"
    widths = batch.real.itemsize, device.warps(kernel), batch.doubles
    layout = _Layout(batch.n, lengths, segments, order, *widths)
    plan = *device.constants(_tables, layout), len(lengths), layout.stage
    size = _scratch_size(layout)
    scratch = device.empty((device.slots(batch.stride // batch.doubles), size), np.float64)
    curve = batch.rows(len(lengths))
    results = scratch, size, curve, batch.stride
    batch.launch_tiles(kernel, batch.facts, order, *plan, *results, in_double=True)
    return curve


def _long(batch: LongBatch, lengths: Lengths, segments: int, order: int) -> np.ndarray:
    curve = {}
    for fine in () if segments else batch.folded(DETRENDED_RMS, lengths, 0, order):
        squares = (fine.rows[0] * fine.size) ** 2 * fine.pieces
        curve[fine.scale] = np.sqrt(squares.sum(axis=1) / fine.pieces.sum())
    rest = [length for length in lengths if length not in curve]
    pieces = [(_starts(batch.n, length, segments), length) for length in rest]
    for length, own in zip(rest, batch.by_scale(pieces, order + 1, not segments), strict=True):
        squares = own[RESIDUAL] / length
        curve[length] = np.sqrt(squares).mean(axis=1) if segments else np.sqrt(squares.mean(axis=1))
    return np.array([curve[length] for length in lengths])


DETRENDED_RMS = Statistic(_reference, _launch, _long)
