"""Windows too long for a tile, which are split along time.

Fine scales come from *cells*, which are short windows for the ordinary kernels. Coarse scales come
from *stretches*, whose summaries are joined here. So memory is bounded, and one window makes many
teams. The way depends on the window's length alone, so that a value never depends on its batch.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Backend, Device, compute_dtype, retry_in_halves
from gpufd._engine.batch import (
    UNIT,
    DeviceBatch,
    HostBatch,
    Sharing,
    Statistic,
    Windows,
    launch_block_sums,
    of_block_sums,
    scale_for,
    windows_per_batch,
)
from gpufd._engine.stretches import HIGH, LENGTH, LOW, REPEATED, WEIGHTS, Stretches, joined

CELL = 4096  # samples, and so the coarsest of the fine scales
MAX_STRETCHES = 2**13  # of each window at once


class Folded(NamedTuple):
    """One fine scale, cell by cell."""

    scale: int
    rows: np.ndarray  # (row, window, cell), and 0 for a flat cell
    size: np.ndarray  # (window, cell): what 1 in the scaled cell is in the scaled window
    pieces: np.ndarray  # (cell,): how many blocks or spans it holds


class LongBatch(Sharing):
    """It has a HostBatch's facts, and gives its results on the host, whatever the backend."""

    def __init__(self, backend: Backend, windows: Windows) -> None:
        self._done = {}
        self.backend, self.windows = backend, windows
        self.n, self.channels, self.count = windows.n, windows.channels, len(windows.starts)
        self.real = compute_dtype(windows.samples.dtype)

        self.scale = np.ones(self.count)
        cells = self.along(self.n, Stretches.summaries, 1, False, 0)
        mean = (cells[WEIGHTS] * cells[LENGTH]).sum(axis=1) / self.n
        extent = cells[HIGH].max(axis=1) - cells[LOW].min(axis=1) + 0 * mean
        self.gains = np.where(np.isfinite(extent), windows.gains, np.nan)
        self.scale = scale_for(extent, self.gains)
        self.unit = self.gains / self.scale
        self.repeats = cells[REPEATED].sum(axis=1) / (self.n - 1) + 0 * extent
        self.height, self.mean = extent * abs(self.scale), mean * self.scale

    def stretches(self, firsts: np.ndarray, lengths: np.ndarray) -> Stretches:
        return Stretches(self.backend, self.windows, self.scale, firsts, lengths)

    def between(self, marks: np.ndarray, method: Callable[..., Any], *own: Any) -> np.ndarray:
        """A method of Stretches, from each mark to the next, in launches that are soon over."""
        firsts, lengths = marks[:-1], np.diff(marks)
        parts = (slice(at, at + MAX_STRETCHES) for at in range(0, len(firsts), MAX_STRETCHES))
        return np.dstack([method(self.stretches(firsts[s], lengths[s]), *own) for s in parts])

    def along(self, end: int, method: Callable[..., Any], *own: Any) -> np.ndarray:
        return self.between(np.append(np.arange(0, end, CELL), end), method, *own)

    def summaries(
        self, firsts: np.ndarray, lengths: np.ndarray, terms: int = 0, cumulate: bool = False
    ) -> np.ndarray:
        """(row, window, piece) for pieces of any length, which may overlap."""
        if len(firsts) > MAX_STRETCHES:
            halves = zip(np.array_split(firsts, 2), np.array_split(lengths, 2), strict=True)
            return np.dstack([self.summaries(*half, terms, cumulate) for half in halves])
        ends = firsts + lengths
        marks = np.unique(np.hstack([firsts, ends, np.arange(firsts.min(), ends.max(), CELL)]))
        level = self.between(marks, Stretches.summaries, terms, cumulate, self.mean[:, None])

        # Neighbours are joined in pairs, and those in pairs. On the way up, each piece takes in
        # what would otherwise be paired with something outside it.
        low, high = marks.searchsorted(firsts), marks.searchsorted(ends)
        early = np.zeros((len(level), self.count, len(firsts)))
        early[LOW], early[HIGH] = np.inf, -np.inf
        late = early.copy()
        while (low < high).any():
            if len(own := np.flatnonzero((low < high) & (low % 2 == 1))):
                early[..., own] = joined(early.take(own, 2), level.take(low[own], 2), terms)
                low[own] += 1
            if len(own := np.flatnonzero((low < high) & (high % 2 == 1))):
                high[own] -= 1
                late[..., own] = joined(level.take(high[own], 2), late.take(own, 2), terms)
            low, high = low // 2, high // 2
            level = joined(level[..., :-1:2].copy(), level[..., 1::2].copy(), terms)
        return joined(early, late, terms)

    def by_scale(
        self, pieces: Sequence[tuple[np.ndarray, int]], terms: int = 0, cumulate: bool = False
    ) -> list[np.ndarray]:
        """`summaries`, for each scale's starts and length."""
        if not pieces:
            return []
        counts = [len(starts) for starts, _ in pieces]
        firsts = np.hstack([starts for starts, _ in pieces])
        lengths = np.repeat([length for _, length in pieces], counts)
        found = self.summaries(firsts, lengths, terms, cumulate)
        return np.split(found, np.cumsum(counts)[:-1], axis=2)

    def cells(
        self, statistic: Statistic, arguments: tuple[Any, ...], firsts: np.ndarray, length: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The statistic as (row, group, cell, entry) and the units as (group, cell, channel)."""
        backend, shape = self.backend, (-1, len(firsts), self.channels)
        starts = self.windows.starts.reshape(-1, 1, self.channels) + firsts[:, None]
        gains = np.broadcast_to(self.gains.reshape(-1, 1, self.channels), starts.shape)
        cells = self.windows._replace(
            starts=starts.ravel(), gains=gains.flatten(), n=length, zeros=None
        )

        def work(some: range) -> tuple[np.ndarray, np.ndarray]:
            own, columns = cells.only(some), len(some) * self.channels**2
            if not isinstance(backend, Device):
                host = HostBatch(own)
                return statistic.reference(host, *arguments), host.unit
            with backend.scope():
                with backend.gathering():
                    table = statistic.launch(batch := DeviceBatch(backend, own), *arguments)
                unit = backend.download(batch.facts[UNIT])[: batch.count]
                return backend.download(table)[:, :columns], unit

        size = windows_per_batch(backend, backend.batch_samples(), length, self.channels)
        groups = cells.groups
        parts = [
            part for at in groups[::size] for part in retry_in_halves(work, groups[at : at + size])
        ]
        table, unit = map(np.hstack, zip(*parts, strict=True))
        return table.reshape(len(table), len(starts), len(firsts), -1), unit.reshape(shape)

    def folded(
        self, statistic: Statistic, scales: Sequence[int], *arguments: Any, shared_ends: int = 0
    ) -> Iterator[Folded]:
        """The fine ones among the scales of a statistic of consecutive blocks, or spans."""
        for together in _sharing_cells([scale for scale in scales if scale <= CELL]):
            cell = CELL // math.lcm(*together) * math.lcm(*together)
            firsts = np.arange((self.n - shared_ends) // cell) * cell
            steps = np.diff(firsts, append=self.n - shared_ends)  # the last one takes the rest
            own = together, *arguments
            tables, units = zip(
                self.cells(statistic, own, firsts[:-1], cell + shared_ends),
                self.cells(statistic, own, firsts[-1:], int(steps[-1]) + shared_ends),
                strict=True,
            )
            size = np.nan_to_num(np.hstack(units)[..., 0] / self.unit[:, None])
            table = np.where(size > 0, np.nan_to_num(np.dstack(tables)[..., 0]), 0)
            for i, scale in enumerate(together):
                yield Folded(scale, table[i :: len(together)], size, steps // scale)

    def coarse(self, tau: int) -> Windows:
        backend, (samples, starts, *_) = self.backend, self.windows
        if isinstance(backend, Device):
            sums = launch_block_sums(backend, samples, backend.table(starts), self.n, tau)
            return of_block_sums(self.windows, sums, tau)
        sums, few = np.empty((self.count, self.n // tau), self.real), max(1, 2**18 // tau)
        for row, start in zip(sums, starts, strict=True):
            blocks = samples.reshape(-1)[start : start + len(row) * tau].reshape(-1, tau)
            for at in range(0, len(row), few):
                row[at : at + few] = (blocks[at : at + few].astype(float) - blocks[0, 0]).sum(1)
        return of_block_sums(self.windows, sums, tau)


def _sharing_cells(scales: Sequence[int]) -> list[tuple[int, ...]]:
    """Scales in groups that all divide one length of cell."""
    groups: list[list[int]] = []
    for scale in scales:
        if (own := next((g for g in groups if math.lcm(scale, *g) <= CELL), None)) is None:
            groups.append(own := [])
        own.append(scale)
    return list(map(tuple, groups))
