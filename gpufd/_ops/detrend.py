"""The RMS of detrended pieces, per length (kernels/detrend.cu).

`segments` pieces are spread evenly over the window for RSE; 0 means DFA's consecutive blocks.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import LongBatch
from gpufd._engine.stretches import RESIDUAL
from gpufd._ops import rse_int16 as count_runs
from gpufd._ops.detrend_plan import (
    GRAM_TERMS,
    ROUNDING,
    Layout,
    Lengths,
    all_pieces,
    piece_starts,
    scratch_size,
    tables,
)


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
        starts = piece_starts(len(x), length, segments)
        own = _squares_from_samples(x[None], 0 * starts, starts, length, order, not segments)
        curve.append(np.sqrt(own / length).mean() if segments else np.sqrt(own.mean() / length))
    return np.array(curve)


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
    starts, ends, shapes, firsts = all_pieces(batch.n, lengths, segments, order, batch.raw.itemsize)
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


def _launch(batch: DeviceBatch, lengths: Lengths, segments: int, order: int) -> Array:
    if segments and count_runs.suits(batch, order):
        return count_runs.launch(batch, lengths, segments)
    device, kernel = batch.device, "roughness" if segments else "fluctuation"
    lanes = batch.width if segments else batch.doubles
    widths = batch.real.itemsize, device.warps(kernel), lanes
    layout = Layout(batch.n, lengths, segments, order, *widths)
    plan = *device.constants(tables, layout), len(lengths), layout.stage
    size = scratch_size(layout)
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
    pieces = [(piece_starts(batch.n, length, segments), length) for length in rest]
    for length, own in zip(rest, batch.by_scale(pieces, order + 1, not segments), strict=True):
        squares = own[RESIDUAL] / length
        curve[length] = np.sqrt(squares).mean(axis=1) if segments else np.sqrt(squares.mean(axis=1))
    return np.array([curve[length] for length in lengths])


DETRENDED_RMS = Statistic(_in_numpy, _launch, _long)
