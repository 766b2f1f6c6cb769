"""Measures of the cloud that a window's templates make, which mean little without surrogates."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from gpufd._engine.line_fit import Line
from gpufd._engine.measuring import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._ops.pairs import CORRELATION_SUMS, DIVERGENCE, MAX_PAIR_WINDOW, MAX_RADII, Embedding
from gpufd._utils.checks import check_int, check_positive, check_sorted_list, check_window_length

MAX_STEPS = 1024


def _embedding(n: int, m: int, delay: int, theiler: int, steps: int = 1) -> Embedding:
    """The templates that can be followed for so many steps. Each must have another to pair with."""
    m, delay = check_int("m", m, 1, 32), check_int("delay", delay, 1)
    theiler, span = check_int("theiler", theiler, 0), (m - 1) * delay + steps - 1
    given = f"m={m}, delay={delay}, theiler={theiler}" + (f", steps={steps}" if steps > 1 else "")
    check_window_length(n, span + 2 * theiler + 2, given, "smaller ones")
    return Embedding(n - span, m, delay, theiler)


def _radii(radii: Iterable[float] | None, m: int) -> tuple[float, ...]:
    if radii is None:  # distances grow as the root of m
        return tuple((math.sqrt(m) * np.geomspace(0.1, 0.4, 9)).tolist())
    check = partial(check_positive, "each of radii, in SDs,", high=100)
    return check_sorted_list("radii", radii, check, 2, MAX_RADII, unit="SDs")


@declare("D2", "share of pairs within the radius", scale="radius (SDs)", longest=MAX_PAIR_WINDOW)
def correlation_dimension(
    n: int, m: int = 5, delay: int = 1, theiler: int = 50, radii: Iterable[float] | None = None
) -> EstimatorPlan:
    """The correlation dimension (Grassberger and Procaccia 1983).

    A template is m samples, `delay` apart. Among the pairs of templates that start over `theiler`
    samples apart, C(r) is the share within a Euclidean distance of r times the SD. The value is the
    slope of ln C on ln r, over the radii where C is above 0, or NaN if there are fewer than two.
    The defaults are ours, with nine radii from 0.1·√m to 0.4·√m.

    Filtered noise has a finite value too, so set it beside those of gpufd.signals.surrogates.

    >>> round(gpufd.correlation_dimension(np.sin(np.arange(2048))), 1)
    1.0
    """
    embedding = _embedding(n, m, delay, theiler)
    scales = _radii(radii, embedding.m)
    return EstimatorPlan(
        CORRELATION_SUMS, (embedding, scales), Line(scales, 0, 1, degree=0, skips_zeros=True)
    )


@declare("λ", "distance between neighbours", scale="samples later", longest=MAX_PAIR_WINDOW)
def lyapunov(
    n: int, m: int = 10, delay: int = 1, theiler: int = 50, steps: int = 20
) -> EstimatorPlan:
    """The largest Lyapunov exponent (Rosenstein et al. 1993), per sample.

    A template is m samples, `delay` apart. Its neighbour is the nearest that starts over `theiler`
    samples away, and the earliest on a tie. The value is the slope, over k below `steps`, of the
    mean logarithm of their distance k samples later, with zeros left out. The defaults are ours.

    Filtered noise has a positive value too, so set it beside those of gpufd.signals.surrogates.

    >>> x = [0.3]
    >>> for _ in range(2047):  # the logistic map, whose exponent is ln 2
    ...     x.append(4 * x[-1] * (1 - x[-1]))
    >>> round(gpufd.lyapunov(x, m=2, steps=5), 2)
    0.69
    """
    steps = check_int("steps", steps, 2, MAX_STEPS)
    line = Line(tuple(range(steps)), 0, 1, skips_zeros=True, is_semilog=True)
    return EstimatorPlan(DIVERGENCE, (_embedding(n, m, delay, theiler, steps), steps), line)
