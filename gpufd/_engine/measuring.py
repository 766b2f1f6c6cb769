"""Takes windows through statistics and fits, a batch at a time, on any backend."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array, Backend, Device, retry_in_halves
from gpufd._engine import dropouts
from gpufd._engine import line_fit as fitting
from gpufd._engine.batch import (
    MAX_UNSPLIT_SAMPLES,
    REPEATS,
    UNIT,
    DeviceBatch,
    HostBatch,
    Statistic,
    Windows,
    windows_per_batch,
)
from gpufd._engine.line_fit import CURVE, INTERCEPT, Line
from gpufd._engine.long_batch import LongBatch

# How many rows of each table of fits to bring back.
VALUES, QUALITY, EVERYTHING = 1, 4, None

MAX_PAIRS_IN_A_TASK = 2**26


class ExtraAxis(NamedTuple):
    name: str
    labels: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class EstimatorPlan:
    """How to get one estimate from windows of one length."""

    statistic: Statistic
    arguments: tuple[Any, ...]
    # A line to fit, or a formula of the statistic's rows and the scaled windows' unit. That
    # gives the values, or a row of them and one for each of the `quantities`.
    estimate: Line | Callable[[np.ndarray, np.ndarray], np.ndarray]
    per_window: int = 1  # the statistic's columns for each channel's window
    tau: int = 1
    # What the user should be told, given the finite windows' tables as (row, window, value). The
    # last row is a line's coarsest point, or one more that the formula gives for this purpose.
    check: Callable[[np.ndarray], Iterable[str]] | None = None
    axis: ExtraAxis | None = None  # along which each channel's window has several values
    quantities: tuple[str, ...] = ()
    depends_on: str = ""  # the signal's "unit", its "offset", or both
    avoids_dropouts: bool = False  # whether its statistic's reference can leave them out

    @property
    def coarsening(self) -> tuple[int, bool]:
        return self.tau, "offset" in self.depends_on

    def kept(self, table: Array, rows: int | None) -> list[Array]:
        """The parts of a table that are wanted."""
        if not (rows and isinstance(self.estimate, Line)):
            return [table]
        return [table[:rows], table[-1:]] if self.check else [table[:rows]]

    @property
    def pools_region(self) -> bool:
        return isinstance(self.estimate, Line) and self.estimate.region == "batch"

    @property
    def seeks_region(self) -> bool:
        return isinstance(self.estimate, Line) and self.estimate.seeks_region

    def in_mean_region(self, tables: Iterable[np.ndarray]) -> "EstimatorPlan":
        """Settles region="batch", given the tables of a first pass over all of the windows."""
        assert isinstance(self.estimate, Line)
        total, count = np.zeros(len(self.estimate.scales)), 0
        for table in tables:
            usable = table[CURVE:, np.isfinite(table[CURVE:]).all(axis=0)]
            total, count = total + usable.sum(axis=1), count + usable.shape[1]
        return replace(self, estimate=self.estimate.in_region_of(total / max(count, 1)))


class Measured(NamedTuple):
    repeats: np.ndarray  # (window,)
    tables: list[np.ndarray]  # for each plan, (row, window)
    warnings: frozenset[str] = frozenset()


def max_windows_per_task(backend: Backend, plans: Iterable[EstimatorPlan], n: int) -> int:
    """For one task. Slow ones are handed out a few at a time, to use all cores and heed Ctrl-C."""
    is_slow = backend.name != "cuda" and any(plan.statistic.takes_every_pair for plan in plans)
    return max(1, MAX_PAIRS_IN_A_TASK // n**2) if is_slow else sys.maxsize


def measure(
    backend: Backend, windows: Windows, plans: Sequence[EstimatorPlan], rows: int | None
) -> Measured:
    def work(some: range) -> Measured:
        return measure_batch(backend, windows.only(some), plans, rows)

    copies = len({1, *(plan.tau for plan in plans)})  # coarse-grained ones take room
    samples, groups = backend.launch_samples() // copies, windows.groups
    size = windows_per_batch(backend, samples, windows.n, windows.channels)
    return join_measured(
        [m for at in groups[::size] for m in retry_in_halves(work, groups[at : at + size])]
    )


def join_measured(parts: Sequence[Measured]) -> Measured:
    if len(parts) == 1:
        return parts[0]
    tables = zip(*(part.tables for part in parts), strict=True)
    repeats = np.concatenate([part.repeats for part in parts])
    warnings = frozenset(each for part in parts for each in part.warnings)
    return Measured(repeats, list(map(np.hstack, tables)), warnings)


def measure_batch(
    backend: Backend, windows: Windows, plans: Sequence[EstimatorPlan], rows: int | None
) -> Measured:
    measured = _measured(backend, windows, plans, rows)
    if not any(plan.check for plan in plans):
        return measured
    repeats, tables, doubts = measured
    finite = np.isfinite(repeats).reshape(-1, windows.channels).all(axis=1)
    with np.errstate(all="ignore"):
        warnings = doubts.union(
            warning
            for plan, table in zip(plans, tables, strict=True)
            for warning in (
                plan.check(table.reshape(len(table), len(finite), -1)[:, finite])
                if plan.check
                else ()
            )
        )
    counts = (
        rows if isinstance(plan.estimate, Line) else 1 + len(plan.quantities) for plan in plans
    )
    return Measured(
        repeats, [table[:count] for table, count in zip(tables, counts, strict=True)], warnings
    )


def _measured(
    backend: Backend, windows: Windows, plans: Sequence[EstimatorPlan], rows: int | None
) -> Measured:
    if windows.n > MAX_UNSPLIT_SAMPLES:
        with backend.scope(), np.errstate(all="ignore"):
            return _in_stretches(LongBatch(backend, windows), plans, rows)
    return _whole(backend, windows, plans, rows)


def _whole(
    backend: Backend, windows: Windows, plans: Sequence[EstimatorPlan], rows: int | None
) -> Measured:
    with backend.scope(), np.errstate(all="ignore"):
        if isinstance(backend, Device):
            with backend.gathering():
                launched = launch(backend, windows, plans)
            measured = collect(launched, plans, rows)
        else:
            measured = _on_host(HostBatch(windows), plans, rows)
        if any(plan.avoids_dropouts for plan in plans):
            return _without_dropouts(backend, windows, plans, measured)
    return measured


def _without_dropouts(
    backend: Backend, windows: Windows, plans: Sequence[EstimatorPlan], measured: Measured
) -> Measured:
    """Few windows have any, so NumPy does those again, and the kernels need know nothing."""
    warnings = set()
    for which, batch in dropouts.batches(backend, windows):
        for plan, table in zip(plans, measured.tables, strict=True):
            if plan.avoids_dropouts:
                (again,) = _on_host(batch, [plan], EVERYTHING).tables
                by_window = table.reshape(len(table), len(windows.starts), -1, copy=False)
                by_window[:, which] = again.reshape(len(table), len(which), -1)
                if np.isnan(again[0]).any():
                    warnings.add(dropouts.TOO_MANY)
        if (np.mean(np.asarray(batch.dropped), axis=1) > dropouts.NOTABLE_SHARE).any():
            warnings.add(dropouts.LEFT_OUT)
    return measured._replace(warnings=frozenset(warnings))


def _fitted_on_host(plan: EstimatorPlan, table: np.ndarray, rows: int | None) -> np.ndarray:
    if not isinstance(plan.estimate, Line):
        return table
    return _stacked(plan.kept(fitting.reference(table, plan.estimate), rows))


def _on_host(whole: HostBatch, plans: Sequence[EstimatorPlan], rows: int | None) -> Measured:
    tables = []
    for plan in plans:
        batch = whole.shared(HostBatch.coarse, *plan.coarsening) if plan.tau > 1 else whole
        table = batch.shared(plan.statistic.reference, *plan.arguments)
        tables.append(
            _finished(plan, _fitted_on_host(plan, table, rows), batch.unit, whole.repeats)
        )
    return Measured(whole.repeats, tables)


def _in_stretches(batch: LongBatch, plans: Sequence[EstimatorPlan], rows: int | None) -> Measured:
    tables: list[np.ndarray] = []
    warnings: frozenset[str] = frozenset()
    for plan in plans:
        if not plan.statistic.in_stretches:
            whole = _whole(batch.backend, batch.windows, [plan], rows)
            tables, warnings = tables + whole.tables, warnings | whole.warnings
            continue
        if plan.tau > 1:
            with batch.backend.scope():  # so that only one coarse-grained copy exists at a time
                alone = [replace(plan, tau=1)]
                (table,) = _measured(batch.backend, batch.coarse(plan.tau), alone, rows).tables
            tables.append(_only_finite(table, batch.repeats))
            continue
        table = batch.shared(plan.statistic.in_stretches, *plan.arguments)
        tables.append(
            _finished(plan, _fitted_on_host(plan, table, rows), batch.unit, batch.repeats)
        )
    return Measured(batch.repeats, tables, warnings)


class Launched(NamedTuple):
    whole: DeviceBatch
    batches: list[DeviceBatch]  # for each plan, coarse-grained or not
    tables: list[Array]


def launch(device: Device, windows: Windows, plans: Sequence[EstimatorPlan]) -> Launched:
    """Apart from `collect`, so that a GPU has all of its work queued before the first wait."""
    launched = Launched(whole := DeviceBatch(device, windows), [], [])
    for plan in plans:
        batch = whole.shared(DeviceBatch.coarse, *plan.coarsening) if plan.tau > 1 else whole
        table = batch.shared(plan.statistic.launch, *plan.arguments)
        if isinstance(plan.estimate, Line):
            table = fitting.launch(batch, table, plan.estimate)
        launched.batches.append(batch)
        launched.tables.append(table)
    return launched


def collect(launched: Launched, plans: Sequence[EstimatorPlan], rows: int | None) -> Measured:
    facts, tables = _first_facts(launched.whole), []
    for plan, batch, table in zip(plans, launched.batches, launched.tables, strict=True):
        table = _stacked(map(batch.device.download, plan.kept(table, rows)))
        table = table[:, : batch.count * plan.per_window]
        unit = (facts if batch is launched.whole else _first_facts(batch))[UNIT]
        tables.append(_finished(plan, table, unit, facts[REPEATS]))
    return Measured(facts[REPEATS], tables)


def _stacked(parts: Iterable[np.ndarray]) -> np.ndarray:
    first, *others = parts
    return np.vstack([first, *others]) if others else first


def _first_facts(batch: DeviceBatch) -> np.ndarray:
    return batch.device.download(batch.facts[: UNIT + 1])[:, : batch.count]


def _finished(
    plan: EstimatorPlan, table: np.ndarray, unit: np.ndarray, repeats: np.ndarray
) -> np.ndarray:
    if not isinstance(plan.estimate, Line):
        with np.errstate(all="ignore"):
            values = plan.estimate(table, unit)
        table = np.atleast_2d(np.where(np.isfinite(values), values, np.nan))
    elif len(table) > CURVE and plan.estimate.degree:
        table[[INTERCEPT, *range(CURVE, len(table))]] += plan.estimate.degree * np.log(unit)
    return _only_finite(table, repeats) if plan.tau > 1 else table


def _only_finite(table: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Coarse-graining may have dropped the sample that is not finite."""
    table[:, np.isnan(repeats).repeat(table.shape[1] // len(repeats))] = np.nan
    return table
