"""Takes windows through statistics and fits, a batch at a time, on any backend.

The result for each plan is a *table* with a column for each value. A line's rows are listed in
line_fit.py. A formula's rows are its values and then its quantities.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array, Backend, Device, retry_in_halves
from gpufd._engine import dropouts
from gpufd._engine.batch import (
    MAX_UNSPLIT_SAMPLES,
    REPEATS,
    UNIT,
    DeviceBatch,
    HostBatch,
    Windows,
    windows_per_batch,
)
from gpufd._engine.line_fit import CURVE, INTERCEPT, Line, fit_on_host, launch_fit
from gpufd._engine.long_batch import LongBatch
from gpufd._engine.plan import Detail, EstimatorPlan

MAX_PAIRS_IN_A_TASK = 2**26

Plans = Sequence[EstimatorPlan]


class Measurements(NamedTuple):
    """The results of several plans on the same windows."""

    repeats: np.ndarray  # each window's share of repeated samples, or NaN if it is not finite
    tables: list[np.ndarray]  # one for each plan
    warnings: frozenset[str] = frozenset()


MeasurePart = Callable[[range, range], Measurements]  # takes some rows, and some windows of each


def join_measurements(parts: Iterable[Measurements]) -> Measurements:
    """Put the results of consecutive batches side by side."""
    parts = list(parts)
    if len(parts) == 1:
        return parts[0]
    repeats = np.concatenate([part.repeats for part in parts])
    tables_by_plan = zip(*(part.tables for part in parts), strict=True)
    warnings = frozenset[str]().union(*(part.warnings for part in parts))
    return Measurements(repeats, [np.hstack(tables) for tables in tables_by_plan], warnings)


def max_windows_per_task(backend: Backend, plans: Iterable[EstimatorPlan], n: int) -> int:
    """Return the most windows to give one thread at a time.

    Slow statistics are handed out in small tasks, so that all cores work and Ctrl-C is heeded.
    Those are the ones that compare all pairs of templates, on a CPU. Others have no limit.
    """
    is_slow = backend.name != "cuda" and any(plan.statistic.takes_every_pair for plan in plans)
    return max(1, MAX_PAIRS_IN_A_TASK // n**2) if is_slow else sys.maxsize


def choose_task_size(backend: Backend, plans: Plans, n: int, channels: int, step: int) -> int:
    """Return how many groups of windows one thread should upload and measure at a time.

    A group is the `channels` windows that are measured together.
    """
    batch_size = windows_per_batch(backend, backend.batch_samples(), n, channels, step)
    return min(batch_size, max_windows_per_task(backend, plans, n))


def measure_in_batches(
    measure_part: MeasurePart,
    *,
    n_rows: int,
    windows_per_row: int,
    batch_size: int,
    threads_of: Backend | None = None,
) -> Iterable[Measurements]:
    """Split rows of windows into batches, and give measure_part(rows, windows) for each in order.

    A batch is several whole rows, or some windows of one row. One that runs out of memory is
    halved, by rows and then by windows. With `threads_of`, that backend's threads share the work.
    """
    all_rows = range(n_rows)
    all_windows = range(windows_per_row)
    if n_rows * windows_per_row <= batch_size:  # a shortcut that small calls notice
        return [_measure_halving(measure_part, all_rows, all_windows)]

    rows_per_batch = max(1, batch_size // windows_per_row)
    batches = [
        (all_rows[row : row + rows_per_batch], all_windows[window : window + batch_size])
        for row in all_rows[::rows_per_batch]
        for window in all_windows[::batch_size]
    ]
    if threads_of is not None and len(batches) > 1 and threads_of.workers() > 1:
        return threads_of.map(lambda batch: _measure_halving(measure_part, *batch), batches)
    return (_measure_halving(measure_part, rows, windows) for rows, windows in batches)


def _measure_halving(measure_part: MeasurePart, rows: range, windows: range) -> Measurements:
    """Measure one batch. If memory runs out, halve its rows, and then a single row's windows."""
    if len(rows) == 1:
        return join_measurements(retry_in_halves(partial(measure_part, rows), windows))

    def measure_rows(part: range) -> Measurements:
        """Measure some rows. A lone row is retried on fewer windows if the GPU is full."""
        if len(part) == 1:
            return _measure_halving(measure_part, part, windows)
        return measure_part(part, windows)

    return join_measurements(retry_in_halves(measure_rows, rows))


def measure(backend: Backend, windows: Windows, plans: Plans, detail: Detail) -> Measurements:
    """Measure any number of windows whose samples are on the backend already, in this thread."""
    n_copies = len({1, *(plan.tau for plan in plans)})  # each coarse-grained copy takes room
    samples_per_batch = backend.launch_samples() // n_copies
    parts = measure_in_batches(
        lambda _, groups: measure_batch(backend, windows.select(groups), plans, detail),
        n_rows=1,
        windows_per_row=windows.n_groups,
        batch_size=windows_per_batch(backend, samples_per_batch, windows.n, windows.channels),
    )
    return join_measurements(parts)


def measure_batch(backend: Backend, windows: Windows, plans: Plans, detail: Detail) -> Measurements:
    """Measure one batch of windows, and add the warnings that the plans' checks give.

    A check changes no value. It sees only the groups whose samples are all finite, where a group is
    the channels' windows that are measured together, or else one window. The tables that are
    returned have every group, but not the last row if that was there only for a check.
    """
    measured = _measure_by_length(backend, windows, plans, detail)
    if not any(plan.check for plan in plans):
        return measured

    # `repeats` is NaN for a window that has a sample that is not finite.
    is_group_finite = np.isfinite(measured.repeats).reshape(-1, windows.channels).all(axis=1)
    warnings = set(measured.warnings)
    tables = []
    for plan, table in zip(plans, measured.tables, strict=True):
        if plan.check:
            by_group = table.reshape(len(table), len(is_group_finite), -1)
            with np.errstate(all="ignore"):
                warnings.update(plan.check(by_group[:, is_group_finite]))
        # A line keeps the rows asked for (None is all), and a formula its value and quantities.
        n_kept = detail.n_rows if isinstance(plan.estimate, Line) else 1 + len(plan.quantities)
        tables.append(table[:n_kept])
    return Measurements(measured.repeats, tables, frozenset(warnings))


def _measure_by_length(
    backend: Backend, windows: Windows, plans: Plans, detail: Detail
) -> Measurements:
    """Measure a batch in the way that suits the length of its windows."""
    if windows.n <= MAX_UNSPLIT_SAMPLES:
        return _measure_unsplit(backend, windows, plans, detail)
    with backend.scope(), np.errstate(all="ignore"):
        return _measure_long(LongBatch(backend, windows), plans, detail)


def _measure_unsplit(
    backend: Backend, windows: Windows, plans: Plans, detail: Detail
) -> Measurements:
    """Measure a batch without splitting its windows along time.

    For plans that avoid dropouts, the windows that have any are then measured again without them.
    """
    with backend.scope(), np.errstate(all="ignore"):
        surveyed = None
        if isinstance(backend, Device):
            with backend.gathering():
                launched = launch_plans(backend, windows, plans)
            measured = _collect(launched, plans, detail)
            surveyed = launched.original
        else:
            measured = _measure_on_host(HostBatch(windows), plans, detail)
        if any(plan.avoids_dropouts for plan in plans):
            affected = dropouts.find_dropouts(backend, windows, surveyed)
            return _remeasure_without_dropouts(affected, plans, measured)
    return measured


def _remeasure_without_dropouts(
    affected: Iterable[tuple[list[int], HostBatch]], plans: Plans, measured: Measurements
) -> Measurements:
    """Overwrite, in `measured`, the results of the windows that have dropouts, and add warnings.

    Few windows have any, so NumPy measures those again, and the kernels need not know of dropouts.
    """
    n_windows = len(measured.repeats)
    warnings = set()
    for indices, batch in affected:
        for plan, table in zip(plans, measured.tables, strict=True):
            if not plan.avoids_dropouts:
                continue
            (corrected,) = _measure_on_host(batch, [plan], Detail.EVERYTHING).tables
            by_window = table.reshape(len(table), n_windows, -1, copy=False)
            by_window[:, indices] = corrected.reshape(len(table), len(indices), -1)
            if np.isnan(corrected[0]).any():
                warnings.add(dropouts.TOO_MANY)
        assert batch.in_dropout is not None
        if (batch.in_dropout.mean(axis=1) > dropouts.NOTABLE_SHARE).any():
            warnings.add(dropouts.LEFT_OUT)
    return measured._replace(warnings=frozenset(warnings))


def _measure_on_host(original: HostBatch, plans: Plans, detail: Detail) -> Measurements:
    """Measure a batch with the NumPy references."""
    tables = []
    for plan in plans:
        batch = original
        if plan.tau > 1:
            batch = original.shared(HostBatch.coarse_grain, plan.tau, plan.keeps_level)
        statistic = batch.shared(plan.statistic.reference, *plan.arguments)
        table = _fit_if_line(plan, statistic, detail)
        tables.append(_finish_table(plan, table, batch.unit, original.repeats))
    return Measurements(original.repeats, tables)


def _measure_long(batch: LongBatch, plans: Plans, detail: Detail) -> Measurements:
    """Measure long windows, split along time for each statistic that allows it."""
    backend = batch.backend
    tables = []
    warnings: frozenset[str] = frozenset()
    for plan in plans:
        if plan.statistic.in_stretches is None:
            unsplit = _measure_unsplit(backend, batch.windows, [plan], detail)
            tables.extend(unsplit.tables)
            warnings |= unsplit.warnings
        elif plan.tau > 1:
            table = _measure_coarse_grained(batch, plan, detail)
            tables.append(_blank_nonfinite_windows(table, batch.repeats))
        else:
            statistic = batch.shared(plan.statistic.in_stretches, *plan.arguments)
            table = _fit_if_line(plan, statistic, detail)
            tables.append(_finish_table(plan, table, batch.unit, batch.repeats))
    return Measurements(batch.repeats, tables, warnings)


def _measure_coarse_grained(batch: LongBatch, plan: EstimatorPlan, detail: Detail) -> np.ndarray:
    """Return one plan's table for long windows, which coarse-graining may make short."""
    with batch.backend.scope():  # so that only one coarse-grained copy exists at a time
        windows = batch.coarse_grain(plan.tau)
        (table,) = _measure_by_length(batch.backend, windows, [replace(plan, tau=1)], detail).tables
    return table


class Launched(NamedTuple):
    """Work that is queued on a device."""

    original: DeviceBatch
    batches: list[DeviceBatch]  # for each plan: the original, or a coarse-grained one
    tables: list[Array]  # for each plan: its fits, or its statistic if it has a formula


def launch_plans(device: Device, windows: Windows, plans: Plans) -> Launched:
    """Queue the kernels of all plans, so that a GPU has all its work before the first wait."""
    original = DeviceBatch(device, windows)
    batches = []
    tables = []
    for plan in plans:
        batch = original
        if plan.tau > 1:
            batch = original.shared(DeviceBatch.coarse_grain, plan.tau, plan.keeps_level)
        table = batch.shared(plan.statistic.launch, *plan.arguments)
        if isinstance(plan.estimate, Line):
            table = launch_fit(batch, table, plan.estimate)
        batches.append(batch)
        tables.append(table)
    return Launched(original, batches, tables)


def _collect(launched: Launched, plans: Plans, detail: Detail) -> Measurements:
    """Download the results of launched plans, and finish them on the host."""
    original_stats = _download_repeats_and_unit(launched.original)
    repeats = original_stats[REPEATS]
    tables = []
    for plan, batch, on_device in zip(plans, launched.batches, launched.tables, strict=True):
        parts = [batch.device.download(part) for part in _select_rows(plan, on_device, detail)]
        table = _stack_rows(parts)[:, : batch.n_windows * plan.per_window]
        stats = original_stats if batch is launched.original else _download_repeats_and_unit(batch)
        tables.append(_finish_table(plan, table, stats[UNIT], repeats))
    return Measurements(repeats, tables)


def _download_repeats_and_unit(batch: DeviceBatch) -> np.ndarray:
    """Return the first rows of a batch's `window_stats`, to be indexed by REPEATS and UNIT."""
    return batch.device.download(batch.window_stats[: UNIT + 1])[:, : batch.n_windows]


def _select_rows(plan: EstimatorPlan, table: Array, detail: Detail) -> list[Array]:
    """Return the runs of a table's rows that the caller and the plan's check need.

    The caller needs the first rows, and a check the last. A formula's table is needed whole.
    """
    if detail.n_rows is None or not isinstance(plan.estimate, Line):
        return [table]
    wanted = table[: detail.n_rows]
    return [wanted, table[-1:]] if plan.check else [wanted]


def _stack_rows(parts: list[np.ndarray]) -> np.ndarray:
    """Stack arrays of rows, without copying if there is only one."""
    return parts[0] if len(parts) == 1 else np.vstack(parts)


def _fit_if_line(plan: EstimatorPlan, statistic: np.ndarray, detail: Detail) -> np.ndarray:
    """Return the wanted rows of a line's fits, or the statistic itself for a formula."""
    if not isinstance(plan.estimate, Line):
        return statistic
    return _stack_rows(_select_rows(plan, fit_on_host(statistic, plan.estimate), detail))


def _finish_table(
    plan: EstimatorPlan, table: np.ndarray, unit: np.ndarray, repeats: np.ndarray
) -> np.ndarray:
    """Apply a plan's formula, or take its line's logarithms back to the signal's unit.

    `unit` is what 1 in each scaled window is in the signal's unit. `repeats` is NaN for a window
    that is not finite. A line's table is changed in place.
    """
    if not isinstance(plan.estimate, Line):
        with np.errstate(all="ignore"):
            values = plan.estimate(table, unit)
        table = np.atleast_2d(np.where(np.isfinite(values), values, np.nan))
    elif len(table) > CURVE and plan.estimate.degree:  # it has logarithms, of what has a unit
        logarithm_rows = [INTERCEPT, *range(CURVE, len(table))]
        table[logarithm_rows] += plan.estimate.degree * np.log(unit)
    return _blank_nonfinite_windows(table, repeats) if plan.tau > 1 else table


def _blank_nonfinite_windows(table: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Write NaN for windows that are not finite, as coarse-graining may drop the bad sample.

    Those are the windows whose `repeats` is NaN. The table is changed in place.
    """
    columns_per_window = table.shape[1] // len(repeats)
    table[:, np.isnan(repeats).repeat(columns_per_window)] = np.nan
    return table
