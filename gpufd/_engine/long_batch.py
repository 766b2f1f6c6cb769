"""Windows too long for a tile, which are split along time.

Fine scales come from *cells*, which are short windows for the ordinary kernels. Coarse scales come
from *stretches*, whose summaries are joined here. So memory is bounded, and one window makes many
teams. The way depends on the window's length alone, so that a value never depends on its batch.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Backend, Device, retry_in_halves
from gpufd._engine.batch import (
    UNIT,
    Batch,
    DeviceBatch,
    HostBatch,
    Statistic,
    Windows,
    choose_scales,
    launch_block_sums,
    propagate_nan,
    windows_per_batch,
    wrap_block_sums,
)
from gpufd._engine.stretches import HIGH, LENGTH, LOW, REPEATED, WEIGHTS, Stretches, join_summaries

CELL = 4096  # samples in a cell or a stretch, and so the coarsest of the fine scales
MAX_STRETCHES = 2**13  # of each window at once, so that each launch is soon over
MAX_SUMMED_SAMPLES = 2**18  # that NumPy coarse-grains at once

MeasureStretches = Callable[[Stretches], np.ndarray]


class FineScale(NamedTuple):
    """A statistic at one fine scale, cell by cell."""

    scale: int
    rows: np.ndarray  # (n_rows, n_windows, n_cells), with 0 for a flat cell
    cell_unit: np.ndarray  # (n_windows, n_cells): what 1 in a scaled cell is in the scaled window
    n_pieces: np.ndarray  # (n_cells,): how many blocks or spans each cell holds


class LongBatch(Batch):
    """A batch of long windows. Its results are on the host, whatever the backend.

    `repeats`, `unit`, `scale` and `gains` are as in a HostBatch. `height` is the range of each
    scaled window, and `mean` is its mean less its first sample.
    """

    def __init__(self, backend: Backend, windows: Windows) -> None:
        """Survey the windows, from the summaries of their stretches."""
        super().__init__(windows)
        self.backend = backend

        self.scale = np.ones(self.n_windows)  # until the range is known
        summaries = self.map_stretches(
            partial(Stretches.summarise, n_terms=1, cumulate=False, levels=0), end=self.n
        )
        mean = (summaries[WEIGHTS] * summaries[LENGTH]).sum(axis=1) / self.n
        ranges = propagate_nan(summaries[HIGH].max(axis=1) - summaries[LOW].min(axis=1), mean)
        self.gains = np.where(np.isfinite(ranges), windows.gains, np.nan)
        self.scale = choose_scales(ranges, self.gains)
        self.unit = self.gains / self.scale
        self.repeats = propagate_nan(summaries[REPEATED].sum(axis=1) / (self.n - 1), ranges)
        self.height = ranges * abs(self.scale)
        self.mean = mean * self.scale

    def get_stretches(self, offsets: np.ndarray, lengths: np.ndarray) -> Stretches:
        """Return the stretches that start at these offsets in every window."""
        return Stretches(self.backend, self.windows, self.scale, offsets, lengths)

    def map_stretches(self, measure: MeasureStretches, end: int) -> np.ndarray:
        """Apply a method of Stretches to consecutive ones that cover the first `end` samples."""
        return self._map_between(measure, np.append(np.arange(0, end, CELL), end))

    def _map_between(self, measure: MeasureStretches, edges: np.ndarray) -> np.ndarray:
        """Apply a method of Stretches to those from each edge to the next."""
        offsets = edges[:-1]
        lengths = np.diff(edges)
        results = []
        for first in range(0, len(offsets), MAX_STRETCHES):
            part = slice(first, first + MAX_STRETCHES)
            results.append(measure(self.get_stretches(offsets[part], lengths[part])))
        return np.dstack(results)

    def summarise(
        self, offsets: np.ndarray, lengths: np.ndarray, n_terms: int = 0, cumulate: bool = False
    ) -> np.ndarray:
        """Return the summaries of pieces of the centred windows, as (n_rows, n_windows, n_pieces).

        Unlike stretches, the pieces may have any length. They may overlap.
        """
        if len(offsets) > MAX_STRETCHES:
            halves = zip(np.array_split(offsets, 2), np.array_split(lengths, 2), strict=True)
            return np.dstack([self.summarise(*half, n_terms, cumulate) for half in halves])
        ends = offsets + lengths
        # Cut at every piece's ends and every CELL samples, so each piece is some whole stretches.
        edges = np.unique(np.hstack([offsets, ends, np.arange(offsets.min(), ends.max(), CELL)]))
        summarise = partial(
            Stretches.summarise, n_terms=n_terms, cumulate=cumulate, levels=self.mean[:, None]
        )
        return _join_ranges(
            self._map_between(summarise, edges),
            low=edges.searchsorted(offsets),
            high=edges.searchsorted(ends),
            n_terms=n_terms,
        )

    def summarise_by_scale(
        self, pieces: Sequence[tuple[np.ndarray, int]], n_terms: int = 0, cumulate: bool = False
    ) -> list[np.ndarray]:
        """Return the summaries at each scale, given the offsets of its pieces and their length."""
        if not pieces:
            return []
        counts = [len(offsets) for offsets, _ in pieces]
        all_offsets = np.hstack([offsets for offsets, _ in pieces])
        all_lengths = np.repeat([length for _, length in pieces], counts)
        summaries = self.summarise(all_offsets, all_lengths, n_terms, cumulate)
        return np.split(summaries, np.cumsum(counts)[:-1], axis=2)

    def measure_cells(
        self,
        statistic: Statistic,
        arguments: tuple[Hashable, ...],
        offsets: np.ndarray,
        length: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute a statistic on the cells that start at these offsets in every window.

        Return it as (n_rows, n_groups, n_cells, n_entries), and the scaled cells' units as
        (n_groups, n_cells, n_channels).
        """
        backend = self.backend
        starts = self.windows.starts.reshape(-1, 1, self.n_channels) + offsets[:, None]
        gains = np.broadcast_to(self.gains.reshape(-1, 1, self.n_channels), starts.shape)
        cells = self.windows._replace(
            starts=starts.ravel(), gains=gains.flatten(), n=length, zeros=None
        )

        def measure(groups: range) -> tuple[np.ndarray, np.ndarray]:
            """Return the statistic and the units of some groups of cells."""
            if not isinstance(backend, Device):
                host_batch = HostBatch(cells.select(groups))
                return statistic.reference(host_batch, *arguments), host_batch.unit
            with backend.scope():
                with backend.gathering():
                    batch = DeviceBatch(backend, cells.select(groups))
                    table = statistic.launch(batch, *arguments)
                unit = backend.download(batch.window_stats[UNIT])[: batch.n_windows]
                # Drop the padding. A group has an entry for each pair of channels, so one if it has
                # one.
                return backend.download(table)[:, : len(groups) * self.n_channels**2], unit

        batch_size = windows_per_batch(backend, backend.batch_samples(), length, self.n_channels)
        all_groups = range(cells.n_groups)
        parts: list[tuple[np.ndarray, np.ndarray]] = []
        for first in all_groups[::batch_size]:
            parts.extend(retry_in_halves(measure, all_groups[first : first + batch_size]))
        table = np.hstack([part_table for part_table, _ in parts])
        units = np.hstack([part_units for _, part_units in parts])
        return table.reshape(len(table), len(starts), len(offsets), -1), units.reshape(starts.shape)

    def measure_fine_scales(
        self,
        statistic: Statistic,
        scales: Sequence[int],
        make_arguments: Callable[[tuple[int, ...]], tuple[Hashable, ...]] = lambda fine: (fine,),
        overlap: int = 0,
    ) -> Iterator[FineScale]:
        """Yield a statistic of consecutive blocks or spans, at those scales that fit into a cell.

        `make_arguments` returns the statistic's arguments for some of the scales. `overlap` is the
        number of samples that a piece shares with the next.
        """
        end = self.n - overlap
        for group in _group_scales([scale for scale in scales if scale <= CELL]):
            period = math.lcm(*group)
            cell_length = CELL // period * period
            offsets = np.arange(end // cell_length) * cell_length
            lengths = np.diff(offsets, append=end)  # the last cell takes the remainder too
            measure = partial(self.measure_cells, statistic, make_arguments(group))
            body_table, body_units = measure(offsets[:-1], cell_length + overlap)
            last_table, last_units = measure(offsets[-1:], int(lengths[-1]) + overlap)

            units = np.hstack([body_units, last_units])[..., 0]
            # A flat cell has NaN for its unit, and is given 0 for that and for its statistic.
            cell_unit = np.nan_to_num(units / self.unit[:, None])
            table = np.nan_to_num(np.dstack([body_table, last_table])[..., 0])
            table = np.where(cell_unit > 0, table, 0)
            for i, scale in enumerate(group):
                yield FineScale(scale, table[i :: len(group)], cell_unit, lengths // scale)

    def coarse_grain(self, tau: int) -> Windows:
        """Return the windows of the means of blocks of `tau` samples, less the first sample."""
        backend = self.backend
        samples = self.windows.samples
        if isinstance(backend, Device):
            starts = backend.table(self.windows.starts)
            sums = launch_block_sums(backend, samples, starts, self.n, tau)
            return wrap_block_sums(self.windows, sums, tau)

        n_blocks = self.n // tau
        blocks_at_once = max(1, MAX_SUMMED_SAMPLES // tau)
        sums = np.empty((self.n_windows, n_blocks), self.real_dtype)
        for row, start in zip(sums, self.windows.starts, strict=True):
            blocks = samples.reshape(-1)[start : start + n_blocks * tau].reshape(-1, tau)
            for first in range(0, n_blocks, blocks_at_once):
                part = slice(first, first + blocks_at_once)
                row[part] = (blocks[part].astype(float) - blocks[0, 0]).sum(axis=1)
        return wrap_block_sums(self.windows, sums, tau)


def _join_ranges(nodes: np.ndarray, low: np.ndarray, high: np.ndarray, n_terms: int) -> np.ndarray:
    """Return the joint summary of nodes[..., low[i] : high[i]] for each i, as in a segment tree.

    Neighbours are joined in pairs, and those in pairs. On the way up, each range takes in the node
    at either end that would otherwise be paired with one outside the range.

    The nodes are the summaries of consecutive stretches. `low` and `high` are overwritten.
    """
    # What each range has taken in from its early end and from its late end. Both start empty.
    early = np.zeros((*nodes.shape[:2], len(low)))
    early[LOW] = np.inf
    early[HIGH] = -np.inf
    late = early.copy()
    while (low < high).any():
        odd = np.flatnonzero((low < high) & (low % 2 == 1))
        if len(odd):
            early[..., odd] = join_summaries(early.take(odd, 2), nodes.take(low[odd], 2), n_terms)
            low[odd] += 1
        odd = np.flatnonzero((low < high) & (high % 2 == 1))
        if len(odd):
            high[odd] -= 1
            late[..., odd] = join_summaries(nodes.take(high[odd], 2), late.take(odd, 2), n_terms)
        low = low // 2
        high = high // 2
        nodes = join_summaries(nodes[..., :-1:2].copy(), nodes[..., 1::2].copy(), n_terms)
    return join_summaries(early, late, n_terms)


def _group_scales(scales: Sequence[int]) -> list[tuple[int, ...]]:
    """Sort scales into groups whose members all divide one length of cell."""
    groups: list[list[int]] = []
    for scale in scales:
        for group in groups:
            if math.lcm(scale, *group) <= CELL:
                group.append(scale)
                break
        else:
            groups.append([scale])
    return [tuple(group) for group in groups]
