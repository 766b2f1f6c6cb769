"""The line through a log-log curve, and Li's (2021) scaling region (kernels/line.cu)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch

# The rows of a table of fits. The logarithms of the curve fill those from CURVE on.
VALUE, STDERR, R_SQUARED, HAS_REGION = range(4)
SLOPE, INTERCEPT, SLOPE_STDERR, INTERCEPT_STDERR, FIRST, LAST, CURVE = range(4, 11)

POLYNOMIAL_TERMS = 8
MAX_CURVATURE, MAX_DEPARTURE = 0.5, 0.75
ROUNDING = 1e-12  # of a window's range: a statistic this small is zero


@dataclass(frozen=True, eq=False)
class Line:
    """The estimate is offset + factor · slope."""

    scales: tuple[float, ...]
    offset: float
    factor: float
    degree: float = 1  # of the statistic in the signal's unit, if it is taken on scaled windows
    weights: tuple[int, ...] | None = None
    shifts: tuple[float, ...] | None = None  # added to the logarithms
    region: tuple[int, int] | str | None = None  # first and last index, "auto" or "batch"
    seeks_region: bool = False  # by Li's rule, which fits all scales where it finds none
    skips_zeros: bool = False  # points that have no logarithm, which otherwise make the line NaN
    is_semilog: bool = False  # whether the slope is on the scales, and not on their logarithms

    @cached_property
    def zero(self) -> float:
        return ROUNDING**self.degree if self.degree else 0.0

    @cached_property
    def ends(self) -> tuple[int, int]:
        return self.region if isinstance(self.region, tuple) else (0, len(self.scales) - 1)

    def in_region_of(self, log_curve: np.ndarray) -> "Line":
        """The same line, held to the scaling region of one curve, if that has one."""
        with np.errstate(all="ignore"):
            (first,), (last,), (is_found,) = _intercept_region(self, log_curve[None])
        return replace(self, region=(int(first), int(last)) if is_found else None)


def _axis(line: Line) -> np.ndarray:
    ones = np.ones(len(line.scales))
    x = line.scales if line.is_semilog else np.log(line.scales)
    return np.stack([x, line.weights or ones, line.shifts or 0 * ones], axis=1)


def _smoother(line: Line) -> np.ndarray:
    """(scale, 3, term): from a curve to Legendre coefficients, and from those to f' and f''."""
    x = np.log(line.scales)
    basis = [np.polynomial.Legendre.basis(p, (x[0], x[-1])) for p in range(POLYNOMIAL_TERMS)]
    values, slopes, curvatures = (np.array([f.deriv(m)(x) for f in basis]).T for m in range(3))
    return np.stack([np.linalg.pinv(values).T, slopes, curvatures], axis=1)


def _intercept_region(line: Line, logs: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each curve's first and last scale, and whether those are a region that was found."""
    to_coefficients, to_slope, to_curvature = _smoother(line).swapaxes(0, 1)
    coefficients = np.vecdot(logs[:, None], to_coefficients.T)[:, None]
    slope = np.vecdot(coefficients, to_slope)
    straight = abs(np.vecdot(coefficients, to_curvature)) < MAX_CURVATURE
    mean = (slope * straight).sum(axis=1, keepdims=True) / straight.sum(axis=1, keepdims=True)
    keep = straight & (abs((slope - mean) / slope) < MAX_DEPARTURE)

    index = np.arange(len(line.scales))
    run = index - np.maximum.accumulate(np.where(keep, -1, index), axis=1)
    longest, end = run.max(axis=1), run.argmax(axis=1)  # the first of equals: the shorter lengths
    enough = longest > len(index) / 2
    return np.where(enough, end - longest + 1, 0), np.where(enough, end, index[-1]), enough


def reference(curve: np.ndarray, line: Line) -> np.ndarray:
    x, weights, shifts = _axis(line).T
    points = np.ascontiguousarray(curve.T)
    logs = np.where(points > line.zero, np.log(points) + shifts, np.nan)
    first, last = (np.full(len(logs), end) for end in line.ends)
    has_region: np.ndarray | bool = line.region is not None
    if line.region == "auto":
        first, last, has_region = _intercept_region(line, logs)
    index = np.arange(len(x))
    inside = (first[:, None] <= index) & (index <= last[:, None])
    if line.skips_zeros:
        inside &= np.isfinite(logs)
        first, last = inside.argmax(axis=1), index[-1] - inside[:, ::-1].argmax(axis=1)
    y, w, freedom = np.where(inside, logs, 0), inside * weights, inside.sum(axis=1) - 2

    total = w.sum(axis=1)
    mean_x, mean_y = (w * x).sum(axis=1) / total, (w * y).sum(axis=1) / total
    dx, dy = x - mean_x[:, None], y - mean_y[:, None]
    xx, xy, yy = ((w * a * b).sum(axis=1) for a, b in ((dx, dx), (dx, dy), (dy, dy)))
    slope = xy / xx
    misfit = (w * (dy - slope[:, None] * dx) ** 2).sum(axis=1)
    error = np.where(freedom > 0, np.sqrt(misfit / (freedom * xx)), np.nan)
    fits = [
        line.offset + line.factor * slope,
        abs(line.factor * error),
        1 - misfit / yy,
        has_region + 0 * slope,
        slope,
        mean_y - slope * mean_x,
        error,
        error * np.sqrt(xx / total + mean_x**2),
        first,
        last,
    ]
    return np.vstack([fits, logs.T])


def _tables(line: Line) -> tuple[np.ndarray, ...]:
    return _axis(line), _smoother(line) if line.region == "auto" else np.zeros(1)


def launch(batch: DeviceBatch, curve: Array, line: Line) -> Array:
    count, stride = curve.shape
    axis, smoother = batch.device.constants(_tables, line)
    table = batch.device.empty((CURVE + count, stride), np.float64)
    batch.launch_items(
        "fit_line",
        stride // batch.doubles,
        curve,
        axis,
        count,
        *line.ends,
        line.region is not None,
        line.region == "auto",
        smoother,
        line.zero,
        line.skips_zeros,
        line.offset,
        line.factor,
        table,
        stride,
    )
    return table


def count_missed_regions(has_region: np.ndarray) -> tuple[int, int]:
    """How many fits found no scaling region, and how many fits there are."""
    return int((has_region == 0).sum()), int(np.isfinite(has_region).sum())


def no_region_note(label: str, missed: int, fits: int) -> str:
    share = f"{missed:,} of {fits:,} windows ({missed / fits:.0%})"
    return f"{label} found no scaling region in {share}, and fitted all lengths there"
