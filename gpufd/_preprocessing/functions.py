"""The preprocessing steps as functions of an array.

They take what the estimators take, and give float64 for input that needs it and float32 otherwise.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gpufd._arrays import Rows
from gpufd._backends.base import Array, Device, in_halves, real_type
from gpufd._checks import MOST_SAMPLES, long_enough, positive, whole
from gpufd._preprocessing.denoise import WaveletDenoise
from gpufd._preprocessing.filters import Bandpass, MovingAverage, Notch
from gpufd._preprocessing.ica import NOT_CONVERGED, Ica, fitting_stride
from gpufd._preprocessing.step import Step, calibrated
from gpufd._statistics.batch import launch_block_sums

LONGEST_ROW = 2**21  # longer ones are worked on in pieces, to bound the memory


def _each_block(
    rows: Rows, axis: int, change: Callable[[Array], Array], margin: int | None, tau: int = 1
) -> Any:
    """`margin` is how far the end of a piece can be felt, or None if rows must stay whole."""
    backend, n = rows.backend, whole("the number of samples", rows.length, 1, MOST_SAMPLES)
    out = rows.new((rows.count, n // tau), real_type(rows.dtype))
    size = n if margin is None else max(LONGEST_ROW, 8 * margin, tau) // tau * tau

    def work(some: range, at: int) -> None:
        start, stop = max(at - (margin or 0), 0), min(at + size + (margin or 0), n)
        with backend.scope():
            changed = change(rows.block(some, start, stop).reshape(len(some), stop - start))
            target = out[some.start : some.stop, at // tau : (at + size) // tau]
            rows.put(target, changed[:, at - start : at - start + target.shape[1]])

    every, few = range(rows.count), max(1, backend.batch_samples() // n)
    tasks = product((every[r : r + few] for r in every[::few]), range(0, n - n % tau, size))
    list(backend.map(lambda task: list(in_halves(partial(work, at=task[1]), task[0])), tasks))
    return rows.with_time_at(axis, out.reshape(*rows.lead, n // tau))


def _filtered(step: Step, x: Any, axis: int, backend: str, rate: float = 1) -> Any:
    margin = step.margin(positive("rate", rate))  # refuses a filter that does not suit the rate
    rows = Rows(x, axis, backend, multivariate=False)
    where, learns = rows.backend, isinstance(step, WaveletDenoise)
    return _each_block(
        rows,
        axis,
        lambda x: step.apply(where, calibrated(where, x), rate),
        None if learns else margin,
    )


def bandpass(
    x: Any,
    low: float = 0.7,
    high: float = 45,
    *,
    rate: float,
    order: int = 4,
    axis: int = -1,
    backend: str = "auto",
) -> Any:
    """A zero-phase Butterworth band-pass, in Hz, equal to scipy.signal.sosfiltfilt's.

    A sample that is not finite gives NaN, and the stretches between are filtered apart.

    >>> print(abs(gpufd.bandpass(np.full(1000, 7.0), rate=256)).max() < 1e-9)
    True
    """
    return _filtered(Bandpass(low, high, order), x, axis, backend, rate)


def notch(
    x: Any,
    frequency: float = 60,
    width: float = 2,
    *,
    rate: float,
    order: int = 4,
    axis: int = -1,
    backend: str = "auto",
) -> Any:
    """A zero-phase Butterworth band-stop, `width` Hz wide, around `frequency`. See bandpass."""
    return _filtered(Notch(frequency, width, order), x, axis, backend, rate)


def wavelet_denoise(
    x: Any,
    level: int = 5,
    wavelet: str = "db4",
    rule: str = "per_level",
    mode: str = "soft",
    *,
    axis: int = -1,
    backend: str = "auto",
) -> Any:
    """Thresholds the details at median(|details|)/0.6745 · sqrt(2 ln N), for N samples.

    `rule` takes that median from each level ("per_level") or from the "finest"; `mode` is "soft" or
    "hard". The median comes from the whole series, so denoise before cutting it into windows.
    Flat stretches are left out of it, and NaN spreads no further than the wavelets reach.
    """
    return _filtered(WaveletDenoise(level, wavelet, rule, mode), x, axis, backend)


def moving_average(x: Any, k: int = 3, *, axis: int = -1, backend: str = "auto") -> Any:
    """The centred mean of 2k + 1 samples, with the signal mirrored at its ends.

    >>> gpufd.moving_average([0.0, 3, 6, 9], k=1)
    array([1., 3., 6., 8.])
    """
    return _filtered(MovingAverage(k), x, axis, backend)


def coarse_grain(x: Any, tau: int, *, axis: int = -1, backend: str = "auto") -> Any:
    """The means of consecutive blocks of `tau` samples. The remainder is dropped.

    >>> gpufd.coarse_grain([1.0, 3, 5, 7, 9], 2)
    array([2., 6.])
    """
    rows = Rows(x, axis, backend, multivariate=False)
    tau = whole("tau", tau, 1)
    long_enough(rows.length, tau, f"tau={tau}", "a smaller tau")
    device = rows.backend

    def means(x: Array) -> Array:
        count, n = x.shape
        if not isinstance(device, Device):
            with np.errstate(all="ignore"):
                return x[:, : n - n % tau].reshape(count, -1, tau).mean(axis=2, dtype=float)
        return launch_block_sums(device, x, device.table(np.arange(count) * n), n, tau, True)

    return _each_block(rows, axis, means, 0, tau)


def ica(
    x: Any, components: int | None = None, seed: int = 0, *, axis: int = -1, backend: str = "auto"
) -> Any:
    """The independent components of (channel, time), each of unit variance.

    scikit-learn's FastICA (deflation, tanh) is fitted on up to 131,072 evenly spaced samples.
    Flat channels are left out, and `components` defaults to the rank of the rest.
    """
    step, rows = Ica(components, seed), Rows(x, axis, backend, multivariate=True)
    if rows.lead:
        raise ValueError(f"x must have the shape (channel, time), not {rows.lead} of those")
    where, n = rows.backend, whole("the number of samples", rows.length, 2, MOST_SAMPLES)
    size, stride = max(1, where.batch_samples() // rows.channels), fitting_stride(n)
    unmixing = step.learn(rows.every(stride)[0], range(rows.channels))
    if not unmixing.converged:
        warnings.warn(NOT_CONVERGED, RuntimeWarning, stacklevel=2)

    out = rows.new((len(unmixing.matrix), n), real_type(rows.dtype))
    for at in range(0, n, size):
        with where.scope():
            block = rows.block(range(1), at, at + size).reshape(rows.channels, -1)
            rows.put(
                out[:, at : at + size], step.apply(where, calibrated(where, block), 1, unmixing)
            )
    return rows.with_time_at(axis, out)
