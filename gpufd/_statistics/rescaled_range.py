"""The mean R/S of blocks, per length (kernels/rescaled_range.cu)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic, integers


def _reference(batch: HostBatch, lengths: tuple[int, ...]) -> np.ndarray:
    curve = []
    for m in lengths:
        blocks = batch.scaled[:, : batch.n // m * m].reshape(batch.count, -1, m)
        blocks = blocks - blocks[..., :1]  # so that a flat block has exactly no deviation
        walked = (blocks - blocks.mean(axis=2, keepdims=True)).cumsum(axis=2)
        deviation = blocks.std(axis=2, ddof=1)
        ratios = np.where(deviation > 0, np.ptp(walked, axis=2) / deviation, 0)
        curve.append(ratios.sum(axis=1) / (deviation > 0).sum(axis=1))
    return np.array(curve)


def _launch(batch: DeviceBatch, lengths: tuple[int, ...]) -> Array:
    curve = batch.rows(len(lengths))
    (table,) = batch.device.constants(integers, lengths)
    batch.launch_tiles("rescaled_ranges", table, len(lengths), curve, batch.stride)
    return curve


RESCALED_RANGES = Statistic(_reference, _launch)
