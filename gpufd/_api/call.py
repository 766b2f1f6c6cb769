"""One call of an estimator on one array."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gpufd import _backends
from gpufd._backends.base import retry_in_halves
from gpufd._engine import line_fit as line
from gpufd._engine import measuring as engine
from gpufd._engine.batch import MAX_UNSPLIT_SAMPLES, Windows
from gpufd._engine.measuring import EstimatorPlan, Measured
from gpufd._engine.registry import Estimator
from gpufd._inputs.arrays import Rows
from gpufd._inputs.labelled import Axis, require_rate
from gpufd._inputs.mne_objects import warn_of_breaks
from gpufd._inputs.window_lengths import parse_window_and_step
from gpufd._utils.caching import cached_arrays
from gpufd._utils.checks import WindowTooShort
from gpufd._utils.errors import warn


@cached_arrays
def _layout(rows: int, channels: int, length: int, windows: int, step: int) -> Any:
    """Starts and gains of a block's windows, in the order (row, window, channel)."""
    first = np.arange(rows * channels).reshape(rows, 1, channels) * length
    starts = (first + np.arange(windows)[:, None] * step).reshape(-1)
    return starts, np.ones(len(starts))


class ArrayCall:
    """One array, cut into windows."""

    def __init__(
        self, estimator: Estimator, x: Any, axis: Axis, window: Any, step: Any, backend: Any
    ) -> None:
        self.estimator, self._backend, self._x = estimator, backend, x
        self.windowed = window is not None
        if window is None and step is not None:
            raise ValueError("step needs a window: give both, in samples")
        self.n, self.step = parse_window_and_step(window, step, x) if self.windowed else (1, 1)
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

    def plan(
        self, args: tuple[Any, ...], parameters: Mapping[str, Any], tau: int = 1
    ) -> EstimatorPlan:
        if self.estimator.needs_rate:
            bound = self.estimator.bind(args, parameters)
            args, parameters = (), bound | {"rate": require_rate(self._x, bound["rate"])}
        plan = self.estimator.plan(self.n, self.rows.channels, args, parameters, tau)
        if not self._is_placed:
            self._place(plan)
        if plan.pools_region:
            blocks = self._measure([plan], engine.EVERYTHING)
            return plan.in_mean_region(measured.tables[0] for measured in blocks)
        return plan

    def _place(self, plan: EstimatorPlan) -> None:
        count = self.rows.count * self.rows.channels * self.windows
        is_long = self.n > MAX_UNSPLIT_SAMPLES
        has_few_windows = count < _backends.MIN_WINDOWS_FOR_A_GPU and not is_long
        is_small = has_few_windows or count * self.n < _backends.MIN_FOR_A_GPU
        if plan.statistic.takes_every_pair:  # which fill a GPU even if they are one window's
            is_small = count * self.n**2 < _backends.MIN_PAIRS_FOR_A_GPU
        self.rows.place(self._backend, is_small, plan.statistic.is_serial(self.n))
        self._is_placed = True

    def _block(
        self, rows: range, windows: range, plans: list[EstimatorPlan], kept: int | None
    ) -> Measured:
        source, backend = self.rows, self.rows.backend
        start, stop = windows.start * self.step, windows[-1] * self.step + self.n
        if len(windows) == self.windows:
            stop = source.length  # whole rows need no copy
        starts, gains = _layout(len(rows), source.channels, stop - start, len(windows), self.step)
        with backend.scope():
            cut = Windows(source.block(rows, start, stop), starts, gains, self.n, source.channels)
            return engine.measure_batch(backend, cut, plans, kept)

    def _measure(self, plans: list[EstimatorPlan], kept: int | None) -> Iterable[Measured]:
        backend, rows, windows = self.rows.backend, range(self.rows.count), range(self.windows)
        size = engine.windows_per_batch(
            backend, backend.batch_samples(), self.n, self.rows.channels, self.step
        )
        size = min(size, engine.max_windows_per_task(backend, plans, self.n))

        def of_rows(some: range) -> Measured:
            if len(some) == 1:
                return engine.join_measured(of_windows((some, windows)))
            return self._block(some, windows, plans, kept)

        def of_windows(task: tuple[range, range]) -> list[Measured]:
            return list(
                retry_in_halves(lambda some: self._block(task[0], some, plans, kept), task[1])
            )

        def work(task: tuple[range, range]) -> Measured:
            whole_rows = len(task[0]) > 1
            return engine.join_measured(
                list(retry_in_halves(of_rows, task[0])) if whole_rows else of_windows(task)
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

    def result(
        self, values: np.ndarray, plan: EstimatorPlan, without: bool = False, **last: Any
    ) -> Any:
        """`without` is for values that lack the estimator's own axis. `last` has further axes."""
        if not (self.rows.labels and values.ndim):
            return self.rows.result(values)
        starts = range(0, self.windows * self.step, self.step) if self.windowed else None
        own = dict([plan.axis]) if plan.axis and not without else {}
        joint = None if without and self.estimator.axes else self.estimator.axes
        return self.rows.labels.on_values(values, joint, own, starts, last)

    def value(self, plan: EstimatorPlan) -> Any:
        (table,) = self.tables([plan], engine.VALUES)
        if record := self.estimator.record:
            own_axis = -2 if self.windowed else -1
            return record(plan, table, own_axis, partial(self.result, plan=plan))
        return self.result(table[0], plan)

    def tables(self, plans: list[EstimatorPlan], kept: int | None) -> list[np.ndarray]:
        """For each plan, (row of the table, *the result's shape)."""
        own = (self.rows.channels,) * len(self.estimator.axes)
        own += (len(plans[0].axis.labels),) if plans[0].axis else ()
        if self.rows.count:
            kept = kept and (engine.QUALITY if plans[0].seeks_region else kept)
            _, tables, doubts = engine.join_measured(list(self._measure(plans, kept)))
            if kept and plans[0].seeks_region:
                missed, fits = line.count_missed_regions(np.hstack(tables)[line.HAS_REGION])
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
