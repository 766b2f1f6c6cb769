"""Multifractal DFA: how the scaling of large fluctuations differs from that of small ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpufd._engine.plan import EstimatorPlan, ExtraAxis
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, fit_slopes
from gpufd._ops.multifractal import FLUCTUATION_MOMENTS
from gpufd._utils.checks import (
    check_choice,
    check_finite,
    check_int,
    check_scales,
    check_window_length,
)
from gpufd._utils.exporting import exported

Orders = Sequence[float] | float

DEFAULT_Q = (-5, -3, -1, 0, 1, 3, 5)

_declare_mfdfa = partial(declare, seconds=(30, 30), longest=2**22, revision=1)


@exported
@dataclass(frozen=True)
class MultifractalSpectrum:
    """The result of `multifractal_spectrum`.

    If the call had a `window`, each attribute but `q` has a further last axis of windows.

    Attributes
    ----------
    q : ndarray, shape (n_q,)
        The orders of the moments.
    h : ndarray, shape (..., n_q)
        The generalized Hurst exponents, as `mfdfa` gives them.
    tau : ndarray, shape (..., n_q)
        The mass exponents, q·h - 1.
    alpha : ndarray, shape (..., n_q)
        The singularity strengths, which are the slope of `tau` on `q`.
    f : ndarray, shape (..., n_q)
        The singularity spectrum, q·alpha - tau.
    width : float or ndarray, shape (...)
        The range of `alpha`.

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, size=3, seed=0)
    >>> spectrum = gpufd.multifractal_spectrum(noise)
    >>> spectrum.q.tolist(), spectrum.alpha.shape, spectrum.width.shape
    ([-5, -3, -1, 0, 1, 3, 5], (3, 7), (3,))
    """

    q: np.ndarray
    h: Any
    tau: Any
    alpha: Any
    f: Any
    width: Any


@_declare_mfdfa("h")
def mfdfa(
    n: int,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
) -> EstimatorPlan:
    """Compute the generalized Hurst exponents h(q) of a noise by multifractal DFA.

    The running sum of the window's N samples is cut into segments, and a polynomial is removed
    from each. F(q) is the power mean, of order q, of the segments' root mean squares, and the
    geometric mean for q = 0. h(q) is the slope of ln F(q) on the logarithm of the segments' length.
    On a path, such as raw EEG, it is higher by 1. A window may have up to 2²² samples.

    Segments in dropouts are left out, since they would decide the negative orders. A dropout is a
    run of 16 samples or more that is flat or straight.

    Parameters
    ----------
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

    Returns
    -------
    h : ndarray, shape (..., n_q)
        The exponent at each order.

    References
    ----------
    Kantelhardt et al. (2002), Physica A 316, 87. doi:10.1016/S0378-4371(02)01383-3

    Examples
    --------
    >>> cascade = gpufd.signals.binomial_cascade(2**16)
    >>> gpufd.mfdfa(cascade, scales=[256, 1024, 4096], q=[-5, 5]).round(1)
    array([1.8, 0.6])
    """

    def flatten(h: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return h(q) itself, window after window. Only the other summaries need `q`."""
        return h.ravel()

    return _plan_mfdfa(n, scales, q, order, segments, floor, min_orders=1, summarize=flatten)


@_declare_mfdfa("width")
def multifractal_width(
    n: int,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
) -> EstimatorPlan:
    """Compute the width of the multifractal spectrum of a noise.

    It is the largest minus the smallest `alpha` of `multifractal_spectrum`. A short monofractal
    has some width too, so compare it with that of `gpufd.signals.fgn` of the window's length N. A
    window may have up to 2²² samples.

    Parameters
    ----------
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

    Returns
    -------
    width : float or ndarray, shape (...)
        The range of alpha.

    References
    ----------
    Kantelhardt et al. (2002), Physica A 316, 87. doi:10.1016/S0378-4371(02)01383-3

    Examples
    --------
    >>> cascade = gpufd.signals.binomial_cascade(2**16)
    >>> round(gpufd.multifractal_width(cascade, scales=[256, 4096]), 1)
    1.5
    """

    def measure_width(h: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return each window's range of alpha, given h(q) as (n_windows, n_q)."""
        return np.ptp(_compute_spectrum(h, q).alpha, axis=1)

    plan = _plan_mfdfa(n, scales, q, order, segments, floor, min_orders=2, summarize=measure_width)
    return replace(plan, axis=None)


def _make_multifractal_spectrum(
    plan: EstimatorPlan, quantities: np.ndarray, q_axis: int, label: Callable[..., Any]
) -> MultifractalSpectrum:
    """Make the result of `multifractal_spectrum` from its stacked h, tau, alpha and f.

    `label` gives an array the form of the user's input.
    """
    assert plan.axis
    h, tau, alpha, f = quantities
    return MultifractalSpectrum(
        q=np.array(plan.axis.labels),
        h=label(h),
        tau=label(tau),
        alpha=label(alpha),
        f=label(f),
        width=label(np.ptp(alpha, axis=q_axis), has_extra_axis=False),
    )


@_declare_mfdfa("h", record=_make_multifractal_spectrum)
def multifractal_spectrum(
    n: int,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
) -> EstimatorPlan:
    """Compute the multifractal spectrum of a noise by multifractal DFA.

    From the exponents h(q) of `mfdfa`, the mass exponent is tau = q·h - 1. The singularity
    strength alpha is the slope of tau on q, by central differences, and the spectrum is
    f = q·alpha - tau. The window's length N may be up to 2²² samples.

    Parameters
    ----------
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

    Returns
    -------
    spectrum : MultifractalSpectrum
        It has the orders `q`, then `h`, `tau`, `alpha` and `f`, of shape (..., n_q), and `width`,
        of shape (...).

    References
    ----------
    Kantelhardt et al. (2002), Physica A 316, 87. doi:10.1016/S0378-4371(02)01383-3

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, size=3, seed=0)
    >>> gpufd.multifractal_spectrum(noise).f[:, 3]  # at q = 0
    array([1., 1., 1.])
    """

    def tabulate(h: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return a row for each quantity of the spectrum that follows from h(q)."""
        spectrum = _compute_spectrum(h, q)
        return np.reshape(spectrum, (len(spectrum), -1))

    plan = _plan_mfdfa(n, scales, q, order, segments, floor, min_orders=2, summarize=tabulate)
    return replace(plan, quantities=("mass_exponent", "alpha", "f"))


def _plan_mfdfa(
    n: int,
    scales: Scales,
    q: Orders,
    order: int,
    segments: str,
    floor: float,
    *,
    min_orders: int,
    summarize: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> EstimatorPlan:
    """Plan an estimator that is a function of h(q).

    `summarize` takes h, shaped (n_windows, n_q), and q, and returns the estimator's values.
    """
    order = check_int("order", order, 1, 3)
    if scales is None:
        scales = _list_default_scales(n)
    lengths = check_scales("scales", scales, order + 2)
    check_choice("segments", segments, ("both", "forward", "half"))
    min_samples = lengths[-1] + 1 if segments == "half" else lengths[-1]
    check_window_length(n, min_samples, f"a scale of {lengths[-1]}", "smaller scales")
    q_values = _check_orders(q, min_orders)
    if not 0 <= check_finite("floor", floor) < 1:
        raise ValueError(f"floor must be at least 0 and below 1, not {floor!r}")

    def estimate(log_fluctuations: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Fit h(q) to the fluctuations at each length and q, and summarise it.

        The scaled windows' `unit` is not needed, as it changes no slope.
        """
        curves = log_fluctuations.reshape(len(lengths), len(q_values), -1)
        h = fit_slopes(np.log(lengths), curves).T
        return np.array(summarize(h, np.array(q_values)))

    q_labels = tuple(int(value) if value.is_integer() else value for value in q_values)
    return EstimatorPlan(
        FLUCTUATION_MOMENTS,
        (lengths, q_values, order, segments, float(floor)),
        estimate,
        axis=ExtraAxis("q", q_labels),
        avoids_dropouts=floor > 0,  # a floor of 0 is the user's way to keep them
    )


def _list_default_scales(n: int) -> list[int]:
    """Return the lengths 16, 23, 32, 45 and so on, by half octaves, up to n/8."""
    check_window_length(n, 8 * 23, "the default range", "give smaller scales")  # for two lengths
    scales: list[int] = []
    scale = 16
    while scale <= n / 8:
        scales.append(scale)
        scale = round(16 * 2 ** (len(scales) / 2))
    return scales


def _check_orders(q: Orders, min_orders: int) -> tuple[float, ...]:
    """Return one order or several as floats, if they ascend and there are enough of them."""
    listed = q if isinstance(q, Iterable) else [q]
    orders = [check_finite("each q", value, 100) for value in listed]
    if orders != sorted(set(orders)) or not min_orders <= len(orders) <= 256:
        raise ValueError(f"give {min_orders} to 256 values of q, in ascending order, not {q!r}")
    return tuple(orders)


class _SpectrumArrays(NamedTuple):
    """The quantities of a multifractal spectrum in their stored order, each (n_windows, n_q)."""

    h: np.ndarray
    tau: np.ndarray
    alpha: np.ndarray
    f: np.ndarray


def _compute_spectrum(h: np.ndarray, q: np.ndarray) -> _SpectrumArrays:
    """Return the Legendre transform of h(q), where `h` is (n_windows, n_q)."""
    tau = q * h - 1
    # The differences are central, but one-sided at the first and the last order.
    indices = np.arange(len(q))
    before = (indices - 1).clip(0)
    after = (indices + 1).clip(max=len(q) - 1)
    alpha = (tau[:, after] - tau[:, before]) / (q[after] - q[before])
    return _SpectrumArrays(h, tau, alpha, f=q * alpha - tau)
