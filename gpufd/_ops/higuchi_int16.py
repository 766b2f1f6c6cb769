"""Higuchi's curve lengths of 16-bit counts on a CPU (kernels/cpu/counts.cu).

Sums of counts are exact, so they are taken once for each half of a window, and windows that overlap
by half share them. Only the type and length of the windows decide whether they go this way, and
never their batch.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch

MIN_SAMPLES = 512  # in a window, for this way to be faster

# Takes n and a lag. Returns the weight of an increment from an offset below n % lag, and that of
# any other.
GetWeights = Callable[[int, int], tuple[float, float]]


def is_applicable(batch: DeviceBatch) -> bool:
    """Return whether this module computes the curve lengths of such windows."""
    return batch.device.is_cpu and batch.sample_dtype == np.int16 and batch.n >= MIN_SAMPLES


def _make_patches(
    n: int, lags: tuple[int, ...], get_weights: GetWeights
) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel's patches, and each one's weight in a first half and in a second.

    A patch is the increments, at one lag, from some consecutive offsets that all have the same
    weight and number of steps. Its row has the scale's index, the lag, the first offset, the number
    of offsets and the number of steps.
    """
    middle = n // 2
    patches = []
    weights = []
    for scale, lag in enumerate(lags):
        long_weight, short_weight = get_weights(n, lag)
        n_long_offsets = n % lag
        crossing = n - middle - lag  # a second half has no increments from here on
        for start, stop in ((0, crossing), (crossing, middle)):
            # Where the weight changes in a first half, in a second, and where the steps do.
            changes = (0, n, -middle, n - middle, start, stop)
            edges = sorted({start + (change - start) % lag for change in changes})
            for first, end in pairwise([*edges, start + lag]):
                if first >= stop:
                    break
                n_steps = len(range(first, stop, lag))
                patches.append((scale, lag, first, end - first, n_steps))
                in_first = long_weight if first % lag < n_long_offsets else short_weight
                in_second = long_weight if (middle + first) % lag < n_long_offsets else short_weight
                weights.append((in_first, in_second if first < crossing else 0))
    return np.array(patches, np.int32), np.array(weights, np.float32)


def _find_halves(window_starts: bytes, n: int, lanes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts of the distinct halves, and the indices of each window's two.

    Both are padded to whole teams, and the starts have one more. The windows' starts come as bytes,
    which a cache can hash.
    """
    starts = np.frombuffer(window_starts, np.int64)
    starts = np.pad(starts, (0, -len(starts) % lanes), "edge")
    half_starts, indices = np.unique([starts, starts + n // 2], return_inverse=True)
    padding = -len(half_starts) % (2 * lanes) + 1
    return np.pad(half_starts, (0, padding), "edge"), indices.astype(np.int32)


def launch_curve_lengths(
    batch: DeviceBatch, lags: tuple[int, ...], get_weights: GetWeights
) -> Array:
    """Return the curve length at each lag, as (n_lags, stride)."""
    device = batch.device
    n = batch.n
    half_starts, halves = device.constants(
        _find_halves, batch.windows.starts.tobytes(), n, batch.tile_width
    )
    patches, weights = device.constants(_make_patches, n, lags, get_weights)
    halves_per_team = 2 * batch.tile_width  # a vector holds twice as many counts as floats
    teams = len(half_starts) // halves_per_team
    half_length = n - n // 2
    lengths = device.empty((teams, len(lags), 2, halves_per_team), np.float32)
    curve = batch.new_results(len(lags))
    batch.launch(
        "lengths_of_halves",
        teams=teams,
        samples=batch.samples,
        n_samples=batch.samples.size,
        starts=half_starts,
        half_length=half_length,
        max_lag=lags[-1],
        patches=patches,
        weights=weights,
        n_patches=len(patches),
        n_scales=len(lags),
        tile=batch.new_tiles(half_length + lags[-1]),
        lengths=lengths,
    )
    batch.launch(
        "lengths_of_windows",
        teams=batch.stride // batch.double_lanes,
        lengths=lengths,
        halves=halves,
        n_scales=len(lags),
        window_stats=batch.window_stats,
        curve=curve,
        stride=batch.stride,
    )
    return curve
