"""Where the pieces of RSE and DFA lie, and the tables that walk a kernel through them.

The kernel keeps running sums at *marks*, which are the points where pieces start or end. Time
passes in *stages*, and a piece is worked out in the stage where it ends. For RSE on a GPU, each
warp takes a *slice* of time instead. See kernels/detrend.cu.
"""

import itertools
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpufd._engine.stretches import compute_gram_norms, compute_gram_terms
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.caching import cached_arrays

Lengths = tuple[int, ...]

# The worst relative error allowed in one piece's squares, by the bytes in a computed number. The
# errors of many pieces average out.
TOLERANCE = {4: 1e-4, 8: 1e-7}
# Columns of the kernel's `shapes`, after the inverse norms.
GRAM_TERMS = 4
ROUNDING = 6
STAGE = 32  # samples; few, so that the marks of a stage leave room in a CPU's first-level cache


class Rse(NamedTuple):
    """Roughness scaling extraction: the mean RMS of pieces that are spread evenly over a window."""

    lengths: Lengths
    order: int  # of the polynomial that each piece loses
    n_segments: int  # pieces of each length

    def place_pieces(self, n: int, length: int) -> np.ndarray:
        """Return where the pieces of one length start."""
        return np.arange(self.n_segments) * (n - length) // (self.n_segments - 1)


class Dfa(NamedTuple):
    """Detrended fluctuation analysis: the RMS over consecutive blocks of a window's running sum."""

    lengths: Lengths
    order: int  # of the polynomial that each block loses

    def place_pieces(self, n: int, length: int) -> np.ndarray:
        """Return where the blocks of one length start."""
        return np.arange(n // length) * length


Detrending = Rse | Dfa


class Pieces(NamedTuple):
    """A window's pieces of all lengths, listed length by length."""

    starts: np.ndarray
    ends: np.ndarray
    shapes: np.ndarray  # (n_columns, n_pieces), with the columns of the kernel's `shapes`
    first_pieces: np.ndarray  # the index of each length's first piece


def _make_shape(n: int, length: float, n_pieces: int, order: int, itemsize: int) -> list[float]:
    """Return the row of the kernel's `shapes` for pieces of one length.

    It has the inverse norms and the terms of Gram's polynomials, the share of the running sum of
    squares below which a residual is imprecise, and the factor that takes a sum of roots to a mean
    RMS.
    """
    inverse_norms = [1 / norm if norm else 0 for norm in compute_gram_norms(length)]
    # Each sum gathers rounding over the piece, and moving the origin of t^p there magnifies it.
    # On a long and regular ramp, the errors lean one way and grow faster than random ones.
    rounding = np.finfo(float).eps * max(np.sqrt(length), length / 8) * (n / length) ** order
    averaging = 1 / (n_pieces * length**0.5)
    return [*inverse_norms, *compute_gram_terms(length), rounding / TOLERANCE[itemsize], averaging]


@cached_arrays
def list_pieces(n: int, method: Detrending, itemsize: int) -> Pieces:
    """Return the pieces of a window of `n` samples, computed in numbers of `itemsize` bytes."""
    starts_by_length = [method.place_pieces(n, length) for length in method.lengths]
    counts = [len(starts) for starts in starts_by_length]
    shapes = [
        _make_shape(n, float(length), count, method.order, itemsize)
        for length, count in zip(method.lengths, counts, strict=True)
    ]
    starts = np.concatenate(starts_by_length)
    return Pieces(
        starts=starts,
        ends=starts + np.repeat(method.lengths, counts),
        shapes=np.repeat(shapes, counts, axis=0).T.copy(),
        first_pieces=np.cumsum([0, *counts[:-1]]),
    )


class PieceLayout(NamedTuple):
    """All that the kernel's tables depend on."""

    n: int
    method: Detrending
    itemsize: int  # of a computed number
    lanes: int  # in a warp
    windows_per_run: int = 1  # overlapping windows that share the running sums: see rse_int16.py
    step: int = 0  # samples from one of those windows to the next

    @property
    def run_length(self) -> int:
        """The number of samples that the running sums cover."""
        return self.n + (self.windows_per_run - 1) * self.step

    @property
    def stage_length(self) -> int:
        """The number of samples in a stage. Only RSE has several stages."""
        return STAGE if isinstance(self.method, Rse) else self.n


class PieceTables(NamedTuple):
    """The arrays of the kernel's Plan, which kernels/detrend.cu describes."""

    lengths: np.ndarray
    pieces: np.ndarray
    first_pieces: np.ndarray
    marks: np.ndarray
    middles: np.ndarray
    shapes: np.ndarray


def _number_marks(n: int, stage_length: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return, for each point from 0 to n, the number of the first mark from there on.

    A mark is a point at which the kernel stores its running sums: a piece's start or end, or a
    stage's edge. Its number says where they are stored, and is freed after the last stage that
    reads them. A mark takes the number that was freed last, whose memory is still in a CPU's
    first-level cache.
    """
    marks = np.unique(np.hstack([starts, ends, np.arange(0, n, stage_length), n]))
    next_marks = marks.searchsorted(np.arange(n + 1))
    if stage_length == n:
        return next_marks

    # The stage in which each mark is written, and the last in which it is read.
    first_stages = np.maximum(marks - 1, 0) // stage_length
    last_stages = first_stages.copy()
    np.maximum.at(last_stages, marks.searchsorted(starts), (ends - 1) // stage_length)

    freed_after_stage: dict[int, list[int]] = defaultdict(list)
    free_numbers: list[int] = []
    new_numbers = itertools.count()
    numbers = []
    for first_stage, last_stage in zip(first_stages.tolist(), last_stages.tolist(), strict=True):
        free_numbers += freed_after_stage.pop(first_stage - 1, [])
        number = free_numbers.pop() if free_numbers else next(new_numbers)
        numbers.append(number)
        freed_after_stage[last_stage].append(number)
    return np.take(numbers, next_marks)


def make_piece_tables(layout: PieceLayout) -> PieceTables:
    """Return the tables that list the pieces in the order in which the kernel takes them."""
    method = layout.method
    n_scales = len(method.lengths)
    n = layout.run_length
    pieces = list_pieces(layout.n, method, layout.itemsize)
    scales = pieces.first_pieces.searchsorted(np.arange(len(pieces.starts)), "right") - 1

    # Each window of a run has its pieces further on, and scales to itself.
    windows = np.arange(layout.windows_per_run)[:, None]
    starts = np.ravel(pieces.starts + windows * layout.step)
    ends = np.ravel(pieces.ends + windows * layout.step)
    scales = np.ravel(scales + windows * n_scales)
    mark_size = (method.order + 2) * layout.lanes  # doubles of scratch memory
    marks = _number_marks(n, layout.stage_length, starts, ends) * mark_size

    # The kernel takes one list of pieces at a time: a stage's for RSE, and a length's for DFA.
    if isinstance(method, Rse):
        list_numbers = (ends - 1) // layout.stage_length
        n_lists = ceil_div(n, layout.stage_length)
        in_order = np.lexsort((ends, list_numbers))
    else:
        list_numbers = scales
        n_lists = n_scales
        in_order = np.arange(len(starts))

    rows = np.stack([marks[starts], marks[ends], scales, starts], axis=1)[in_order]
    first_pieces = list_numbers[in_order].searchsorted(np.arange(n_lists + 1))
    return PieceTables(
        lengths=np.array(method.lengths, np.int32),
        pieces=np.pad(rows, ((0, 1), (0, 0))).astype(np.int32),  # padded, as the kernel reads ahead
        first_pieces=first_pieces.astype(np.int32),
        marks=np.pad(marks[1:], (0, 3)).astype(np.int32),  # likewise
        middles=(starts + ends - 1 - n)[in_order] / 2,
        shapes=pieces.shapes.T[pieces.first_pieces],
    )


@lru_cache(maxsize=1024)
def count_scratch_doubles(layout: PieceLayout) -> int:
    """Return the size of a team's scratch memory, which holds its totals and its marks."""
    n_totals = layout.windows_per_run * len(layout.method.lengths)
    last_mark = int(make_piece_tables(layout).marks.max())
    return last_mark + (n_totals + layout.method.order + 2) * layout.lanes


class SliceTables(NamedTuple):
    """The arrays of the kernel's SlicePlan, which kernels/detrend.cu describes."""

    pieces: np.ndarray
    first_pieces: np.ndarray
    start_marks: np.ndarray
    shapes: np.ndarray


def make_slice_tables(layout: PieceLayout, n_slices: int) -> SliceTables:
    """Return the tables that list RSE's pieces in order of their ends."""
    pieces = list_pieces(layout.n, layout.method, layout.itemsize)
    places = np.arange(len(pieces.starts))
    slice_starts = layout.n * np.arange(n_slices) // n_slices
    marked = np.unique(pieces.starts)
    start_marks = np.full(layout.n, -1)
    start_marks[marked] = np.arange(len(marked)) * (layout.method.order + 2) * layout.lanes

    columns = {  # in the order of the kernel's EndingPiece
        "start": pieces.starts,
        "end": pieces.ends,
        "from_mark": start_marks[pieces.starts],
        "from_slice": slice_starts.searchsorted(pieces.starts, "right") - 1,
        "scale_index": pieces.first_pieces.searchsorted(places, "right") - 1,
        "place": places,
    }
    in_order = np.argsort(pieces.ends, kind="stable")
    rows = np.stack(list(columns.values()), axis=1)[in_order]
    return SliceTables(
        # The struct has two unused columns, and a row of zeros never ends.
        pieces=np.pad(rows, ((0, 1), (0, 2))).astype(np.int32),
        first_pieces=pieces.ends[in_order].searchsorted(slice_starts, "right").astype(np.int32),
        start_marks=start_marks.astype(np.int32),
        shapes=pieces.shapes.T[pieces.first_pieces],
    )


@lru_cache(maxsize=1024)
def count_start_mark_doubles(layout: PieceLayout) -> int:
    """Return the size of a team's scratch memory for the marks of `make_slice_tables`."""
    n_marks = len(np.unique(list_pieces(layout.n, layout.method, layout.itemsize).starts))
    return n_marks * (layout.method.order + 2) * layout.lanes
