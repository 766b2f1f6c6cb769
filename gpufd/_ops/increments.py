"""Means of the increments x[t + lag] - x[t], per lag (kernels/increments.cu)."""

from typing import Any

import numpy as np

from gpufd._backends.base import Array, aligned_bytes
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import LongBatch
from gpufd._engine.stretches import WEIGHTS, Stretches
from gpufd._ops import higuchi_int16 as counts

Lags = tuple[int, ...]

LAGS_AT_ONCE = 64  # on long windows, so that no launch comes near a display GPU's watchdog


def _higuchi_weights(n: int, lag: int) -> tuple[float, float]:
    """Of an increment from an offset below n % lag, which has one more, and of the rest."""
    increments, normalization = n // lag - 1, (n - 1) / lag**3
    return normalization / (increments + 1), normalization / increments


def _each_weight(n: int, lag: int, dtype: np.dtype) -> np.ndarray:
    by_offset = np.where(np.arange(lag) < n % lag, *_higuchi_weights(n, lag))
    return np.tile(by_offset.astype(dtype), n // lag)[: n - lag]


def higuchi_definition(x: np.ndarray, lags: Lags) -> np.ndarray:
    """Of one series. The tests hold every backend to this."""
    means = [np.mean([abs(np.diff(x[offset::k])).mean() for offset in range(k)]) for k in lags]
    return np.array(means) * (len(x) - 1) / np.square(lags)


def _higuchi_in_numpy(batch: HostBatch, lags: Lags) -> np.ndarray:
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
        terms = [(n - 1) // lag if averaged_over == "spans" else n - lag for lag in lags]
        weights = [(1 / count, 1 / count) for count in terms]
    return np.array(lags, np.int32), np.array(weights)


def _launch(batch: DeviceBatch, kernel: str, lags: Lags, averaged_over: str, *flags: int) -> Array:
    tables = batch.device.constants(_tables, batch.n, lags, averaged_over)
    curve = batch.rows(len(lags))
    arguments = *tables, len(lags), *flags, curve, batch.stride
    if kernel == "absolute_increments" and batch.count == 1 and batch.takes_turns:
        scratch = batch.scratch(batch.n + lags[-1] + 256, batch.real)
        batch.launch_each("absolute_increments_of_one", batch.facts, scratch, *arguments)
    else:
        batch.launch_tiles(kernel, *arguments)
    return curve


def _launch_higuchi(batch: DeviceBatch, lags: Lags) -> Array:
    if counts.suits(batch):
        return counts.launch(batch, lags, _higuchi_weights)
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


def _long_sums(
    batch: LongBatch, lags: Lags, averaged_over: str, power: float, centres: Any = 0
) -> np.ndarray:
    table, weights = _tables(batch.n, lags, averaged_over)
    longer = batch.n % table if averaged_over == "offsets" else np.zeros_like(table)
    if averaged_over == "spans":  # only the increments from the first offset count
        longer[:], weights[:, 1] = 1, 0
    pairs, centres = np.stack([table, longer], 1), np.zeros((batch.count, len(lags))) + centres
    groups = (slice(at, at + LAGS_AT_ONCE) for at in range(0, len(lags), LAGS_AT_ONCE))
    sums = (
        batch.along(batch.n, Stretches.lagged_sums, pairs[s], weights[s], power, centres[:, s])
        for s in groups
    )
    return np.vstack([each.sum(axis=2) for each in sums])


def _long_higuchi(batch: LongBatch, lags: Lags) -> np.ndarray:
    return _long_sums(batch, lags, "offsets", 1)


def _long_displacements(batch: LongBatch, spans: Lags) -> np.ndarray:
    return _long_sums(batch, spans, "spans", 1)


def _long_moments(batch: LongBatch, lags: Lags, power: float) -> np.ndarray:
    return _long_sums(batch, lags, "samples", power)


def _long_variances(batch: LongBatch, lags: Lags) -> np.ndarray:
    # The increments telescope, so their mean needs only the two ends of the window.
    terms = batch.n - np.array(lags)
    ends = np.minimum(lags, terms)
    first, last = (batch.summaries(at, ends, 1)[WEIGHTS] for at in (0 * ends, batch.n - ends))
    return _long_sums(batch, lags, "samples", 2, (last - first) * ends / terms)


CURVE_LENGTHS = Statistic(_higuchi_in_numpy, _launch_higuchi, _long_higuchi)
LAGGED_MOMENTS = Statistic(_moments_reference, _launch_moments, _long_moments)
LAGGED_VARIANCES = Statistic(_variances_reference, _launch_variances, _long_variances)
SPAN_DISPLACEMENTS = Statistic(_displacements_reference, _launch_displacements, _long_displacements)
