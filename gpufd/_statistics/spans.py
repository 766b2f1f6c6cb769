"""The ranges of spans, and what follows from them (kernels/spans.cu)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic

Spans = tuple[int, ...]

LADDER = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 50.0)  # orders at which a root is bracketed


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
    return np.array([ranges.mean(axis=1) for ranges in batch.once(_ranges, spans)])


def _box_reference(batch: HostBatch, spans: Spans) -> np.ndarray:
    across = (batch.n - 1) / np.array(spans)[:, None]
    return across * (_mean_reference(batch, spans) / np.ptp(batch.scaled, axis=1) * across + 1)


def _order_reference(batch: HostBatch, spans: Spans, by_slope: bool) -> np.ndarray:
    def too_high(order: np.ndarray) -> np.ndarray:
        """1, -1, or NaN for a window with no moments."""
        powers = (ranges ** order[:, None] for ranges in batch.once(_ranges, spans))
        moments = np.stack([power.mean(axis=1) for power in powers], axis=1)
        if by_slope:
            return np.sign((np.log(moments) * _slope_weights(spans)).sum(axis=1) - 1)
        return np.sign((moments[:, 1:] / moments[:, :-1]).mean(axis=1) - 2)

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
    return batch.once(_launch_ranges, spans)[1]


def _launch_boxes(batch: DeviceBatch, spans: Spans) -> Array:
    scales, _ = batch.device.constants(_tables, batch.n, spans)
    curve = batch.rows(len(spans))
    batch.launch_items(
        "box_counts", batch.stride // batch.doubles, _launch_means(batch, spans), batch.n, scales,
        len(spans), batch.facts, curve, batch.stride,
    )  # fmt: skip
    return curve


def _launch_logs(batch: DeviceBatch, spans: Spans) -> Array:
    ranges = batch.once(_launch_ranges, spans)[0]
    _, firsts = batch.device.constants(_tables, batch.n, spans)
    logs = batch.new_tiles(ranges.shape[1] + len(spans))
    batch.launch("log_ranges", batch.tiles, ranges, firsts, len(spans), logs, covers=batch.width)
    return logs


def _launch_order(batch: DeviceBatch, spans: Spans, by_slope: bool) -> Array:
    _, firsts = batch.device.constants(_tables, batch.n, spans)
    orders = batch.rows(1)
    batch.launch_items(
        "moment_order", batch.tiles, batch.once(_launch_logs, spans), firsts, len(spans), by_slope,
        *batch.device.constants(_root_tables, spans, batch.real), len(LADDER), orders, batch.stride,
        covers=batch.width,
    )  # fmt: skip
    return orders


MEAN_RANGES = Statistic(_mean_reference, _launch_means)
BOX_COUNTS = Statistic(_box_reference, _launch_boxes)
MOMENT_ORDER = Statistic(_order_reference, _launch_order)
