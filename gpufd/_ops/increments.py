"""Means of the increments x[t + lag] - x[t], by lag (kernels/increments.cu).

An increment's *offset* is t % lag. Every statistic here has the shape (n_lags, n_windows).
"""

from enum import Enum, auto
from functools import partial

import numpy as np

from gpufd._backends.base import Array, allocate_aligned
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import LongBatch
from gpufd._engine.stretches import WEIGHTS, Stretches
from gpufd._ops import higuchi_int16

Lags = tuple[int, ...]

LAGS_AT_ONCE = 64  # on long windows, so that no launch comes near a display GPU's watchdog
BYTES_IN_CACHE = 2**18  # of windows that NumPy takes at once
MAX_FLOAT32_SAMPLES = 2**16  # in a window whose increments NumPy adds up in float32
ONE_SERIES_PADDING = 256  # values of scratch memory: see kernels/cpu/one_series.cu


class _Averaging(Enum):
    """Which increments enter a mean, and with what weights."""

    HIGUCHI = auto()  # all of them, with equal weight for each offset and Higuchi's normalisation
    EQUAL = auto()  # all of them, with equal weights
    FIRST_OFFSET = auto()  # those from offset 0, which join the ends of consecutive spans


def _compute_higuchi_weights(n: int, lag: int) -> tuple[float, float]:
    """Return the weight of an increment from an offset below n % lag, and that of any other.

    Those first offsets have one more increment each.
    """
    n_increments = n // lag - 1
    normalisation = (n - 1) / lag**3
    return normalisation / (n_increments + 1), normalisation / n_increments


def _tile_higuchi_weights(n: int, lag: int, dtype: np.dtype) -> np.ndarray:
    """Return the weights of all n - lag increments."""
    by_offset = np.where(np.arange(lag) < n % lag, *_compute_higuchi_weights(n, lag))
    return np.tile(by_offset.astype(dtype), n // lag)[: n - lag]


def compute_higuchi_by_definition(x: np.ndarray, lags: Lags) -> np.ndarray:
    """Return one series' curve lengths in the plainest way. The tests hold all backends to this."""
    means = []
    for lag in lags:
        means.append(np.mean([abs(np.diff(x[offset::lag])).mean() for offset in range(lag)]))
    return np.array(means) * (len(x) - 1) / np.square(lags)


def _compute_curve_lengths(batch: HostBatch, lags: Lags) -> np.ndarray:
    """Return Higuchi's curve lengths.

    This is the default work of an install without a compiler. So it stays in the input's precision
    where that is safe, and takes a few windows at a time, which stay in the cache.
    """
    n = batch.n
    if n > MAX_FLOAT32_SAMPLES:
        x = batch.scaled
    else:
        x = batch.raw * batch.scale[:, None].astype(batch.raw.dtype)
    windows_at_once = max(1, BYTES_IN_CACHE // (n * x.itemsize))
    lags_at_once = 2 * windows_at_once  # whose weights are in the cache too
    flat = x.reshape(-1)
    buffer = allocate_aligned(windows_at_once * n * x.itemsize).view(x.dtype)
    curve = np.empty((len(lags), batch.n_windows))
    for first_lag in range(0, len(lags), lags_at_once):
        current_lags = lags[first_lag : first_lag + lags_at_once]
        weights = {lag: _tile_higuchi_weights(n, lag, x.dtype) for lag in current_lags}
        for first in range(0, batch.n_windows, windows_at_once):
            end = first + windows_at_once
            # The windows lie end to end. Increments from one into the next are never added up.
            samples = flat[first * n : end * n]
            by_window = buffer[: samples.size].reshape(-1, n)
            for lengths, lag in zip(curve[first_lag:], current_lags, strict=False):
                increments = buffer[: samples.size - lag]
                np.subtract(samples[lag:], samples[:-lag], out=increments)
                np.abs(increments, out=increments)
                np.vecdot(by_window[:, : n - lag], weights[lag], out=lengths[first:end])
    return curve


def _compute_moments(batch: HostBatch, lags: Lags, power: float) -> np.ndarray:
    """Return the mean of |increment| ** power at each lag."""
    x = batch.scaled
    return np.array([(abs(x[:, lag:] - x[:, :-lag]) ** power).mean(axis=1) for lag in lags])


def _compute_variances(batch: HostBatch, lags: Lags) -> np.ndarray:
    """Return the variance of each window's increments, with a row for each lag."""
    x = batch.scaled
    return np.array([(x[:, lag:] - x[:, :-lag]).var(axis=1) for lag in lags])


def _compute_displacements(batch: HostBatch, spans: Lags) -> np.ndarray:
    """Return the mean distance between the ends of consecutive spans of each length."""
    return np.array([abs(np.diff(batch.scaled[:, ::span])).mean(axis=1) for span in spans])


def _make_tables(n: int, lags: Lags, averaging: _Averaging) -> tuple[np.ndarray, np.ndarray]:
    """Return the lags, and for each its weights at the offsets below n % lag and at the rest."""
    weights = []
    for lag in lags:
        if averaging is _Averaging.HIGUCHI:
            weights.append(_compute_higuchi_weights(n, lag))
        else:
            n_increments = (n - 1) // lag if averaging is _Averaging.FIRST_OFFSET else n - lag
            weights.append((1 / n_increments, 1 / n_increments))
    return np.array(lags, np.int32), np.array(weights)


def _launch_absolute(batch: DeviceBatch, lags: Lags, averaging: _Averaging) -> Array:
    """Launch the mean of |x[t + lag] - x[t]| at each lag, weighted as `averaging` says."""
    lag_table, weights = batch.device.constants(_make_tables, batch.n, lags, averaging)
    curve = batch.new_results(len(lags))
    all_offsets = averaging is not _Averaging.FIRST_OFFSET
    if batch.n_windows == 1 and batch.device.is_cpu:  # it would fill only one lane of a tile
        batch.launch_team_per_window(
            "absolute_increments_of_one",
            scratch=batch.new_scratch(batch.n + lags[-1] + ONE_SERIES_PADDING, batch.real_dtype),
            lags=lag_table,
            weights=weights,
            n_lags=len(lags),
            all_offsets=all_offsets,
            curve=curve,
        )
    else:
        batch.launch_on_tiles(
            "absolute_increments",
            lags=lag_table,
            weights=weights,
            n_lags=len(lags),
            all_offsets=all_offsets,
            curve=curve,
        )
    return curve


def _launch_squares(batch: DeviceBatch, kernel: str, lags: Lags) -> Array:
    """Launch the mean squares of the increments, with a row for each lag.

    `kernel` is "squared_increments", or "centred_increments", which first removes their mean.
    """
    lag_table, weights = batch.device.constants(_make_tables, batch.n, lags, _Averaging.EQUAL)
    curve = batch.new_results(len(lags))
    batch.launch_on_tiles(kernel, lags=lag_table, weights=weights, n_lags=len(lags), curve=curve)
    return curve


def _launch_curve_lengths(batch: DeviceBatch, lags: Lags) -> Array:
    """Launch Higuchi's curve lengths, with the faster kernel for 16-bit counts if it applies."""
    if higuchi_int16.is_applicable(batch):
        return higuchi_int16.launch_curve_lengths(batch, lags, _compute_higuchi_weights)
    return _launch_absolute(batch, lags, _Averaging.HIGUCHI)


def _launch_displacements(batch: DeviceBatch, spans: Lags) -> Array:
    """Launch the mean distance between the ends of consecutive spans of each length."""
    return _launch_absolute(batch, spans, _Averaging.FIRST_OFFSET)


def _launch_variances(batch: DeviceBatch, lags: Lags) -> Array:
    """Launch the variance of each window's increments, with a row for each lag."""
    return _launch_squares(batch, "centred_increments", lags)


def _launch_moments(batch: DeviceBatch, lags: Lags, power: float) -> Array:
    """Return the means of |increment| ** power. The powers 1 and 2 have faster kernels."""
    if power == 1:
        return _launch_absolute(batch, lags, _Averaging.EQUAL)
    if power == 2:
        return _launch_squares(batch, "squared_increments", lags)
    lag_table, _ = batch.device.constants(_make_tables, batch.n, lags, _Averaging.EQUAL)
    curve = batch.new_results(len(lags))
    batch.launch_on_tiles(
        "powered_increments",
        in_double=True,
        lags=lag_table,
        n_lags=len(lags),
        power=power,
        curve=curve,
    )
    return curve


def _average_long(
    batch: LongBatch,
    lags: Lags,
    averaging: _Averaging,
    power: float,
    centres: np.ndarray | float = 0,
) -> np.ndarray:
    """Return the means of |increment - centre| ** power. `centres` is (n_windows, n_lags)."""
    lag_table, weights = _make_tables(batch.n, lags, averaging)
    # How many offsets take the first of a lag's two weights.
    if averaging is _Averaging.HIGUCHI:
        n_early_offsets = batch.n % lag_table
    elif averaging is _Averaging.FIRST_OFFSET:
        n_early_offsets = np.ones_like(lag_table)
        weights[:, 1] = 0
    else:
        n_early_offsets = np.zeros_like(lag_table)
    lag_rows = np.stack([lag_table, n_early_offsets], axis=1)
    all_centres = np.zeros((batch.n_windows, len(lags))) + centres

    means = []
    for first in range(0, len(lags), LAGS_AT_ONCE):
        part = slice(first, first + LAGS_AT_ONCE)
        sum_increments = partial(
            Stretches.sum_increments,
            lags=lag_rows[part],
            weights=weights[part],
            power=power,
            centres=all_centres[:, part],
        )
        means.append(batch.map_stretches(sum_increments, end=batch.n).sum(axis=2))
    return np.vstack(means)


def _compute_long_curve_lengths(batch: LongBatch, lags: Lags) -> np.ndarray:
    """Return Higuchi's curve lengths of long windows, with a row for each lag."""
    return _average_long(batch, lags, _Averaging.HIGUCHI, power=1)


def _compute_long_displacements(batch: LongBatch, spans: Lags) -> np.ndarray:
    """Return long windows' mean distance between the ends of consecutive spans of each length."""
    return _average_long(batch, spans, _Averaging.FIRST_OFFSET, power=1)


def _compute_long_moments(batch: LongBatch, lags: Lags, power: float) -> np.ndarray:
    """Return long windows' mean of |increment| ** power at each lag."""
    return _average_long(batch, lags, _Averaging.EQUAL, power)


def _compute_long_variances(batch: LongBatch, lags: Lags) -> np.ndarray:
    """Return the increments' variances. They telescope, so their mean needs only the two ends."""
    n_increments = batch.n - np.array(lags)
    end_lengths = np.minimum(lags, n_increments)
    # With one term, a summary's WEIGHTS row is the mean of its samples.
    head_means = batch.summarise(np.zeros_like(end_lengths), end_lengths, n_terms=1)[WEIGHTS]
    tail_means = batch.summarise(batch.n - end_lengths, end_lengths, n_terms=1)[WEIGHTS]
    centres = (tail_means - head_means) * end_lengths / n_increments
    return _average_long(batch, lags, _Averaging.EQUAL, power=2, centres=centres)


CURVE_LENGTHS = Statistic(
    _compute_curve_lengths, _launch_curve_lengths, _compute_long_curve_lengths
)
LAGGED_MOMENTS = Statistic(_compute_moments, _launch_moments, _compute_long_moments)
LAGGED_VARIANCES = Statistic(_compute_variances, _launch_variances, _compute_long_variances)
SPAN_DISPLACEMENTS = Statistic(
    _compute_displacements, _launch_displacements, _compute_long_displacements
)
