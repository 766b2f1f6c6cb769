"""The estimators as Python functions of an array."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufd._api import single_series
from gpufd._api.call import ArrayCall
from gpufd._api.docstrings import compose_docstring
from gpufd._backends import with_cpu_fallback
from gpufd._engine import line_fit
from gpufd._engine.plan import Detail
from gpufd._engine.registry import Estimator, get_estimator, make_hashable
from gpufd._inputs.labelled import Axis
from gpufd._utils.checks import check_taus
from gpufd._utils.exporting import exported

# An estimator returns this array, or a float for one series, or an object like its input. With
# Any in the union, editors offer the array's methods and callers need no cast for the others.
Estimate = NDArray[np.float64] | Any


@exported
@dataclass(frozen=True)
class Fit:
    """The straight line behind an estimate, as `gpufd.fit` returns it.

    The line is ln(curve) = intercept + slope · ln(scales). For `lyapunov`, the scales are its
    steps, and the line is on those and not on their logarithms. Below, (...) is the shape of the
    estimator's result, with any axis of windows. An attribute with no axis is a plain number.

    Attributes
    ----------
    value : float or ndarray, shape (...)
        The estimate, as the estimator's own function gives it.
    stderr : float or ndarray, shape (...)
        The standard error of `value`, from the scatter of the points around the line.
    r_squared : float or ndarray, shape (...)
        The share of the variance of ln(curve) that the line explains.
    slope, intercept : float or ndarray, shape (...)
        The coefficients of the line.
    slope_stderr, intercept_stderr : float or ndarray, shape (...)
        Their standard errors.
    region : ndarray, shape (..., 2)
        The smallest and the largest scale that the line was fitted on.
    curve : ndarray, shape (..., n_scales)
        The estimator's statistic at each scale, such as Higuchi's curve length.
    scales : ndarray, shape (n_scales,)
        The scales, in samples, or in standard deviations for `correlation_dimension`.
    has_region : bool or ndarray of bool, shape (...)
        Whether the fit was held to a region. It is false if none was asked for, or none was found.

    Examples
    --------
    >>> line = gpufd.fit("higuchi", np.arange(100.0), kmax=3)
    >>> round(line.value, 6), round(line.slope, 6), line.region.tolist()
    (1.0, -1.0, [1, 3])
    """

    value: Any
    stderr: Any
    r_squared: Any
    slope: Any
    intercept: Any
    slope_stderr: Any
    intercept_stderr: Any
    region: Any
    curve: Any
    scales: np.ndarray
    has_region: Any = None


def make_public_function(estimator: Estimator) -> Callable[..., Estimate]:
    """Return the function that users call, such as `gpufd.higuchi`, for a declared estimator."""

    @with_cpu_fallback
    def measure_array(
        x: Any,
        args: tuple[Any, ...],
        parameters: dict[str, Any],
        *,
        axis: Axis,
        window: int | str | None,
        step: int | str | None,
        rate: float | None,
        backend: str,
    ) -> Estimate:
        """Measure input of any kind and shape."""
        if estimator.needs_rate:  # which may have been given by position
            parameters = estimator.bind(args, parameters | ({} if rate is None else {"rate": rate}))
            args = ()
            rate = parameters["rate"]
        call = ArrayCall(estimator, x, axis, window, step, backend, rate)
        return call.value(call.plan(args, parameters))

    def function(
        x: Any,
        *args: Any,
        axis: Axis = None,
        window: int | str | None = None,
        step: int | str | None = None,
        rate: float | None = None,
        backend: str = "auto",
        **parameters: Any,
    ) -> Any:
        """Measure `x`, by a shortcut if it is one short series.

        Such a call takes microseconds, so the shortcut is written out here to save a call.
        """
        is_one_series = type(x) is np.ndarray and x.ndim == 1 and axis in (None, -1)
        is_taken_whole = window is None and step is None
        if is_one_series and is_taken_whole and rate is None and type(backend) is str:
            if args or parameters:  # they become the key of a cache
                args = tuple(map(make_hashable, args))
                for name, value in parameters.items():
                    parameters[name] = make_hashable(value)
            measure_series = single_series.recent.prepared(
                estimator, backend, len(x), x.dtype, *args, **parameters
            )
            if measure_series:
                return measure_series(x)
        return measure_array(
            x, args, parameters, axis=axis, window=window, step=step, rate=rate, backend=backend
        )

    function.__signature__ = _make_signature(function, estimator)  # type: ignore[attr-defined]
    function.__name__ = estimator.name
    function.__qualname__ = estimator.name
    function.__doc__ = compose_docstring(estimator)
    function.__module__ = "gpufd"  # as `exported` would, without its cost in a loop of short calls
    return function


def _make_signature(function: Callable[..., Any], estimator: Estimator) -> inspect.Signature:
    """Return the function's signature, with the estimator's parameters for its starred ones."""
    shared = inspect.signature(function).parameters
    keywords = [
        parameter
        for name, parameter in shared.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in estimator.signature.parameters
    ]
    return inspect.Signature([shared["x"], *estimator.signature.parameters.values(), *keywords])


@exported
@with_cpu_fallback
def fit(
    estimator: str | Callable[..., Any],
    x: Any,
    *,
    axis: Axis = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
    **parameters: Any,
) -> Fit:
    """Compute an estimate together with the curve and the straight line behind it.

    Most estimators measure a statistic at several scales, and take the slope of a least-squares
    line through its logarithms. The estimate means something only where that curve is straight,
    which this function lets you check. Estimators that fit no single line, such as `katz`, are
    refused with a ValueError.

    Parameters
    ----------
    estimator : str or function
        One of gpufd's estimators, such as "higuchi" or `gpufd.higuchi`.
    x : array_like, shape (..., n_times)
        The signals, in any form that the estimator takes.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, if it is needed and `x` does not know it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.
    **parameters
        The estimator's own parameters, such as ``kmax=42``.

    Returns
    -------
    fit : Fit
        The estimate, the line and its errors, each with the shape (...) of the estimator's result,
        and the curve, of shape (..., n_scales).

    Examples
    --------
    >>> line = gpufd.fit("higuchi", np.arange(100.0), kmax=3)
    >>> line.scales, line.curve.round(6)
    (array([1, 2, 3]), array([99. , 49.5, 33. ]))
    """
    call = ArrayCall(get_estimator(estimator), x, axis, window, step, backend, rate)
    plan = call.plan((), parameters)
    if not isinstance(plan.estimate, line_fit.Line):
        name = call.estimator.name
        raise ValueError(f"{name} comes from a formula and fits no line: call gpufd.{name}")
    (table,) = call.measure_tables([plan], Detail.EVERYTHING)

    value, stderr, r_squared = table[: line_fit.HAS_REGION]
    slope, intercept, slope_stderr, intercept_stderr = table[line_fit.SLOPE : line_fit.FIRST]
    scales = np.array(plan.estimate.scales)
    region_indices = np.nan_to_num(table[line_fit.FIRST : line_fit.CURVE]).astype(int)
    curve = np.exp(table[line_fit.CURVE :])
    like_input = call.rows.result
    return Fit(
        value=like_input(value),
        stderr=like_input(stderr),
        r_squared=like_input(r_squared),
        slope=like_input(slope),
        intercept=like_input(intercept),
        slope_stderr=like_input(slope_stderr),
        intercept_stderr=like_input(intercept_stderr),
        region=like_input(np.moveaxis(scales[region_indices], 0, -1)),
        curve=like_input(np.moveaxis(curve, 0, -1)),
        scales=scales,
        has_region=like_input(table[line_fit.HAS_REGION]) == 1,
    )


@exported
@with_cpu_fallback
def multiscale(
    estimator: str | Callable[..., Any],
    x: Any,
    taus: int | Iterable[int] = 10,
    *,
    axis: Axis = None,
    window: int | str | None = None,
    step: int | str | None = None,
    rate: float | None = None,
    backend: str = "auto",
    **parameters: Any,
) -> Any:
    """Compute an estimator on each window at several levels of coarse-graining.

    Coarse-graining by tau replaces each block of tau samples with its mean. With "sample_entropy",
    this is the multiscale entropy of Costa et al.

    Parameters
    ----------
    estimator : str or function
        One of gpufd's estimators, such as "higuchi" or `gpufd.higuchi`.
    x : array_like, shape (..., n_times)
        The signals, in any form that the estimator takes.
    taus : int or iterable of int, default 10
        The lengths of the blocks, in samples. A number stands for all from 1 to that number. A
        list is taken in ascending order.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    window : int or str, optional
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
        By default each series is one window.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    rate : float, optional
        The sampling rate in Hz, if it is needed and `x` does not know it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.
    **parameters
        The estimator's own parameters, such as ``kmax=42``.

    Returns
    -------
    values : ndarray, shape (..., n_taus)
        The estimator's result, with a further last axis of taus, after any axis of windows. Of an
        estimator with several quantities, such as `multifractal_spectrum`, it is the first.

    References
    ----------
    Costa, Goldberger and Peng (2002), Physical Review Letters 89, 068102.
    doi:10.1103/PhysRevLett.89.068102

    Examples
    --------
    >>> gpufd.multiscale("higuchi", np.arange(1000.0), 3).round(6)
    array([1., 1., 1.])
    """
    call = ArrayCall(get_estimator(estimator), x, axis, window, step, backend, rate)
    taus = check_taus(taus)
    plans = [call.plan((), parameters, tau) for tau in taus]
    tables = call.measure_tables(plans, Detail.VALUES)
    values = np.stack([table[line_fit.VALUE] for table in tables], axis=-1)
    return call.result(values, plans[0], tau=list(taus))


@with_cpu_fallback
def compute_quantities(
    name: str, x: Any, taus: Iterable[int] = (1,), *, backend: Any = "auto", **parameters: Any
) -> np.ndarray:
    """Compute an estimator's value and its further quantities, with each series as one window.

    These are what a run would store. The shape is (n_taus, n_quantities, ...), where the value is
    the first quantity, and (...) is its shape.
    """
    call = ArrayCall(get_estimator(name), x, axis=None, window=None, step=None, backend=backend)
    plans = [call.plan((), parameters, tau) for tau in taus]
    tables = np.array(call.measure_tables(plans, Detail.VALUES))
    n_quantities = 1 + len(plans[0].quantities)
    return tables[:, :n_quantities]
