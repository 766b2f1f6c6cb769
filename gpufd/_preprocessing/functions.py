"""The preprocessing steps as functions of an array.

They take the same kinds of input as the estimators. Old pickles seek these functions in this
module, so each must stay here under its name.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gpufd import _backends
from gpufd._backends import with_cpu_fallback
from gpufd._backends.base import Array, Backend, Device, compute_dtype, retry_in_halves
from gpufd._engine.batch import launch_block_sums
from gpufd._inputs.arrays import Rows
from gpufd._inputs.labelled import Axis, require_rate
from gpufd._inputs.mne_objects import is_mne, list_good_eeg, warn_of_breaks
from gpufd._preprocessing.average import (
    Averaged,
    AverageReference,
    choose_averaged_channels,
    describe_left_out,
)
from gpufd._preprocessing.denoise import WaveletDenoise
from gpufd._preprocessing.envelope import Envelope
from gpufd._preprocessing.filters import Bandpass, Butterworth, Highpass, Lowpass, Notch
from gpufd._preprocessing.ica import NOT_CONVERGED, Ica, choose_fitting_stride
from gpufd._preprocessing.linear import MovingAverage, Resample
from gpufd._preprocessing.step import Learned, Step, calibrate, describe_too_short
from gpufd._utils.arithmetic import round_up
from gpufd._utils.checks import MAX_SAMPLES, check_int, check_positive, check_window_length
from gpufd._utils.errors import warn
from gpufd._utils.exporting import exported

MAX_PIECE_SAMPLES = 2**21  # in samples. A longer row is worked on in pieces, to bound the memory


@exported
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
    """Apply a zero-phase Butterworth band-pass filter.

    The filter runs forwards and then backwards, and equals `scipy.signal.sosfiltfilt`. A sample
    that is not finite gives NaN, and the stretches between such samples are filtered separately.
    There is a warning if the signal is shorter than the filter's reach, which is 4.2 s by default.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    low : float, default 0.7
        The lower edge of the band, in Hz.
    high : float, default 45
        The upper edge of the band, in Hz, below half the rate.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    order : int, default 4
        The order of the filter in each direction, from 1 to 12.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    filtered : ndarray, shape (..., n_times)
        The filtered signals, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> offset = np.full(2560, 7.0)
    >>> print(abs(gpufd.bandpass(offset, rate=256)).max() < 1e-9)
    True
    """
    step = Bandpass(low, high, order)
    return apply_to_each_series(step, x, axis, backend, require_rate(x, rate))


@exported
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
    """Apply a zero-phase Butterworth high-pass filter.

    It keeps what lies above a frequency, and otherwise works as `bandpass` does.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    frequency : float, default 0.7
        The cut-off, in Hz, below half the rate.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    order : int, default 4
        The order of the filter in each direction, from 1 to 12.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    filtered : ndarray, shape (..., n_times)
        The filtered signals, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> wave = np.sin(2 * np.pi * 10 * np.arange(2560) / 256)
    >>> print(abs(gpufd.highpass(wave + 100, 1, rate=256)[1000:1500]).max().round(2))
    1.0
    """
    step = Highpass(frequency, order)
    return apply_to_each_series(step, x, axis, backend, require_rate(x, rate))


@exported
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
    """Apply a zero-phase Butterworth low-pass filter.

    It keeps what lies below a frequency, and otherwise works as `bandpass` does.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    frequency : float, default 45
        The cut-off, in Hz, below half the rate.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    order : int, default 4
        The order of the filter in each direction, from 1 to 12.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    filtered : ndarray, shape (..., n_times)
        The filtered signals, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> wave = np.sin(2 * np.pi * 100 * np.arange(2560) / 256)
    >>> print(gpufd.lowpass(wave + 5, 30, rate=256)[1281].round(2))
    5.0
    """
    step = Lowpass(frequency, order)
    return apply_to_each_series(step, x, axis, backend, require_rate(x, rate))


@exported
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
    """Apply a zero-phase Butterworth band-stop filter, to remove line noise.

    It removes a narrow band around a frequency, and otherwise works as `bandpass` does.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    frequency : float, default 60
        The centre of the band, in Hz.
    width : float, default 2
        The full width of the band, in Hz, at most `frequency`.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    order : int, default 4
        The order of the filter in each direction, from 1 to 12.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    filtered : ndarray, shape (..., n_times)
        The filtered signals, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> hum = np.sin(2 * np.pi * 50 * np.arange(2560) / 256)
    >>> print(abs(gpufd.notch(hum, 50, rate=256)[1000:1500]).max().round(2))
    0.0
    """
    step = Notch(frequency, width, order)
    return apply_to_each_series(step, x, axis, backend, require_rate(x, rate))


@exported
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
    """Compute the amplitude of the rhythm in a frequency band, sample by sample.

    It is the magnitude of the analytic signal of ``bandpass(x, low, high)``. Away from the ends,
    it differs from SciPy's ``abs(hilbert(...))`` by under 1% of its root mean square.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    low : float, default 8
        The lower edge of the band, in Hz.
    high : float, default 13
        The upper edge of the band, in Hz, below half the rate.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    amplitude : ndarray, shape (..., n_times)
        The envelope, in the signal's unit, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> wave = 3 * np.sin(2 * np.pi * 10 * np.arange(2560) / 256)
    >>> print(gpufd.envelope(wave, 8, 13, rate=256)[1280].round(1))
    3.0
    """
    step = Envelope(low, high)
    return apply_to_each_series(step, x, axis, backend, require_rate(x, rate))


@exported
@with_cpu_fallback
def resample(
    x: Any, to: float, *, rate: float | None = None, axis: Axis = None, backend: str = "auto"
) -> Any:
    """Change the sampling rate with a polyphase filter.

    The filter is that of `scipy.signal.resample_poly`, corrected by under a thousandth so that an
    offset passes through unchanged. The first and the last sample go on beyond the signal's ends.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    to : float
        The new sampling rate, in Hz.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    resampled : ndarray, shape (..., n_new_times)
        The signals with n_times · to / rate samples, rounded up, and with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> gpufd.resample(np.zeros((19, 2560)), 200, rate=256).shape
    (19, 2000)
    """
    step = Resample(to)
    return apply_to_each_series(step, x, axis, backend, require_rate(x, rate))


@exported
@with_cpu_fallback
def average_reference(x: Any, *, axis: Axis = None, backend: str = "auto") -> Any:
    """Subtract the mean of all channels from each channel, sample by sample.

    The channels then add up to zero, so leave one out before `eigen_wavelet`. There must be at
    least two. A channel with missing samples (NaN) is left out of the mean, with a warning, if most
    channels have none.

    Parameters
    ----------
    x : array_like, shape (..., n_channels, n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Of an MNE
        object, only the good EEG channels are used.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    referenced : ndarray, shape (..., n_channels, n_times)
        The signals against their average, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> gpufd.average_reference([[1.0, 5], [3, 1]]).tolist()
    [[-1.0, 2.0], [1.0, -2.0]]
    """
    rows = Rows(x, axis, multivariate=True, only_eeg=True)
    _place_on_backend(rows, backend)
    n_channels = check_int("the number of channels", rows.n_channels, 2)
    averaged = [
        Averaged(choose_averaged_channels(rows.count_missing(row), rows.n_times))
        for row in range(rows.n_rows)
    ]
    always_averaged = set(range(n_channels)).intersection(*(row.channels for row in averaged))
    left_out = [channel for channel in range(n_channels) if channel not in always_averaged]
    if left_out:
        names = list_good_eeg(x) if is_mne(x) else [f"channel {c}" for c in range(n_channels)]
        warn(describe_left_out([names[channel] for channel in left_out]))
    return rows.to_input_form(_mix_channels(rows, AverageReference(), n_channels, averaged))


@exported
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
    """Remove noise by thresholding the wavelet detail coefficients.

    For a series of N samples, the threshold is ``median(|details|) / 0.6745 · sqrt(2 ln N)``. The
    median comes from the whole series, so denoise before cutting it into windows. Flat stretches
    are left out of the median, and NaN spreads no further than the wavelets reach.

    A stretch of high amplitude keeps detail that the rest loses. After denoising, the fractal
    dimension therefore rises with amplitude alone.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    level : int, default 5
        The number of levels of the transform, from 1 to 16.
    wavelet : str, default "db4"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    rule : {"per_level", "finest"}, default "per_level"
        Whether each level has a threshold from its own median, or all have that of the finest.
    mode : {"soft", "hard"}, default "soft"
        Both set the details below the threshold to zero. "soft" also shrinks the others by it.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    denoised : ndarray, shape (..., n_times)
        The denoised signals, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> wave = 5 * np.sin(np.arange(4096) / 100)
    >>> noisy = wave + gpufd.signals.fgn(4096, hurst=0.5, seed=0)
    >>> print((noisy - wave).std().round(1), (gpufd.wavelet_denoise(noisy) - wave).std().round(1))
    1.0 0.2
    """
    return apply_to_each_series(WaveletDenoise(level, wavelet, rule, mode), x, axis, backend)


@exported
@with_cpu_fallback
def moving_average(x: Any, k: int = 3, *, axis: Axis = None, backend: str = "auto") -> Any:
    """Smooth a signal with a centred moving average.

    Each sample becomes the mean of the 2k + 1 around it. The signal is mirrored at its ends.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    k : int, default 3
        The number of samples on each side, from 0 to 4,096.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    filtered : ndarray, shape (..., n_times)
        The filtered signals, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> gpufd.moving_average([0.0, 3, 6, 9], k=1)
    array([1., 3., 6., 8.])
    """
    return apply_to_each_series(MovingAverage(k), x, axis, backend)


@exported
@with_cpu_fallback
def coarse_grain(x: Any, tau: int, *, axis: Axis = None, backend: str = "auto") -> Any:
    """Replace each block of consecutive samples with its mean.

    The blocks do not overlap, and the samples after the last whole block are dropped.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    tau : int
        The length of a block, in samples, from 1 to n_times.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    means : ndarray, shape (..., n_times // tau)
        The blocks' means, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    References
    ----------
    Costa, Goldberger and Peng (2002), Physical Review Letters 89, 068102.
    doi:10.1103/PhysRevLett.89.068102

    Examples
    --------
    >>> gpufd.coarse_grain([1.0, 3, 5, 7, 9], 2)
    array([2., 6.])
    """
    rows = Rows(x, axis, multivariate=False)
    _place_on_backend(rows, backend)
    tau = check_int("tau", tau, 1)
    check_window_length(rows.n_times, tau, f"tau={tau}", "a smaller tau")
    return _transform_in_pieces(
        rows,
        partial(_average_blocks, rows.backend, tau),
        margin=0,
        ratio=Fraction(1, tau),
        n_output=rows.n_times // tau,
    )


@exported
@with_cpu_fallback
def ica(
    x: Any,
    components: int | None = None,
    seed: int = 0,
    *,
    axis: Axis = None,
    backend: str = "auto",
) -> Any:
    """Separate channels into independent components.

    scikit-learn's FastICA, with deflation and tanh, is fitted on up to 131,072 evenly spaced
    samples, and then applied to all. Flat channels are left out, and there is a warning if the fit
    does not converge. This function needs the `studies` extra.

    Parameters
    ----------
    x : array_like, shape (n_channels, n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Of an MNE
        object, only the good EEG channels are used.
    components : int, optional
        The number of components, at most the rank of the channels, which is the default.
    seed : int, default 0
        The seed of FastICA's random start, from 0 to 2³² - 1.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    sources : ndarray, shape (n_components, n_times)
        The components, each of unit variance, with time where `x` has it.
        It is float32 for float32 and for integers of up to 16 bits, and otherwise float64.

    Examples
    --------
    >>> sources = np.random.default_rng(0).laplace(size=(2, 2000))
    >>> channels = np.array([[1, 2], [-1, 1], [0, 1]]) @ sources
    >>> gpufd.ica(channels).std(axis=1).round(2)
    array([1., 1.])
    """
    step = Ica(components, seed)
    rows = Rows(x, axis, multivariate=True, only_eeg=True)
    _place_on_backend(rows, backend)
    if rows.lead_shape:
        raise ValueError(f"x must have the shape (channel, time), not {rows.lead_shape} of those")
    n_times = check_int("the number of samples", rows.n_times, 2, MAX_SAMPLES)
    training_samples = rows.take_every(choose_fitting_stride(n_times))[0]
    unmixing = step.learn(training_samples, range(rows.n_channels))
    if not unmixing.converged:
        warn(NOT_CONVERGED)
    sources = _mix_channels(rows, step, len(unmixing.matrix), [unmixing])
    return rows.to_input_form(sources, labelled=False)


def _place_on_backend(rows: Rows, backend: str) -> None:
    """Choose the rows' backend. With "auto", a small array stays on the CPU."""
    n_samples = rows.n_rows * rows.n_channels * rows.n_times
    rows.place(backend, is_small=n_samples < _backends.MIN_FOR_A_GPU)


def apply_to_each_series(step: Step, x: Any, axis: Axis, backend: str, rate: float = 1) -> Any:
    """Apply a step that works on one channel at a time, and return the result in the form of x.

    The rate is in Hz, and matters only to the steps that have frequencies.
    """
    margin = step.margin(check_positive("rate", rate))  # refuses a filter that does not suit it
    warn_of_breaks(x, "a filter")
    rows = Rows(x, axis, multivariate=False)
    _place_on_backend(rows, backend)
    if isinstance(step, Butterworth | Envelope) and 0 < rows.n_times < step.reach(rate):
        warn(describe_too_short(f"x lasts {rows.n_times / rate:.3g} s", step.reach(rate) / rate))
    ratio = step.ratio(rate)
    needs_whole_rows = isinstance(step, WaveletDenoise)  # for its thresholds

    def apply_step(samples: Array) -> Array:
        return step.apply(rows.backend, calibrate(rows.backend, samples), rate)

    return _transform_in_pieces(
        rows,
        apply_step,
        margin=None if needs_whole_rows else margin,
        ratio=ratio,
        n_output=math.ceil(rows.n_times * ratio),
    )


def _transform_in_pieces(
    rows: Rows,
    transform: Callable[[Array], Array],
    *,
    margin: int | None,
    ratio: Fraction,
    n_output: int,
) -> Any:
    """Transform all rows, a batch at a time, and return the result in the form of the input.

    `transform` takes (n_rows, n_times), and multiplies the number of samples by `ratio`, which
    makes `n_output` of a whole row. A long row is cut into pieces. Each is read with `margin` more
    samples on both sides, which is as far as the effect of a cut reaches. If `margin` is None, the
    rows stay whole.
    """
    backend = rows.backend
    n_times = check_int("the number of samples", rows.n_times, 1, MAX_SAMPLES)
    output = rows.new((rows.n_rows, n_output), compute_dtype(rows.dtype))
    up, down = ratio.as_integer_ratio()
    # Pieces and margins are multiples of `down`, so that each starts on a sample of the output.
    if margin is None:
        piece_length = n_times
        overlap = 0
    else:
        piece_length = max(MAX_PIECE_SAMPLES, 8 * margin, down) // down * down
        overlap = round_up(margin, down)

    def transform_piece(batch: range, piece_start: int) -> None:
        """Fill the output of one piece of a batch of rows."""
        piece_stop = piece_start + piece_length
        read_start = max(piece_start - overlap, 0)
        read_stop = min(piece_stop + overlap, n_times)
        output_times = slice(piece_start * up // down, piece_stop * up // down)
        n_discarded = (piece_start - read_start) * up // down
        with backend.scope():
            samples = rows.block(batch, read_start, read_stop)
            transformed = transform(samples.reshape(len(batch), read_stop - read_start))
            target = output[batch.start : batch.stop, output_times]
            rows.put(target, transformed[:, n_discarded : n_discarded + target.shape[1]])

    def run_task(task: tuple[range, int]) -> None:
        """Transform one piece of some rows, taking fewer rows at a time if the GPU is full."""
        batch, piece_start = task
        list(retry_in_halves(partial(transform_piece, piece_start=piece_start), batch))

    all_rows = range(rows.n_rows)
    batch_size = max(1, backend.batch_samples() // n_times)
    batches = [all_rows[first : first + batch_size] for first in all_rows[::batch_size]]
    piece_starts = [start for start in range(0, n_times, piece_length) if start * ratio < n_output]
    list(backend.map(run_task, product(batches, piece_starts)))
    return rows.to_input_form(output.reshape(*rows.lead_shape, n_output))


def _mix_channels(
    rows: Rows, step: Step, n_output_channels: int, learned_by_row: Sequence[Learned]
) -> Array:
    """Apply a step that combines the channels of each sample, and give (..., n_channels, n_times).

    Such a step does not depend on the rate or on neighbouring samples, so pieces need no margin.
    """
    backend = rows.backend
    n_times = rows.n_times
    output = rows.new((rows.n_rows, n_output_channels, n_times), compute_dtype(rows.dtype))
    piece_length = max(1, backend.batch_samples() // rows.n_channels)
    any_rate = 1
    for row, start in product(range(rows.n_rows), range(0, n_times, piece_length)):
        stop = start + piece_length
        with backend.scope():
            samples = rows.block(range(row, row + 1), start, stop).reshape(rows.n_channels, -1)
            mixed = step.apply(backend, calibrate(backend, samples), any_rate, learned_by_row[row])
            rows.put(output[row, :, start:stop], mixed)
    return output.reshape(*rows.lead_shape, n_output_channels, n_times)


def _average_blocks(backend: Backend, tau: int, samples: Array) -> Array:
    """Return the means of the whole blocks of `tau` samples in each row of (n_rows, n_times)."""
    n_rows, n_times = samples.shape
    if isinstance(backend, Device):
        row_starts = backend.table(np.arange(n_rows) * n_times)
        return launch_block_sums(
            backend, samples, row_starts, n_times, tau, keep_level=True, factor=1 / tau
        )
    blocks = samples[:, : n_times - n_times % tau].reshape(n_rows, -1, tau)
    with np.errstate(all="ignore"):
        return blocks.mean(axis=2, dtype=float)
