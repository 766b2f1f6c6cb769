"""The preprocessing steps as functions of an array.

They take what the estimators take, and give float64 for input that needs it and float32 otherwise.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpufd._arrays import Rows
from gpufd._backends.base import Array, Device, in_halves, real_type
from gpufd._checks import MOST_SAMPLES, long_enough, positive, whole
from gpufd._preprocessing.denoise import WaveletDenoise
from gpufd._preprocessing.filters import Bandpass, MovingAverage, Notch
from gpufd._preprocessing.ica import NOT_CONVERGED, Ica, fitting_stride
from gpufd._preprocessing.step import Step, calibrated


def _each_block(rows: Rows, length: int, axis: int, change: Callable[[Array], Array]) -> Any:
    backend = rows.backend
    whole("the number of samples", rows.length, 1, MOST_SAMPLES)
    out = rows.new((rows.count, length), real_type(rows.dtype))

    def work(some: range) -> None:
        with backend.scope():
            block = rows.block(some, 0, rows.length).reshape(len(some), rows.length)
            rows.put(out[some.start : some.stop], change(block))

    every, few = range(rows.count), max(1, backend.batch_samples() // rows.length)
    list(backend.map(lambda at: list(in_halves(work, every[at : at + few])), every[::few]))
    return rows.with_time_at(axis, out.reshape(*rows.lead, length))


def _filtered(step: Step, x: Any, axis: int, backend: str, rate: float = 1) -> Any:
    step.margin(positive("rate", rate))  # refuses a filter that does not suit the rate
    rows = Rows(x, axis, backend, multivariate=False)
    where = rows.backend
    return _each_block(
        rows, rows.length, axis, lambda x: step.apply(where, calibrated(where, x), rate)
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
    blocks, device = rows.length // tau, rows.backend

    def means(x: Array) -> Array:
        count = x.shape[0]
        if not isinstance(device, Device):
            with np.errstate(all="ignore"):
                return x[:, : blocks * tau].reshape(count, blocks, tau).mean(axis=2, dtype=float)
        out = device.empty((count, blocks), real_type(x.dtype))
        starts = device.table(np.arange(count) * rows.length)
        device.launch("coarsen", x.dtype, count, x, starts, blocks, tau, False, 1 / tau, out)
        return out

    return _each_block(rows, blocks, axis, means)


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
