"""The moments behind multifractal DFA and wavelet leaders (kernels/multifractal.cu)."""

import math

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays, propagate_nan
from gpufd._ops.wavelet_cascade import get_wavelet
from gpufd._ops.wavelet_spectrum import compute_details, launch_details

MAX_TERMS = 4  # of a detrending polynomial
MAX_DROPOUT_SHARE = 1 / 16  # of a segment that is used. Less hardly changes its fluctuation
# The rows of each octave: the mean p-th power of the details' sizes, the number of leaders that are
# not zero, and their logarithms' mean and second and third central moments.
LEADER_ROWS = range(5)

Scales = tuple[int, ...]
Orders = tuple[float, ...]


def _place_segments(n: int, scale: int, segments: str) -> np.ndarray:
    """Return where the segments of one length start.

    `segments` is the user's choice. With "half" they overlap by half. Otherwise they run on from
    the window's start, and with "both" also back from its end.
    """
    if segments == "half":
        return np.arange(0, n - scale, scale // 2)
    from_start = np.arange(n // scale) * scale
    remainder = n % scale
    # With no remainder, the segments from the end are the same again, and change no mean.
    if segments == "both" and remainder:
        return np.append(from_start, from_start + remainder)
    return from_start


def _make_basis(scale: int, order: int) -> np.ndarray:
    """Return orthonormal polynomials as (scale, MAX_TERMS), with zeros beyond the order."""
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, scale), order))[0]
    return np.pad(basis, ((0, 0), (0, MAX_TERMS - 1 - order)))


def _compute_fluctuations(
    batch: HostBatch, scales: Scales, qs: Orders, order: int, segments: str, floor: float
) -> np.ndarray:
    """Return the logarithm of the fluctuation function, as (n_scales * n_qs, n_windows).

    Segments whose variance is at or below `floor` of the largest are left out.
    """
    from scipy.special import logsumexp

    rows = []
    for scale in scales:
        times = _place_segments(batch.n, scale, segments)[:, None] + np.arange(scale)
        steps = batch.scaled.take(times, axis=1)  # (n_windows, n_segments, scale)
        # Less a constant step, which the polynomial would absorb, a flat segment is exactly zero.
        steps[..., 0] = steps[..., 1]
        profile = (steps - steps[..., :1]).cumsum(axis=2)
        basis = _make_basis(scale, order)
        variances = ((profile - profile @ basis @ basis.T) ** 2).mean(axis=2)

        is_used = variances > floor * variances.max(axis=1, keepdims=True)
        if batch.in_dropout is not None:
            is_used &= batch.in_dropout.take(times, axis=1).mean(axis=2) < MAX_DROPOUT_SHARE
        logs = np.log(np.where(is_used, variances, 1))
        weights = is_used / is_used.sum(axis=1, keepdims=True)
        for q in qs:
            if q:
                log_sum = logsumexp(np.where(is_used, q / 2 * logs, -np.inf), axis=1)
                # The largest weight is 1 over the number of segments used, and makes the sum a
                # mean.
                rows.append((log_sum + np.log(weights.max(axis=1))) / q)
            else:  # the limit at q = 0 is the geometric mean
                rows.append((weights * logs).sum(axis=1) / 2)
    return np.array(rows)


def _make_tables(
    n: int, scales: Scales, qs: Orders, order: int, segments: str
) -> tuple[np.ndarray, ...]:
    """Return the kernel's `scales`, `starts`, `edges`, `bases` and `qs`."""
    starts = [_place_segments(n, scale, segments) for scale in scales]
    edges = np.cumsum([0, *map(len, starts)])
    bases = np.vstack([_make_basis(scale, order) for scale in scales])
    return *int32_arrays(scales, np.hstack(starts), edges), bases, np.array(qs, float)


def _launch_fluctuations(
    batch: DeviceBatch, scales: Scales, qs: Orders, order: int, segments: str, floor: float
) -> Array:
    """Launch the logarithm of the fluctuation function, as (n_scales * n_qs, n_windows)."""
    device = batch.device
    scale_table, starts, edges, bases, q_table = device.constants(
        _make_tables, batch.n, scales, qs, order, segments
    )
    # The most at any scale: those of the shortest, if they overlap by half.
    max_segments = batch.n // (scales[0] // 2) + 1
    n_teams = batch.stride // batch.double_lanes
    n_warps = device.slots(n_teams) * device.warps("fluctuation_moments")
    moments = batch.new_results(len(scales) * len(qs))
    batch.launch_on_tiles(
        "fluctuation_moments",
        in_double=True,
        scales=scale_table,
        n_scales=len(scales),
        starts=starts,
        edges=edges,
        bases=bases,
        order=order,
        qs=q_table,
        n_qs=len(qs),
        floor=floor,
        scratch=device.empty((n_warps, max_segments, batch.double_lanes), float),
        max_segments=max_segments,
        moments=moments,
    )
    return moments


def _summarise_octave(sizes: np.ndarray, leaders: np.ndarray, p: float) -> list[np.ndarray]:
    """Return one octave's LEADER_ROWS, given the p-th powers of its sizes and of its leaders.

    The rows are the mean of `sizes` (their maximum for an infinite p), the number of leaders above
    zero, and the mean and the second and third central moments of those leaders' logarithms.
    """
    is_used = leaders > 0
    n_leaders = is_used.sum(axis=1)
    logs = np.log(np.where(is_used, leaders, 1)) / (p if p < math.inf else 1)
    mean = logs.sum(axis=1) / n_leaders
    second = (is_used * (logs - mean[:, None]) ** 2).sum(axis=1) / n_leaders
    third = (is_used * (logs - mean[:, None]) ** 3).sum(axis=1) / n_leaders

    is_known = np.isfinite(sizes)  # a detail that reaches into a dropout is not
    known_sizes = np.where(is_known, sizes, 0)
    if p < math.inf:
        size = propagate_nan(known_sizes.sum(axis=1), mean) / is_known.sum(axis=1)
    else:
        size = propagate_nan(known_sizes.max(axis=1), mean)
    return [size, n_leaders, mean, second, third]


def _compute_leader_moments(
    batch: HostBatch, wavelet: str, j1: int, j2: int, p: float, gamma: float
) -> np.ndarray:
    """Return the LEADER_ROWS of each octave from j1 to j2.

    A p-leader adds up the p-th powers of the details' sizes at three neighbouring places, in its
    octave and all finer ones. For an infinite p it is their maximum. `gamma` is the order of a
    fractional integration that comes first.
    """
    is_sum = p < math.inf
    combine = np.add if is_sum else np.maximum
    # Detail k lies above this detail plus 2k, and the next, in the octave below.
    first_child = get_wavelet(wavelet).dec_len // 2 - 1
    rows = []
    subtrees = np.empty(0)  # each detail's size, combined with those of all finer ones below it
    for j, details in enumerate(batch.shared(compute_details, wavelet, j2), 1):
        sizes = abs(details / batch.unit[:, None]) * 2 ** (j * (gamma - 0.5))
        if is_sum:
            sizes = sizes**p
        if j == 1:
            subtrees = sizes
        else:
            left = subtrees[:, first_child::2][:, : sizes.shape[1]]
            right = subtrees[:, first_child + 1 :: 2][:, : sizes.shape[1]]
            subtrees = combine(sizes, combine(left, right) / (2 if is_sum else 1))
        if j >= j1:
            leaders = combine(subtrees[:, :-2], combine(subtrees[:, 1:-1], subtrees[:, 2:]))
            rows += _summarise_octave(sizes, leaders, p)
    return np.array(rows)


def _launch_leader_moments(
    batch: DeviceBatch, wavelet: str, j1: int, j2: int, p: float, gamma: float
) -> Array:
    """Launch the moments of each octave's wavelet leaders, which are the LEADER_ROWS."""
    coefficients = batch.shared(launch_details, wavelet, j2)
    resident_rows, row_size = coefficients.rows.shape
    moments = batch.new_results(len(LEADER_ROWS) * (j2 - j1 + 1))
    batch.launch(
        "leader_moments",
        teams=batch.n_windows,
        windows_per_team=1,
        coefficients=coefficients.rows,
        resident_rows=resident_rows,
        row_size=row_size,
        edges=coefficients.edge_table,
        j1=j1,
        j2=j2,
        n_taps=get_wavelet(wavelet).dec_len,
        p=p if p < math.inf else 0.0,  # the kernel takes 0 for infinity
        gamma=gamma,
        window_stats=batch.window_stats,
        scratch=batch.new_scratch(2 * coefficients.edges[1], float),
        moments=moments,
        stride=batch.stride,
    )
    return moments


FLUCTUATION_MOMENTS = Statistic(_compute_fluctuations, _launch_fluctuations)
LEADER_MOMENTS = Statistic(_compute_leader_moments, _launch_leader_moments)
