"""RSE of 16-bit counts on a CPU, by runs of windows that overlap (kernels/cpu/count_runs.cu).

Only the type and length of the windows decide whether they go this way, and never their batch.
"""

import math

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch
from gpufd._ops.detrend_plan import Layout, Lengths, scratch_size, tables

LONGEST = 2896  # window, for which the square of a sum of counts is still exact in double
MAX_TOGETHER = 8  # windows in a run
MAX_PIECES = 2**14  # in a run, so that its plan stays in the cache
MIN_TEAMS = 8  # so that the idle lanes of the last one cost little


def suits(batch: DeviceBatch, order: int) -> bool:
    return batch.takes_turns and batch.sample == np.int16 and batch.n <= LONGEST and order == 1


def _runs(window_starts: bytes, n: int, most: int, width: int) -> tuple[np.ndarray, ...]:
    """The numbers of each run's windows, filling whole teams, and the step between those windows.

    A chain is all the windows that follow one another by that step. Its last run steps back to be
    whole, and so does some windows twice.
    """
    starts = np.frombuffer(window_starts, np.int64)
    in_time = starts.argsort()
    gaps = np.diff(starts[in_time])
    step = gaps.min(initial=n)
    edges = np.hstack([0, np.flatnonzero(gaps != step) + 1, len(starts)])
    sizes = np.diff(edges)
    shortest = sizes.min() if step < n else 1
    together = math.ceil(shortest / math.ceil(shortest / most))

    places, (firsts, ends) = np.arange(len(starts)), np.repeat([edges[:-1], edges[1:]], sizes, 1)
    heads = np.minimum(places, ends - together)[(places - firsts) % together == 0]
    runs = in_time[heads[:, None] + np.arange(together)]
    runs = runs[runs[:, 0].argsort()]  # so that a team's results lie side by side
    padded = np.pad(runs, ((0, -len(runs) % width), (0, 0)), "edge")
    return padded.astype(np.int32), np.array(step if together > 1 else 0)


def _terms(lengths: Lengths, together: int) -> tuple[np.ndarray]:
    return (np.array([(length, 12 / (length**2 - 1)) for length in lengths * together]),)


def launch(batch: DeviceBatch, lengths: Lengths, segments: int) -> Array:
    device, n, width, scales = batch.device, batch.n, batch.width, len(lengths)
    limits = MAX_TOGETHER, MAX_PIECES // (scales * segments), batch.tiles // MIN_TEAMS
    most = max(1, min(limits))
    runs, step = device.constants(_runs, batch.windows.starts.tobytes(), n, most, width)
    together = runs.shape[1]
    layout = Layout(n, lengths, segments, 1, batch.real.itemsize, 1, width, together, step.item())
    _, pieces, firsts, marks, middles, _ = device.constants(tables, layout)
    (terms,) = device.constants(_terms, lengths, together)
    scratch, curve = device.empty((scratch_size(layout),), np.float64), batch.rows(scales)
    where = *batch.source, runs, together, layout.span
    plan = pieces, firsts, marks, middles, terms, scales, segments
    results = scratch, batch.facts, curve, batch.stride
    batch.launch("roughness_of_runs", len(runs) // width, *where, *plan, *results)
    return curve
