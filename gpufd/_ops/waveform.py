"""Statistics of a whole window (kernels/waveform.cu, which says what the arguments mean)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import LongBatch
from gpufd._engine.stretches import RESIDUAL, Stretches


def _extent_reference(batch: HostBatch, per_unit: float, per_range: float) -> np.ndarray:
    x = batch.scaled
    height = np.ptp(x, axis=1)
    tick = (per_unit / batch.unit + per_range * height)[:, None]
    length = np.hypot(tick, np.diff(x)).sum(axis=1)
    reach = np.hypot(tick * np.arange(batch.n), x - x[:, :1]).max(axis=1)
    return np.array([length / height, reach / height, height])


def _launch_extent(batch: DeviceBatch, per_unit: float, per_range: float) -> Array:
    extent = batch.rows(3)
    batch.launch_rows("curve_extent", per_unit, per_range, batch.facts, extent, batch.stride)
    return extent


def _changes_reference(batch: HostBatch, by_size: bool) -> np.ndarray:
    steps = np.diff(batch.scaled)
    bits = abs(steps) > batch.scaled.std(axis=1, ddof=1, keepdims=True) if by_size else steps < 0
    return np.where(np.isnan(batch.scale), np.nan, (bits[:, 1:] != bits[:, :-1]).sum(axis=1))[None]


def _launch_changes(batch: DeviceBatch, by_size: bool) -> Array:
    changes = batch.rows(1)
    batch.launch_rows("binary_changes", by_size, batch.facts, changes, batch.stride)
    return changes


def _long_extent(batch: LongBatch, per_unit: float, per_range: float) -> np.ndarray:
    ticks = per_unit / batch.unit + per_range * batch.height
    lengths, reaches = batch.along(batch.n - 1, Stretches.traces, ticks) / batch.height[:, None]
    return np.array([lengths.sum(axis=1), reaches.max(axis=1), batch.height])


def _long_changes(batch: LongBatch, by_size: bool) -> np.ndarray:
    limits = np.zeros(batch.count)
    if by_size:
        squares = batch.summaries(np.array([0]), np.array([batch.n]), 1)[RESIDUAL, :, 0]
        limits = np.sqrt(squares / (batch.n - 1))
    return batch.along(batch.n - 2, Stretches.changes, limits).sum(axis=2) + 0 * batch.scale


CURVE_EXTENT = Statistic(_extent_reference, _launch_extent, _long_extent)
BINARY_CHANGES = Statistic(_changes_reference, _launch_changes, _long_changes)
