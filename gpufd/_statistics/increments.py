"""Means of the increments x[t + lag] - x[t], per lag (kernels/increments.cu)."""

import numpy as np

from gpufd._backends.base import Array, aligned_bytes
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic

Lags = tuple[int, ...]


def _higuchi_weights(n: int, lag: int) -> tuple[float, float]:
    """Of an increment from an offset below n % lag, which has one more, and of the rest."""
    increments, normalization = n // lag - 1, (n - 1) / lag**3
    return normalization / (increments + 1), normalization / increments


def _each_weight(n: int, lag: int, dtype: np.dtype) -> np.ndarray:
    by_offset = np.where(np.arange(lag) < n % lag, *_higuchi_weights(n, lag))
    return np.tile(by_offset.astype(dtype), n // lag)[: n - lag]


def _higuchi_reference(batch: HostBatch, lags: Lags) -> np.ndarray:
    # This is the default work of an install without a compiler, so it stays in the input's
    # precision where that is safe, and in the cache, a few windows at a time.
    n = batch.n
    x = batch.scaled if n > 2**16 else batch.raw * batch.scale[:, None].astype(batch.raw.dtype)
    few = max(1, 2**18 // (n * x.itemsize))
    flat, steps = x.reshape(-1), aligned_bytes(few * n * x.itemsize).view(x.dtype)
    lengths = np.empty((len(lags), batch.count))
    for at in range(0, len(lags), 2 * few):
        weights = {lag: _each_weight(n, lag, x.dtype) for lag in lags[at : at + 2 * few]}
        for first in range(0, batch.count, few):
            windows = flat[first * n : (first + few) * n]
            rows = steps[: windows.size].reshape(-1, n)
            for length, lag in zip(lengths[at:], weights, strict=False):
                sizes = steps[: windows.size - lag]
                np.abs(np.subtract(windows[lag:], windows[:-lag], out=sizes), out=sizes)
                np.vecdot(rows[:, : n - lag], weights[lag], out=length[first : first + few])
    return lengths


def _moments_reference(batch: HostBatch, lags: Lags, power: float) -> np.ndarray:
    x = batch.scaled
    return np.array([(abs(x[:, lag:] - x[:, :-lag]) ** power).mean(axis=1) for lag in lags])


def _variances_reference(batch: HostBatch, lags: Lags) -> np.ndarray:
    x = batch.scaled
    return np.array([(x[:, lag:] - x[:, :-lag]).var(axis=1) for lag in lags])


def _displacements_reference(batch: HostBatch, spans: Lags) -> np.ndarray:
    return np.array([abs(np.diff(batch.scaled[:, ::span])).mean(axis=1) for span in spans])


def _tables(n: int, lags: Lags, averaged_over: str) -> tuple[np.ndarray, ...]:
    if averaged_over == "offsets":
        weights = [_higuchi_weights(n, lag) for lag in lags]
    else:
        counts = [(n - 1) // lag if averaged_over == "spans" else n - lag for lag in lags]
        weights = [(1 / count, 1 / count) for count in counts]
    return np.array(lags, np.int32), np.array(weights)


def _launch(batch: DeviceBatch, kernel: str, lags: Lags, averaged_over: str, *flags: int) -> Array:
    tables = batch.device.constants(_tables, batch.n, lags, averaged_over)
    curve = batch.rows(len(lags))
    batch.launch_tiles(kernel, *tables, len(lags), *flags, curve, batch.stride)
    return curve


def _launch_higuchi(batch: DeviceBatch, lags: Lags) -> Array:
    return _launch(batch, "absolute_increments", lags, "offsets", 1)


def _launch_displacements(batch: DeviceBatch, spans: Lags) -> Array:
    return _launch(batch, "absolute_increments", spans, "spans", 0)


def _launch_variances(batch: DeviceBatch, lags: Lags) -> Array:
    return _launch(batch, "centred_increments", lags, "samples")


def _launch_moments(batch: DeviceBatch, lags: Lags, power: float) -> Array:
    if power == 1:
        return _launch(batch, "absolute_increments", lags, "samples", 1)
    if power == 2:
        return _launch(batch, "squared_increments", lags, "samples")
    table, _ = batch.device.constants(_tables, batch.n, lags, "samples")
    curve = batch.rows(len(lags))
    batch.launch_tiles(
        "powered_increments", table, len(lags), power, curve, batch.stride, in_double=True
    )
    return curve


CURVE_LENGTHS = Statistic(_higuchi_reference, _launch_higuchi)
LAGGED_MOMENTS = Statistic(_moments_reference, _launch_moments)
LAGGED_VARIANCES = Statistic(_variances_reference, _launch_variances)
SPAN_DISPLACEMENTS = Statistic(_displacements_reference, _launch_displacements)
