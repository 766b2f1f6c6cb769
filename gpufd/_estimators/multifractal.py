"""Multifractal analysis: how the scaling of large fluctuations differs from that of small ones."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from gpufd._engine.line_fit import VALUE
from gpufd._engine.measuring import EstimatorPlan, ExtraAxis
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, slopes
from gpufd._estimators.wavelet import TWO_MINUTES, octaves_and_line
from gpufd._ops import multifractal as moments
from gpufd._utils.checks import (
    check_choice,
    check_finite,
    check_int,
    check_positive,
    check_scales,
    check_window_length,
)
from gpufd._utils.exporting import exported

DEFAULT_Q = (-5, -3, -1, 0, 1, 3, 5)
TRAITS: dict[str, Any] = {"seconds": (30, 30), "longest": 2**22, "revision": 1}
NOT_SMOOTH_ENOUGH = "wavelet_leaders gave NaN where the signal is too rough for it: raise gamma"

Orders = Sequence[float] | float


@exported
@dataclass(frozen=True)
class MultifractalSpectrum:
    """All but `q` and `width` have an axis of q, which comes before any axis of windows."""

    q: np.ndarray
    h: Any
    tau: Any  # q·h - 1
    alpha: Any
    f: Any
    width: Any


def _plan(
    n: int,
    scales: Scales,
    q: Orders,
    order: int,
    segments: str,
    floor: float,
    fewest_q: int,
    from_h: Callable[[np.ndarray, np.ndarray], Any],
) -> EstimatorPlan:
    """`from_h` takes h as (window, q), and q."""
    order = check_int("order", order, 1, 3)
    if scales is None:
        check_window_length(n, 8 * 23, "the default range", "give smaller scales")
        scales = list(takewhile(lambda s: s <= n / 8, (round(16 * 2 ** (i / 2)) for i in count())))
    lengths = check_scales("scales", scales, order + 2)
    check_choice("segments", segments, ("both", "forward", "half"))
    needed = lengths[-1] + 1 if segments == "half" else lengths[-1]
    check_window_length(n, needed, f"a scale of {lengths[-1]}", "smaller scales")
    qs = [check_finite("each q", each, 100) for each in (q if isinstance(q, Iterable) else [q])]
    if qs != sorted(set(qs)) or not fewest_q <= len(qs) <= 256:
        raise ValueError(f"give {fewest_q} to 256 values of q, in ascending order, not {q!r}")
    if not 0 <= check_finite("floor", floor) < 1:
        raise ValueError(f"floor must be at least 0 and below 1, not {floor!r}")

    def estimate(logs: np.ndarray, _: np.ndarray) -> np.ndarray:
        h = slopes(np.log(lengths), logs.reshape(len(lengths), len(qs), -1)).T
        return np.array(from_h(h, np.array(qs)))

    arguments = lengths, tuple(qs), order, segments, float(floor)
    axis = ExtraAxis("q", tuple(int(each) if each.is_integer() else each for each in qs))
    return EstimatorPlan(
        moments.FLUCTUATION_MOMENTS, arguments, estimate, axis=axis, avoids_dropouts=floor > 0
    )


class _Spectrum(NamedTuple):
    h: np.ndarray
    tau: np.ndarray
    alpha: np.ndarray
    f: np.ndarray


def _spectrum(h: np.ndarray, q: np.ndarray) -> _Spectrum:
    tau, places = q * h - 1, np.arange(len(q))
    before, after = (places - 1).clip(0), (places + 1).clip(max=len(q) - 1)
    alpha = (tau[:, after] - tau[:, before]) / (q[after] - q[before])
    return _Spectrum(h, tau, alpha, q * alpha - tau)


@declare("h", **TRAITS)
def mfdfa(
    n: int,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
) -> EstimatorPlan:
    """Multifractal DFA (Kantelhardt et al. 2002) of a noise: h(q), along an axis of q.

    h is the slope of the q-th order mean of the segments' fluctuations, over scales from 16 to N/8
    by half octaves. Segments run "forward", from "both" ends, or overlap by "half". Those whose
    variance is at most `floor` of the largest are left out, and so are those in dropouts, which
    are runs of 16 samples or more that are flat or straight. `floor=0` keeps the latter.

    >>> gpufd.mfdfa(gpufd.signals.binomial_cascade(2**16), [256, 1024, 4096], q=[-5, 5]).round(1)
    array([1.8, 0.6])
    """
    return _plan(n, scales, q, order, segments, floor, fewest_q=1, from_h=lambda h, _: h.ravel())


@declare("width", **TRAITS)
def multifractal_width(
    n: int,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
) -> EstimatorPlan:
    """The range of alpha in multifractal_spectrum. A short monofractal has some width too.

    >>> round(gpufd.multifractal_width(gpufd.signals.binomial_cascade(2**16), [256, 4096]), 1)
    1.5
    """

    def width(h: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.ptp(_spectrum(h, q).alpha, axis=1)

    plan = _plan(n, scales, q, order, segments, floor, fewest_q=2, from_h=width)
    return replace(plan, axis=None)


def _as_spectrum(
    plan: EstimatorPlan, values: np.ndarray, axis: int, labelled: Callable[..., Any]
) -> Any:
    assert plan.axis
    h, tau, alpha, f = values
    width = labelled(np.ptp(alpha, axis=axis), without=True)
    q = np.array(plan.axis.labels)
    return MultifractalSpectrum(q, labelled(h), labelled(tau), labelled(alpha), labelled(f), width)


@declare("h", record=_as_spectrum, **TRAITS)
def multifractal_spectrum(
    n: int,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
) -> EstimatorPlan:
    """mfdfa's `h` with all that follows from it: `q`, `tau`, `alpha`, `f` and `width`.

    tau = q·h - 1, alpha is its slope by central differences, and f = q·alpha - tau.

    >>> gpufd.multifractal_spectrum(gpufd.signals.fgn(4096, 0.5, size=3, seed=0)).f[:, 3]
    array([1., 1., 1.])
    """

    def quantities(h: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.reshape(_spectrum(h, q), (len(_Spectrum._fields), -1))

    plan = _plan(n, scales, q, order, segments, floor, fewest_q=2, from_h=quantities)
    return replace(plan, quantities=("mass_exponent", "alpha", "f"))


def _doubts_of_roughness(found: np.ndarray) -> Iterator[str]:
    if (np.isnan(found[VALUE]) & (found[-1] <= 0)).any():
        yield NOT_SMOOTH_ENOUGH


@declare("cumulant", seconds=TWO_MINUTES, longest=2**24, revision=1)
def wavelet_leaders(
    n: int,
    j1: int = 3,
    j2: int = 6,
    p: float = 2,
    gamma: float = 1,
    wavelet: str = "db3",
    weights: str = "count",
) -> EstimatorPlan:
    """The log-cumulants c1, c2 and c3 of a path's wavelet p-leaders, along an axis of three.

    c1 is the typical exponent, plus `gamma`, the order of integration that makes the path smooth
    enough. c2 is 0 for a monofractal and negative otherwise. `p` may be infinite. A path that is
    still too rough gives NaN and a warning. Leaders that reach a dropout are left out: see mfdfa.

    >>> abs(gpufd.wavelet_leaders(gpufd.signals.fbm(2**17, 0.7, seed=0), 5, 9, gamma=0)).round(1)
    array([0.7, 0. , 0. ])
    """
    octaves, _ = octaves_and_line(n, 4, j1, j2, wavelet, weights, None)
    p = p if p == math.inf else check_positive("p", p, 16)
    if not 0 <= check_finite("gamma", gamma) <= 4:
        raise ValueError(f"gamma must be from 0 to 4, not {gamma!r}")
    j = np.array(octaves, float)

    def estimate(table: np.ndarray, _: np.ndarray) -> np.ndarray:
        sizes, leaders, *cumulants = table.reshape(len(j), len(moments.LEADER_ROWS), -1).swapaxes(
            0, 1
        )
        eta = slopes(j, np.log2(sizes))
        if p < math.inf:  # for the octaves below the first, which a sampled signal lacks
            cumulants[0] = (
                cumulants[0]
                - np.log(np.expm1(-j[:, None] * eta * math.log(2)) / np.expm1(-eta * math.log(2)))
                / p
            )
        found = [slopes(j, each, leaders if weights == "count" else None) for each in cumulants]
        values = np.where(eta > 0, found, np.nan).T / math.log(2)
        return np.array([values.ravel(), eta.repeat(3)])

    arguments = wavelet, octaves[0], octaves[-1], float(p), float(gamma)
    axis = ExtraAxis("cumulant", ("c1", "c2", "c3"))
    return EstimatorPlan(
        moments.LEADER_MOMENTS,
        arguments,
        estimate,
        check=_doubts_of_roughness,
        axis=axis,
        avoids_dropouts=True,
    )
