"""The RMS of detrended pieces, per length (kernels/detrend.cu).

`segments` pieces are spread evenly over the window for RSE; 0 means DFA's consecutive blocks.
"""

import itertools
from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array
from gpufd._caching import cached_arrays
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
GRAM_TERMS, ROUNDING = 4, 6  # columns of the kernel's `shapes`, after the inverse norms
STAGE = 32  # samples; few, so that the marks of a stage leave room in a CPU's first-level cache


def _starts(n: int, length: int, segments: int) -> np.ndarray:
    if segments:
        return np.arange(segments) * (n - length) // (segments - 1)
    return np.arange(n // length) * length


def _squares_from_samples(
    x: np.ndarray, rows: np.ndarray, starts: np.ndarray, length: int, order: int, cumulate: bool
) -> np.ndarray:
    """What each of these pieces keeps once it has lost its polynomial."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, length), order + 1))[0].T.copy()
    every_piece, squares = sliding_window_view(x, length, axis=1), np.empty(len(rows))
    few = max(1, 2**17 // length)  # to bound memory
    for some in (slice(at, at + few) for at in range(0, len(rows), few)):
        pieces = every_piece[rows[some], starts[some]]
        pieces -= pieces[:, :1].copy()
        if cumulate:
            pieces = pieces.cumsum(axis=1)  # differs from the whole profile by a line
        for term in basis:
            pieces -= np.vecdot(pieces, term)[:, None] * term
        squares[some] = np.vecdot(pieces, pieces)
    return squares


def detrended_definition(x: np.ndarray, lengths: Lengths, segments: int, order: int) -> np.ndarray:
    """Of one series. The tests hold every backend to this."""
    curve = []
    for length in lengths:
        starts = _starts(len(x), length, segments)
        own = _squares_from_samples(x[None], 0 * starts, starts, length, order, not segments)
        curve.append(np.sqrt(own / length).mean() if segments else np.sqrt(own.mean() / length))
    return np.array(curve)


@cached_arrays
def _pieces(n: int, lengths: Lengths, segments: int, order: int, itemsize: int) -> Any:
    """Every piece's start and end, the columns of its shape, and each length's first piece."""
    per_length = [_starts(n, length, segments) for length in lengths]
    counts, starts = [len(each) for each in per_length], np.concatenate(per_length)
    shapes = [_shape(n, float(m), k, order, itemsize) for m, k in zip(lengths, counts, strict=True)]
    ends = starts + np.repeat(lengths, counts)
    return starts, ends, np.repeat(shapes, counts, axis=0).T.copy(), np.cumsum([0, *counts[:-1]])


def _squares_from_sums(
    y: np.ndarray, starts: np.ndarray, ends: np.ndarray, shapes: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """As the kernel does it, for (window, piece). With those that may be only rounding."""
    n, running = y.shape[1], np.zeros((len(y), y.shape[1] + 1))

    def sums(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        np.cumsum(terms, axis=1, out=running[:, 1:])
        so_far = running.take(ends, axis=1)
        return so_far - running.take(starts, axis=1), so_far

    squares, all_squares = sums(y * y)
    times, middles = np.arange(n) - n / 2, (starts + ends - 1 - n) / 2
    m = [sums(y * times**power if power else y)[0] for power in range(order + 1)]
    for done in range(order):  # to count time from each piece's middle
        for power in range(order, done, -1):
            m[power] -= middles * m[power - 1]
    for power in range(2, order + 1):
        m[power] -= shapes[GRAM_TERMS + power - 2] * m[power - 2]
    for power in range(order + 1):
        squares -= m[power] ** 2 * shapes[power]
    return squares, squares < shapes[ROUNDING] * all_squares


def _in_numpy(batch: HostBatch, lengths: Lengths, segments: int, order: int) -> np.ndarray:
    starts, ends, shapes, firsts = _pieces(batch.n, lengths, segments, order, batch.raw.itemsize)
    curves, few = [], max(1, 2**15 // batch.n)  # windows at a time, which stay in the cache
    for some in (slice(at, at + few) for at in range(0, batch.count, few)):
        x = batch.raw[some] * batch.scale[some, None]
        y = x - x.mean(axis=1, keepdims=True)
        y = y if segments else y.cumsum(axis=1)
        squares, doubtful = _squares_from_sums(y, starts, ends, shapes, order)
        rows, pieces = np.nonzero(doubtful) if doubtful.any() else (starts[:0], starts[:0])
        sizes = ends[pieces] - starts[pieces]
        for length in np.unique(sizes).tolist():
            row, piece = rows[sizes == length], pieces[sizes == length]
            own = _squares_from_samples(x, row, starts[piece], length, order, not segments)
            squares[row, piece] = own
        curves.append(np.add.reduceat(np.sqrt(squares) if segments else squares, firsts, axis=1))
    totals, counts = np.vstack(curves), np.diff(firsts, append=len(starts))
    means = totals / counts if segments else np.sqrt(totals / counts)
    return (means / np.sqrt(lengths)).T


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
    """For each point from 0 to n, the number of the first mark from there on.

    A mark takes the number that was freed last, whose memory is still in a CPU's first-level cache.
    """
    points = np.unique(np.hstack([starts, ends, np.arange(0, n, stage), n]))
    if stage == n:
        return points.searchsorted(np.arange(n + 1))
    stages = np.maximum(points - 1, 0) // stage
    last_read = stages.copy()
    np.maximum.at(last_read, points.searchsorted(starts), (ends - 1) // stage)
    freed_after: dict[int, list[int]] = defaultdict(list)
    free, unused, numbers = [], itertools.count(), []
    for own, last in zip(stages.tolist(), last_read.tolist(), strict=True):
        free += freed_after.pop(own - 1, [])
        numbers.append(free.pop() if free else next(unused))
        freed_after[last].append(numbers[-1])
    return np.take(numbers, points.searchsorted(np.arange(n + 1)))


def _tables(layout: _Layout) -> tuple[np.ndarray, ...]:
    """The kernel's Plan."""
    n, lengths, segments, order, itemsize, warps, lanes = layout
    starts, ends, shapes, first_pieces = _pieces(n, lengths, segments, order, itemsize)
    scales = first_pieces.searchsorted(np.arange(len(starts)), "right") - 1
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
    return *(np.array(each, np.int32) for each in indices), middles, shapes.T[first_pieces]


@lru_cache(maxsize=1024)
def _scratch_size(layout: _Layout) -> int:
    return int(_tables(layout)[3].max()) + (len(layout.lengths) + layout.order + 2) * layout.lanes


def _launch(batch: DeviceBatch, lengths: Lengths, segments: int, order: int) -> Array:
    device, kernel = batch.device, "roughness" if segments else "fluctuation"
    lanes = batch.width if segments else batch.doubles
    widths = batch.real.itemsize, device.warps(kernel), lanes
    layout = _Layout(batch.n, lengths, segments, order, *widths)
    plan = *device.constants(_tables, layout), len(lengths), layout.stage
    size = _scratch_size(layout)
    scratch = device.empty((device.slots(batch.stride // lanes), size), np.float64)
    curve = batch.rows(len(lengths))
    results = scratch, size, curve, batch.stride
    batch.launch_tiles(kernel, batch.facts, order, *plan, *results, in_double=not segments)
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


DETRENDED_RMS = Statistic(_in_numpy, _launch, _long)
