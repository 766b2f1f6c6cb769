"""The mean rescaled range, R/S, of a window's blocks, by length (kernels/rescaled_range.cu)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._engine.long_batch import CELL, LongBatch
from gpufd._engine.stretches import HIGH, LAST, LOW, RESIDUAL, WEIGHTS

Lengths = tuple[int, ...]


def _compute_means_and_counts(batch: HostBatch, lengths: Lengths) -> np.ndarray:
    """Return a row of mean R/S for each block length, and then a row of counts for each.

    Flat blocks have no R/S. The counts are of the other blocks, over which the means are taken.
    """
    means = []
    counts = []
    for length in lengths:
        blocks = batch.scaled[:, : batch.n // length * length].reshape(batch.n_windows, -1, length)
        blocks = blocks - blocks[..., :1]  # so that a flat block has exactly no deviation
        walks = (blocks - blocks.mean(axis=2, keepdims=True)).cumsum(axis=2)
        deviations = blocks.std(axis=2, ddof=1)
        ratios = np.where(deviations > 0, np.ptp(walks, axis=2) / deviations, 0)
        n_varying = (deviations > 0).sum(axis=1)
        means.append(ratios.sum(axis=1) / n_varying)
        counts.append(n_varying)
    return np.array(means + counts)


def _launch_means_and_counts(batch: DeviceBatch, lengths: Lengths) -> Array:
    """Launch the mean R/S at each block length, and the number of blocks that are not flat."""
    rows = batch.new_results(2 * len(lengths))
    (table,) = batch.device.constants(int32_arrays, lengths)
    batch.launch_on_tiles("rescaled_ranges", lengths=table, n_lengths=len(lengths), curve=rows)
    return rows


_MEANS_AND_COUNTS = Statistic(_compute_means_and_counts, _launch_means_and_counts)


def _compute_means(batch: HostBatch, lengths: Lengths) -> np.ndarray:
    """Return the mean R/S at each length, as (n_lengths, n_windows), in NumPy."""
    return _compute_means_and_counts(batch, lengths)[: len(lengths)]


def _launch_means(batch: DeviceBatch, lengths: Lengths) -> Array:
    """Return what `_compute_means` does, from the kernel."""
    return _launch_means_and_counts(batch, lengths)[: len(lengths)]


def _compute_long_means(batch: LongBatch, lengths: Lengths) -> np.ndarray:
    """Return the mean R/S of long windows, as (n_lengths, n_windows).

    Short lengths are pooled from cells, and the rest come from their blocks' summaries. Flat blocks
    are left out.
    """
    curve = {}
    for fine in batch.measure_fine_scales(_MEANS_AND_COUNTS, lengths):
        means, counts = fine.rows
        curve[fine.scale] = (means * counts).sum(axis=1) / counts.sum(axis=1)

    coarse_lengths = [length for length in lengths if length not in curve]
    blocks = [(np.arange(batch.n // length) * length, length) for length in coarse_lengths]
    by_length = batch.summarise_by_scale(blocks, n_terms=1)
    for (starts, length), summaries in zip(blocks, by_length, strict=True):
        varies = summaries[HIGH] > summaries[LOW]
        block_means = summaries[WEIGHTS] + batch.mean[:, None]
        ranges = _compute_walk_ranges(batch, starts, length, block_means)
        deviations = np.sqrt(summaries[RESIDUAL] / (length - 1))
        ratios = np.where(varies, ranges / deviations, 0)
        curve[length] = ratios.sum(axis=1) / varies.sum(axis=1)
    return np.array([curve[length] for length in lengths])


def _compute_walk_ranges(
    batch: LongBatch, starts: np.ndarray, length: int, means: np.ndarray
) -> np.ndarray:
    """Return the range of each block's running sum about its mean, as (n_windows, n_blocks).

    A block is summed in stretches of up to CELL samples. Each stretch's sum starts from zero, so
    the total of the stretches before it is added to its extremes.
    """
    offsets_in_block = np.arange(0, length, CELL)
    stretches_per_block = len(offsets_in_block)
    stretches = batch.get_stretches(
        offsets=(starts[:, None] + offsets_in_block).ravel(),
        lengths=np.tile(np.diff(offsets_in_block, append=length), len(starts)),
    )
    levels = means.repeat(stretches_per_block, axis=1)
    walks = stretches.summarise(n_terms=0, cumulate=True, levels=levels)
    walks = walks.reshape(len(walks), *means.shape, stretches_per_block)
    walked_before = walks[LAST].cumsum(axis=2) - walks[LAST]
    return (walks[HIGH] + walked_before).max(axis=2) - (walks[LOW] + walked_before).min(axis=2)


RESCALED_RANGES = Statistic(_compute_means, _launch_means, _compute_long_means)
