"""The ranges of a window's spans, and what follows from them (kernels/spans.cu).

A span at scale m has m + 1 samples, and shares its last one with the next span.
"""

from itertools import pairwise

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import CELL, LongBatch
from gpufd._engine.stretches import HIGH, LOW

Scales = tuple[int, ...]

LADDER = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 50.0)  # the orders between which a root is sought
BISECTIONS = 42
SPANS_AT_ONCE = 2**14  # of each long window


def _make_slope_weights(scales: Scales) -> np.ndarray:
    """Return the weights that take a curve to its least-squares slope on the log scales."""
    centred = np.log(scales) - np.log(scales).mean()
    return centred / (centred @ centred)


def _count_boxes(n: int, scales: Scales, shares_of_height: np.ndarray) -> np.ndarray:
    """Return how many boxes of each side cover a curve that is drawn in a square of side n - 1.

    `shares_of_height` is the spans' mean range over the window's, as (n_scales, n_windows).
    """
    boxes_across = (n - 1) / np.array(scales)[:, None]
    return boxes_across * (shares_of_height * boxes_across + 1)


def _compute_excess(moments: np.ndarray, scales: Scales, by_slope: bool) -> np.ndarray:
    """Return by how much the moments of the spans' ranges grow faster than the spans' length.

    `moments` has the mean of range ** order at each scale, along its last axis. H is 1 over the
    order at which the result is zero. For FD2, each scale is twice the one before, and the result
    is the mean ratio of successive moments, minus 2. For FD3, with `by_slope`, it is their log-log
    slope on the scales, minus 1.
    """
    if by_slope:
        return (np.log(moments) * _make_slope_weights(scales)).sum(axis=-1) - 1
    return (moments[..., 1:] / moments[..., :-1]).mean(axis=-1) - 2


def _compute_ranges(batch: HostBatch, scales: Scales) -> list[np.ndarray]:
    """Return each span's maximum minus its minimum, as (n_windows, n_spans) for each scale.

    A span at scale m is a body of m samples, and the sample after them, which is its end.
    """
    ranges = []
    for m in scales:
        n_spans = (batch.n - 1) // m
        bodies = batch.scaled[:, : n_spans * m].reshape(batch.n_windows, n_spans, m)
        ends = batch.scaled[:, m::m]
        ranges.append(np.maximum(bodies.max(axis=2), ends) - np.minimum(bodies.min(axis=2), ends))
    return ranges


def _compute_means(batch: HostBatch, scales: Scales) -> np.ndarray:
    """Return the mean range of a window's spans at each scale, as (n_scales, n_windows)."""
    return np.array([ranges.mean(axis=1) for ranges in batch.shared(_compute_ranges, scales)])


def _compute_boxes(batch: HostBatch, scales: Scales) -> np.ndarray:
    """Return how many boxes cover each window's curve, with a row for each scale."""
    shares_of_height = _compute_means(batch, scales) / np.ptp(batch.scaled, axis=1)
    return _count_boxes(batch.n, scales, shares_of_height)


def _find_order(batch: HostBatch, scales: Scales, by_slope: bool) -> np.ndarray:
    """Return one row: the first order up the LADDER at which the excess is zero, or NaN.

    The order is that of the moments of the spans' ranges, and `_compute_excess` defines the excess.
    The root is bisected between the first two rungs at which the sign differs.
    """

    def compute_signs(orders: np.ndarray) -> np.ndarray:
        """Return the sign of each window's excess, or NaN for one that has no moments."""
        by_scale = batch.shared(_compute_ranges, scales)
        moments = [(ranges ** orders[:, None]).mean(axis=1) for ranges in by_scale]
        return np.sign(_compute_excess(np.stack(moments, axis=1), scales, by_slope))

    signs = np.array([compute_signs(np.full(batch.n_windows, order)) for order in LADDER])
    crossings = signs[:-1] * signs[1:] <= 0
    rung = crossings.argmax(axis=0)
    low = np.take(LADDER, rung)
    high = np.take(LADDER, rung + 1)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_below_root = compute_signs(middle) == signs[0]
        low = np.where(is_below_root, middle, low)
        high = np.where(is_below_root, high, middle)
    return np.where(crossings.any(axis=0), (low + high) / 2, np.nan)[None]


def _make_tables(n: int, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """Return the scales, and the offset of each one's spans in the list of all spans.

    A last offset marks the end of that list.
    """
    span_offsets = np.cumsum([0, *((n - 1) // m for m in scales)])
    return np.array(scales, np.int32), span_offsets.astype(np.int32)


def _make_order_tables(scales: Scales, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel's `slope_weights` and `ladder`."""
    return _make_slope_weights(scales).astype(dtype), np.array(LADDER, dtype)


def _launch_ranges(batch: DeviceBatch, scales: Scales) -> tuple[Array, Array]:
    """Launch the range of every span, and return those ranges and their mean at each scale.

    A span at scale m is m + 1 consecutive samples. The ranges are stored by tile, which is a group
    of windows with one in each lane: a row for each span, scale after scale, and a column for each
    window. The means are (n_scales, stride).
    """
    scale_table, span_offsets = batch.device.constants(_make_tables, batch.n, scales)
    ranges = batch.new_tiles(sum((batch.n - 1) // m for m in scales))
    means = batch.new_results(len(scales))
    batch.launch_on_tiles(
        "span_ranges",
        scales=scale_table,
        first_spans=span_offsets,
        n_scales=len(scales),
        ranges=ranges,
        curve=means,
    )
    return ranges, means


def _launch_means(batch: DeviceBatch, scales: Scales) -> Array:
    """Launch the mean range of each window's spans, with a row for each scale."""
    _, means = batch.shared(_launch_ranges, scales)
    return means


def _launch_boxes(batch: DeviceBatch, scales: Scales) -> Array:
    """Return the number of boxes at each scale, as (n_scales, stride)."""
    scale_table, _ = batch.device.constants(_make_tables, batch.n, scales)
    curve = batch.new_results(len(scales))
    batch.launch_warps(
        "box_counts",
        warps=batch.stride // batch.double_lanes,
        mean_ranges=_launch_means(batch, scales),
        n=batch.n,
        scales=scale_table,
        n_scales=len(scales),
        window_stats=batch.window_stats,
        curve=curve,
        stride=batch.stride,
    )
    return curve


def _launch_logs(batch: DeviceBatch, scales: Scales) -> Array:
    """Launch the logarithms of the spans' ranges, from which any moment is cheap.

    They are laid out as in `_launch_ranges`. Each range is first divided by the largest at its
    scale, and the logarithms of those largest follow in one further row for each scale.
    """
    ranges, _ = batch.shared(_launch_ranges, scales)
    _, span_offsets = batch.device.constants(_make_tables, batch.n, scales)
    logs = batch.new_tiles(ranges.shape[1] + len(scales))
    batch.launch(
        "log_ranges",
        teams=batch.n_tiles,
        windows_per_team=batch.tile_width,
        ranges=ranges,
        first_spans=span_offsets,
        n_scales=len(scales),
        logs=logs,
    )
    return logs


def _launch_moment_order(batch: DeviceBatch, scales: Scales, by_slope: bool) -> Array:
    """Launch the search for each window's lowest order at which the ranges' moments double.

    They must double from scale to scale or, with `by_slope`, have a log-log slope of 1. The result
    is NaN if no order does that. `_find_order` is the NumPy version.
    """
    _, span_offsets = batch.device.constants(_make_tables, batch.n, scales)
    slope_weights, ladder = batch.device.constants(_make_order_tables, scales, batch.real_dtype)
    orders = batch.new_results(1)
    batch.launch_warps(
        "moment_order",
        warps=batch.n_tiles,
        windows_per_warp=batch.tile_width,
        logs=batch.shared(_launch_logs, scales),
        first_spans=span_offsets,
        n_scales=len(scales),
        by_slope=by_slope,
        slope_weights=slope_weights,
        ladder=ladder,
        n_rungs=len(LADDER),
        orders=orders,
        stride=batch.stride,
    )
    return orders


def _compute_fine_ranges(batch: LongBatch, m: int) -> np.ndarray:
    """Return the ranges of long windows' spans of m + 1 samples, as (n_windows, n_spans).

    `m` must be at most CELL, so that each span can be measured whole, as one stretch.
    """
    n_spans = (batch.n - 1) // m
    ranges = np.empty((batch.n_windows, n_spans), batch.real_dtype)
    for first in range(0, n_spans, SPANS_AT_ONCE):
        end = min(first + SPANS_AT_ONCE, n_spans)
        stretches = batch.get_stretches(np.arange(first, end) * m, np.full(end - first, m + 1))
        summaries = stretches.summarise(n_terms=0, cumulate=False, levels=0)
        ranges[:, first:end] = summaries[HIGH] - summaries[LOW]
    return ranges


def _compute_long_ranges(batch: LongBatch, scales: Scales) -> list[np.ndarray]:
    """Return the ranges at each of some ascending scales, as (n_windows, n_spans)."""
    ranges = [_compute_fine_ranges(batch, m) for m in scales if m <= CELL]
    coarse_spans = [(np.arange((batch.n - 1) // m) * m, m + 1) for m in scales if m > CELL]
    for summaries in batch.summarise_by_scale(coarse_spans):
        ranges.append(summaries[HIGH] - summaries[LOW])
    return ranges


def _compute_long_means(batch: LongBatch, scales: Scales) -> np.ndarray:
    """Return the mean ranges of long windows, as (n_scales, n_windows).

    Fine scales are measured in cells, which are short parts of a window. The cells' means are put
    in a common unit, and weighted by their numbers of spans.
    """
    curve = {}
    for fine in batch.measure_fine_scales(MEAN_RANGES, scales, overlap=1):
        totals = (fine.rows[0] * fine.cell_unit * fine.n_pieces).sum(axis=1)
        curve[fine.scale] = totals / fine.n_pieces.sum()
    coarse_scales = tuple(m for m in scales if m not in curve)
    for m, ranges in zip(coarse_scales, _compute_long_ranges(batch, coarse_scales), strict=True):
        curve[m] = ranges.mean(axis=1)
    return np.array([curve[m] for m in scales])


def _compute_long_boxes(batch: LongBatch, scales: Scales) -> np.ndarray:
    """Return how many boxes cover each long window's curve, with a row for each scale."""
    return _count_boxes(batch.n, scales, _compute_long_means(batch, scales) / batch.height)


def _find_long_order(batch: LongBatch, scales: Scales, by_slope: bool) -> np.ndarray:
    """Return each long window's lowest order at which the ranges' moments double, or NaN.

    It is `_find_order` with Brent's method, which needs fewer moments.
    """
    from scipy.optimize import brentq

    def compute_excess(order: float, window: int) -> float:
        """Return `_compute_excess` for one window's moments of this order. Its root is sought."""
        by_scale = batch.shared(_compute_long_ranges, scales)
        moments = [np.power(ranges[window], order, dtype=float).mean() for ranges in by_scale]
        return float(_compute_excess(np.array(moments), scales, by_slope))

    orders = np.full((1, batch.n_windows), np.nan)
    for window in range(batch.n_windows):
        rungs = ((order, compute_excess(order, window)) for order in LADDER)
        for (low, low_excess), (high, high_excess) in pairwise(rungs):
            if low_excess * high_excess <= 0:
                orders[0, window] = brentq(compute_excess, low, high, args=(window,), xtol=1e-11)
                break
    return orders


MEAN_RANGES = Statistic(_compute_means, _launch_means, _compute_long_means)
BOX_COUNTS = Statistic(_compute_boxes, _launch_boxes, _compute_long_boxes)
MOMENT_ORDER = Statistic(_find_order, _launch_moment_order, _find_long_order)
