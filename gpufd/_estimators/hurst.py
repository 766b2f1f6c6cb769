"""Estimators of the Hurst exponent H. R/S and DFA take a noise, and the others take a path."""

import math
from itertools import pairwise

import numpy as np

from gpufd._engine.line_fit import Line
from gpufd._engine.plan import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, choose_block_lengths, choose_span_lengths
from gpufd._ops.detrend import RESIDUAL_RMS
from gpufd._ops.detrend_plan import Dfa
from gpufd._ops.increments import LAGGED_MOMENTS, SPAN_DISPLACEMENTS
from gpufd._ops.rescaled_range import RESCALED_RANGES
from gpufd._ops.spans import MEAN_RANGES, MOMENT_ORDER
from gpufd._utils.checks import (
    check_choice,
    check_int,
    check_positive,
    check_scales,
    check_window_length,
)


@declare("H", "rescaled range R/S")
def rescaled_range(n: int, corrected: bool = False, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the Hurst exponent of a noise from its rescaled range (R/S).

    The window of N samples is cut into blocks. In each, R is the range of the running sum of the
    deviations from the block's mean, and S is the block's standard deviation. H is the slope of
    the logarithm of the mean R/S on the logarithm of the blocks' length. For the exponent of a
    path, pass ``np.diff(path)``.

    Parameters
    ----------
    corrected : bool, default False
        Whether to divide R/S by what Anis, Lloyd and Peters expect of white noise, and add 1/2 to
        the slope.
    scales : sequence of int, optional
        The lengths of the blocks, in samples, each at least 2. By default they are the powers of
        two from 16 to N/2.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, size=50, seed=0)
    >>> print(gpufd.rescaled_range(noise, corrected=True).mean().round(1))
    0.5
    """
    lengths = choose_block_lengths(n, scales, min_length=2, default_start=16, min_count=2)
    shifts = None
    if check_choice("corrected", corrected, (False, True)):
        # Multiplying the curve by the root of the length adds 1/2 to its slope.
        shifts = tuple(
            math.log(math.sqrt(length) / _compute_expected_rescaled_range(length))
            for length in lengths
        )
    line = Line(lengths, offset=0, factor=1, degree=0, shifts=shifts)
    return EstimatorPlan(RESCALED_RANGES, (lengths,), line)


def _compute_expected_rescaled_range(length: int) -> float:
    """Return the mean R/S of blocks of white noise, by Anis and Lloyd with Peters's correction."""
    if length > 340:  # where Peters (1994) turns to the limit
        gamma_factor = 1 / math.sqrt(length * math.pi / 2)
    else:
        gamma_ratio = math.exp(math.lgamma((length - 1) / 2) - math.lgamma(length / 2))
        gamma_factor = gamma_ratio / math.sqrt(math.pi)
    i = np.arange(1, length)
    sum_of_roots = float(np.sqrt((length - i) / i).sum())
    return (length - 0.5) / length * gamma_factor * sum_of_roots


@declare("H", "fluctuation")
def dfa(n: int, order: int = 1, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the Hurst exponent of a noise by detrended fluctuation analysis (DFA).

    The running sum of the window's N samples is cut into blocks that do not overlap, and a
    polynomial is removed from each. The fluctuation F is the root mean square of what is left. H
    is the slope of ln F on the logarithm of the blocks' length. On a path, such as raw EEG, the
    result is H + 1.

    Parameters
    ----------
    order : {1, 2, 3}, default 1
        The degree of the polynomial that is removed from each block.
    scales : sequence of int, optional
        The lengths of the blocks, in samples, each at least order + 2. By default they are the
        powers of two from 16 to N/4.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Peng et al. (1994), Physical Review E 49, 1685. doi:10.1103/PhysRevE.49.1685

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.8, size=50, seed=0)
    >>> print(gpufd.dfa(noise).mean().round(1))
    0.8
    """
    order = check_int("order", order, 1, 3)
    lengths = choose_block_lengths(n, scales, min_length=order + 2, default_start=16, min_count=4)
    line = Line(lengths, offset=0, factor=1)
    return EstimatorPlan(RESIDUAL_RMS, (Dfa(lengths, order),), line)


@declare("H", "moment of increments")
def generalized_hurst(n: int, q: float = 2, *, lags: Scales = None) -> EstimatorPlan:
    """Compute the generalized Hurst exponent of a path.

    K(k) is the mean of ``|x[t + k] - x[t]|^q``. H is the slope of ln K(k) on ln k, divided by q.

    Parameters
    ----------
    q : float, default 2
        The order of the moment, above 0 and at most 20.
    lags : sequence of int, optional
        The lags k, in samples. By default they are 1 to 19.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.generalized_hurst(np.arange(100)), 5)
    1.0
    """
    q = check_positive("q", q, 20)
    if lags is None:
        lags = range(1, 20)
    lags = check_scales("lags", lags, 1)
    check_window_length(n, lags[-1] + 1, f"a lag of {lags[-1]}", "smaller lags")
    return EstimatorPlan(LAGGED_MOMENTS, (lags, q), Line(lags, offset=0, factor=1 / q, degree=q))


@declare("H", "mean displacement")
def gm1(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the Hurst exponent of a path by geometric method 1 (GM1).

    The window of N samples is cut into spans. A span's displacement is the absolute difference
    between its last and its first sample. H is the slope of the logarithm of the mean displacement
    on the logarithm of the spans' length. Roca et al. omit the absolute value.

    Parameters
    ----------
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. By default they are the powers of two
        from 1 to (N - 1)/8.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.gm1(np.arange(100)), 5)
    1.0
    """
    lengths = choose_span_lengths(n, scales, default_start=1, min_count=8)
    return EstimatorPlan(SPAN_DISPLACEMENTS, (lengths,), Line(lengths, offset=0, factor=1))


@declare("H", "mean range")
def gm2(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the Hurst exponent of a path by geometric method 2 (GM2).

    The window of N samples is cut into spans. A span's range is its maximum minus its minimum. H
    is the slope of the logarithm of the mean range on the logarithm of the spans' length.

    Parameters
    ----------
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. By default they are the powers of two
        from 16 to (N - 1)/4.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.gm2(np.arange(300)), 5)
    1.0
    """
    lengths = _choose_range_spans(n, scales)
    return EstimatorPlan(MEAN_RANGES, (lengths,), Line(lengths, offset=0, factor=1))


@declare("H", "mean range")
def fd1(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the Hurst exponent of a path by the FD1 algorithm.

    The window of N samples is cut into spans, as for `gm2`. The mean range at each length is
    divided by that at twice the length, and H is minus log2 of the mean of these ratios.

    Parameters
    ----------
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. Each must be twice the one before. By
        default they are the powers of two from 16 to (N - 1)/4.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.fd1(np.arange(300)), 5)
    1.0
    """

    def estimate(mean_ranges: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return H, from the mean ratio of the ranges at each scale and at twice that.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        ratios = [finer / coarser for finer, coarser in pairwise(mean_ranges)]
        return -np.log2(sum(ratios) / len(ratios))

    return EstimatorPlan(MEAN_RANGES, (_choose_doubling_spans(n, scales),), estimate)


@declare("H", "moment of ranges")
def fd2(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the Hurst exponent of a path by the FD2 algorithm.

    The window of N samples is cut into spans, as for `gm2`. H = 1/s, where s is the order at which
    the moment of the spans' ranges doubles, on average, when their length doubles. The order is
    sought upwards from 0.25 to 50. Real EEG sometimes has none there, which gives NaN.

    Parameters
    ----------
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. Each must be twice the one before. By
        default they are the powers of two from 16 to (N - 1)/4.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.fd2(np.arange(300)), 4)
    1.0
    """
    return _plan_moment_order(_choose_doubling_spans(n, scales), by_slope=False)


@declare("H", "moment of ranges")
def fd3(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Compute the Hurst exponent of a path by the FD3 algorithm.

    The window of N samples is cut into spans, as for `gm2`. H = 1/s, where s is the order at which
    the moment of the spans' ranges has a log-log slope of 1 on their length. The order is sought
    upwards from 0.25 to 50. Real EEG sometimes has none there, which gives NaN.

    Parameters
    ----------
    scales : sequence of int, optional
        The lengths of the spans, in steps between samples. By default they are the powers of two
        from 16 to (N - 1)/4.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> round(gpufd.fd3(np.arange(300)), 4)
    1.0
    """
    return _plan_moment_order(_choose_range_spans(n, scales), by_slope=True)


def _choose_range_spans(n: int, scales: Scales) -> tuple[int, ...]:
    """Return the lengths of the spans for the estimators that measure ranges."""
    return choose_span_lengths(n, scales, default_start=16, min_count=4)


def _choose_doubling_spans(n: int, scales: Scales) -> tuple[int, ...]:
    """Return the lengths of the spans, and refuse them unless each is twice the one before."""
    lengths = _choose_range_spans(n, scales)
    if any(coarser != 2 * finer for finer, coarser in pairwise(lengths)):
        raise ValueError(
            f"each scale must be twice the one before, and that is not so in {lengths}"
        )
    return lengths


def _plan_moment_order(lengths: tuple[int, ...], by_slope: bool) -> EstimatorPlan:
    """Plan H = 1/s, where the order s meets FD3's condition on the slope, or else FD2's."""

    def estimate(orders: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return H = 1/s, from one row with each window's order s, which is NaN if it has none.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        return 1 / orders[0]

    return EstimatorPlan(MOMENT_ORDER, (lengths, by_slope), estimate)
