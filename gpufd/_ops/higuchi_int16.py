"""Higuchi's curve lengths of 16-bit counts on a CPU, by halves of windows (kernels/cpu/counts.cu).

Only the type and length of the windows decide whether they go this way, and never their batch.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch

SHORTEST = 512  # window that gains

# Of n and a lag: the weight of an increment from an offset below n % lag, and that of the others.
Weights = Callable[[int, int], tuple[float, float]]


def suits(batch: DeviceBatch) -> bool:
    return batch.takes_turns and batch.sample == np.int16 and batch.n >= SHORTEST


def _patches(n: int, lags: tuple[int, ...], weights_of: Weights) -> tuple[np.ndarray, ...]:
    """The kernel's patches, and each one's weight in a first half and in a second."""
    middle, patches, weights = n // 2, [], []
    for scale, lag in enumerate(lags):
        of_long, of_short = weights_of(n, lag)
        crossing = n - middle - lag  # a second half has no increments from here on
        for start, stop in ((0, crossing), (crossing, middle)):
            # Where the weight changes in a first half, in a second, and where the steps do.
            changes = 0, n, -middle, n - middle, start, stop
            edges = sorted({start + (at - start) % lag for at in changes})
            for first, end in pairwise([*edges, start + lag]):
                if first >= stop:
                    break
                patches.append((scale, lag, first, end - first, len(range(first, stop, lag))))
                in_first, in_second = (
                    of_long if t % lag < n % lag else of_short for t in (first, middle + first)
                )
                weights.append((in_first, in_second if first < crossing else 0))
    return np.array(patches, np.int32), np.array(weights, np.float32)


def _halves(window_starts: bytes, n: int, width: int) -> tuple[np.ndarray, ...]:
    """The starts of the distinct halves, and which two each window has. Both fill whole teams."""
    firsts = np.frombuffer(window_starts, np.int64)
    firsts = np.pad(firsts, (0, -len(firsts) % width), "edge")
    starts, numbers = np.unique([firsts, firsts + n // 2], return_inverse=True)
    return np.pad(starts, (0, -len(starts) % (2 * width) + 1), "edge"), numbers.astype(np.int32)


def launch(batch: DeviceBatch, lags: tuple[int, ...], weights_of: Weights) -> Array:
    device, samples, n, width = batch.device, batch.windows.samples, batch.n, batch.width
    starts, halves = device.constants(_halves, batch.windows.starts.tobytes(), n, width)
    patches, weights = device.constants(_patches, n, lags, weights_of)
    teams, half, reach, scales = len(starts) // (2 * width), n - n // 2, lags[-1], len(lags)
    lengths, curve = device.empty((teams, scales, 2, 2 * width), np.float32), batch.rows(scales)
    batch.launch(
        "lengths_of_halves",
        teams,
        samples,
        samples.size,
        starts,
        half,
        reach,
        patches,
        weights,
        len(patches),
        scales,
        batch.new_tiles(half + reach),
        lengths,
    )
    results = batch.facts, curve, batch.stride
    teams = batch.stride // batch.doubles
    batch.launch("lengths_of_windows", teams, lengths, halves, scales, *results)
    return curve
