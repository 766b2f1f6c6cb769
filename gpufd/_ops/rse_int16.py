"""RSE of 16-bit counts on a CPU (kernels/cpu/count_runs.cu).

Sums of counts are exact, so a *run* of overlapping windows can share one set of running sums. Only
the type and length of the windows decide whether they go this way, and never their batch.
"""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch
from gpufd._ops.detrend_plan import (
    Lengths,
    PieceLayout,
    Rse,
    count_scratch_doubles,
    make_piece_tables,
)
from gpufd._utils.arithmetic import ceil_div

MAX_SAMPLES = 2896  # in a window, for which the square of a sum of counts is still exact in double
MAX_WINDOWS_PER_RUN = 8
MAX_PIECES = 2**14  # in a run, so that its tables stay in the cache
MIN_TEAMS = 8  # so that the idle lanes of the last one cost little


def is_applicable(batch: DeviceBatch, method: Rse) -> bool:
    """Return whether this module computes the RSE of such windows."""
    has_counts = batch.sample_dtype == np.int16
    return batch.device.is_cpu and has_counts and batch.n <= MAX_SAMPLES and method.order == 1


def _group_into_runs(
    window_starts: bytes, n: int, max_per_run: int, lanes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of each run's windows, padded to whole teams, and the step between them.

    A run is overlapping windows that share their running sums. The step is the least gap between
    starts, or 0 if each run is one window. A chain is all the windows that follow one another by
    that step. Its last run steps back to be whole, and so does some windows twice. The starts come
    as bytes, which a cache can hash.
    """
    starts = np.frombuffer(window_starts, np.int64)
    in_time = starts.argsort()
    gaps = np.diff(starts[in_time])
    step = gaps.min(initial=n)
    chain_edges = np.hstack([0, np.flatnonzero(gaps != step) + 1, len(starts)])
    chain_sizes = np.diff(chain_edges)
    shortest_chain = int(chain_sizes.min()) if step < n else 1
    # Cut the shortest chain into as few runs as are allowed, and as nearly equal as can be.
    windows_per_run = ceil_div(shortest_chain, ceil_div(shortest_chain, max_per_run))

    positions = np.arange(len(starts))
    chain_starts = np.repeat(chain_edges[:-1], chain_sizes)
    chain_ends = np.repeat(chain_edges[1:], chain_sizes)
    begins_run = (positions - chain_starts) % windows_per_run == 0
    run_starts = np.minimum(positions, chain_ends - windows_per_run)[begins_run]
    runs = in_time[run_starts[:, None] + np.arange(windows_per_run)]
    runs = runs[runs[:, 0].argsort()]  # so that a team's results lie side by side
    padded = np.pad(runs, ((0, -len(runs) % lanes), (0, 0)), "edge")
    return padded.astype(np.int32), np.array(step if windows_per_run > 1 else 0)


def _make_terms(lengths: Lengths, windows_per_run: int) -> tuple[np.ndarray]:
    """Return, for each scale of each window, its length and 1 over the variance of its times."""
    return (np.array([(length, 12 / (length**2 - 1)) for length in lengths * windows_per_run]),)


def launch_roughness(batch: DeviceBatch, method: Rse) -> Array:
    """Return the mean RMS of the pieces of each length, as (n_lengths, stride)."""
    device = batch.device
    lanes = batch.tile_width
    n_scales = len(method.lengths)
    max_per_run = min(
        MAX_WINDOWS_PER_RUN,
        MAX_PIECES // (n_scales * method.n_segments),
        batch.n_tiles // MIN_TEAMS,
    )
    run_windows, step = device.constants(
        _group_into_runs, batch.windows.starts.tobytes(), batch.n, max(1, max_per_run), lanes
    )
    n_runs, windows_per_run = run_windows.shape
    layout = PieceLayout(
        n=batch.n,
        method=method,
        itemsize=batch.real_dtype.itemsize,
        lanes=lanes,
        windows_per_run=windows_per_run,
        step=step.item(),
    )
    _, pieces, first_pieces, marks, middles, _ = device.constants(make_piece_tables, layout)
    (terms,) = device.constants(_make_terms, method.lengths, windows_per_run)
    scratch = device.empty((count_scratch_doubles(layout),), np.float64)
    curve = batch.new_results(n_scales)
    batch.launch(
        "roughness_of_runs",
        teams=n_runs // lanes,
        samples=batch.samples,
        starts=batch.starts,
        run_windows=run_windows,
        windows_per_run=windows_per_run,
        n=layout.run_length,
        pieces=pieces,
        first_pieces=first_pieces,
        marks=marks,
        middles=middles,
        terms=terms,
        n_scales=n_scales,
        n_segments=method.n_segments,
        scratch=scratch,
        window_stats=batch.window_stats,
        curve=curve,
        stride=batch.stride,
    )
    return curve
