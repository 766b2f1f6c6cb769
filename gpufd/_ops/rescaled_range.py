"""The mean R/S of blocks, per length (kernels/rescaled_range.cu)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._engine.long_batch import CELL, LongBatch
from gpufd._engine.stretches import HIGH, LAST, LOW, RESIDUAL, WEIGHTS

Lengths = tuple[int, ...]


def _counted_reference(batch: HostBatch, lengths: Lengths) -> np.ndarray:
    """The means, and below them how many blocks were not flat."""
    curve, kept = [], []
    for m in lengths:
        blocks = batch.scaled[:, : batch.n // m * m].reshape(batch.count, -1, m)
        blocks = blocks - blocks[..., :1]  # so that a flat block has exactly no deviation
        walked = (blocks - blocks.mean(axis=2, keepdims=True)).cumsum(axis=2)
        deviation = blocks.std(axis=2, ddof=1)
        ratios = np.where(deviation > 0, np.ptp(walked, axis=2) / deviation, 0)
        kept.append((deviation > 0).sum(axis=1))
        curve.append(ratios.sum(axis=1) / kept[-1])
    return np.array(curve + kept)


def _launch_counted(batch: DeviceBatch, lengths: Lengths) -> Array:
    rows = batch.rows(2 * len(lengths))
    (table,) = batch.device.constants(int32_arrays, lengths)
    batch.launch_tiles("rescaled_ranges", table, len(lengths), rows, batch.stride)
    return rows


def _reference(batch: HostBatch, lengths: Lengths) -> np.ndarray:
    return _counted_reference(batch, lengths)[: len(lengths)]


def _launch(batch: DeviceBatch, lengths: Lengths) -> Array:
    return _launch_counted(batch, lengths)[: len(lengths)]


def _long(batch: LongBatch, lengths: Lengths) -> np.ndarray:
    curve = {}
    for fine in batch.folded(Statistic(_counted_reference, _launch_counted), lengths):
        means, kept = fine.rows
        curve[fine.scale] = (means * kept).sum(axis=1) / kept.sum(axis=1)
    rest = [m for m in lengths if m not in curve]
    pieces = [(np.arange(batch.n // m) * m, m) for m in rest]
    for (starts, m), blocks in zip(pieces, batch.by_scale(pieces, 1), strict=True):
        varies = blocks[HIGH] > blocks[LOW]
        ranges = _walked_ranges(batch, starts, m, blocks[WEIGHTS] + batch.mean[:, None])
        ratios = np.where(varies, ranges / np.sqrt(blocks[RESIDUAL] / (m - 1)), 0)
        curve[m] = ratios.sum(axis=1) / varies.sum(axis=1)
    return np.array([curve[m] for m in lengths])


def _walked_ranges(batch: LongBatch, starts: np.ndarray, m: int, means: np.ndarray) -> np.ndarray:
    """(window, block): the range of each block's cumulated deviations from its mean."""
    within = np.arange(0, m, CELL)
    lengths = np.tile(np.diff(within, append=m), len(starts))
    stretches = batch.stretches((starts[:, None] + within).ravel(), lengths)
    walks = stretches.summaries(0, True, means.repeat(len(within), axis=1))
    walks = walks.reshape(len(walks), *means.shape, len(within))
    before = walks[LAST].cumsum(axis=2) - walks[LAST]
    return (walks[HIGH] + before).max(axis=2) - (walks[LOW] + before).min(axis=2)


RESCALED_RANGES = Statistic(_reference, _launch, _long)
