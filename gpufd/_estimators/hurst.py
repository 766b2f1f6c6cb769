"""Estimators of the Hurst exponent H. R/S and DFA take a noise; the others take a path."""

import math
from itertools import pairwise

import numpy as np

from gpufd._engine.line_fit import Line
from gpufd._engine.measuring import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, blocks, spans
from gpufd._ops.detrend import DETRENDED_RMS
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
    """Hurst's (1951) R/S exponent of a noise, over blocks of 16, 32, ... N/2 samples.

    `corrected` divides by Anis, Lloyd and Peters's expectation for white noise, and adds 1/2.

    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, size=50, seed=0)
    >>> print(gpufd.rescaled_range(noise, corrected=True).mean().round(1))
    0.5
    """
    lengths = blocks(n, scales, smallest=2, default_from=16, fewest=2)
    shifts = None
    if check_choice("corrected", corrected, (False, True)):
        shifts = tuple(math.log(math.sqrt(m) / _expected_rescaled_range(m)) for m in lengths)
    return EstimatorPlan(RESCALED_RANGES, (lengths,), Line(lengths, 0, 1, degree=0, shifts=shifts))


def _expected_rescaled_range(m: int) -> float:
    i = np.arange(1, m)
    gammas = math.exp(math.lgamma((m - 1) / 2) - math.lgamma(m / 2)) / math.sqrt(math.pi)
    if m > 340:  # where Peters (1994) turns to the limit
        gammas = 1 / math.sqrt(m * math.pi / 2)
    return (m - 0.5) / m * gammas * float(np.sqrt((m - i) / i).sum())


@declare("H", "fluctuation")
def dfa(n: int, order: int = 1, *, scales: Scales = None) -> EstimatorPlan:
    """Detrended fluctuation analysis (Peng et al. 1994) of a noise, over blocks of 16, 32, ... N/4.

    F is the RMS of the cumulated signal less each block's polynomial of `order` 1, 2 or 3.
    H = slope. On a path it gives H + 1.

    >>> print(gpufd.dfa(gpufd.signals.fgn(4096, hurst=0.8, size=50, seed=0)).mean().round(1))
    0.8
    """
    order = check_int("order", order, 1, 3)
    lengths = blocks(n, scales, smallest=order + 2, default_from=16, fewest=4)
    return EstimatorPlan(DETRENDED_RMS, (lengths, 0, order), Line(lengths, 0, 1))


@declare("H", "moment of increments")
def generalized_hurst(n: int, q: float = 2, *, lags: Scales = None) -> EstimatorPlan:
    """The generalized Hurst exponent: slope/q of the mean |x[t + k] - x[t]|^q over lags 1..19.

    >>> round(gpufd.generalized_hurst(np.arange(100)), 5)
    1.0
    """
    q = check_positive("q", q, 20)
    lags = check_scales("lags", range(1, 20) if lags is None else lags, 1)
    check_window_length(n, lags[-1] + 1, f"a lag of {lags[-1]}", "smaller lags")
    return EstimatorPlan(LAGGED_MOMENTS, (lags, q), Line(lags, 0, 1 / q, degree=q))


@declare("H", "mean displacement")
def gm1(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Geometric method 1 (Roca 2018): the slope of the mean |last - first| of spans 1, 2, ... N/8.

    >>> round(gpufd.gm1(np.arange(100)), 5)
    1.0
    """
    lengths = spans(n, scales, default_from=1, fewest=8)
    return EstimatorPlan(SPAN_DISPLACEMENTS, (lengths,), Line(lengths, 0, 1))


@declare("H", "mean range")
def gm2(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """Geometric method 2 (Roca 2018): the slope of the mean range of spans 16, 32, ... N/4.

    >>> round(gpufd.gm2(np.arange(300)), 5)
    1.0
    """
    lengths = spans(n, scales, default_from=16, fewest=4)
    return EstimatorPlan(MEAN_RANGES, (lengths,), Line(lengths, 0, 1))


def _doubling(n: int, scales: Scales) -> tuple[int, ...]:
    lengths = spans(n, scales, default_from=16, fewest=4)
    if any(coarser != 2 * finer for finer, coarser in pairwise(lengths)):
        raise ValueError(f"each of scales must be twice the one before, unlike {lengths}")
    return lengths


def _reciprocal(order: np.ndarray, unit: np.ndarray) -> np.ndarray:
    return 1 / order[0]


@declare("H", "mean range")
def fd1(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """FD1 (Roca 2018): -log2 of the mean ratio of each of gm2's mean ranges to the next coarser.

    >>> round(gpufd.fd1(np.arange(300)), 5)
    1.0
    """

    def formula(ranges: np.ndarray, unit: np.ndarray) -> np.ndarray:
        return -np.log2(
            sum(finer / coarser for finer, coarser in pairwise(ranges)) / (len(ranges) - 1)
        )

    return EstimatorPlan(MEAN_RANGES, (_doubling(n, scales),), formula)


@declare("H", "moment of ranges")
def fd2(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """FD2 (Roca 2018): 1/s, where the s-th moment of the ranges doubles, on average, per octave.

    s is sought upwards from 0.25 to 50. Real EEG sometimes has no root there, which gives NaN.

    >>> round(gpufd.fd2(np.arange(300)), 4)
    1.0
    """
    return EstimatorPlan(MOMENT_ORDER, (_doubling(n, scales), False), _reciprocal)


@declare("H", "moment of ranges")
def fd3(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """FD3 (Roca 2018): 1/s, where the s-th moment of the ranges has a slope of 1.

    s is sought upwards from 0.25 to 50. Real EEG sometimes has no root there, which gives NaN.

    >>> round(gpufd.fd3(np.arange(300)), 4)
    1.0
    """
    return EstimatorPlan(
        MOMENT_ORDER, (spans(n, scales, default_from=16, fewest=4), True), _reciprocal
    )
