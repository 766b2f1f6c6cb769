"""Measures of the cloud of a window's embedding vectors, which mean little without surrogates."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from gpufd._engine.line_fit import Line
from gpufd._engine.plan import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._ops.pairs import CORRELATION_SUMS, DIVERGENCE, MAX_PAIR_WINDOW, MAX_RADII, Embedding
from gpufd._utils.checks import check_int, check_positive, check_sorted_list, check_window_length

MAX_STEPS = 1024


@declare("D2", "share of pairs within the radius", scale="radius (SDs)", longest=MAX_PAIR_WINDOW)
def correlation_dimension(
    n: int, m: int = 5, delay: int = 1, theiler: int = 50, radii: Iterable[float] | None = None
) -> EstimatorPlan:
    """Compute the correlation dimension of Grassberger and Procaccia.

    An embedding vector is m samples that lie `delay` apart. C(r) is the share of the pairs of
    vectors that are within a Euclidean distance of r times the window's standard deviation (SD).
    The dimension is the slope of ln C(r) on ln r, over the radii at which C(r) is above 0. The
    defaults are gpufd's own. A window may have up to 2¹⁷ samples.

    Filtered noise has a finite dimension too, so compare it with `gpufd.signals.surrogates`.

    Parameters
    ----------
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

    Returns
    -------
    dimension : float or ndarray, shape (...)
        The correlation dimension, or NaN if fewer than two radii hold a pair.

    References
    ----------
    Grassberger and Procaccia (1983), Physical Review Letters 50, 346.

    Examples
    --------
    >>> round(gpufd.correlation_dimension(np.sin(np.arange(2048))), 1)
    1.0
    """
    embedding = _make_embedding(n, m, delay, theiler)
    radii = _choose_radii(radii, embedding.m)
    line = Line(radii, offset=0, factor=1, degree=0, skips_zeros=True)
    return EstimatorPlan(CORRELATION_SUMS, (embedding, radii), line)


@declare("λ", "distance between neighbours", scale="samples later", longest=MAX_PAIR_WINDOW)
def lyapunov(
    n: int, m: int = 10, delay: int = 1, theiler: int = 50, steps: int = 20
) -> EstimatorPlan:
    """Compute the largest Lyapunov exponent by Rosenstein's method.

    An embedding vector is m samples that lie `delay` apart. Each is paired with its nearest
    neighbour, or with the earliest of several that are equally near. The exponent is the slope, on
    k, of the mean logarithm of the pairs' distances k samples later. Distances of zero are left
    out. The defaults are gpufd's own. A window may have up to 2¹⁷ samples.

    Filtered noise has a positive exponent too, so compare it with `gpufd.signals.surrogates`.

    Parameters
    ----------
    m : int, default 10
        The embedding dimension, from 1 to 32.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    theiler : int, default 50
        The Theiler window. A neighbour must start more than this many samples away.
    steps : int, default 20
        The number of points on the line, from 2 to 1,024: k runs from 0 to steps - 1 samples.

    Returns
    -------
    exponent : float or ndarray, shape (...)
        The exponent per sample. Multiply it by the sampling rate to have it per second.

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
    steps = check_int("steps", steps, 2, MAX_STEPS)
    embedding = _make_embedding(n, m, delay, theiler, steps)
    line = Line(tuple(range(steps)), offset=0, factor=1, skips_zeros=True, is_semilog=True)
    return EstimatorPlan(DIVERGENCE, (embedding, steps), line)


def _make_embedding(n: int, m: int, delay: int, theiler: int, steps: int = 1) -> Embedding:
    """Return the embedding whose vectors can all be followed for `steps` within `n` samples.

    The window must be long enough for every vector to have a partner beyond the Theiler window.
    """
    m = check_int("m", m, 1, 32)
    delay = check_int("delay", delay, 1)
    theiler = check_int("theiler", theiler, 0)
    # The steps from a vector's first sample to the last that is read in following it.
    span = (m - 1) * delay + steps - 1
    settings = f"m={m}, delay={delay}, theiler={theiler}"
    if steps > 1:
        settings += f", steps={steps}"
    check_window_length(n, span + 2 * theiler + 2, settings, "smaller ones")
    return Embedding(n - span, m, delay, theiler)


def _choose_radii(radii: Iterable[float] | None, m: int) -> tuple[float, ...]:
    """Return the user's radii in ascending order, or else the default ones, in SDs."""
    if radii is None:
        default_radii = math.sqrt(m) * np.geomspace(0.1, 0.4, 9)  # distances grow as √m
        return tuple(default_radii.tolist())
    check_radius = partial(check_positive, "each of radii, in SDs,", high=100)
    return check_sorted_list("radii", radii, check_radius, 2, MAX_RADII, unit="SDs")
