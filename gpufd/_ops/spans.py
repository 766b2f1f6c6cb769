"""The ranges of spans, and what follows from them (kernels/spans.cu)."""

from itertools import pairwise

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import CELL, LongBatch
from gpufd._engine.stretches import HIGH, LOW

Spans = tuple[int, ...]

LADDER = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 50.0)  # orders at which a root is bracketed
SPANS_AT_ONCE = 2**14  # of each long window


def _slope_weights(spans: Spans) -> np.ndarray:
    centred = np.log(spans) - np.log(spans).mean()
    return centred / (centred @ centred)


def _ranges(batch: HostBatch, spans: Spans) -> list[np.ndarray]:
    ranges = []
    for m in spans:
        count = (batch.n - 1) // m
        bodies = batch.scaled[:, : count * m].reshape(batch.count, count, m)
        ends = batch.scaled[:, m::m]
        ranges.append(np.maximum(bodies.max(axis=2), ends) - np.minimum(bodies.min(axis=2), ends))
    return ranges


def _mean_reference(batch: HostBatch, spans: Spans) -> np.ndarray:
    return np.array([ranges.mean(axis=1) for ranges in batch.shared(_ranges, spans)])


def _boxes(n: int, spans: Spans, shares_of_height: np.ndarray) -> np.ndarray:
    across = (n - 1) / np.array(spans)[:, None]
    return across * (shares_of_height * across + 1)


def _excess(moments: np.ndarray, spans: Spans, by_slope: bool) -> np.ndarray:
    """Zero at the order that is sought. The moments have their scales last."""
    if by_slope:
        return (np.log(moments) * _slope_weights(spans)).sum(axis=-1) - 1
    return (moments[..., 1:] / moments[..., :-1]).mean(axis=-1) - 2


def _box_reference(batch: HostBatch, spans: Spans) -> np.ndarray:
    return _boxes(batch.n, spans, _mean_reference(batch, spans) / np.ptp(batch.scaled, axis=1))


def _order_reference(batch: HostBatch, spans: Spans, by_slope: bool) -> np.ndarray:
    def too_high(order: np.ndarray) -> np.ndarray:
        """1, -1, or NaN for a window with no moments."""
        powers = (ranges ** order[:, None] for ranges in batch.shared(_ranges, spans))
        moments = np.stack([power.mean(axis=1) for power in powers], axis=1)
        return np.sign(_excess(moments, spans, by_slope))

    signs = np.array([too_high(np.full(batch.count, order)) for order in LADDER])
    crossings = signs[:-1] * signs[1:] <= 0
    rung = crossings.argmax(axis=0)
    low, high = np.take(LADDER, rung), np.take(LADDER, rung + 1)
    for _ in range(42):
        middle = (low + high) / 2
        same_side = too_high(middle) == signs[0]
        low, high = np.where(same_side, middle, low), np.where(same_side, high, middle)
    return np.where(crossings.any(axis=0), (low + high) / 2, np.nan)[None]


def _tables(n: int, spans: Spans) -> tuple[np.ndarray, ...]:
    firsts = np.cumsum([0, *((n - 1) // m for m in spans)])
    return np.array(spans, np.int32), firsts.astype(np.int32)


def _root_tables(spans: Spans, real: np.dtype) -> tuple[np.ndarray, ...]:
    return _slope_weights(spans).astype(real), np.array(LADDER, real)


def _launch_ranges(batch: DeviceBatch, spans: Spans) -> tuple[Array, Array]:
    tables = batch.device.constants(_tables, batch.n, spans)
    ranges = batch.new_tiles(sum((batch.n - 1) // m for m in spans))
    means = batch.rows(len(spans))
    batch.launch_tiles("span_ranges", *tables, len(spans), ranges, means, batch.stride)
    return ranges, means


def _launch_means(batch: DeviceBatch, spans: Spans) -> Array:
    return batch.shared(_launch_ranges, spans)[1]


def _launch_boxes(batch: DeviceBatch, spans: Spans) -> Array:
    scales, _ = batch.device.constants(_tables, batch.n, spans)
    curve = batch.rows(len(spans))
    batch.launch_items(
        "box_counts",
        batch.stride // batch.doubles,
        _launch_means(batch, spans),
        batch.n,
        scales,
        len(spans),
        batch.facts,
        curve,
        batch.stride,
    )
    return curve


def _launch_logs(batch: DeviceBatch, spans: Spans) -> Array:
    ranges = batch.shared(_launch_ranges, spans)[0]
    _, firsts = batch.device.constants(_tables, batch.n, spans)
    logs = batch.new_tiles(ranges.shape[1] + len(spans))
    batch.launch(
        "log_ranges", batch.tiles, ranges, firsts, len(spans), logs, windows_per_team=batch.width
    )
    return logs


def _launch_order(batch: DeviceBatch, spans: Spans, by_slope: bool) -> Array:
    _, firsts = batch.device.constants(_tables, batch.n, spans)
    orders = batch.rows(1)
    batch.launch_items(
        "moment_order",
        batch.tiles,
        batch.shared(_launch_logs, spans),
        firsts,
        len(spans),
        by_slope,
        *batch.device.constants(_root_tables, spans, batch.real),
        len(LADDER),
        orders,
        batch.stride,
        windows_per_team=batch.width,
    )
    return orders


def _long_ranges(batch: LongBatch, spans: Spans) -> list[np.ndarray]:
    """For each scale, (window, span)."""
    ranges = []
    for m in (m for m in spans if m <= CELL):
        ranges.append(own := np.empty((batch.count, (batch.n - 1) // m), batch.real))
        for at in range(0, own.shape[1], SPANS_AT_ONCE):
            firsts = np.arange(at, min(at + SPANS_AT_ONCE, own.shape[1])) * m
            found = batch.stretches(firsts, np.full(len(firsts), m + 1)).summaries(0, False, 0)
            own[:, at : at + SPANS_AT_ONCE] = found[HIGH] - found[LOW]
    coarse = [(np.arange((batch.n - 1) // m) * m, m + 1) for m in spans if m > CELL]
    return ranges + [found[HIGH] - found[LOW] for found in batch.by_scale(coarse)]


def _long_means(batch: LongBatch, spans: Spans) -> np.ndarray:
    curve = {
        fine.scale: (fine.rows[0] * fine.size * fine.pieces).sum(axis=1) / fine.pieces.sum()
        for fine in batch.folded(MEAN_RANGES, spans, shared_ends=1)
    }
    rest = tuple(m for m in spans if m not in curve)
    curve |= {m: own.mean(axis=1) for m, own in zip(rest, _long_ranges(batch, rest), strict=True)}
    return np.array([curve[m] for m in spans])


def _long_boxes(batch: LongBatch, spans: Spans) -> np.ndarray:
    return _boxes(batch.n, spans, _long_means(batch, spans) / batch.height)


def _long_order(batch: LongBatch, spans: Spans, by_slope: bool) -> np.ndarray:
    from scipy.optimize import brentq

    def excess(order: float, window: int) -> float:
        rows = (ranges[window] for ranges in batch.shared(_long_ranges, spans))
        moments = [np.power(row, order, dtype=float).mean() for row in rows]
        return float(_excess(np.array(moments), spans, by_slope))

    orders = np.full((1, batch.count), np.nan)
    for window in range(batch.count):
        rungs = pairwise((order, excess(order, window)) for order in LADDER)
        if bracket := next(((a, b) for (a, low), (b, high) in rungs if low * high <= 0), None):
            orders[0, window] = brentq(excess, *bracket, args=(window,), xtol=1e-11)
    return orders


MEAN_RANGES = Statistic(_mean_reference, _launch_means, _long_means)
BOX_COUNTS = Statistic(_box_reference, _launch_boxes, _long_boxes)
MOMENT_ORDER = Statistic(_order_reference, _launch_order, _long_order)
