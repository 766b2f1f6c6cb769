"""The RMS of a window's pieces once each has lost its polynomial, by length (kernels/detrend.cu).

This is the statistic of both RSE and DFA. Its argument, an Rse or a Dfa, says which.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import LongBatch
from gpufd._engine.stretches import RESIDUAL
from gpufd._ops import rse_int16
from gpufd._ops.detrend_plan import (
    GRAM_TERMS,
    ROUNDING,
    Detrending,
    Dfa,
    PieceLayout,
    Pieces,
    Rse,
    count_scratch_doubles,
    count_start_mark_doubles,
    list_pieces,
    make_piece_tables,
    make_slice_tables,
)

MAX_PIECE_SAMPLES = 2**17  # that NumPy detrends at once, which bounds memory
SAMPLES_IN_CACHE = 2**15  # of windows that NumPy takes at once


def _detrend_directly(
    x: np.ndarray, rows: np.ndarray, starts: np.ndarray, length: int, method: Detrending
) -> np.ndarray:
    """Return the residual sum of squares of each piece x[row, start : start + length]."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, length), method.order + 1))[0].T.copy()
    sliding_view = sliding_window_view(x, length, axis=1)
    squares = np.empty(len(rows))
    pieces_at_once = max(1, MAX_PIECE_SAMPLES // length)
    for first in range(0, len(rows), pieces_at_once):
        part = slice(first, first + pieces_at_once)
        pieces = sliding_view[rows[part], starts[part]]
        pieces -= pieces[:, :1].copy()
        if isinstance(method, Dfa):
            pieces = pieces.cumsum(axis=1)  # differs from the whole window's running sum by a line
        for polynomial in basis:
            pieces -= np.vecdot(pieces, polynomial)[:, None] * polynomial
        squares[part] = np.vecdot(pieces, pieces)
    return squares


def compute_by_definition(x: np.ndarray, method: Detrending) -> np.ndarray:
    """Return one series' curve in the plainest way. The tests hold every backend to this."""
    curve = []
    for length in method.lengths:
        starts = method.place_pieces(len(x), length)
        squares = _detrend_directly(x[None], np.zeros_like(starts), starts, length, method)
        if isinstance(method, Rse):
            curve.append(np.sqrt(squares / length).mean())
        else:
            curve.append(np.sqrt(squares.mean() / length))
    return np.array(curve)


class _Residuals(NamedTuple):
    """The residual sums of squares of pieces, as (n_windows, n_pieces)."""

    squares: np.ndarray
    is_imprecise: np.ndarray  # where the running sums' rounding may be too large a share of them


def _detrend_by_running_sums(y: np.ndarray, pieces: Pieces, order: int) -> _Residuals:
    """Return the residuals of the pieces of each row of y, in the way that the kernel does."""
    n = y.shape[1]
    running = np.zeros((len(y), n + 1))

    def sum_over_pieces(terms: np.ndarray) -> np.ndarray:
        """Return the sum of each window's terms over each piece, from their running sums."""
        np.cumsum(terms, axis=1, out=running[:, 1:])
        return running.take(pieces.ends, axis=1) - running.take(pieces.starts, axis=1)

    squares = sum_over_pieces(y * y)
    min_precise = pieces.shapes[ROUNDING] * running.take(pieces.ends, axis=1)
    times = np.arange(n) - n / 2
    moments = [sum_over_pieces(y * times**power if power else y) for power in range(order + 1)]

    # Count time from each piece's middle, and then change from its powers to Gram's polynomials.
    middles = (pieces.starts + pieces.ends - 1 - n) / 2
    for done in range(order):
        for power in range(order, done, -1):
            moments[power] -= middles * moments[power - 1]
    for power in range(2, order + 1):
        moments[power] -= pieces.shapes[GRAM_TERMS + power - 2] * moments[power - 2]

    for power in range(order + 1):
        squares -= moments[power] ** 2 * pieces.shapes[power]
    return _Residuals(squares, squares < min_precise)


def _compute_residuals(x: np.ndarray, pieces: Pieces, method: Detrending) -> np.ndarray:
    """Return the residual sums of squares of the pieces of each row, as (n_windows, n_pieces).

    Running sums give them all quickly. Pieces for which those are too imprecise are done again.
    """
    y = x - x.mean(axis=1, keepdims=True)
    if isinstance(method, Dfa):
        y = y.cumsum(axis=1)
    squares, is_imprecise = _detrend_by_running_sums(y, pieces, method.order)
    if is_imprecise.any():
        all_rows, all_columns = np.nonzero(is_imprecise)
        lengths = pieces.ends[all_columns] - pieces.starts[all_columns]
        for length in np.unique(lengths).tolist():
            rows = all_rows[lengths == length]
            columns = all_columns[lengths == length]
            starts = pieces.starts[columns]
            squares[rows, columns] = _detrend_directly(x, rows, starts, length, method)
    return squares


def _compute_rms(batch: HostBatch, method: Detrending) -> np.ndarray:
    """Return the RMS of the detrended pieces for RSE or DFA, as (n_lengths, n_windows)."""
    is_rse = isinstance(method, Rse)
    pieces = list_pieces(batch.n, method, batch.raw.itemsize)
    windows_at_once = max(1, SAMPLES_IN_CACHE // batch.n)
    totals = []
    for first in range(0, batch.n_windows, windows_at_once):
        part = slice(first, first + windows_at_once)
        squares = _compute_residuals(batch.raw[part] * batch.scale[part, None], pieces, method)
        # RSE takes the mean of the pieces' roots, and DFA the root of their mean.
        terms = np.sqrt(squares) if is_rse else squares
        totals.append(np.add.reduceat(terms, pieces.first_pieces, axis=1))
    means = np.vstack(totals) / np.diff(pieces.first_pieces, append=len(pieces.starts))
    roots = means if is_rse else np.sqrt(means)
    return (roots / np.sqrt(method.lengths)).T


def _launch_roughness_in_slices(batch: DeviceBatch, method: Rse) -> Array:
    """Return RSE's curves from the kernel whose warps each take a slice of time."""
    device = batch.device
    lanes = batch.double_lanes
    layout = PieceLayout(batch.n, method, batch.real_dtype.itemsize, lanes)
    pieces, first_pieces, start_marks, shapes = device.constants(
        make_slice_tables, layout, device.warps("roughness")
    )
    n_slots = device.slots(batch.stride // lanes)
    n_scales = len(method.lengths)
    scratch_size = count_start_mark_doubles(layout)
    curve = batch.new_results(n_scales)
    batch.launch_on_tiles(
        "roughness",
        in_double=True,
        window_stats=batch.window_stats,
        order=method.order,
        pieces=pieces,
        first_pieces=first_pieces,
        start_marks=start_marks,
        shapes=shapes,
        n_scales=n_scales,
        n_segments=method.n_segments,
        scratch=device.empty((n_slots, scratch_size), np.float64),
        scratch_size=scratch_size,
        all_squares=device.empty((n_slots, n_scales, method.n_segments, lanes), batch.real_dtype),
        curve=curve,
    )
    return curve


def _launch_rms(batch: DeviceBatch, method: Detrending) -> Array:
    """Launch the RMS of the detrended pieces for RSE or DFA, as (n_lengths, stride).

    RSE has one kernel for 16-bit counts on a CPU, one for a GPU, and one for all else.
    """
    if isinstance(method, Rse) and rse_int16.is_applicable(batch, method):
        return rse_int16.launch_roughness(batch, method)
    device = batch.device
    if isinstance(method, Rse) and not device.is_cpu:
        return _launch_roughness_in_slices(batch, method)
    is_dfa = isinstance(method, Dfa)
    kernel = "fluctuation" if is_dfa else "roughness_in_stages"
    lanes = batch.double_lanes if is_dfa else batch.tile_width
    layout = PieceLayout(batch.n, method, batch.real_dtype.itemsize, lanes)
    lengths, pieces, first_pieces, marks, middles, shapes = device.constants(
        make_piece_tables, layout
    )
    scratch_size = count_scratch_doubles(layout)
    scratch = device.empty((device.slots(batch.stride // lanes), scratch_size), np.float64)
    curve = batch.new_results(len(method.lengths))
    batch.launch_on_tiles(
        kernel,
        in_double=is_dfa,
        window_stats=batch.window_stats,
        order=method.order,
        lengths=lengths,
        pieces=pieces,
        first_pieces=first_pieces,
        marks=marks,
        middles=middles,
        shapes=shapes,
        n_scales=len(method.lengths),
        stage_length=layout.stage_length,
        scratch=scratch,
        scratch_size=scratch_size,
        curve=curve,
    )
    return curve


def _compute_long_rms(batch: LongBatch, method: Detrending) -> np.ndarray:
    """Return the RMS of long windows' detrended pieces, as (n_lengths, n_windows).

    DFA's short lengths are pooled from cells, which are short parts of a window. All others come
    from the summaries of their pieces.
    """
    is_dfa = isinstance(method, Dfa)
    curve = {}
    if is_dfa:  # RSE's pieces do not line up with cells
        for fine in batch.measure_fine_scales(
            RESIDUAL_RMS, method.lengths, lambda lengths: (Dfa(lengths, method.order),)
        ):
            squares = (fine.rows[0] * fine.cell_unit) ** 2 * fine.n_pieces
            curve[fine.scale] = np.sqrt(squares.sum(axis=1) / fine.n_pieces.sum())

    remaining = [length for length in method.lengths if length not in curve]
    pieces = [(method.place_pieces(batch.n, length), length) for length in remaining]
    by_length = batch.summarise_by_scale(pieces, n_terms=method.order + 1, cumulate=is_dfa)
    for length, summaries in zip(remaining, by_length, strict=True):
        squares = summaries[RESIDUAL] / length
        curve[length] = np.sqrt(squares.mean(axis=1)) if is_dfa else np.sqrt(squares).mean(axis=1)
    return np.array([curve[length] for length in method.lengths])


RESIDUAL_RMS = Statistic(_compute_rms, _launch_rms, _compute_long_rms)
