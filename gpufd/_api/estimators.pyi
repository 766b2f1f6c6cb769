# Do not edit. `python -m building.stub` writes this from gpufd/_estimators/.

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpufd._api.functions import Estimate
from gpufd._estimators.multifractal import MultifractalSpectrum
from gpufd._estimators.wavelet import Bootstrap

__all__ = [
    "aperiodic",
    "approximate_entropy",
    "band_power",
    "box_counting",
    "correlation_dimension",
    "cross_wavelet",
    "dfa",
    "dispersion_entropy",
    "eigen_wavelet",
    "eigen_wavelet_bootstrap",
    "fd1",
    "fd2",
    "fd3",
    "fuzzy_entropy",
    "generalized_hurst",
    "gm1",
    "gm2",
    "higuchi",
    "hjorth_complexity",
    "hjorth_mobility",
    "katz",
    "lempel_ziv",
    "line_length",
    "lyapunov",
    "mfdfa",
    "multifractal_spectrum",
    "multifractal_width",
    "permutation_entropy",
    "petrosian",
    "rescaled_range",
    "rse",
    "sample_entropy",
    "sevcik",
    "spectral_entropy",
    "svd_entropy",
    "variance_fd",
    "wavelet_hurst",
    "wavelet_leaders",
    "zero_crossings",
]

def higuchi(
    x: Any,
    kmax: int = 10,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute Higuchi's fractal dimension of a path.

    For a lag k, take every k-th sample, starting at each of the first k samples in turn. The curve
    length L(k) is the mean of ``|x[t + k] - x[t]|`` along each of these series, averaged over the
    k series and multiplied by (N - 1)/k², for a window of N samples. D is minus the slope of
    ln L(k) on ln k. The window must be at least twice as long as the largest lag.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    kmax : int, default 10
        The largest lag, in samples, from 2 to 4,096. Every lag from 1 to `kmax` is used.
    scales : sequence of int, optional
        Lags in samples, to use in place of 1 to `kmax`.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Higuchi (1988), Physica D 31, 277. doi:10.1016/0167-2789(88)90081-4

    Examples
    --------
    >>> round(gpufd.higuchi(np.arange(100)), 5)
    1.0
    >>> eeg = gpufd.signals.fbm(8192, hurst=0.7, size=19, seed=0)
    >>> gpufd.higuchi(eeg, kmax=42, window=2048, step=1024).shape
    (19, 7)
    """

def rse(
    x: Any,
    order: int = 1,
    region: str | tuple[float, float] | None = None,
    ratio: float = 0.85,
    min_length: int = 10,
    segments: int = 50,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the fractal dimension of a path by roughness scaling extraction (RSE).

    For a length L, take evenly spaced segments of L samples, and remove a polynomial from each.
    The roughness Rq(L) is the mean of their root mean squares. D is 2 minus the slope of ln Rq(L)
    on ln L, and can be below 1 for a smooth signal.

    Most windows of real EEG have no scaling region by the rule of Li et al. If one is sought, they
    are fitted on all lengths, with a warning, and `gpufd.fit` tells which they are.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    order : {0, 1, 2}, default 1
        The degree of the polynomial that is removed from each segment.
    region : {"auto", "batch"} or (float, float), optional
        The lengths to fit the line on. "auto" seeks each window's own scaling region, and "batch"
        that of the mean log curve of all windows. A pair is the shortest and the longest length,
        in samples. By default all lengths are used.
    ratio : float, default 0.85
        The ratio of each length to the next longer, at most 0.99. The longest is the window's.
    min_length : int, default 10
        The lower limit of the lengths, in samples, at least order + 2.
    segments : int, default 50
        The number of segments of each length, from 2 to 1,000.
    scales : sequence of int, optional
        Lengths in samples, to use in place of those from `ratio` and `min_length`.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Li, Li, Xia, Feng and Feng (2021), Algorithms 14, 316. doi:10.3390/a14110316

    Examples
    --------
    >>> paths = gpufd.signals.fbm(2048, hurst=0.7, size=50, seed=0)
    >>> print(gpufd.rse(paths).mean().round(1))
    1.3
    """

def katz(
    x: Any,
    distance: str = "amplitude",
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute Katz's fractal dimension of a path.

    D = ln n / (ln n + ln(d/L)), where n is the number of steps between the window's samples, L is
    the length of the curve, and d is its greatest distance from its first sample.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    distance : {"amplitude", "euclidean"}, default "amplitude"
        How distances are measured. "amplitude" ignores time. "euclidean" counts one unit of time
        for each sample, so the result depends on the signal's unit.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Katz (1988), Computers in Biology and Medicine 18, 145. doi:10.1016/0010-4825(88)90041-8

    Examples
    --------
    >>> round(gpufd.katz([0, 2, 1, 4, 3]), 4)
    1.6769
    """

def sevcik(
    x: Any,
    normalize: bool = True,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute Sevcik's fractal dimension of a path.

    D = 1 + ln L / ln(2(N - 1)), where L is the length of the curve of N samples once it has been
    scaled to fill the unit square.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    normalize : bool, default True
        Whether to scale the curve to the unit square. If not, each time step is 1 and the
        amplitudes are taken as they are, so the result depends on the signal's unit.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Sevcik (1998), A procedure to estimate the fractal dimension of waveforms.

    Examples
    --------
    >>> round(gpufd.sevcik(np.arange(9)), 4)
    1.125
    """

def petrosian(
    x: Any,
    variant: str = "c",
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute Petrosian's fractal dimension of a path.

    The differences between neighbouring samples are turned into bits. With c changes from one bit
    to the next in a window of N samples, D = ln N / (ln N + ln(N / (N + 0.4·c))).

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    variant : {"c", "d"}, default "c"
        What sets a bit: a negative difference for "c", and for "d" a difference that is larger in
        size than the window's standard deviation.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Petrosian (1995), IEEE Symposium on Computer-Based Medical Systems, 212.
    doi:10.1109/CBMS.1995.465426

    Examples
    --------
    >>> gpufd.petrosian(np.arange(9))
    1.0
    """

def box_counting(
    x: Any,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the box-counting dimension of a path.

    The curve of N samples is drawn in a square of side N - 1, which is covered with a grid of
    boxes. The number of boxes that the curve meets is averaged over all vertical offsets of the
    grid. D is minus the slope of the logarithm of that number on the logarithm of the boxes' side.
    It is biased low on sampled paths.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The sides of the boxes, in steps between samples. By default they are the powers of two
        from 2 to (N - 1)/4.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    Examples
    --------
    >>> round(gpufd.box_counting(np.arange(257)), 5)
    1.0
    """

def variance_fd(
    x: Any,
    lags: Sequence[int] = (1, 2, 4, 8, 16),
    dt: float | None = None,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the variance fractal dimension of a path.

    V(k) is the variance of ``x[t + k] - x[t]``. D is 2 minus half the slope of ln V(k) on ln k.

    With `dt` and a single lag k, D = 2 - ln V(k) / (2 ln(k·dt)) instead. That is equation 9 of
    Rahmawati et al., and depends on the signal's unit.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    lags : sequence of int, default (1, 2, 4, 8, 16)
        The lags k, in samples. Give two or more, or exactly one with `dt`.
    dt : float, optional
        The time between samples, usually in seconds. The lag times `dt` must not be 1.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Rahmawati, Rizal and Silalahi (2021), Combination of coarse-grained procedure and fractal
    dimension for epileptic EEG classification.

    Examples
    --------
    >>> round(gpufd.variance_fd(gpufd.signals.fbm(4096, hurst=0.3, seed=0)), 1)
    1.7
    """

def rescaled_range(
    x: Any,
    corrected: bool = False,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a noise from its rescaled range (R/S).

    The window of N samples is cut into blocks. In each, R is the range of the running sum of the
    deviations from the block's mean, and S is the block's standard deviation. H is the slope of
    the logarithm of the mean R/S on the logarithm of the blocks' length. For the exponent of a
    path, pass ``np.diff(path)``.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    corrected : bool, default False
        Whether to divide R/S by what Anis, Lloyd and Peters expect of white noise, and add 1/2 to
        the slope.
    scales : sequence of int, optional
        The lengths of the blocks, in samples, each at least 2. By default they are the powers of
        two from 16 to N/2.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, size=50, seed=0)
    >>> print(gpufd.rescaled_range(noise, corrected=True).mean().round(1))
    0.5
    """

def dfa(
    x: Any,
    order: int = 1,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a noise by detrended fluctuation analysis (DFA).

    The running sum of the window's N samples is cut into blocks that do not overlap, and a
    polynomial is removed from each. The fluctuation F is the root mean square of what is left. H
    is the slope of ln F on the logarithm of the blocks' length. On a path, such as raw EEG, the
    result is H + 1.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    order : {1, 2, 3}, default 1
        The degree of the polynomial that is removed from each block.
    scales : sequence of int, optional
        The lengths of the blocks, in samples, each at least order + 2. By default they are the
        powers of two from 16 to N/4.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Peng et al. (1994), Physical Review E 49, 1685. doi:10.1103/PhysRevE.49.1685

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.8, size=50, seed=0)
    >>> print(gpufd.dfa(noise).mean().round(1))
    0.8
    """

def generalized_hurst(
    x: Any,
    q: float = 2,
    *,
    lags: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the generalized Hurst exponent of a path.

    K(k) is the mean of ``|x[t + k] - x[t]|^q``. H is the slope of ln K(k) on ln k, divided by q.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    q : float, default 2
        The order of the moment, above 0 and at most 20.
    lags : sequence of int, optional
        The lags k, in samples. By default they are 1 to 19.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.generalized_hurst(np.arange(100)), 5)
    1.0
    """

def gm1(
    x: Any,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a path by geometric method 1 (GM1).

    The window of N samples is cut into spans. A span's displacement is the absolute difference
    between its last and its first sample. H is the slope of the logarithm of the mean displacement
    on the logarithm of the spans' length. Roca et al. omit the absolute value.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. By default they are the powers of two
        from 1 to (N - 1)/8.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.gm1(np.arange(100)), 5)
    1.0
    """

def gm2(
    x: Any,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a path by geometric method 2 (GM2).

    The window of N samples is cut into spans. A span's range is its maximum minus its minimum. H
    is the slope of the logarithm of the mean range on the logarithm of the spans' length.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. By default they are the powers of two
        from 16 to (N - 1)/4.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.gm2(np.arange(300)), 5)
    1.0
    """

def fd1(
    x: Any,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a path by the FD1 algorithm.

    The window of N samples is cut into spans, as for `gm2`. The mean range at each length is
    divided by that at twice the length, and H is minus log2 of the mean of these ratios.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. Each must be twice the one before. By
        default they are the powers of two from 16 to (N - 1)/4.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.fd1(np.arange(300)), 5)
    1.0
    """

def fd2(
    x: Any,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a path by the FD2 algorithm.

    The window of N samples is cut into spans, as for `gm2`. H = 1/s, where s is the order at which
    the moment of the spans' ranges doubles, on average, when their length doubles. The order is
    sought upwards from 0.25 to 50. Real EEG sometimes has none there, which gives NaN.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. Each must be twice the one before. By
        default they are the powers of two from 16 to (N - 1)/4.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.fd2(np.arange(300)), 4)
    1.0
    """

def fd3(
    x: Any,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a path by the FD3 algorithm.

    The window of N samples is cut into spans, as for `gm2`. H = 1/s, where s is the order at which
    the moment of the spans' ranges has a log-log slope of 1 on their length. The order is sought
    upwards from 0.25 to 50. Real EEG sometimes has none there, which gives NaN.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. By default they are the powers of two
        from 16 to (N - 1)/4.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.fd3(np.arange(300)), 4)
    1.0
    """

def eigen_wavelet(
    x: Any,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    debias: bool = True,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponents of mixed paths from the eigenvalues of their wavelet spectrum.

    At each octave, the wavelet spectrum is the matrix of the mean products of the channels' detail
    coefficients. For each of its eigenvalues, H = b/2 - 1/2, where b is the slope of log2 of the
    eigenvalue on the octave. The coarsest octave must have more coefficients than there are
    channels. Of an MNE object, only the good EEG channels are used.

    An eigenvalue that is numerically zero gives NaN and a warning. Channels that are nearly
    rank-deficient, as after an average reference, give a warning too.

    Parameters
    ----------
    x : array_like, shape (..., n_channels, n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. The channels, up
        to 512, are measured together. MNE's EEG is taken in microvolts.
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    debias : bool, default True
        Whether to estimate every octave's spectrum from as many detail coefficients as the
        coarsest has, so that all octaves have the same bias.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : ndarray, shape (..., n_channels)
        One exponent for each eigenvalue, from the smallest eigenvalue to the largest. They belong
        to components, and not to channels.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> x = gpufd.signals.multivariate_fbm(2**17, [0.3, 0.8], mixing=[[1, 2], [-1, 1]], seed=0)
    >>> gpufd.eigen_wavelet(x, j1=5, j2=9).round(1)
    array([0.3, 0.8])
    """

def eigen_wavelet_bootstrap(
    x: Any,
    resamples: int = 500,
    seed: int = 0,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    debias: bool = True,
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Bootstrap:
    """Compute `eigen_wavelet` with standard errors, and test whether its exponents are equal.

    The detail coefficients are resampled in blocks as long as the wavelet's filter, with the same
    draws for every channel, window and backend. The standard error measures spread and is blind to
    bias, which is often far larger. A window may have up to 2¹⁸ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_channels, n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. The channels, up
        to 512, are measured together. MNE's EEG is taken in microvolts.
    resamples : int, default 500
        The number of resamples, from 2 to 2,000. Each costs about two calls of `eigen_wavelet`.
    seed : int, default 0
        The seed of the draws.
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    debias : bool, default True
        Whether to estimate every octave's spectrum from as many detail coefficients as the
        coarsest has, so that all octaves have the same bias.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    result : Bootstrap
        It has `value` and `stderr`, of shape (..., n_channels), and `p_equal`, of shape (...). The
        test needs two channels or more, and at least as many resamples, or it gives NaN.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> x = gpufd.signals.multivariate_fbm(8192, [0.3, 0.8], seed=0)
    >>> result = gpufd.eigen_wavelet_bootstrap(x, resamples=100)
    >>> result.stderr.round(2), result.p_equal < 0.001
    (array([0.01, 0.01]), True)
    """

def cross_wavelet(
    x: Any,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute a Hurst exponent for each pair of paths from their wavelet cross-spectrum.

    At each octave, S is the mean product of the two channels' detail coefficients. H = b/2 - 1/2,
    where b is the slope of ``log2 |S|`` on the octave.

    Parameters
    ----------
    x : array_like, shape (..., n_channels, n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. The channels, up
        to 512, are measured together. MNE's EEG is taken in microvolts.
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : ndarray, shape (..., n_channels, n_channels)
        A symmetric matrix of exponents, whose diagonal is `wavelet_hurst` of each channel.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> gpufd.cross_wavelet(gpufd.signals.fbm(1024, hurst=0.5, size=3, seed=0)).shape
    (3, 3)
    """

def wavelet_hurst(
    x: Any,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    *,
    scales: Sequence[int] | None = None,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Hurst exponent of a path from its wavelet variance.

    H = b/2 - 1/2, where b is the slope, on the octave, of log2 of the mean square of the detail
    coefficients. This is the diagonal of `cross_wavelet`. Octaves 1 to 4 are biased low on sampled
    fractional Brownian motion, so use coarser ones where accuracy matters.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> path = gpufd.signals.fbm(2**17, hurst=0.7, seed=0)
    >>> round(gpufd.wavelet_hurst(path, j1=5, j2=9), 1)
    0.7
    """

def sample_entropy(
    x: Any,
    m: int = 2,
    r: float = 0.2,
    ddof: int = 0,
    strict: bool = True,
    tolerance: float | None = None,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the sample entropy.

    An embedding vector is m consecutive samples. Two match if all their corresponding samples are
    closer than the tolerance. The entropy is ln(B/A), where B counts the pairs that match, and A
    those that still match with one more sample. A window may have up to 2¹⁸ samples.

    With `gpufd.multiscale`, or `taus` in a run, this is the multiscale entropy of Costa et al. The
    standard deviation (SD) is then taken before coarse-graining.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 2
        The embedding dimension, from 1 to 32.
    r : float, default 0.2
        The tolerance, in SDs of the window.
    ddof : {0, 1}, default 0
        The variance behind the SD is a sum of squares over the number of samples minus `ddof`.
    strict : bool, default True
        Whether a difference must be below the tolerance. If not, it may also equal it.
    tolerance : float, optional
        The tolerance in the signal's unit, to use in place of `r`.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in nats, or NaN if no vectors match.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Richman and Moorman (2000), American Journal of Physiology 278, H2039.
    doi:10.1152/ajpheart.2000.278.6.H2039

    Costa, Goldberger and Peng (2002), Physical Review Letters 89, 068102.
    doi:10.1103/PhysRevLett.89.068102

    Examples
    --------
    >>> round(gpufd.sample_entropy(gpufd.signals.fgn(8192, hurst=0.5, seed=0)), 1)
    2.2
    """

def approximate_entropy(
    x: Any,
    m: int = 2,
    r: float = 0.2,
    ddof: int = 0,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the approximate entropy.

    For each embedding vector of k consecutive samples, take the share of all such vectors, itself
    included, that match it within the tolerance at every sample. Φ(k) is the mean logarithm of
    these shares, and the entropy is Φ(m) - Φ(m + 1). A window may have up to 2¹⁸ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 2
        The embedding dimension, from 1 to 32.
    r : float, default 0.2
        The tolerance, in standard deviations (SDs) of the window before any coarse-graining.
    ddof : {0, 1}, default 0
        The variance behind the SD is a sum of squares over the number of samples minus `ddof`.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in nats.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Pincus (1991), PNAS 88, 2297. doi:10.1073/pnas.88.6.2297

    Examples
    --------
    >>> round(abs(gpufd.approximate_entropy([1.0, 2, 3] * 100)), 3)
    0.0
    """

def fuzzy_entropy(
    x: Any,
    m: int = 2,
    r: float = 0.2,
    power: float = 2,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the fuzzy entropy.

    Each embedding vector of k consecutive samples has its own mean removed. The similarity of two
    is exp(-d^power / r), where d is the largest difference between their corresponding samples, in
    standard deviations of the window before any coarse-graining. Φ(k) is the mean similarity of
    all pairs, and the entropy is ln(Φ(m) / Φ(m + 1)). A window may have up to 2¹⁷ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 2
        The embedding dimension, from 1 to 16.
    r : float, default 0.2
        The width of the similarity function, above 0 and at most 1e6.
    power : float, default 2
        The steepness of the similarity function, above 0 and at most 16.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in nats.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Chen et al. (2007), IEEE Transactions on Neural Systems and Rehabilitation Engineering 15, 266.

    Examples
    --------
    >>> round(gpufd.fuzzy_entropy(gpufd.signals.fgn(2048, hurst=0.5, seed=0)), 1)
    1.4
    """

def permutation_entropy(
    x: Any,
    m: int = 3,
    delay: int = 1,
    normalize: bool = False,
    weighted: bool = False,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the permutation entropy.

    An embedding vector is m samples that lie `delay` apart, and its pattern is the order of their
    ranks. Of two equal samples, the earlier ranks lower. The result is the Shannon entropy of the
    patterns' frequencies. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 3
        The embedding dimension, from 2 to 8.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    normalize : bool, default False
        Whether to divide by log2(m!), the largest possible entropy.
    weighted : bool, default False
        Whether to weigh each vector by its variance, as Fadlallah et al. do.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Bandt and Pompe (2002), Physical Review Letters 88, 174102. doi:10.1103/PhysRevLett.88.174102

    Fadlallah, Chen, Keil and Príncipe (2013), Weighted-permutation entropy, Physical Review E.

    Examples
    --------
    >>> round(gpufd.permutation_entropy([4, 7, 9, 10, 6, 11, 3]), 2)
    1.52
    """

def dispersion_entropy(
    x: Any,
    m: int = 2,
    classes: int = 6,
    delay: int = 1,
    normalize: bool = False,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the dispersion entropy.

    Each sample is put in a class by its amplitude. The classes are equally likely under a normal
    distribution with the window's mean and standard deviation, and the latter is taken before any
    coarse-graining. A pattern is the classes of m samples that lie `delay` apart. The result is the
    Shannon entropy of the patterns' frequencies. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 2
        The embedding dimension, from 1 to 16.
    classes : int, default 6
        The number of classes, from 2 to 256. There may be up to 65,536 patterns, which is
        classes^m.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    normalize : bool, default False
        Whether to divide by log2(classes^m), the largest possible entropy.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Rostaghi and Azami (2016), IEEE Signal Processing Letters 23, 610.

    Examples
    --------
    >>> noise = gpufd.signals.fgn(8192, hurst=0.5, seed=0)
    >>> round(gpufd.dispersion_entropy(noise, normalize=True), 2)
    1.0
    """

def spectral_entropy(
    x: Any,
    method: str = "fft",
    segment: int = 256,
    normalize: bool = False,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the entropy of the power spectrum.

    It is the Shannon entropy of each frequency's share of the power, and needs no sampling rate. A
    window may have up to 2²⁴ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    method : {"fft", "welch"}, default "fft"
        Whether the spectrum is that of the whole window, or the mean over Hann-tapered segments
        that overlap by half.
    segment : int, default 256
        The length of the segments for "welch", in samples. A shorter window is one segment.
    normalize : bool, default False
        Whether to divide by log2 of the number of frequencies, the largest possible entropy.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    Examples
    --------
    >>> round(gpufd.spectral_entropy(np.sin(np.arange(512) * np.pi / 8)), 3)
    0.0
    """

def svd_entropy(
    x: Any,
    m: int = 3,
    delay: int = 1,
    normalize: bool = False,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the entropy of the singular values of a signal's embedding.

    The embedding vectors, each of m samples that lie `delay` apart, are the rows of a matrix. The
    result is the Shannon entropy of its singular values, as shares of their sum. No mean is
    removed, so it depends on the signal's offset.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 3
        The embedding dimension, from 2 to 64.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    normalize : bool, default False
        Whether to divide by log2(m), the largest possible entropy.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, seed=0)
    >>> round(gpufd.svd_entropy(noise, normalize=True), 2)
    1.0
    """

def lempel_ziv(
    x: Any,
    threshold: str | float = "median",
    normalize: bool = True,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the Lempel–Ziv complexity.

    The window's N samples become the bits ``x > threshold``. Read from the start, the bits are cut
    into phrases, each the shortest that has not occurred before, and the phrases are counted. A
    window may have up to 2²² samples, or 2¹⁸ with the NumPy backend.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    threshold : {"median", "mean"} or float, default "median"
        The window's median or mean, or a number in the signal's unit. If the median is also the
        largest value, as in bits that are mostly 1, that value counts as above it.
    normalize : bool, default True
        Whether to multiply the count by log2(N)/N, so that it tends to 1 for white noise.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    complexity : float or ndarray, shape (...)
        The number of phrases, normalised or not.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Lempel and Ziv (1976), IEEE Transactions on Information Theory 22, 75.
    doi:10.1109/TIT.1976.1055501

    Examples
    --------
    >>> bits = [1, 0, 0, 1, 1, 1, 1, 0, 1, 1, 0, 0, 0, 0, 1, 0]
    >>> gpufd.lempel_ziv(bits, threshold=0.5, normalize=False)
    6.0
    """

def mfdfa(
    x: Any,
    scales: Sequence[int] | None = None,
    q: Sequence[float] | float = (-5, -3, -1, 0, 1, 3, 5),
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the generalized Hurst exponents h(q) of a noise by multifractal DFA.

    The running sum of the window's N samples is cut into segments, and a polynomial is removed
    from each. F(q) is the power mean, of order q, of the segments' root mean squares, and the
    geometric mean for q = 0. h(q) is the slope of ln F(q) on the logarithm of the segments' length.
    On a path, such as raw EEG, it is higher by 1. A window may have up to 2²² samples.

    Segments in dropouts are left out, since they would decide the negative orders. A dropout is a
    run of 16 samples or more that is flat or straight.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the segments, in samples, each at least order + 2. By default they run from
        16 to N/8 in half octaves.
    q : float or sequence of float, default (-5, -3, -1, 0, 1, 3, 5)
        The orders of the moments: up to 256, in ascending order, from -100 to 100.
    order : {1, 2, 3}, default 1
        The degree of the polynomial that is removed from each segment.
    segments : {"both", "forward", "half"}, default "both"
        Whether segments are laid end to end from both ends of the window, or only from its
        start, or overlap by half.
    floor : float, default 1e-20
        Segments whose variance is at most this share of the largest at their scale are left out.
        It must be at least 0 and below 1. With 0, segments in dropouts are kept.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    h : ndarray, shape (..., n_q)
        The exponent at each order.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Kantelhardt et al. (2002), Physica A 316, 87. doi:10.1016/S0378-4371(02)01383-3

    Examples
    --------
    >>> cascade = gpufd.signals.binomial_cascade(2**16)
    >>> gpufd.mfdfa(cascade, scales=[256, 1024, 4096], q=[-5, 5]).round(1)
    array([1.8, 0.6])
    """

def multifractal_width(
    x: Any,
    scales: Sequence[int] | None = None,
    q: Sequence[float] | float = (-5, -3, -1, 0, 1, 3, 5),
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the width of the multifractal spectrum of a noise.

    It is the largest minus the smallest `alpha` of `multifractal_spectrum`. A short monofractal
    has some width too, so compare it with that of `gpufd.signals.fgn` of the window's length N. A
    window may have up to 2²² samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the segments, in samples, each at least order + 2. By default they run from
        16 to N/8 in half octaves.
    q : float or sequence of float, default (-5, -3, -1, 0, 1, 3, 5)
        The orders of the moments: 2 to 256, in ascending order, from -100 to 100.
    order : {1, 2, 3}, default 1
        The degree of the polynomial that is removed from each segment.
    segments : {"both", "forward", "half"}, default "both"
        Whether segments are laid end to end from both ends of the window, or only from its
        start, or overlap by half.
    floor : float, default 1e-20
        Segments whose variance is at most this share of the largest at their scale are left out.
        It must be at least 0 and below 1. With 0, segments in dropouts are kept.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    width : float or ndarray, shape (...)
        The range of alpha.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Kantelhardt et al. (2002), Physica A 316, 87. doi:10.1016/S0378-4371(02)01383-3

    Examples
    --------
    >>> cascade = gpufd.signals.binomial_cascade(2**16)
    >>> round(gpufd.multifractal_width(cascade, scales=[256, 4096]), 1)
    1.5
    """

def multifractal_spectrum(
    x: Any,
    scales: Sequence[int] | None = None,
    q: Sequence[float] | float = (-5, -3, -1, 0, 1, 3, 5),
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> MultifractalSpectrum:
    """Compute the multifractal spectrum of a noise by multifractal DFA.

    From the exponents h(q) of `mfdfa`, the mass exponent is tau = q·h - 1. The singularity
    strength alpha is the slope of tau on q, by central differences, and the spectrum is
    f = q·alpha - tau. The window's length N may be up to 2²² samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    scales : sequence of int, optional
        The lengths of the segments, in samples, each at least order + 2. By default they run from
        16 to N/8 in half octaves.
    q : float or sequence of float, default (-5, -3, -1, 0, 1, 3, 5)
        The orders of the moments: 2 to 256, in ascending order, from -100 to 100.
    order : {1, 2, 3}, default 1
        The degree of the polynomial that is removed from each segment.
    segments : {"both", "forward", "half"}, default "both"
        Whether segments are laid end to end from both ends of the window, or only from its
        start, or overlap by half.
    floor : float, default 1e-20
        Segments whose variance is at most this share of the largest at their scale are left out.
        It must be at least 0 and below 1. With 0, segments in dropouts are kept.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    spectrum : MultifractalSpectrum
        It has the orders `q`, then `h`, `tau`, `alpha` and `f`, of shape (..., n_q), and `width`,
        of shape (...).
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Kantelhardt et al. (2002), Physica A 316, 87. doi:10.1016/S0378-4371(02)01383-3

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, size=3, seed=0)
    >>> gpufd.multifractal_spectrum(noise).f[:, 3]  # at q = 0
    array([1., 1., 1.])
    """

def wavelet_leaders(
    x: Any,
    j1: int = 3,
    j2: int = 6,
    p: float = 2,
    gamma: float = 1,
    wavelet: str = "db3",
    weights: str = "count",
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the first three log-cumulants of a path's wavelet p-leaders.

    A p-leader is a p-norm of the detail coefficients around one time, at one octave and all finer
    ones. c1, c2 and c3 are the slopes, on the logarithm of the scale, of the first three cumulants
    of the leaders' logarithms. c1 is the typical exponent plus `gamma`. c2 is 0 for a monofractal,
    and negative for a multifractal. A window may have up to 2²⁴ samples.

    A path that is too rough even after integration gives NaN and a warning. Leaders that reach a
    dropout, which is a run of 16 samples or more that is flat or straight, are left out.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    j1 : int, default 3
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 6
        The coarsest octave of the fit, above `j1` and at most 24.
    p : float, default 2
        The order of the norm, above 0 and at most 16, or infinity for the maximum.
    gamma : float, default 1
        The order of the fractional integration that makes the path smooth enough, from 0 to 4.
    wavelet : str, default "db3"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of leaders, or all alike.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    cumulants : ndarray, shape (..., 3)
        c1, c2 and c3.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    Examples
    --------
    >>> path = gpufd.signals.fbm(2**17, hurst=0.7, seed=0)
    >>> abs(gpufd.wavelet_leaders(path, j1=5, j2=9, gamma=0)).round(1)
    array([0.7, 0. , 0. ])
    """

def hjorth_mobility(
    x: Any,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute Hjorth's mobility, a measure of a signal's mean frequency.

    It is the standard deviation of the differences between neighbouring samples, divided by that
    of the samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    mobility : float or ndarray, shape (...)
        The mobility, in radians per sample.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Hjorth (1970), Electroencephalography and Clinical Neurophysiology 29, 306.
    doi:10.1016/0013-4694(70)90143-4

    Examples
    --------
    >>> round(gpufd.hjorth_mobility(gpufd.signals.fgn(8192, hurst=0.5, seed=0)), 1)
    1.4
    """

def hjorth_complexity(
    x: Any,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute Hjorth's complexity, a measure of the spread of a signal's frequencies.

    It is the `hjorth_mobility` of the differences between neighbouring samples, divided by that
    of the samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    complexity : float or ndarray, shape (...)
        The complexity, which has no unit, and is 1 for a sine.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Hjorth (1970), Electroencephalography and Clinical Neurophysiology 29, 306.
    doi:10.1016/0013-4694(70)90143-4

    Examples
    --------
    >>> round(gpufd.hjorth_complexity(np.sin(np.arange(8192) / 5)), 2)
    1.0
    """

def line_length(
    x: Any,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the line length per step.

    It is the mean of ``|x[t + 1] - x[t]|``, so it does not grow with the window's length.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    length : float or ndarray, shape (...)
        The mean step, in the signal's unit.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    Examples
    --------
    >>> gpufd.line_length([0, 4, 2, 8])
    4.0
    """

def zero_crossings(
    x: Any,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Count how often a signal crosses zero.

    A crossing is a pair of neighbouring samples of which exactly one is negative. No mean is
    removed, so the count depends on the signal's offset.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    count : float or ndarray, shape (...)
        The number of crossings.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    Examples
    --------
    >>> gpufd.zero_crossings([1, -1, 0, 2, -3])
    3.0
    """

def band_power(
    x: Any,
    rate: float | None = None,
    bands: str | Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    relative: bool = False,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the power in each frequency band by Welch's method.

    The power is Welch's spectral density, summed over low ≤ f < high and multiplied by the width
    of a frequency bin. The segments last 2 s, or the whole window if that is shorter. They overlap
    by half, and each has its mean removed and a Hann taper applied. At a rate such as 499.999 Hz,
    the bins count as those of exactly 2 s. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    bands : str, sequence of str or dict, optional
        The bands, by name as in "alpha,beta", or with their edges in Hz as in "mu=8-12" or
        ``{"mu": (8, 12)}``. The default is delta (0.5 to 4 Hz), theta (4 to 8), alpha (8 to 13),
        beta (13 to 30) and gamma (30 to 45).
    relative : bool, default False
        Whether to divide by the power between the lowest and the highest edge of the bands.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    power : ndarray, shape (..., n_bands)
        The power in the signal's unit squared, or as a share if it is relative.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Welch (1967), IEEE Transactions on Audio and Electroacoustics 15, 70.

    Examples
    --------
    >>> wave = 2 * np.sin(2 * np.pi * 10 * np.arange(2048) / 256)
    >>> gpufd.band_power(wave, rate=256).round(3)
    array([0., 0., 2., 0., 0.])
    """

def aperiodic(
    x: Any,
    rate: float | None = None,
    low: float = 2,
    high: float = 40,
    segment: float = 2,
    max_peaks: int = 6,
    peak_width: Sequence[float] = (1, 8),
    min_peak_height: float = 0.1,
    peak_threshold: float = 2,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the exponent and offset of the spectrum's aperiodic (1/f) part, and its highest peak.

    This is the method known as FOOOF or specparam, without a knee. It fits
    log10 P(f) = offset - exponent · log10 f, plus Gaussian peaks, where P is Welch's spectral
    density as `band_power` has it. Keep the range clear of any filter's edge or notch, which would
    bend the spectrum. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    low : float, default 2
        The lowest frequency that is fitted, in Hz.
    high : float, default 40
        The highest frequency that is fitted, in Hz.
    segment : float, default 2
        The length of Welch's segments, in seconds. A shorter window is one segment.
    max_peaks : int, default 6
        The most peaks to fit, from 0 to 32.
    peak_width : pair of float, default (1, 8)
        The least and the greatest width of a peak, in Hz. A width is two standard deviations.
    min_peak_height : float, default 0.1
        The height, in log10 power, that a peak must exceed.
    peak_threshold : float, default 2
        The same in standard deviations of the flattened spectrum, less the peaks found so far.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    parameters : ndarray, shape (..., 5)
        The exponent, offset, peak_frequency, peak_power and r_squared. The offset depends on the
        signal's unit. The two values of the peak are the centre in Hz and the height in log10 power
        of the highest Gaussian, or NaN if there is none. R² is that of the whole model.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Donoghue et al. (2020), Nature Neuroscience 23, 1655. doi:10.1038/s41593-020-00744-x

    Examples
    --------
    >>> noise = gpufd.signals.fbm(2**15, hurst=0.5, seed=0)
    >>> alpha = noise.std() / 25 * np.sin(2 * np.pi * 10 * np.arange(2**15) / 256)
    >>> exponent, _, peak_frequency, _, _ = gpufd.aperiodic(noise + alpha, rate=256)
    >>> round(exponent), round(peak_frequency)
    (2, 10)
    """

def correlation_dimension(
    x: Any,
    m: int = 5,
    delay: int = 1,
    theiler: int = 50,
    radii: Iterable[float] | None = None,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the correlation dimension of Grassberger and Procaccia.

    An embedding vector is m samples that lie `delay` apart. C(r) is the share of the pairs of
    vectors that are within a Euclidean distance of r times the window's standard deviation (SD).
    The dimension is the slope of ln C(r) on ln r, over the radii at which C(r) is above 0. The
    defaults are gpufd's own. A window may have up to 2¹⁷ samples.

    Filtered noise has a finite dimension too, so compare it with `gpufd.signals.surrogates`.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 5
        The embedding dimension, from 1 to 32.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    theiler : int, default 50
        The Theiler window. Two vectors make a pair only if they start more than this many samples
        apart.
    radii : iterable of float, optional
        From 2 to 64 radii, in SDs, each at most 100. By default there are nine, in equal ratios
        from 0.1·√m to 0.4·√m.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The correlation dimension, or NaN if fewer than two radii hold a pair.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Grassberger and Procaccia (1983), Physical Review Letters 50, 346.

    Examples
    --------
    >>> round(gpufd.correlation_dimension(np.sin(np.arange(2048))), 1)
    1.0
    """

def lyapunov(
    x: Any,
    m: int = 10,
    delay: int = 1,
    theiler: int = 50,
    steps: int = 20,
    *,
    axis: int | str | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
) -> Estimate:
    """Compute the largest Lyapunov exponent by Rosenstein's method.

    An embedding vector is m samples that lie `delay` apart. Each is paired with its nearest
    neighbour, or with the earliest of several that are equally near. The exponent is the slope, on
    k, of the mean logarithm of the pairs' distances k samples later. Distances of zero are left
    out. The defaults are gpufd's own. A window may have up to 2¹⁷ samples.

    Filtered noise has a positive exponent too, so compare it with `gpufd.signals.surrogates`.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
        measured on its own. MNE's EEG is taken in microvolts.
    m : int, default 10
        The embedding dimension, from 1 to 32.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    theiler : int, default 50
        The Theiler window. A neighbour must start more than this many samples away.
    steps : int, default 20
        The number of points on the line, from 2 to 1,024: k runs from 0 to steps - 1 samples.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        Only whole windows are measured. By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, for a window or step that is a time, unless `x` knows it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Returns
    -------
    exponent : float or ndarray, shape (...)
        The exponent per sample. Multiply it by the sampling rate to have it per second.
        With `window`, the values have a further last axis of windows. A window that is flat or not
        finite gives NaN. CuPy input gives CuPy values.

    References
    ----------
    Rosenstein, Collins and De Luca (1993), Physica D 65, 117.

    Examples
    --------
    >>> x = [0.3]
    >>> for _ in range(2047):  # the logistic map, whose exponent is ln 2
    ...     x.append(4 * x[-1] * (1 - x[-1]))
    >>> round(gpufd.lyapunov(x, m=2, steps=5), 2)
    0.69
    """
