"""Dropouts: runs of samples that were held flat or joined by a line (kernels/dropouts.cu).

Multifractal measures weigh the smallest fluctuations most, so one short dropout would decide them.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Backend, Device
from gpufd._engine.batch import DeviceBatch, HostBatch, Windows

SHORTEST = 16  # samples, as in the kernel
MAX_BEND = 0.2  # within a dropout, of the window's mean |second difference|
MIN_COUNTS = 8  # in that mean, for a bend of one count to be rounding and not signal
MAX_SAMPLES = 2**20  # that go through NumPy at once
NOTABLE_SHARE = 0.1  # of a window
LEFT_OUT = (
    "over a tenth of some windows lies in dropouts, which are flat or straight, so their "
    "multifractal measures rest on the remainder"
)
TOO_MANY = (
    "a multifractal measure is NaN where too little of a window lies outside dropouts, which are "
    f"runs of {SHORTEST} samples or more that are flat or straight: use a longer window, or for "
    "mfdfa give floor=0 if they are true signal"
)


def _suspects(backend: Backend, windows: Windows) -> np.ndarray:
    """The windows that have a run straight enough. A device spares the host a look at the rest."""
    if not isinstance(backend, Device):
        return np.arange(len(windows.starts))
    with backend.gathering():
        found = (batch := DeviceBatch(backend, windows)).rows(3)
        batch.launch_rows("straightest_run", batch.facts, found, batch.stride)
    straightest, usual, negligible = backend.download(found)[:, : batch.count]
    return np.flatnonzero(straightest <= 1.01 * np.minimum(MAX_BEND * usual, negligible))


def _on_host(backend: Backend, windows: Windows, window: int) -> np.ndarray:
    own = windows.samples.reshape(-1)[windows.starts[window] :][: windows.n]
    return backend.download(own)


def _dropped(x: np.ndarray) -> np.ndarray | None:
    """Whether each sample lies in a dropout, or beside one, where the signal jumps back."""
    x = x.astype(float)
    bends = abs(np.diff(x, 2))
    # A line may once have been float32. Quiet signal, though, bends as much as it moves.
    of_float32 = np.minimum(2**-21 * (abs(x[:-2]) + abs(x[2:])), abs(x[2:] - x[:-2]) / 100)
    rounding = of_float32 + 2**-48 * abs(x).max()
    if not (real := bends[bends > rounding]).size:
        return None  # it is one straight line, or not finite
    count, usual = real.min(), bends.mean()
    allowed = rounding + (1.5 * count if usual >= MIN_COUNTS * count else 0)
    is_straight = bends <= np.minimum(allowed, MAX_BEND * usual)
    starts = sliding_window_view(is_straight, SHORTEST - 2).all(axis=1)
    return np.convolve(starts, np.ones(SHORTEST + 2))[1:-1] > 0 if starts.any() else None


def batches(backend: Backend, windows: Windows) -> Iterator[tuple[list[int], HostBatch]]:
    """The numbers of some windows that have dropouts, and those windows with them marked."""
    as_read, n, found = windows.as_read or windows, windows.n, {}
    for window in _suspects(backend, as_read).tolist() if as_read.n >= SHORTEST else ():
        if (dropped := _dropped(_on_host(backend, as_read, window))) is not None:
            found[window] = dropped[np.arange(n) * as_read.n // n]  # the rate may have changed
    numbers, few = list(found), max(1, MAX_SAMPLES // n)
    for which in (numbers[at : at + few] for at in range(0, len(numbers), few)):
        samples = np.array([_on_host(backend, windows, window) for window in which])
        batch = HostBatch(Windows(samples, np.arange(len(which)) * n, windows.gains[which], n))
        batch.dropped = np.array([found[window] for window in which])
        yield which, batch
