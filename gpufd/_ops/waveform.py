"""Statistics of a whole window's waveform (kernels/waveform.cu)."""

from functools import partial

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, propagate_nan
from gpufd._engine.long_batch import LongBatch
from gpufd._engine.stretches import RESIDUAL, Stretches


def _compute_extent(batch: HostBatch, per_unit: float, per_range: float) -> np.ndarray:
    """Return three rows: the curve's length, its farthest distance from its start, and its range.

    The first two are divided by the range. A step in time counts as `per_unit` of the signal's
    units plus `per_range` of its range.
    """
    x = batch.scaled
    height = np.ptp(x, axis=1)
    # The distance that one step in time counts as, in each window.
    tick = (per_unit / batch.unit + per_range * height)[:, None]
    length = np.hypot(tick, np.diff(x)).sum(axis=1)
    farthest = np.hypot(tick * np.arange(batch.n), x - x[:, :1]).max(axis=1)
    return np.array([length / height, farthest / height, height])


def _launch_extent(batch: DeviceBatch, per_unit: float, per_range: float) -> Array:
    """Launch each window's curve length, farthest distance from its start, and range."""
    extent = batch.new_results(3)
    batch.launch_warp_per_window(
        "curve_extent", per_unit=per_unit, per_range=per_range, extent=extent
    )
    return extent


def _compute_long_extent(batch: LongBatch, per_unit: float, per_range: float) -> np.ndarray:
    """Return each long window's curve length, its farthest distance from its start, and its range.

    The first two are divided by the range, as in `_compute_extent`.
    """
    # The distance that one step in time counts as, in each window.
    ticks = per_unit / batch.unit + per_range * batch.height
    by_stretch = batch.map_stretches(partial(Stretches.trace_curve, ticks=ticks), end=batch.n - 1)
    lengths, distances = by_stretch / batch.height[:, None]
    return np.array([lengths.sum(axis=1), distances.max(axis=1), batch.height])


def _count_changes(batch: HostBatch, by_size: bool) -> np.ndarray:
    """Return one row: how often a bit changes from one step to the next.

    The bit says that the signal falls or, with `by_size`, that it moves by more than its SD.
    """
    steps = np.diff(batch.scaled)
    bits = abs(steps) > batch.scaled.std(axis=1, ddof=1, keepdims=True) if by_size else steps < 0
    changes = (bits[:, 1:] != bits[:, :-1]).sum(axis=1)
    return np.where(np.isnan(batch.scale), np.nan, changes)[None]


def _launch_changes(batch: DeviceBatch, by_size: bool) -> Array:
    """Launch the count of changes in each window's binary sequence, for Petrosian's D."""
    changes = batch.new_results(1)
    batch.launch_warp_per_window("binary_changes", by_size=by_size, changes=changes)
    return changes


def _count_long_changes(batch: LongBatch, by_size: bool) -> np.ndarray:
    """Return how often the bit of `_count_changes` flips in each long window, for Petrosian's D."""
    limits = np.zeros(batch.n_windows)  # 0 asks whether a step falls, and not how large it is
    if by_size:
        whole_window = batch.summarise(np.array([0]), np.array([batch.n]), n_terms=1)
        limits = np.sqrt(whole_window[RESIDUAL, :, 0] / (batch.n - 1))
    changes = batch.map_stretches(partial(Stretches.count_changes, limits=limits), end=batch.n - 2)
    return propagate_nan(changes.sum(axis=2), batch.scale)


CURVE_EXTENT = Statistic(_compute_extent, _launch_extent, _compute_long_extent)
BINARY_CHANGES = Statistic(_count_changes, _launch_changes, _count_long_changes)
