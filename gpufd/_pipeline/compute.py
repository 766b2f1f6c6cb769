"""Turns one recording and a run's settings into the records that are stored of it."""

from collections import Counter, defaultdict
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gpufd._backends.base import Backend, compute_dtype
from gpufd._engine import line_fit
from gpufd._engine.plan import Detail
from gpufd._pipeline.alignment import cut_segments, format_cuts
from gpufd._pipeline.chunk_measuring import ChunkMeasurer, MeasuredWindows, PlannedOutput
from gpufd._pipeline.settings import Settings
from gpufd._pipeline.windowing import ProcessedSegment, WindowGrid, ranges_within_spans
from gpufd._preprocessing.chain import Chain, count_samples_after, list_rates
from gpufd._preprocessing.step import describe_too_short
from gpufd._readers.finding.signature import compute_signature
from gpufd._readers.finding.sources import Source
from gpufd._results.records import Description, Output, Piece
from gpufd._specs.requests import Request
from gpufd._specs.revisions import Circumstances

COSTS_A_CHANNEL = "average-referenced channels sum to zero, so multivariate estimates leave one out"


class Computation:
    """The work on one recording. Making it plans the windows, and `pieces` measures them.

    `description` has the outputs at once, and all of its notes when `pieces` ends.
    """

    def __init__(self, source: Source, settings: Settings, backend: Backend) -> None:
        """Select the channels, fit the preprocessing, and plan the estimators not yet done.

        Raise ValueError if one of those is a user's function that this run lacks, or if none of the
        run's estimators suits the recording.
        """
        fingerprint = source.fingerprint()  # before reading, so that a later change is noticed
        selection = settings.reading.select(source)
        steps = settings.preprocess
        requests = [request for request in settings.requests if request.label not in source.done]
        for request in requests:
            if not request.can_be_computed:
                raise ValueError(
                    f"{request.label} is a custom function, which a results file cannot store: "
                    f'compute it in Python, with estimators=("{request.label}", function)'
                )

        self.notes = selection.notes
        self.fallback_note = ""  # why the CPU took over from a GPU, if it did
        self._selection = selection
        self._steps = steps
        self._rejects = settings.reject is not None
        self._rate = list_rates(steps, selection.rate)[-1]
        chain = Chain(
            steps, selection.read, selection.gains, selection.zeros, selection.rate, may_keep=True
        )

        segments = []
        for segment in selection.segments:
            n_samples = count_samples_after(steps, selection.rate, len(segment.samples))
            segments.append(ProcessedSegment(segment.start_s, range(n_samples), segment.samples))
        self._unbroken_lengths = Counter(len(segment.samples) for segment in segments)
        self._edges = "events or pauses" if source.cuts else "pauses"
        segments = list(cut_segments(segments, source.cuts or (), self._rate))
        self._segment_lengths = Counter(len(segment.samples) for segment in segments)
        self._channel_names, self._independent_rows = self._fit_chain(backend, chain, requests)
        ranges = list(ranges_within_spans(segments, source.spans, self._rate))
        self._measurer = ChunkMeasurer(
            backend, selection, chain, self._rate, ranges, settings.reject
        )

        self._grids: dict[WindowGrid, list[PlannedOutput]] = defaultdict(list)
        self._planning_errors: list[ValueError] = []
        outputs = [self._plan_output(number, request) for number, request in enumerate(requests)]
        # The recording fails only if none of the run's estimators suits it.
        if len(self._planning_errors) == len(settings.requests):
            raise self._planning_errors[0]

        self.description = Description(
            name=source.name,
            source=source.location,
            fingerprint=fingerprint,
            backend=backend.name,
            rate=self._rate,
            notes=self.notes,
            outputs=outputs,
            selection=selection.fingerprint() + format_cuts(source.cuts or ()),
            signature=str(compute_signature(selection)),
        )

    def pieces(self) -> Generator[Piece, None, None]:
        """Measure the recording, and yield each output's records in order of time."""
        self._settle_regions()
        warnings: set[str] = set()
        n_missed_regions: Counter[str] = Counter()  # by the estimator's label
        n_sought_regions: Counter[str] = Counter()
        for result in self._measurer.measure(self._grids, Detail.QUALITY):
            warnings |= result.measured.warnings
            first_table = 0
            for planned in self._grids[result.grid]:
                tables = result.measured.tables[first_table : first_table + len(planned.plans)]
                first_table += len(planned.plans)
                if planned.function:
                    tables = [result.apply_function(planned.function)[None]]
                records = self._make_records(planned.output, result, tables)
                if "has_region" in planned.output.dataset_names:
                    n_missed, n_sought = line_fit.count_missed_regions(records["has_region"])
                    n_missed_regions[planned.output.label] += n_missed
                    n_sought_regions[planned.output.label] += n_sought
                yield Piece(planned.number, records)

        for label, n_missed in n_missed_regions.items():
            if n_missed:
                self.notes.append(
                    line_fit.describe_missed_regions(label, n_missed, n_sought_regions[label])
                )
        self.notes += sorted(warnings)

    def _fit_chain(
        self, backend: Backend, chain: Chain, requests: Sequence[Request]
    ) -> tuple[list[str], list[int]]:
        """Fit the preprocessing steps that learn from the recording, such as ICA.

        Return the names of the channels that result, and the rows of those that are linearly
        independent, which are all that a multivariate estimator may take.
        """
        selection = self._selection
        step_names = {step.name for step in chain.steps}
        has_multivariate = any(request.estimator.axes for request in requests)
        independent_as_read = []
        if has_multivariate or "ica" in step_names:
            independent_as_read = selection.find_independent()

        independent = independent_as_read
        n_longest = max(self._segment_lengths)
        # Nothing is fitted if the recording is too short for every estimator's window.
        if any(
            request.count_samples(self._rate, n_longest)[0] <= n_longest for request in requests
        ):
            segments = [segment.samples for segment in selection.segments]
            independent = chain.learn(backend, segments, independent_as_read)

        names = chain.name_channels(selection.names)
        self.notes += chain.list_notes(selection.names)
        if not chain.unmixing and (
            lost := [names[row] for row in independent_as_read if row not in independent]
        ):
            self.notes.append(f"{COSTS_A_CHANNEL}: {', '.join(lost)}")
        if "average_reference" in step_names and selection.is_bipolar:
            self.notes.append("its channels are bipolar, so their average is not a valid reference")
        return names, independent

    def _make_grid(self, request: Request) -> WindowGrid:
        """Return an estimator's grid. With window="all", that of the longest segment."""
        is_multivariate = bool(request.estimator.axes)
        rows = self._independent_rows if is_multivariate else range(len(self._channel_names))
        n_samples, step = request.count_samples(self._rate, max(self._segment_lengths))
        return WindowGrid(
            n_samples=n_samples,
            step=step,
            rows=tuple(rows),
            is_multivariate=is_multivariate,
            band=request.band,
            is_whole_segment=request.window == "all",
        )

    def _plan_output(self, number: int, request: Request) -> Output:
        """Describe an estimator's output, and enter it under each grid on which it has windows.

        A grid is one way of cutting the recording into windows, and `number` is the output's place
        among the recording's. An estimator that does not suit the recording gets no windows and a
        note, and any error is kept in `_planning_errors`.
        """
        grid = self._make_grid(request)
        output = self._describe_output(request, grid)
        n_longest = max(self._segment_lengths)
        try:
            plans_by_grid = {grid: request.make_plans(self._rate, n_longest, len(grid.rows))}
        except ValueError as error:
            self._planning_errors.append(error)
            self.notes.append(f"{request.label} has no windows: {error}")
            return output
        if grid.is_whole_segment:  # each length of segment is a grid of its own
            for n_samples in self._segment_lengths.keys() - {n_longest}:
                shorter = grid._replace(n_samples=n_samples, step=n_samples)
                with suppress(ValueError):  # it is too short, which a note says
                    plans_by_grid[shorter] = request.make_plans(
                        self._rate, n_samples, len(grid.rows)
                    )

        for planned_grid, plans in plans_by_grid.items():
            n_windows = 0
            for segment, among in self._measurer.ranges:
                n_windows += len(planned_grid.starts(segment, among))
            if n_windows:
                output.windows += n_windows
                self._grids[planned_grid].append(
                    PlannedOutput(number, plans, output, request.function)
                )

        if output.windows:
            shortest = min(planned_grid.n_samples for planned_grid in plans_by_grid)
            self._note_short_segments(request.label, shortest)
            self._note_edge_effects(request, shortest)
        else:
            window_s = grid.n_samples / self._rate
            self.notes.append(f"too short for {request.label}'s window of {window_s:g} s")
        return output

    def _note_short_segments(self, label: str, min_samples: int) -> None:
        """Add a note if some segments are too short for an estimator's window."""
        lengths = self._segment_lengths
        short = [n_samples for n_samples in lengths.elements() if n_samples < min_samples]
        if short:
            share = f"{len(short):,} of its {lengths.total():,} stretches between {self._edges}"
            seconds = sum(short) / self._rate
            self.notes.append(f"{share} ({seconds:g} s) are too short for a window of {label}")

    def _note_edge_effects(self, request: Request, min_samples: int) -> None:
        """Add a note if segments that hold a window are shorter than their filters' reach."""
        reach_s = request.compute_reach(self._steps, self._selection.rate)
        lengths = self._unbroken_lengths
        short = [n for n in lengths.elements() if min_samples <= n < reach_s * self._rate]
        if not short:
            return
        what = f"it lasts {max(short) / self._rate:.3g} s"
        if lengths.total() > 1:
            share = f"{len(short):,} of its {lengths.total():,} epochs or continuous segments"
            what = f"{share} last at most {max(short) / self._rate:.3g} s"
        note = describe_too_short(what, reach_s)
        if note not in self.notes:
            self.notes.append(note)

    def _describe_output(self, request: Request, grid: WindowGrid) -> Output:
        """Return the axes, attributes and datasets of an estimator's group in the results."""
        channels = [self._channel_names[row] for row in grid.rows]
        axes: dict[str, list[Any]] = {}
        if isinstance(request.tau, list):
            axes["tau"] = request.tau
        for axis in request.estimator.axes or ["channel"]:
            axes[axis] = list(range(1, len(channels) + 1)) if axis == "component" else channels
        if request.axis:
            axes[request.axis.name] = list(request.axis.labels)

        attributes = request.attributes | {
            "window_s": grid.n_samples / self._rate,
            "step_s": grid.step / self._rate,
        }
        if reach_s := request.compute_reach(self._steps, self._selection.rate):
            attributes["reach_s"] = reach_s
        circumstances = Circumstances(
            has_pauses=self._unbroken_lengths.total() > 1,
            rate=self._rate,
            step_names=[step.name for step in self._steps],
        )
        if revision := request.revision(circumstances):
            attributes["revision"] = revision
        value_type = np.dtype(float) if request.is_users else self._selection.sample_type
        return Output(
            label=request.label,
            attributes=attributes,
            axes=axes,
            channels=channels,
            type=compute_dtype(value_type).str,
            fitted=request.fits_line,
            quantities=["has_region"] if request.seeks_region else list(request.quantities),
            has_rejected=self._rejects,
        )

    def _settle_regions(self) -> None:
        """Find the scaling region of each plan with region="batch", in a first pass over all.

        Each such plan in `_grids` is replaced by one that is fixed to the windows' mean region.
        """
        for grid, outputs in self._grids.items():
            for planned in outputs:
                for number, plan in enumerate(planned.plans):
                    if not plan.pools_region:
                        continue
                    alone = {grid: [replace(planned, plans=[plan])]}
                    results = self._measurer.measure(alone, Detail.EVERYTHING)
                    tables = (result.measured.tables[0] for result in results)
                    planned.plans[number] = plan.in_mean_region(tables)

    def _make_records(
        self, output: Output, result: MeasuredWindows, tables: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Return a record for each window, given the output's table for each tau."""
        n_windows = len(result.start_s)
        records = np.empty(n_windows, output.record)
        records["start_s"] = result.start_s
        records["end_s"] = result.start_s + result.grid.n_samples / self._rate
        records["repeats"] = result.measured.repeats.reshape(n_windows, -1)
        if result.is_rejected is not None:
            records["rejected"] = result.is_rejected.reshape(n_windows, -1)
        for tau_number, table in enumerate(tables):
            # A table has a row for each dataset: the value first, then any others, such as stderr.
            for name, row in zip(output.dataset_names, table, strict=False):
                by_tau = records[name].reshape(n_windows, len(tables), -1, copy=False)
                by_tau[:, tau_number] = row.reshape(n_windows, -1)
        return records
