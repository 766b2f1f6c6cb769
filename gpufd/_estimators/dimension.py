"""Estimators of the fractal dimension D of a path."""

import math
from collections.abc import Sequence

import numpy as np

from gpufd._engine.line_fit import POLYNOMIAL_TERMS, ROUNDING, Line
from gpufd._engine.plan import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, choose_span_lengths
from gpufd._ops.detrend import RESIDUAL_RMS
from gpufd._ops.detrend_plan import Rse
from gpufd._ops.increments import CURVE_LENGTHS, LAGGED_VARIANCES
from gpufd._ops.spans import BOX_COUNTS
from gpufd._ops.waveform import BINARY_CHANGES, CURVE_EXTENT
from gpufd._utils.checks import (
    MAX_SCALES,
    WindowTooShort,
    check_choice,
    check_int,
    check_positive,
    check_scales,
    check_window_length,
)

Region = str | tuple[float, float] | None


@declare("D", "curve length")
def higuchi(n: int, kmax: int = 10, *, scales: Scales = None) -> EstimatorPlan:
    """Compute Higuchi's fractal dimension of a path.

    For a lag k, take every k-th sample, starting at each of the first k samples in turn. The curve
    length L(k) is the mean of ``|x[t + k] - x[t]|`` along each of these series, averaged over the
    k series and multiplied by (N - 1)/k², for a window of N samples. D is minus the slope of
    ln L(k) on ln k. The window must be at least twice as long as the largest lag.

    Parameters
    ----------
    kmax : int, default 10
        The largest lag, in samples, from 2 to 4,096. Every lag from 1 to `kmax` is used.
    scales : sequence of int, optional
        Lags in samples, to use in place of 1 to `kmax`.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.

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
    kmax = check_int("kmax", kmax, 2, MAX_SCALES)
    if scales is None:
        scales = range(1, kmax + 1)
    lags = check_scales("scales", scales, 1)
    check_window_length(n, 2 * lags[-1], f"kmax={lags[-1]}", "a smaller kmax")
    return EstimatorPlan(CURVE_LENGTHS, (lags,), Line(lags, offset=0, factor=-1))


@declare("D", "RMS roughness")
def rse(
    n: int,
    order: int = 1,
    region: Region = None,
    ratio: float = 0.85,
    min_length: int = 10,
    segments: int = 50,
    *,
    scales: Scales = None,
) -> EstimatorPlan:
    """Compute the fractal dimension of a path by roughness scaling extraction (RSE).

    For a length L, take evenly spaced segments of L samples, and remove a polynomial from each.
    The roughness Rq(L) is the mean of their root mean squares. D is 2 minus the slope of ln Rq(L)
    on ln L, and can be below 1 for a smooth signal.

    Most windows of real EEG have no scaling region by the rule of Li et al. If one is sought, they
    are fitted on all lengths, with a warning, and `gpufd.fit` tells which they are.

    Parameters
    ----------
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

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.

    References
    ----------
    Li, Li, Xia, Feng and Feng (2021), Algorithms 14, 316. doi:10.3390/a14110316

    Examples
    --------
    >>> paths = gpufd.signals.fbm(2048, hurst=0.7, size=50, seed=0)
    >>> print(gpufd.rse(paths).mean().round(1))
    1.3
    """
    order = check_int("order", order, 0, 2)
    segments = check_int("segments", segments, 2, 1000)
    if scales is None:
        min_length = check_int("min_length", min_length, order + 2)
        scales = _list_shrinking_lengths(n, ratio, min_length)
    lengths = check_scales("scales", scales, order + 2)
    check_window_length(n, lengths[-1], f"a scale of {lengths[-1]}", "smaller scales")
    line = Line(
        lengths,
        offset=2,
        factor=-1,
        region=_resolve_region(region, lengths),
        seeks_region=isinstance(region, str),
    )
    return EstimatorPlan(RESIDUAL_RMS, (Rse(lengths, order, segments),), line)


def _list_shrinking_lengths(n: int, ratio: float, min_length: int) -> list[int]:
    """Return lengths from `n` down to `min_length`, each `ratio` times the last, rounded down."""
    ratio = check_positive("ratio", ratio, 0.99)
    check_window_length(n, math.ceil(min_length / ratio), "a second length", "a smaller min_length")
    lengths = []
    length = n
    while length >= min_length:
        lengths.append(length)
        length = math.floor(ratio * length)
    return lengths


def _resolve_region(region: Region, lengths: tuple[int, ...]) -> tuple[int, int] | str | None:
    """Check RSE's `region`, and turn a pair of lengths into their first and last index.

    None, "auto" and "batch" are returned as they are.
    """
    if region is None:
        return None
    if region in ("auto", "batch"):
        if len(lengths) < POLYNOMIAL_TERMS:
            raise WindowTooShort(
                f"region={region!r} needs {POLYNOMIAL_TERMS} lengths, and there are "
                f"{len(lengths)}: use a longer window, a ratio nearer 1 or more scales"
            )
        return str(region)
    if not isinstance(region, tuple) or len(region) != 2:
        raise ValueError(f"region must be None, 'auto', 'batch' or (lo, hi), not {region!r}")
    low = check_positive("each end of region", region[0])
    high = check_positive("each end of region", region[1])
    indices = [index for index, length in enumerate(lengths) if low <= length <= high]
    if len(indices) < 2:
        # A longer window could help only if the ends are in order.
        error_type = WindowTooShort if low < high else ValueError
        raise error_type(
            f"region={region} holds fewer than two of the lengths, which run from {lengths[0]} to "
            f"{lengths[-1]}: widen it"
        )
    return indices[0], indices[-1]


@declare("D")
def katz(n: int, distance: str = "amplitude") -> EstimatorPlan:
    """Compute Katz's fractal dimension of a path.

    D = ln n / (ln n + ln(d/L)), where n is the number of steps between the window's samples, L is
    the length of the curve, and d is its greatest distance from its first sample.

    Parameters
    ----------
    distance : {"amplitude", "euclidean"}, default "amplitude"
        How distances are measured. "amplitude" ignores time. "euclidean" counts one unit of time
        for each sample, so the result depends on the signal's unit.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.

    References
    ----------
    Katz (1988), Computers in Biology and Medicine 18, 145. doi:10.1016/0010-4825(88)90041-8

    Examples
    --------
    >>> round(gpufd.katz([0, 2, 1, 4, 3]), 4)
    1.6769
    """
    is_euclidean = check_choice("distance", distance, ("amplitude", "euclidean")) == "euclidean"

    def estimate(extent: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return Katz's D, from the curve's length and its farthest distance from its start.

        Both are multiples of the window's range, so `unit` is not needed.
        """
        length, reach, _ = extent
        denominator = np.log((n - 1) * reach / length)
        # A signal that only alternates between two values has d = L/n, and no dimension.
        return np.where(abs(denominator) > 1e-6, math.log(n - 1) / denominator, np.nan)

    time_step_in_units = 1.0 if is_euclidean else 0.0
    time_step_in_ranges = 0.0
    return EstimatorPlan(
        CURVE_EXTENT,
        (time_step_in_units, time_step_in_ranges),
        estimate,
        depends_on="unit" if is_euclidean else "",
    )


@declare("D")
def sevcik(n: int, normalize: bool = True) -> EstimatorPlan:
    """Compute Sevcik's fractal dimension of a path.

    D = 1 + ln L / ln(2(N - 1)), where L is the length of the curve of N samples once it has been
    scaled to fill the unit square.

    Parameters
    ----------
    normalize : bool, default True
        Whether to scale the curve to the unit square. If not, each time step is 1 and the
        amplitudes are taken as they are, so the result depends on the signal's unit.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.

    References
    ----------
    Sevcik (1998), A procedure to estimate the fractal dimension of waveforms.

    Examples
    --------
    >>> round(gpufd.sevcik(np.arange(9)), 4)
    1.125
    """
    check_choice("normalize", normalize, (True, False))

    def estimate(extent: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return Sevcik's D, from the curve's length.

        Only without `normalize` is that length put in the signal's unit, by the scaled windows'
        `unit`.
        """
        length, _, height = extent  # the length is a multiple of the height
        if not normalize:
            length = length * height * unit
        return 1 + np.log(length) / math.log(2 * (n - 1))

    time_step_in_units = 0.0 if normalize else 1.0
    time_step_in_ranges = 1 / (n - 1) if normalize else 0.0
    return EstimatorPlan(
        CURVE_EXTENT,
        (time_step_in_units, time_step_in_ranges),
        estimate,
        depends_on="" if normalize else "unit",
    )


@declare("D")
def petrosian(n: int, variant: str = "c") -> EstimatorPlan:
    """Compute Petrosian's fractal dimension of a path.

    The differences between neighbouring samples are turned into bits. With c changes from one bit
    to the next in a window of N samples, D = ln N / (ln N + ln(N / (N + 0.4·c))).

    Parameters
    ----------
    variant : {"c", "d"}, default "c"
        What sets a bit: a negative difference for "c", and for "d" a difference that is larger in
        size than the window's standard deviation.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.

    References
    ----------
    Petrosian (1995), IEEE Symposium on Computer-Based Medical Systems, 212.
    doi:10.1109/CBMS.1995.465426

    Examples
    --------
    >>> gpufd.petrosian(np.arange(9))
    1.0
    """
    by_size = check_choice("variant", variant, ("c", "d")) == "d"

    def estimate(changes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return Petrosian's D, from one row that counts how often each window's bit changes.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        return math.log(n) / (math.log(n) + np.log(n / (n + 0.4 * changes[0])))

    return EstimatorPlan(BINARY_CHANGES, (by_size,), estimate)


@declare("D", "number of boxes")
def box_counting(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the box-counting dimension of a path.

    The curve of N samples is drawn in a square of side N - 1, which is covered with a grid of
    boxes. The number of boxes that the curve meets is averaged over all vertical offsets of the
    grid. D is minus the slope of the logarithm of that number on the logarithm of the boxes' side.
    It is biased low on sampled paths.

    Parameters
    ----------
    scales : sequence of int, optional
        The sides of the boxes, in steps between samples. By default they are the powers of two
        from 2 to (N - 1)/4.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.

    Examples
    --------
    >>> round(gpufd.box_counting(np.arange(257)), 5)
    1.0
    """
    sides = choose_span_lengths(n, scales, default_start=2, min_count=4)
    return EstimatorPlan(BOX_COUNTS, (sides,), Line(sides, offset=0, factor=-1, degree=0))


@declare("D", "variance of increments")
def variance_fd(
    n: int, lags: Sequence[int] = (1, 2, 4, 8, 16), dt: float | None = None
) -> EstimatorPlan:
    """Compute the variance fractal dimension of a path.

    V(k) is the variance of ``x[t + k] - x[t]``. D is 2 minus half the slope of ln V(k) on ln k.

    With `dt` and a single lag k, D = 2 - ln V(k) / (2 ln(k·dt)) instead. That is equation 9 of
    Rahmawati et al., and depends on the signal's unit.

    Parameters
    ----------
    lags : sequence of int, default (1, 2, 4, 8, 16)
        The lags k, in samples. Give two or more, or exactly one with `dt`.
    dt : float, optional
        The time between samples, usually in seconds. The lag times `dt` must not be 1.

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The fractal dimension D.

    References
    ----------
    Rahmawati, Rizal and Silalahi (2021), Combination of coarse-grained procedure and fractal
    dimension for epileptic EEG classification.

    Examples
    --------
    >>> round(gpufd.variance_fd(gpufd.signals.fbm(4096, hurst=0.3, seed=0)), 1)
    1.7
    """
    lags = check_scales("lags", lags, 1, fewest=2 if dt is None else 1)
    check_window_length(n, lags[-1] + 2, f"a lag of {lags[-1]}", "smaller lags")
    if dt is None:
        return EstimatorPlan(LAGGED_VARIANCES, (lags,), Line(lags, offset=2, factor=-0.5, degree=2))
    if len(lags) > 1 or check_positive("dt", dt) * lags[0] == 1:
        raise ValueError("dt goes with a single lag, such as lags=[1], and lag·dt must not be 1")
    log_interval = math.log(lags[0] * dt)

    def estimate(variances: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return D from the variance of the increments, in the signal's unit."""
        variance = variances[0]
        # A variance that is only rounding gives NaN.
        log_variance = np.log(np.where(variance > ROUNDING**2, variance, np.nan))
        return 2 - (log_variance / 2 + np.log(unit)) / log_interval

    return EstimatorPlan(LAGGED_VARIANCES, (lags,), estimate, depends_on="unit")
