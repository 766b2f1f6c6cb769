"""The estimators as Python functions of an array."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from gpufd._api import single_series
from gpufd._api.call import ArrayCall
from gpufd._backends import with_cpu_fallback
from gpufd._engine import line_fit as line
from gpufd._engine import measuring as engine
from gpufd._engine.registry import Estimator, get_estimator, make_hashable
from gpufd._inputs.labelled import Axis
from gpufd._utils.checks import check_taus
from gpufd._utils.exporting import exported

_COMMON_DOC = """
    `x` is an array (NumPy or CuPy) or an object of MNE, xarray or pandas. Time is along `axis`,
    which defaults to the one named time, or else the last. With `window` the result gains a
    last axis of whole windows, `step` apart, which defaults to it. Both count samples, or are
    times such as "4s" if x knows its rate. A window that is flat or not finite gives NaN.
    `backend` is "auto", "cuda", "native" or "numpy".
    """


# A float for one series, a CuPy array for CuPy, and otherwise this. Any spares callers a cast.
Estimate = NDArray[np.float64] | Any


class Windowing(TypedDict, total=False):
    """The options that every estimator takes."""

    axis: Axis
    window: int | str | None
    step: int | str | None
    backend: str


@exported
@dataclass(frozen=True)
class Fit:
    """The line ln(curve) = intercept + slope · ln(scales) behind an estimate.

    All but `scales` have the estimate's shape. `curve` adds an axis of scales, and `region` one of
    two: the smallest and largest scale that the line was fitted on. `stderr` is that of `value`.
    `has_region` is false where no region was asked for or found. For lyapunov, the scales are its
    steps, and the line is on those and not on their logarithms.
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


def as_function(estimator: Estimator) -> Callable[..., Estimate]:
    @with_cpu_fallback
    def on_windows(x: Any, args: Any, parameters: Any, *, backend: str, **windowing: Any) -> Any:
        call = ArrayCall(estimator, x, backend=backend, **windowing)
        return call.value(call.plan(args, parameters))

    def function(
        x: Any,
        *args: Any,
        axis: Axis = None,
        window: int | str | None = None,
        step: int | str | None = None,
        backend: str = "auto",
        **parameters: Any,
    ) -> Any:
        is_one_series = type(x) is np.ndarray and x.ndim == 1 and axis in (None, -1)
        if is_one_series and window is step is None and type(backend) is str:
            if args or parameters:
                args = tuple(map(make_hashable, args))
                for key, value in parameters.items():
                    parameters[key] = make_hashable(value)
            estimate = single_series.recent.prepared(
                estimator, backend, len(x), x.dtype, *args, **parameters
            )
            if estimate:
                return estimate(x)
        return on_windows(x, args, parameters, axis=axis, window=window, step=step, backend=backend)

    x, _, *common, _ = inspect.signature(function).parameters.values()
    listed = [x, *estimator.signature.parameters.values(), *common]
    function.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    function.__name__ = function.__qualname__ = estimator.name
    function.__module__ = "gpufd"
    function.__doc__ = "\n\n".join(
        map(inspect.cleandoc, [estimator.declaration.__doc__ or "", _COMMON_DOC])
    )
    return function


@with_cpu_fallback
def fit(
    estimator: str | Callable[..., Any],
    x: Any,
    *,
    axis: Axis = None,
    window: int | str | None = None,
    step: int | str | None = None,
    backend: str = "auto",
    **parameters: Any,
) -> Fit:
    """The whole fit behind an estimator, given by name or as its function.

    >>> line = gpufd.fit("higuchi", np.arange(100.0), kmax=3)
    >>> line.scales, line.curve.round(6)
    (array([1, 2, 3]), array([99. , 49.5, 33. ]))
    """
    call = ArrayCall(get_estimator(estimator), x, axis, window, step, backend)
    plan = call.plan((), parameters)
    if not isinstance(plan.estimate, line.Line):
        name = call.estimator.name
        raise ValueError(f"{name} comes from a formula and fits no line: call gpufd.{name}")
    (table,) = call.tables([plan], engine.EVERYTHING)
    scales = np.array(plan.estimate.scales)
    region = scales[np.nan_to_num(table[line.FIRST : line.CURVE]).astype(int)]
    with_axis = (np.moveaxis(rows, 0, -1) for rows in (region, np.exp(table[line.CURVE :])))
    fields = *table[: line.HAS_REGION], *table[line.SLOPE : line.FIRST], *with_axis
    has_region = call.rows.result(table[line.HAS_REGION]) == 1
    return Fit(*map(call.rows.result, fields), scales, has_region)  # type: ignore[call-arg]


@with_cpu_fallback
def multiscale(
    estimator: str | Callable[..., Any],
    x: Any,
    taus: int | Iterable[int] = 10,
    *,
    axis: Axis = None,
    window: int | str | None = None,
    step: int | str | None = None,
    backend: str = "auto",
    **parameters: Any,
) -> Any:
    """An estimator on each window coarse-grained by tau = 1..`taus`, as a last axis.

    `taus` may also list the scales, which are taken in ascending order. Of an estimator with
    several quantities, such as multifractal_spectrum, it gives the first.

    >>> gpufd.multiscale("higuchi", np.arange(1000.0), 3).round(6)
    array([1., 1., 1.])
    """
    call = ArrayCall(get_estimator(estimator), x, axis, window, step, backend)
    scales = check_taus(taus)
    plans = [call.plan((), parameters, tau) for tau in scales]
    values = np.stack([table[0] for table in call.tables(plans, engine.VALUES)], -1)
    return call.result(values, plans[0], tau=list(scales))


@with_cpu_fallback
def every_quantity(
    name: str, x: Any, taus: Iterable[int] = (1,), *, backend: Any = "auto", **parameters: Any
) -> np.ndarray:
    """All that a run would store of whole rows, as (tau, quantity, *the estimate's shape)."""
    call = ArrayCall(get_estimator(name), x, None, None, None, backend)
    plans = [call.plan((), parameters, tau) for tau in taus]
    return np.array(call.tables(plans, engine.VALUES))[:, : 1 + len(plans[0].quantities)]
