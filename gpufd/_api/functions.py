"""The estimators as Python functions of an array."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from gpufd import _backends
from gpufd._api import single_series
from gpufd._backends import with_cpu_fallback
from gpufd._backends.base import in_halves
from gpufd._engine import line_fit as line
from gpufd._engine import measuring as engine
from gpufd._engine.batch import LONGEST_WHOLE, Windows
from gpufd._engine.measuring import Measured, Plan
from gpufd._engine.registry import Estimator, hashable, look_up
from gpufd._inputs.arrays import Rows
from gpufd._inputs.labelled import Axis, needed_rate
from gpufd._inputs.mne_objects import warn_of_breaks
from gpufd._inputs.window_lengths import window_and_step
from gpufd._utils.caching import cached_arrays
from gpufd._utils.checks import WindowTooShort, coarse_scales
from gpufd._utils.errors import warn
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


@cached_arrays
def _layout(rows: int, channels: int, length: int, windows: int, step: int) -> Any:
    """Starts and gains of a block's windows, in the order (row, window, channel)."""
    first = np.arange(rows * channels).reshape(rows, 1, channels) * length
    starts = (first + np.arange(windows)[:, None] * step).reshape(-1)
    return starts, np.ones(len(starts))


class _Call:
    """One array, cut into windows."""

    def __init__(
        self, estimator: Estimator, x: Any, axis: Axis, window: Any, step: Any, backend: Any
    ) -> None:
        self.estimator, self._backend, self._x = estimator, backend, x
        self.windowed = window is not None
        if window is None and step is not None:
            raise ValueError("step needs a window: give both, in samples")
        self.n, self.step = window_and_step(window, step, x) if self.windowed else (1, 1)
        joint, only_eeg = bool(estimator.axes), "component" in estimator.axes
        self.rows = rows = Rows(x, axis, joint, only_eeg)
        self._is_placed = False
        warn_of_breaks(x, estimator.name, self.n if self.windowed else None, self.step)
        if window is None:
            self.n, self.windows = rows.length, 1
            return
        if self.n > rows.length:
            raise WindowTooShort(
                f"window={self.n} is longer than the {rows.length} samples along the time axis: "
                "use a shorter window, or check the axis"
            )
        self.windows = (rows.length - self.n) // self.step + 1

    def plan(self, args: tuple[Any, ...], parameters: Mapping[str, Any], tau: int = 1) -> Plan:
        if self.estimator.needs_rate:
            bound = self.estimator.bind(args, parameters)
            args, parameters = (), bound | {"rate": needed_rate(self._x, bound["rate"])}
        plan = self.estimator.plan(self.n, self.rows.channels, args, parameters, tau)
        if not self._is_placed:
            self._place(plan)
        if plan.pools_region:
            blocks = self._measure([plan], engine.EVERYTHING)
            return plan.in_mean_region(measured.tables[0] for measured in blocks)
        return plan

    def _place(self, plan: Plan) -> None:
        count = self.rows.count * self.rows.channels * self.windows
        is_long = self.n > LONGEST_WHOLE
        has_few_windows = count < _backends.FEWEST_WINDOWS_FOR_A_GPU and not is_long
        is_small = has_few_windows or count * self.n < _backends.FEWEST_FOR_A_GPU
        if plan.statistic.takes_every_pair:  # which fill a GPU even if they are one window's
            is_small = count * self.n**2 < _backends.FEWEST_PAIRS_FOR_A_GPU
        self.rows.place(self._backend, is_small, plan.statistic.is_serial(self.n))
        self._is_placed = True

    def _block(self, rows: range, windows: range, plans: list[Plan], kept: int | None) -> Measured:
        source, backend = self.rows, self.rows.backend
        start, stop = windows.start * self.step, windows[-1] * self.step + self.n
        if len(windows) == self.windows:
            stop = source.length  # whole rows need no copy
        starts, gains = _layout(len(rows), source.channels, stop - start, len(windows), self.step)
        with backend.scope():
            cut = Windows(source.block(rows, start, stop), starts, gains, self.n, source.channels)
            return engine.measure_batch(backend, cut, plans, kept)

    def _measure(self, plans: list[Plan], kept: int | None) -> Iterable[Measured]:
        backend, rows, windows = self.rows.backend, range(self.rows.count), range(self.windows)
        size = engine.windows_per_batch(
            backend, backend.batch_samples(), self.n, self.rows.channels, self.step
        )
        size = min(size, engine.most_windows(backend, plans, self.n))

        def of_rows(some: range) -> Measured:
            if len(some) == 1:
                return engine.joined(of_windows((some, windows)))
            return self._block(some, windows, plans, kept)

        def of_windows(task: tuple[range, range]) -> list[Measured]:
            return list(in_halves(lambda some: self._block(task[0], some, plans, kept), task[1]))

        def work(task: tuple[range, range]) -> Measured:
            whole_rows = len(task[0]) > 1
            return engine.joined(
                list(in_halves(of_rows, task[0])) if whole_rows else of_windows(task)
            )

        few = max(1, size // len(windows))
        tasks = [
            (rows[r : r + few], windows[w : w + size]) for r in rows[::few] for w in windows[::size]
        ]
        return (
            map(work, tasks)
            if len(tasks) < 2 or backend.workers() == 1
            else backend.map(work, tasks)
        )

    def result(self, values: np.ndarray, plan: Plan, without: bool = False, **last: Any) -> Any:
        """`without` is for values that lack the estimator's own axis. `last` has further axes."""
        if not (self.rows.labels and values.ndim):
            return self.rows.result(values)
        starts = range(0, self.windows * self.step, self.step) if self.windowed else None
        own = dict([plan.axis]) if plan.axis and not without else {}
        joint = None if without and self.estimator.axes else self.estimator.axes
        return self.rows.labels.on_values(values, joint, own, starts, last)

    def value(self, plan: Plan) -> Any:
        (table,) = self.tables([plan], engine.VALUES)
        if record := self.estimator.record:
            own_axis = -2 if self.windowed else -1
            return record(plan, table, own_axis, partial(self.result, plan=plan))
        return self.result(table[0], plan)

    def tables(self, plans: list[Plan], kept: int | None) -> list[np.ndarray]:
        """For each plan, (row of the table, *the result's shape)."""
        own = (self.rows.channels,) * len(self.estimator.axes)
        own += (len(plans[0].axis.labels),) if plans[0].axis else ()
        if self.rows.count:
            kept = kept and (engine.QUALITY if plans[0].seeks_region else kept)
            _, tables, doubts = engine.joined(list(self._measure(plans, kept)))
            if kept and plans[0].seeks_region:
                missed, fits = line.regions_missed(np.hstack(tables)[line.HAS_REGION])
                doubts |= {line.no_region_note("rse", missed, fits)} if missed else set()
            for doubt in sorted(doubts):
                warn(doubt)
        else:
            scales = len(getattr(plans[0].estimate, "scales", ()))
            tables = [
                np.empty(((kept or line.CURVE + scales) + len(plans[0].quantities), 0))
            ] * len(plans)
        if not self.windowed:
            return [table.reshape(len(table), *self.rows.lead, *own) for table in tables]
        shaped = (
            table.reshape(len(table), *self.rows.lead, self.windows, *own) for table in tables
        )
        return [np.ascontiguousarray(np.moveaxis(table, -1 - len(own), -1)) for table in shaped]


def as_function(estimator: Estimator) -> Callable[..., Estimate]:
    @with_cpu_fallback
    def on_windows(x: Any, args: Any, parameters: Any, *, backend: str, **windowing: Any) -> Any:
        call = _Call(estimator, x, backend=backend, **windowing)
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
                args = tuple(map(hashable, args))
                for key, value in parameters.items():
                    parameters[key] = hashable(value)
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
    call = _Call(look_up(estimator), x, axis, window, step, backend)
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
    call = _Call(look_up(estimator), x, axis, window, step, backend)
    scales = coarse_scales(taus)
    plans = [call.plan((), parameters, tau) for tau in scales]
    values = np.stack([table[0] for table in call.tables(plans, engine.VALUES)], -1)
    return call.result(values, plans[0], tau=list(scales))


@with_cpu_fallback
def every_quantity(
    name: str, x: Any, taus: Iterable[int] = (1,), *, backend: Any = "auto", **parameters: Any
) -> np.ndarray:
    """All that a run would store of whole rows, as (tau, quantity, *the estimate's shape)."""
    call = _Call(look_up(name), x, None, None, None, backend)
    plans = [call.plan((), parameters, tau) for tau in taus]
    return np.array(call.tables(plans, engine.VALUES))[:, : 1 + len(plans[0].quantities)]
