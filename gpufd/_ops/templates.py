"""How often a window's templates match each other (kernels/templates.cu).

A *template*, or embedding vector, is m samples that lie `delay` apart. The statistic has two rows
for each piece of a window, which `sum_template_pieces` adds up.
"""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, propagate_nan
from gpufd._utils.arithmetic import ceil_div

BUCKETS = 1024  # as in the kernel
# On a GPU, a window with more templates than one team may take is split into pieces.
MAX_FOR_ONE_TEAM = 4096
PIECE = 512
# Of one launch, which must be short: a GPU that drives a display may end any after 2 s.
MAX_PAIRS = 2**36


def view_templates(x: np.ndarray, m: int, delay: int) -> np.ndarray:
    """Return a view of the templates of each row, as (n_rows, n_templates, m)."""
    return sliding_window_view(x, (m - 1) * delay + 1, axis=1)[..., ::delay]


def sum_template_pieces(rows: np.ndarray) -> np.ndarray:
    """Return the statistic's two totals: for templates of m samples, and for those of m + 1."""
    by_piece = rows.reshape(len(rows) // 2, 2, -1)
    return by_piece.cumsum(axis=0)[-1]  # unlike sum, this adds in one order whatever the batch


def _compute_deviations(batch: HostBatch) -> np.ndarray:
    """Return each window's SD, in the signal's unit."""
    return (batch.scaled - batch.scaled[:, :1]).std(axis=1) * abs(batch.unit)


def get_original_deviations(batch: HostBatch) -> np.ndarray:
    """Return each window's SD before any coarse-graining, in the signal's unit."""
    return batch.original.shared(_compute_deviations)


def launch_moments(batch: DeviceBatch) -> Array:
    """Return two rows: the scaled mean less the first sample, and the SD in the signal's unit."""
    moments = batch.new_results(2)
    batch.launch_warp_per_window("mean_and_deviation", moments=moments)
    return moments


def _count_matches(
    batch: HostBatch, m: int, logs: bool, strict: bool, per_deviation: float, absolute: float
) -> np.ndarray:
    """Return how many pairs of templates match over m samples, and how many over m + 1.

    The tolerance is `per_deviation` SDs plus `absolute`. A `strict` match must lie below it. With
    `logs`, return the sums over templates of the logarithm of their matches, self-match included.
    """
    tolerances = (per_deviation * get_original_deviations(batch) + absolute) / abs(batch.gains)
    tolerances = tolerances[:, None]
    n_templates = batch.n - m + logs  # with `logs`, the last template of m samples counts too
    # That one has no further sample, so it is given a NaN, which matches nothing.
    x = np.pad(batch.raw, ((0, 0), (0, 1)), constant_values=np.nan)
    matches = np.zeros((2, batch.n_windows, n_templates), np.int32)  # of each template with others
    for lag in range(1, n_templates):
        n_pairs = n_templates - lag
        distances = abs(x[:, lag:] - x[:, :-lag])
        is_near = distances < tolerances if strict else distances <= tolerances
        matches_over_m = np.logical_and.reduce([is_near[:, k : k + n_pairs] for k in range(m)])
        matches_over_m_plus_1 = matches_over_m & is_near[:, m : m + n_pairs]
        for counts, is_match in zip(matches, (matches_over_m, matches_over_m_plus_1), strict=True):
            counts[:, :n_pairs] += is_match
            counts[:, lag:] += is_match
    # The 1 is a template's match with itself. Each pair was counted at both of its templates.
    terms = np.log(matches + 1) if logs else matches / 2
    return propagate_nan(terms.sum(axis=2), batch.scale)


def _launch_matches(
    batch: DeviceBatch, m: int, logs: bool, strict: bool, per_deviation: float, absolute: float
) -> Array:
    """Return the two rows of `_count_matches` for each piece of the windows.

    A piece is a share of a window's templates. There are several only on a GPU, if a window has too
    many templates for one team of threads.
    """
    n_templates = batch.n - m + logs  # with `logs`, the last template of m samples counts too
    is_unsplit = batch.device.is_cpu or n_templates <= MAX_FOR_ONE_TEAM
    n_pieces = 1 if is_unsplit else ceil_div(n_templates, PIECE)
    pitch = batch.n + batch.tile_width
    sums = batch.new_results(2 * n_pieces)
    launch = partial(
        batch.launch,
        "template_matches",
        windows_per_team=1,
        samples=batch.samples,
        starts=batch.starts,
        n_windows=batch.n_windows,
        n=batch.n,
        m=m,
        logs=logs,
        strict=strict,
        per_deviation=per_deviation,
        absolute=absolute,
        moments=batch.original.shared(launch_moments),
        window_stats=batch.window_stats,
        scratch=batch.new_scratch((m + 1) * pitch, batch.real_dtype),
        pitch=pitch,
        edges=batch.new_scratch(BUCKETS + 1, np.int32),
        sums=sums,
        stride=batch.stride,
    )
    if is_unsplit:
        launch(teams=batch.n_windows, sorts=True, first_piece=0, piece=n_templates)
        return sums

    launch(teams=batch.n_windows, sorts=True, first_piece=0, piece=0)  # only sorts the templates
    pieces_at_once = max(1, MAX_PAIRS // (batch.n_windows * PIECE * n_templates))
    for first in range(0, n_pieces, pieces_at_once):
        teams = batch.n_windows * min(pieces_at_once, n_pieces - first)
        launch(teams=teams, sorts=False, first_piece=first, piece=PIECE)
    return sums


TEMPLATE_MATCHES = Statistic(_count_matches, _launch_matches)
