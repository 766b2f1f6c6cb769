"""One call of an estimator on one array: cuts it into windows, and shapes the results."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gpufd import _backends
from gpufd._backends.base import Backend
from gpufd._engine import line_fit, measuring
from gpufd._engine.batch import MAX_UNSPLIT_SAMPLES, Windows
from gpufd._engine.measuring import Measurements
from gpufd._engine.plan import Detail, EstimatorPlan
from gpufd._engine.registry import Estimator
from gpufd._inputs.arrays import Rows
from gpufd._inputs.labelled import Axis, require_rate
from gpufd._inputs.mne_objects import warn_of_breaks
from gpufd._inputs.window_lengths import check_rate, parse_window_and_step
from gpufd._utils.caching import cached_arrays
from gpufd._utils.checks import WindowTooShort
from gpufd._utils.errors import warn


@cached_arrays
def _lay_out_windows(
    n_rows: int, n_channels: int, n_times: int, windows_per_row: int, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and gains of a block's windows, in the order (row, window, channel).

    The block is (n_rows, n_channels, n_times), flattened. Its gains are all 1.
    """
    channel_starts = np.arange(n_rows * n_channels).reshape(n_rows, 1, n_channels) * n_times
    starts = (channel_starts + np.arange(windows_per_row)[:, None] * step).reshape(-1)
    return starts, np.ones(len(starts))


class ArrayCall:
    """An array that is cut into windows for one estimator. Without `window`, each row is one."""

    def __init__(
        self,
        estimator: Estimator,
        x: object,
        axis: Axis,
        window: int | str | None,
        step: int | str | None,
        backend: str | Backend,
        rate: float | None = None,
    ) -> None:
        """Check the input and the window, and count the windows in each row.

        `n` and `step` are in samples. Without `window`, `n` is a row's whole length.
        """
        self.estimator = estimator
        self._x = x
        self._rate = check_rate(x, rate)
        self._requested_backend = backend
        self._has_backend = False
        self.is_windowed = window is not None
        if window is None and step is not None:
            raise ValueError("step was given without window: give both")
        self.n = self.step = 1
        if self.is_windowed:
            self.n, self.step = parse_window_and_step(window, step, x, self._rate)

        is_multivariate = bool(estimator.axes)
        only_eeg = "component" in estimator.axes
        self.rows = Rows(x, axis, is_multivariate, only_eeg)
        warn_of_breaks(x, estimator.name, self.n if self.is_windowed else None, self.step)
        n_times = self.rows.n_times
        if not self.is_windowed:
            self.n = n_times
        elif self.n > n_times:
            raise WindowTooShort(
                f"window={self.n} is longer than the {n_times} samples along the time axis: "
                "use a shorter window, or check the axis"
            )
        self.windows_per_row = (n_times - self.n) // self.step + 1

    def plan(
        self, args: tuple[Any, ...], parameters: Mapping[str, Any], tau: int = 1
    ) -> EstimatorPlan:
        """Return the estimator's plan for these windows. The first plan decides the backend.

        If all windows are to share one scaling region, this measures them all once to find it.
        """
        if self.estimator.needs_rate:
            parameters = self.estimator.bind(args, parameters)
            parameters["rate"] = require_rate(self._x, parameters["rate"] or self._rate)
            args = ()
        plan = self.estimator.plan(self.n, self.rows.n_channels, args, parameters, tau)
        if not self._has_backend:
            self._choose_backend(plan)
        if plan.pools_region:
            first_pass = self._measure([plan], Detail.EVERYTHING)
            return plan.in_mean_region(measured.tables[0] for measured in first_pass)
        return plan

    def _choose_backend(self, plan: EstimatorPlan) -> None:
        """Place the rows on a backend, given whether the work is enough to repay a GPU."""
        n_windows = self.rows.n_rows * self.rows.n_channels * self.windows_per_row
        if plan.statistic.takes_every_pair:  # the pairs of even one window can fill a GPU
            is_small = n_windows * self.n**2 < _backends.MIN_PAIRS_FOR_A_GPU
        else:
            is_split = self.n > MAX_UNSPLIT_SAMPLES
            has_few_windows = n_windows < _backends.MIN_WINDOWS_FOR_A_GPU and not is_split
            is_small = has_few_windows or n_windows * self.n < _backends.MIN_FOR_A_GPU
        self.rows.place(self._requested_backend, is_small, plan.statistic.is_serial(self.n))
        self._has_backend = True

    def _measure(self, plans: list[EstimatorPlan], detail: Detail) -> Iterable[Measurements]:
        """Return the results of all windows, a batch at a time."""
        backend = self.rows.backend
        n_channels = self.rows.n_channels
        return measuring.measure_in_batches(
            partial(self._measure_block, plans, detail),
            n_rows=self.rows.n_rows,
            windows_per_row=self.windows_per_row,
            batch_size=measuring.choose_task_size(backend, plans, self.n, n_channels, self.step),
            threads_of=backend,
        )

    def _measure_block(
        self, plans: list[EstimatorPlan], detail: Detail, rows: range, windows: range
    ) -> Measurements:
        """Upload the samples of some windows of some rows, and measure them."""
        backend = self.rows.backend
        n_channels = self.rows.n_channels
        start = windows.start * self.step
        if len(windows) == self.windows_per_row:
            stop = self.rows.n_times  # whole rows need no copy
        else:
            stop = windows[-1] * self.step + self.n
        starts, gains = _lay_out_windows(
            len(rows), n_channels, stop - start, len(windows), self.step
        )
        with backend.scope():
            block = Windows(self.rows.block(rows, start, stop), starts, gains, self.n, n_channels)
            return measuring.measure_batch(backend, block, plans, detail)

    def value(self, plan: EstimatorPlan) -> Any:
        """Return what the estimator's public function returns."""
        (table,) = self.measure_tables([plan], Detail.VALUES)
        if make_record := self.estimator.record:
            # Where the axis of q or of components lies: last, unless windows follow it.
            extra_axis = -2 if self.is_windowed else -1
            return make_record(plan, table, extra_axis, partial(self.result, plan=plan))
        return self.result(table[0], plan)

    def result(
        self, values: np.ndarray, plan: EstimatorPlan, has_extra_axis: bool = True, **last_axes: Any
    ) -> Any:
        """Return values as the kind of object that the input was, with labels if it had them.

        Set `has_extra_axis` false for values that lack the plan's. `last_axes` gives the labels
        of further axes at the end.
        """
        if not (self.rows.labels and values.ndim):
            return self.rows.result(values)
        starts = range(0, self.windows_per_row * self.step, self.step) if self.is_windowed else None
        extra_axes = {plan.axis.name: plan.axis.labels} if plan.axis and has_extra_axis else {}
        return self.rows.labels.label_values(
            values,
            is_multivariate=bool(self.estimator.axes),
            # Without the extra axis, one value stands for all components.
            multivariate_axes=self.estimator.axes if has_extra_axis else (),
            estimator_axes=extra_axes,
            starts=starts,
            trailing_axes=last_axes,
        )

    def measure_tables(self, plans: list[EstimatorPlan], detail: Detail) -> list[np.ndarray]:
        """Return each plan's table, with the shape of the result after its axis of rows.

        A table's rows are the value and what goes with it, such as its error. Any windows come
        last.
        """
        if self.rows.n_rows:
            tables = self._measure_and_warn(plans, detail)
        else:
            tables = [_make_empty_table(plans[0], detail)] * len(plans)

        value_shape = (self.rows.n_channels,) * len(self.estimator.axes)
        if plans[0].axis:
            value_shape += (len(plans[0].axis.labels),)
        if not self.is_windowed:
            return [
                table.reshape(len(table), *self.rows.lead_shape, *value_shape) for table in tables
            ]

        shape = (*self.rows.lead_shape, self.windows_per_row, *value_shape)
        window_axis = -1 - len(value_shape)
        shaped = (table.reshape(len(table), *shape) for table in tables)
        return [np.ascontiguousarray(np.moveaxis(table, window_axis, -1)) for table in shaped]

    def _measure_and_warn(self, plans: list[EstimatorPlan], detail: Detail) -> list[np.ndarray]:
        """Return each plan's table for all windows, and give the user the warnings."""
        # A caller that asks for everything shows which windows have a scaling region.
        reports_regions = plans[0].seeks_region and detail is not Detail.EVERYTHING
        if reports_regions:
            detail = Detail.QUALITY
        _, tables, warnings = measuring.join_measurements(self._measure(plans, detail))
        if reports_regions:
            missed, fits = line_fit.count_missed_regions(np.hstack(tables)[line_fit.HAS_REGION])
            if missed:
                warnings |= {line_fit.describe_missed_regions("rse", missed, fits)}
        for warning in sorted(warnings):
            warn(warning)
        return tables


def _make_empty_table(plan: EstimatorPlan, detail: Detail) -> np.ndarray:
    """Return a table with no columns, for an input that holds no signals."""
    n_scales = len(plan.estimate.scales) if isinstance(plan.estimate, line_fit.Line) else 0
    n_rows = detail.n_rows or line_fit.CURVE + n_scales
    return np.empty((n_rows + len(plan.quantities), 0))
