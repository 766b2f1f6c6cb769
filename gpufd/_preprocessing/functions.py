"""The preprocessing steps as functions of an array.

They take what the estimators take, and give float64 for input that needs it and float32 otherwise.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gpufd import _backends
from gpufd._backends import with_cpu_fallback
from gpufd._backends.base import Array, Device, compute_dtype, retry_in_halves
from gpufd._engine.batch import launch_block_sums
from gpufd._inputs.arrays import Rows
from gpufd._inputs.labelled import Axis, require_rate
from gpufd._inputs.mne_objects import warn_of_breaks
from gpufd._preprocessing.denoise import WaveletDenoise
from gpufd._preprocessing.envelope import Envelope
from gpufd._preprocessing.filters import Bandpass, Highpass, Lowpass, Notch
from gpufd._preprocessing.ica import NOT_CONVERGED, Ica, fitting_stride
from gpufd._preprocessing.linear import AverageReference, MovingAverage, Resample
from gpufd._preprocessing.step import Step, calibrated
from gpufd._utils.checks import MAX_SAMPLES, check_int, check_positive, check_window_length
from gpufd._utils.errors import warn

LONGEST_ROW = 2**21  # longer ones are worked on in pieces, to bound the memory


def _placed(rows: Rows, backend: str) -> Rows:
    samples = rows.count * rows.channels * rows.length
    rows.place(backend, is_small=samples < _backends.MIN_FOR_A_GPU)
    return rows


def _each_block(
    rows: Rows, change: Callable[[Array], Array], margin: int | None, ratio: Fraction, length: int
) -> Any:
    """`margin` is how far the end of a piece can be felt, or None if rows must stay whole.

    `change` multiplies the number of samples by `ratio`, which makes `length` of a whole row.
    """
    backend, n = rows.backend, check_int("the number of samples", rows.length, 1, MAX_SAMPLES)
    out, (up, down) = (
        rows.new((rows.count, length), compute_dtype(rows.dtype)),
        ratio.as_integer_ratio(),
    )
    size = n if margin is None else max(LONGEST_ROW, 8 * margin, down) // down * down
    margin = -(-(margin or 0) // down) * down

    def work(some: range, at: int) -> None:
        start, stop = max(at - margin, 0), min(at + size + margin, n)
        with backend.scope():
            changed = change(rows.block(some, start, stop).reshape(len(some), stop - start))
            target = out[some.start : some.stop, at * up // down : (at + size) * up // down]
            rows.put(target, changed[:, (at - start) * up // down :][:, : target.shape[1]])

    every, few = range(rows.count), max(1, backend.batch_samples() // n)
    places = [at for at in range(0, n, size) if at * ratio < length]
    tasks = product((every[r : r + few] for r in every[::few]), places)
    list(backend.map(lambda task: list(retry_in_halves(partial(work, at=task[1]), task[0])), tasks))
    return rows.as_given(out.reshape(*rows.lead, length))


def _filtered(step: Step, x: Any, axis: Axis, backend: str, rate: float = 1) -> Any:
    margin = step.margin(
        check_positive("rate", rate)
    )  # refuses a filter that does not suit the rate
    warn_of_breaks(x, "a filter")
    rows = _placed(Rows(x, axis, multivariate=False), backend)
    where, learns, ratio = rows.backend, isinstance(step, WaveletDenoise), step.ratio(rate)
    return _each_block(
        rows,
        lambda x: step.apply(where, calibrated(where, x), rate),
        None if learns else margin,
        ratio,
        math.ceil(rows.length * ratio),
    )


def _mixed(rows: Rows, step: Step, channels: int, learned: Any = None) -> Array:
    """As (row, channel, time), for a step that works on all channels of each sample."""
    where, n = rows.backend, rows.length
    out = rows.new((rows.count, channels, n), compute_dtype(rows.dtype))
    size = max(1, where.batch_samples() // rows.channels)
    for row, at in product(range(rows.count), range(0, n, size)):
        with where.scope():
            block = rows.block(range(row, row + 1), at, at + size).reshape(rows.channels, -1)
            changed = step.apply(where, calibrated(where, block), 1, learned)
            rows.put(out[row, :, at : at + size], changed)
    return out.reshape(*rows.lead, channels, n)


@with_cpu_fallback
def bandpass(
    x: Any,
    low: float = 0.7,
    high: float = 45,
    *,
    rate: float | None = None,
    order: int = 4,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """A zero-phase Butterworth band-pass, in Hz, equal to scipy.signal.sosfiltfilt's.

    A sample that is not finite gives NaN, and the stretches between are filtered apart. `rate`
    may be left out where x knows its own, as MNE's objects do.

    >>> print(abs(gpufd.bandpass(np.full(1000, 7.0), rate=256)).max() < 1e-9)
    True
    """
    return _filtered(Bandpass(low, high, order), x, axis, backend, require_rate(x, rate))


@with_cpu_fallback
def highpass(
    x: Any,
    frequency: float = 0.7,
    *,
    rate: float | None = None,
    order: int = 4,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """A zero-phase Butterworth filter that keeps what lies above `frequency`. See bandpass."""
    return _filtered(Highpass(frequency, order), x, axis, backend, require_rate(x, rate))


@with_cpu_fallback
def lowpass(
    x: Any,
    frequency: float = 45,
    *,
    rate: float | None = None,
    order: int = 4,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """A zero-phase Butterworth filter that keeps what lies below `frequency`. See bandpass."""
    return _filtered(Lowpass(frequency, order), x, axis, backend, require_rate(x, rate))


@with_cpu_fallback
def notch(
    x: Any,
    frequency: float = 60,
    width: float = 2,
    *,
    rate: float | None = None,
    order: int = 4,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """A zero-phase Butterworth band-stop, `width` Hz wide, around `frequency`. See bandpass."""
    return _filtered(Notch(frequency, width, order), x, axis, backend, require_rate(x, rate))


@with_cpu_fallback
def envelope(
    x: Any,
    low: float = 8,
    high: float = 13,
    *,
    rate: float | None = None,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """The amplitude of the rhythm from `low` to `high` Hz, sample by sample.

    It is the size of the analytic signal of bandpass(x, low, high). Away from the ends, it is
    within 1% of its RMS of SciPy's abs(hilbert(...)).

    >>> wave = 3 * np.sin(2 * np.pi * 10 * np.arange(2560) / 256)
    >>> print(gpufd.envelope(wave, 8, 13, rate=256)[1280].round(1))
    3.0
    """
    return _filtered(Envelope(low, high), x, axis, backend, require_rate(x, rate))


@with_cpu_fallback
def resample(
    x: Any, to: float, *, rate: float | None = None, axis: Axis = None, backend: str = "auto"
) -> Any:
    """From `rate` to `to` Hz, equal to scipy.signal.resample_poly's.

    That takes the signal for zero beyond its ends, so remove a large offset first.

    >>> gpufd.resample(np.zeros((19, 2560)), 200, rate=256).shape
    (19, 2000)
    """
    return _filtered(Resample(to), x, axis, backend, require_rate(x, rate))


@with_cpu_fallback
def average_reference(x: Any, *, axis: Axis = None, backend: str = "auto") -> Any:
    """Each channel of (..., channel, time) less the mean of all.

    The channels then add up to zero, so leave one out before eigen_wavelet.

    >>> gpufd.average_reference([[1.0, 5], [3, 1]]).tolist()
    [[-1.0, 2.0], [1.0, -2.0]]
    """
    rows = _placed(Rows(x, axis, multivariate=True, only_eeg=True), backend)
    channels = check_int("the number of channels", rows.channels, 2)
    return rows.as_given(_mixed(rows, AverageReference(), channels))


@with_cpu_fallback
def wavelet_denoise(
    x: Any,
    level: int = 5,
    wavelet: str = "db4",
    rule: str = "per_level",
    mode: str = "soft",
    *,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """Thresholds the details at median(|details|)/0.6745 · sqrt(2 ln N), for N samples.

    `rule` takes that median from each level ("per_level") or from the "finest"; `mode` is "soft" or
    "hard". The median comes from the whole series, so denoise before cutting it into windows.
    Flat stretches are left out of it, and NaN spreads no further than the wavelets reach.

    A loud stretch keeps detail that the rest loses, so D then rises with loudness alone.
    """
    return _filtered(WaveletDenoise(level, wavelet, rule, mode), x, axis, backend)


@with_cpu_fallback
def moving_average(x: Any, k: int = 3, *, axis: Axis = None, backend: str = "auto") -> Any:
    """The centred mean of 2k + 1 samples, with the signal mirrored at its ends.

    >>> gpufd.moving_average([0.0, 3, 6, 9], k=1)
    array([1., 3., 6., 8.])
    """
    return _filtered(MovingAverage(k), x, axis, backend)


@with_cpu_fallback
def coarse_grain(x: Any, tau: int, *, axis: Axis = None, backend: str = "auto") -> Any:
    """The means of consecutive blocks of `tau` samples. The remainder is dropped.

    >>> gpufd.coarse_grain([1.0, 3, 5, 7, 9], 2)
    array([2., 6.])
    """
    rows = _placed(Rows(x, axis, multivariate=False), backend)
    tau = check_int("tau", tau, 1)
    check_window_length(rows.length, tau, f"tau={tau}", "a smaller tau")
    device = rows.backend

    def means(x: Array) -> Array:
        count, n = x.shape
        if not isinstance(device, Device):
            with np.errstate(all="ignore"):
                return x[:, : n - n % tau].reshape(count, -1, tau).mean(axis=2, dtype=float)
        return launch_block_sums(
            device, x, device.table(np.arange(count) * n), n, tau, True, 1 / tau
        )

    return _each_block(rows, means, 0, Fraction(1, tau), rows.length // tau)


@with_cpu_fallback
def ica(
    x: Any,
    components: int | None = None,
    seed: int = 0,
    *,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """The independent components of (channel, time), each of unit variance.

    scikit-learn's FastICA (deflation, tanh) is fitted on up to 131,072 evenly spaced samples.
    Flat channels are left out, and `components` defaults to the rank of the rest.
    """
    step = Ica(components, seed)
    rows = _placed(Rows(x, axis, multivariate=True, only_eeg=True), backend)
    if rows.lead:
        raise ValueError(f"x must have the shape (channel, time), not {rows.lead} of those")
    n = check_int("the number of samples", rows.length, 2, MAX_SAMPLES)
    stride = fitting_stride(n)
    unmixing = step.learn(rows.every(stride)[0], range(rows.channels))
    if not unmixing.converged:
        warn(NOT_CONVERGED)

    return rows.as_given(_mixed(rows, step, len(unmixing.matrix), unmixing), labelled=False)
