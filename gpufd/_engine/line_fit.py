"""Fits a line to a log-log curve, within Li's (2021) scaling region if asked (kernels/line.cu)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, propagate_nan

# The rows of a table of fits. FIRST and LAST are the indices of the scales at the ends of the fit.
# The logarithms of the curve fill the rows from CURVE on.
VALUE, STDERR, R_SQUARED, HAS_REGION = range(4)
SLOPE, INTERCEPT, SLOPE_STDERR, INTERCEPT_STDERR, FIRST, LAST, CURVE = range(4, 11)

# Li's rule smooths the curve with a polynomial. It keeps the scales where that is nearly straight,
# and where its slope departs little from the mean slope.
POLYNOMIAL_TERMS = 8
MAX_CURVATURE = 0.5
MAX_DEPARTURE = 0.75

ROUNDING = 1e-12  # a statistic below this share of a window's range counts as zero


@dataclass(frozen=True, eq=False)
class Line:
    """How to fit a line to a statistic's curve. The estimate is offset + factor · slope."""

    scales: tuple[float, ...]
    offset: float
    factor: float
    degree: float = 1  # the power of the signal's unit in the statistic, if of scaled windows
    weights: tuple[int, ...] | None = None  # of each scale
    shifts: tuple[float, ...] | None = None  # added to the logarithms
    # The indices of the first and last scale to fit. "auto" finds them for each window, and "batch"
    # once for the mean curve of all windows.
    region: tuple[int, int] | str | None = None
    seeks_region: bool = False  # by Li's rule, which fits all scales where it finds none
    skips_zeros: bool = False  # points that have no logarithm, which otherwise make the line NaN
    is_semilog: bool = False  # whether the slope is on the scales, and not on their logarithms

    @cached_property
    def zero(self) -> float:
        """The largest value of the statistic that counts as zero."""
        return ROUNDING**self.degree if self.degree else 0.0

    @cached_property
    def ends(self) -> tuple[int, int]:
        """The indices of the first and last scale to fit, unless a window finds its region."""
        return self.region if isinstance(self.region, tuple) else (0, len(self.scales) - 1)

    def in_region_of(self, log_curve: np.ndarray) -> "Line":
        """Return this line, held to the scaling region of one curve if that has one."""
        with np.errstate(all="ignore"):
            regions = _find_regions(self, log_curve[None])
        if not regions.exists[0]:
            return replace(self, region=None)
        return replace(self, region=(int(regions.first[0]), int(regions.last[0])))


class _Regions(NamedTuple):
    """Each curve's scaling region. Where none exists, the indices span all scales."""

    first: np.ndarray
    last: np.ndarray
    exists: np.ndarray


def _make_axis(line: Line) -> np.ndarray:
    """Return each scale's x, weight and shift, as (n_scales, 3)."""
    n_scales = len(line.scales)
    x = line.scales if line.is_semilog else np.log(line.scales)
    weights = line.weights or np.ones(n_scales)
    shifts = line.shifts or np.zeros(n_scales)
    return np.stack([x, weights, shifts], axis=1)


def _make_smoother(line: Line) -> np.ndarray:
    """Return three matrices, as (n_scales, 3, POLYNOMIAL_TERMS).

    The first takes a curve to Legendre coefficients. The others take those to the first and the
    second derivative at each scale.
    """
    x = np.log(line.scales)
    basis = [np.polynomial.Legendre.basis(p, (x[0], x[-1])) for p in range(POLYNOMIAL_TERMS)]

    def evaluate(derivative: int) -> np.ndarray:
        """Return this derivative of each Legendre polynomial at each scale, a row for a scale."""
        return np.array([polynomial.deriv(derivative)(x) for polynomial in basis]).T

    return np.stack([np.linalg.pinv(evaluate(0)).T, evaluate(1), evaluate(2)], axis=1)


def _find_regions(line: Line, logs: np.ndarray) -> _Regions:
    """Apply Li's rule to curves' logarithms, given as (n_windows, n_scales)."""
    to_coefficients, to_slope, to_curvature = _make_smoother(line).swapaxes(0, 1)
    coefficients = np.vecdot(logs[:, None], to_coefficients.T)[:, None]
    slopes = np.vecdot(coefficients, to_slope)
    is_straight = abs(np.vecdot(coefficients, to_curvature)) < MAX_CURVATURE
    n_straight = is_straight.sum(axis=1, keepdims=True)
    mean_slope = (slopes * is_straight).sum(axis=1, keepdims=True) / n_straight
    is_good = is_straight & (abs((slopes - mean_slope) / slopes) < MAX_DEPARTURE)

    # The region is the longest run of good scales, if that has over half of all scales.
    index = np.arange(len(line.scales))
    run_lengths = index - np.maximum.accumulate(np.where(is_good, -1, index), axis=1)
    longest = run_lengths.max(axis=1)
    last = run_lengths.argmax(axis=1)  # of equal runs, the one at the smaller scales
    exists = longest > len(index) / 2
    return _Regions(
        np.where(exists, last - longest + 1, 0), np.where(exists, last, index[-1]), exists
    )


def fit_on_host(curve: np.ndarray, line: Line) -> np.ndarray:
    """Return the table of fits to curves of shape (n_scales, n_windows), by least squares."""
    x, scale_weights, shifts = _make_axis(line).T
    points = np.ascontiguousarray(curve.T)
    logs = np.where(points > line.zero, np.log(points) + shifts, np.nan)

    if line.region == "auto":
        first, last, has_region = _find_regions(line, logs)
    else:
        first = np.full(len(logs), line.ends[0])
        last = np.full(len(logs), line.ends[1])
        has_region = np.full(len(logs), line.region is not None)
    index = np.arange(len(x))
    is_fitted = (first[:, None] <= index) & (index <= last[:, None])
    if line.skips_zeros:
        is_fitted &= np.isfinite(logs)
        first = is_fitted.argmax(axis=1)
        last = index[-1] - is_fitted[:, ::-1].argmax(axis=1)

    y = np.where(is_fitted, logs, 0)
    weights = is_fitted * scale_weights
    total_weight = weights.sum(axis=1)
    mean_x = (weights * x).sum(axis=1) / total_weight
    mean_y = (weights * y).sum(axis=1) / total_weight
    dx = x - mean_x[:, None]
    dy = y - mean_y[:, None]
    sum_xx = (weights * dx * dx).sum(axis=1)
    sum_xy = (weights * dx * dy).sum(axis=1)
    sum_yy = (weights * dy * dy).sum(axis=1)

    slope = sum_xy / sum_xx
    residual = (weights * (dy - slope[:, None] * dx) ** 2).sum(axis=1)
    freedom = is_fitted.sum(axis=1) - 2
    slope_stderr = np.where(freedom > 0, np.sqrt(residual / (freedom * sum_xx)), np.nan)

    table = np.empty((CURVE, len(logs)))
    table[VALUE] = line.offset + line.factor * slope
    table[STDERR] = abs(line.factor * slope_stderr)
    table[R_SQUARED] = 1 - residual / sum_yy
    table[HAS_REGION] = propagate_nan(has_region, slope)
    table[SLOPE] = slope
    table[INTERCEPT] = mean_y - slope * mean_x
    table[SLOPE_STDERR] = slope_stderr
    table[INTERCEPT_STDERR] = slope_stderr * np.sqrt(sum_xx / total_weight + mean_x**2)
    table[FIRST] = first
    table[LAST] = last
    return np.vstack([table, logs.T])


def _make_tables(line: Line) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel's `axis` and `smoother`, which is a stand-in unless a region is sought."""
    smoother = _make_smoother(line) if line.region == "auto" else np.zeros(1)
    return _make_axis(line), smoother


def launch_fit(batch: DeviceBatch, curve: Array, line: Line) -> Array:
    """Return the table of fits to curves of shape (n_scales, stride), on the device."""
    n_scales, stride = curve.shape
    first_scale, last_scale = line.ends
    axis, smoother = batch.device.constants(_make_tables, line)
    table = batch.device.empty((CURVE + n_scales, stride), np.float64)
    batch.launch_warps(
        "fit_line",
        warps=stride // batch.double_lanes,
        curve=curve,
        axis=axis,
        n_scales=n_scales,
        first_scale=first_scale,
        last_scale=last_scale,
        is_region=line.region is not None,
        finds_region=line.region == "auto",
        smoother=smoother,
        zero=line.zero,
        skips_zeros=line.skips_zeros,
        offset=line.offset,
        factor=line.factor,
        table=table,
        stride=stride,
    )
    return table


def count_missed_regions(has_region: np.ndarray) -> tuple[int, int]:
    """Return how many fits found no scaling region, and how many fits there are.

    `has_region` is 1 or 0 for each fit, and NaN where a window gave no line.
    """
    return int((has_region == 0).sum()), int(np.isfinite(has_region).sum())


def describe_missed_regions(label: str, missed: int, fits: int) -> str:
    """Return the note that tells the user how many fits found no scaling region.

    `label` is the estimator's name.
    """
    share = f"{missed:,} of {fits:,} windows ({missed / fits:.0%})"
    return f"{label} found no scaling region in {share}, and fitted all lengths there"
