"""Finds dropouts: runs of samples that were held flat or joined by a line (kernels/dropouts.cu).

Multifractal measures weigh the smallest fluctuations most, so one short dropout would decide them.
A *bend* is the size of a second difference.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Backend, Device
from gpufd._engine.batch import DeviceBatch, HostBatch, Windows

MIN_LENGTH = 16  # samples in a dropout, as in the kernel
MAX_BEND = 0.2  # within a dropout, as a share of the window's mean bend
MIN_COUNTS = 8  # in that mean, for a bend of one count to be rounding and not signal
MAX_BATCH_SAMPLES = 2**20  # that go through NumPy at once
NOTABLE_SHARE = 0.1  # of a window
LEFT_OUT = (
    "some windows are over 10% dropouts (flat or straight-line signal), so their multifractal "
    "measures use only the rest of the window"
)
TOO_MANY = (
    "a multifractal measure is NaN in windows that have too little signal outside dropouts (flat "
    f"or straight-line runs of {MIN_LENGTH} samples or more): use a longer window, or for mfdfa "
    "give floor=0 if they are true signal"
)


def _find_suspects(
    backend: Backend, windows: Windows, surveyed: DeviceBatch | None = None
) -> np.ndarray:
    """Return the indices of the windows that may have a dropout.

    A device rules out those with no run that is straight enough, which spares the host a look at
    them. `surveyed` is a batch of these very windows, if there is one already.
    """
    if not isinstance(backend, Device):
        return np.arange(len(windows.starts))
    with backend.gathering():
        batch = surveyed or DeviceBatch(backend, windows)
        bends = batch.new_results(3)
        batch.launch_warp_per_window("straightest_run", bends=bends)
    straightest, mean_bend, negligible = backend.download(bends)[:, : batch.n_windows]
    # The limit is that of _mark_dropouts, loosened so that rounding rules out no true dropout.
    return np.flatnonzero(straightest <= 1.01 * np.minimum(MAX_BEND * mean_bend, negligible))


def _download_window(backend: Backend, windows: Windows, index: int) -> np.ndarray:
    start = windows.starts[index]
    return backend.download(windows.samples.reshape(-1)[start:][: windows.n])


def _mark_dropouts(x: np.ndarray) -> np.ndarray | None:
    """Return which of a window's samples lie in a dropout, or None if it has none.

    The sample on either side is marked too, since the signal jumps back there.
    """
    x = x.astype(float)
    bends = abs(np.diff(x, 2))
    # A line may once have been float32. Quiet signal, though, bends as much as it moves.
    float32_error = np.minimum(2**-21 * (abs(x[:-2]) + abs(x[2:])), abs(x[2:] - x[:-2]) / 100)
    rounding = float32_error + 2**-48 * abs(x).max()
    true_bends = bends[bends > rounding]
    if not true_bends.size:
        return None  # the window is one straight line, or not finite

    # The smallest true bend is taken for one count. A line that was rounded to counts bends by that
    # much, which is allowed only where the signal's own bends are far larger.
    one_count = true_bends.min()
    mean_bend = bends.mean()
    allowed = rounding + (1.5 * one_count if mean_bend >= MIN_COUNTS * one_count else 0)
    is_straight = bends <= np.minimum(allowed, MAX_BEND * mean_bend)
    begins_dropout = sliding_window_view(is_straight, MIN_LENGTH - 2).all(axis=1)
    if not begins_dropout.any():
        return None
    # Spread each beginning over its MIN_LENGTH samples, and one more on either side.
    return np.convolve(begins_dropout, np.ones(MIN_LENGTH + 2))[1:-1] > 0


def find_dropouts(
    backend: Backend, windows: Windows, surveyed: DeviceBatch | None
) -> Iterator[tuple[list[int], HostBatch]]:
    """Yield the windows that have dropouts: their indices, and a batch with `in_dropout` set.

    `surveyed` is the batch that a device has already made of the windows, or None with NumPy.
    """
    as_read = windows
    if windows.as_read is not None:  # a filter has hidden the dropouts
        as_read = windows.as_read
        surveyed = None
    if as_read.n < MIN_LENGTH:
        return

    n = windows.n
    masks = {}
    for index in _find_suspects(backend, as_read, surveyed).tolist():
        mask = _mark_dropouts(_download_window(backend, as_read, index))
        if mask is not None:
            masks[index] = mask[np.arange(n) * as_read.n // n]  # the rate may have changed

    affected = list(masks)
    batch_size = max(1, MAX_BATCH_SAMPLES // n)
    for first in range(0, len(affected), batch_size):
        indices = affected[first : first + batch_size]
        samples = np.array([_download_window(backend, windows, index) for index in indices])
        batch = HostBatch(Windows(samples, np.arange(len(indices)) * n, windows.gains[indices], n))
        batch.in_dropout = np.array([masks[index] for index in indices])
        yield indices, batch
