"""Estimators of the fractal dimension D of a path."""

import math
from collections.abc import Sequence

import numpy as np

from gpufd._engine.line_fit import POLYNOMIAL_TERMS, ROUNDING, Line
from gpufd._engine.measuring import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, spans
from gpufd._ops.detrend import DETRENDED_RMS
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
    """Higuchi's (1988) fractal dimension.

    For each k in 1..kmax (or in `scales`), L(k) is the mean over the k offsets of the mean
    |x[t + k] - x[t]| from that offset, times (N - 1)/k². D = -slope. Needs N ≥ 2·kmax.

    >>> round(gpufd.higuchi(np.arange(100)), 5)
    1.0
    """
    every_lag = range(1, check_int("kmax", kmax, 2, MAX_SCALES) + 1)
    lags = check_scales("scales", every_lag if scales is None else scales, 1)
    check_window_length(n, 2 * lags[-1], f"kmax={lags[-1]}", "a smaller kmax")
    return EstimatorPlan(CURVE_LENGTHS, (lags,), Line(lags, 0, -1))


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
    """Roughness scaling extraction (Li et al. 2021).

    Lengths shrink from N by `ratio` down to `min_length`. Rq(L) is the mean RMS of `segments`
    evenly spaced pieces, each less its polynomial of `order` 0, 1 or 2. D = 2 - slope, and may be
    below 1.

    `region` limits the fit: "auto" to each window's scaling region, "batch" to that of the mean log
    curve of all windows, and (lo, hi) to those lengths. Most windows of real EEG have no region by
    Li's rule. They are fitted on all lengths, with a warning, and gpufd.fit tells which they are.

    >>> paths = gpufd.signals.fbm(2048, hurst=0.7, size=50, seed=0)
    >>> print(gpufd.rse(paths).mean().round(1))
    1.3
    """
    order = check_int("order", order, 0, 2)
    segments = check_int("segments", segments, 2, 1000)
    if scales is None:
        scales = _shrinking(n, ratio, check_int("min_length", min_length, order + 2))
    lengths = check_scales("scales", scales, order + 2)
    check_window_length(n, lengths[-1], f"a scale of {lengths[-1]}", "smaller scales")
    line = Line(
        lengths, 2, -1, region=_region(region, lengths), seeks_region=isinstance(region, str)
    )
    return EstimatorPlan(DETRENDED_RMS, (lengths, segments, order), line)


def _shrinking(n: int, ratio: float, min_length: int) -> list[int]:
    ratio = check_positive("ratio", ratio, 0.99)
    check_window_length(n, math.ceil(min_length / ratio), "a second length", "a smaller min_length")
    lengths = [n]
    while (shorter := math.floor(ratio * lengths[-1])) >= min_length:
        lengths.append(shorter)
    return lengths


def _region(region: Region, lengths: tuple[int, ...]) -> tuple[int, int] | str | None:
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
    low, high = (check_positive("each end of region", end) for end in region)
    inside = [i for i, length in enumerate(lengths) if low <= length <= high]
    if len(inside) < 2:
        raise (WindowTooShort if low < high else ValueError)(
            f"region={region} holds fewer than two of the lengths, which run from {lengths[0]} to "
            f"{lengths[-1]}: widen it"
        )
    return inside[0], inside[-1]


@declare("D")
def katz(n: int, distance: str = "amplitude") -> EstimatorPlan:
    """Katz's (1988) dimension: ln n / (ln n + ln(d/L)), with n = N - 1.

    L is the curve's length and d its farthest distance from x[0]. `distance="euclidean"` counts one
    unit of time per sample, and so depends on the signal's unit.

    >>> round(gpufd.katz([0, 2, 1, 4, 3]), 4)
    1.6769
    """
    with_time = check_choice("distance", distance, ("amplitude", "euclidean")) == "euclidean"

    def formula(extent: np.ndarray, unit: np.ndarray) -> np.ndarray:
        length, reach, _ = extent
        denominator = np.log((n - 1) * reach / length)
        # A signal that only alternates between two values has d = L/n, and no dimension.
        return np.where(abs(denominator) > 1e-6, math.log(n - 1) / denominator, np.nan)

    return EstimatorPlan(
        CURVE_EXTENT, (float(with_time), 0.0), formula, depends_on="unit" if with_time else ""
    )


@declare("D")
def sevcik(n: int, normalize: bool = True) -> EstimatorPlan:
    """Sevcik's (1998) dimension: 1 + ln L / ln 2(N - 1), L the curve's length in the unit square.

    `normalize=False` takes unit time steps and raw amplitudes, and so depends on the signal's unit.

    >>> round(gpufd.sevcik(np.arange(9)), 4)
    1.125
    """
    check_choice("normalize", normalize, (True, False))

    def formula(extent: np.ndarray, unit: np.ndarray) -> np.ndarray:
        length, _, height = extent
        if not normalize:
            length = length * height * unit
        return 1 + np.log(length) / math.log(2 * (n - 1))

    if normalize:
        return EstimatorPlan(CURVE_EXTENT, (0.0, 1 / (n - 1)), formula)
    return EstimatorPlan(CURVE_EXTENT, (1.0, 0.0), formula, depends_on="unit")


@declare("D")
def petrosian(n: int, variant: str = "c") -> EstimatorPlan:
    """Petrosian's (1995) dimension: ln N / (ln N + ln(N / (N + 0.4·c))).

    c counts the changes in a binary sequence: diff < 0 for variant "c", |diff| > SD for "d".

    >>> gpufd.petrosian(np.arange(9))
    1.0
    """
    by_size = check_choice("variant", variant, ("c", "d")) == "d"

    def formula(changes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        return math.log(n) / (math.log(n) + np.log(n / (n + 0.4 * changes[0])))

    return EstimatorPlan(BINARY_CHANGES, (by_size,), formula)


@declare("D", "number of boxes")
def box_counting(n: int, *, scales: Scales = None) -> EstimatorPlan:
    """The box-counting dimension of the curve drawn in a square of side N - 1.

    Boxes have sides 2, 4, ... (N - 1)/4, and counts are averaged over all vertical offsets of the
    grid. D = -slope. It is biased low on sampled paths.

    >>> round(gpufd.box_counting(np.arange(257)), 5)
    1.0
    """
    sides = spans(n, scales, default_from=2, fewest=4)
    return EstimatorPlan(BOX_COUNTS, (sides,), Line(sides, 0, -1, degree=0))


@declare("D", "variance of increments")
def variance_fd(
    n: int, lags: Sequence[int] = (1, 2, 4, 8, 16), dt: float | None = None
) -> EstimatorPlan:
    """The variance dimension: 2 - slope/2 of Var(x[t + k] - x[t]) over the `lags` k.

    With `dt` (the sampling interval) and one lag, it is equation 9 of Rahmawati et al. (2021):
    2 - ln Var / (2 ln(k·dt)), which depends on the signal's unit.

    >>> round(gpufd.variance_fd(gpufd.signals.fbm(4096, hurst=0.3, seed=0)), 1)
    1.7
    """
    lags = check_scales("lags", lags, 1, fewest=2 if dt is None else 1)
    check_window_length(n, lags[-1] + 2, f"a lag of {lags[-1]}", "smaller lags")
    if dt is None:
        return EstimatorPlan(LAGGED_VARIANCES, (lags,), Line(lags, 2, -0.5, degree=2))
    if len(lags) > 1 or check_positive("dt", dt) * lags[0] == 1:
        raise ValueError("dt goes with a single lag, such as lags=[1], and lag·dt must not be 1")
    log_interval = math.log(lags[0] * dt)

    def formula(variance: np.ndarray, unit: np.ndarray) -> np.ndarray:
        log_variance = np.log(np.where(variance[0] > ROUNDING**2, variance[0], np.nan))
        return 2 - (log_variance / 2 + np.log(unit)) / log_interval

    return EstimatorPlan(LAGGED_VARIANCES, (lags,), formula, depends_on="unit")
