"""Where the pieces of RSE and DFA lie, and the tables that walk a kernel through them.

`segments` pieces are spread evenly over the window for RSE; 0 means DFA's consecutive blocks.
"""

import itertools
from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpufd._engine.stretches import gram_norms, gram_terms
from gpufd._utils.caching import cached_arrays

Lengths = tuple[int, ...]

# The worst relative error allowed in one piece's squares. The errors of many pieces average out.
TOLERANCE = {4: 1e-4, 8: 1e-7}
GRAM_TERMS, ROUNDING = 4, 6  # columns of the kernel's `shapes`, after the inverse norms
STAGE = 32  # samples; few, so that the marks of a stage leave room in a CPU's first-level cache


def piece_starts(n: int, length: int, segments: int) -> np.ndarray:
    if segments:
        return np.arange(segments) * (n - length) // (segments - 1)
    return np.arange(n // length) * length


def _shape(n: int, length: float, count: int, order: int, itemsize: int) -> list[float]:
    """A row of the kernel's `shapes`: Gram's polynomials on `length` points, and the rounding."""
    inverse_norms = [1 / norm if norm else 0 for norm in gram_norms(length)]
    # Each sum gathers rounding over the piece, and moving the origin of t^p there magnifies it.
    # On a long and regular ramp, the errors lean one way and grow faster than random ones.
    rounding = np.finfo(float).eps * max(np.sqrt(length), length / 8) * (n / length) ** order
    return [
        *inverse_norms,
        *gram_terms(length),
        rounding / TOLERANCE[itemsize],
        1 / (count * length**0.5),
    ]


@cached_arrays
def all_pieces(n: int, lengths: Lengths, segments: int, order: int, itemsize: int) -> Any:
    """Every piece's start and end, the columns of its shape, and each length's first piece."""
    per_length = [piece_starts(n, length, segments) for length in lengths]
    counts, starts = [len(each) for each in per_length], np.concatenate(per_length)
    shapes = [_shape(n, float(m), k, order, itemsize) for m, k in zip(lengths, counts, strict=True)]
    ends = starts + np.repeat(lengths, counts)
    return starts, ends, np.repeat(shapes, counts, axis=0).T.copy(), np.cumsum([0, *counts[:-1]])


class Layout(NamedTuple):
    n: int
    lengths: Lengths
    segments: int
    order: int
    itemsize: int
    warps: int
    lanes: int
    together: int = 1  # windows that share the sums, each with scales of its own
    step: int = 0  # from one of those to the next

    @property
    def span(self) -> int:
        return self.n + (self.together - 1) * self.step

    @property
    def stage(self) -> int:
        return STAGE if self.segments and self.warps == 1 else self.n


def _marks(n: int, stage: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each point from 0 to n, the number of the first mark from there on.

    A mark takes the number that was freed last, whose memory is still in a CPU's first-level cache.
    """
    points = np.unique(np.hstack([starts, ends, np.arange(0, n, stage), n]))
    if stage == n:
        return points.searchsorted(np.arange(n + 1))
    stages = np.maximum(points - 1, 0) // stage
    last_read = stages.copy()
    np.maximum.at(last_read, points.searchsorted(starts), (ends - 1) // stage)
    freed_after: dict[int, list[int]] = defaultdict(list)
    free, unused, numbers = [], itertools.count(), []
    for own, last in zip(stages.tolist(), last_read.tolist(), strict=True):
        free += freed_after.pop(own - 1, [])
        numbers.append(free.pop() if free else next(unused))
        freed_after[last].append(numbers[-1])
    return np.take(numbers, points.searchsorted(np.arange(n + 1)))


def tables(layout: Layout) -> tuple[np.ndarray, ...]:
    """The kernel's Plan."""
    n, lengths, segments, order, itemsize, warps, lanes, together, step = layout
    starts, ends, shapes, first_pieces = all_pieces(n, lengths, segments, order, itemsize)
    scales = first_pieces.searchsorted(np.arange(len(starts)), "right") - 1
    windows, n = np.arange(together)[:, None], layout.span
    starts, ends = np.ravel(starts + windows * step), np.ravel(ends + windows * step)
    scales = np.ravel(scales + windows * len(lengths))
    marks = _marks(n, layout.stage, starts, ends) * (order + 2) * lanes
    if segments:  # a scale belongs to one warp, which alone adds to its total
        lists, count = (
            (ends - 1) // layout.stage * warps + scales % warps,
            -(-n // layout.stage) * warps,
        )
        turns = np.lexsort((ends, lists))
    else:
        lists, count, turns = scales, len(lengths), np.arange(len(starts))
    pieces = np.stack([marks[starts], marks[ends], scales, starts], axis=1)[turns]
    firsts = lists[turns].searchsorted(np.arange(count + 1))
    # The kernel reads ahead.
    indices = lengths, np.pad(pieces, ((0, 1), (0, 0))), firsts, np.pad(marks[1:], (0, 3))
    middles = (starts + ends - 1 - n)[turns] / 2
    return *(np.array(each, np.int32) for each in indices), middles, shapes.T[first_pieces]


@lru_cache(maxsize=1024)
def scratch_size(layout: Layout) -> int:
    totals = layout.together * len(layout.lengths)
    return int(tables(layout)[3].max()) + (totals + layout.order + 2) * layout.lanes
