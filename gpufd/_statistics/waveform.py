"""Statistics of a whole window (kernels/waveform.cu, which says what the arguments mean)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic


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


CURVE_EXTENT = Statistic(_extent_reference, _launch_extent)
BINARY_CHANGES = Statistic(_changes_reference, _launch_changes)
