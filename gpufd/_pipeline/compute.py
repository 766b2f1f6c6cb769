"""One recording through preprocessing and the estimators, a chunk at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpufd._backends.base import Array, Backend, compute_dtype, retry_in_halves
from gpufd._engine import line_fit as line
from gpufd._engine import measuring as engine
from gpufd._engine.batch import Windows
from gpufd._engine.measuring import EstimatorPlan, Measured
from gpufd._pipeline.loading import load
from gpufd._pipeline.settings import Settings
from gpufd._pipeline.windowing import Chunk, Cut, ProcessedSegment, chunks, within_spans
from gpufd._preprocessing.chain import Chain, length_after, rates_through
from gpufd._preprocessing.ica import NOT_CONVERGED
from gpufd._preprocessing.step import Step
from gpufd._readers.finding.signature import signature_of
from gpufd._readers.finding.sources import Source
from gpufd._results.records import Description, Output, Piece
from gpufd._specs.requests import Request

COSTS_A_CHANNEL = "averaged channels add up to zero, so multivariate estimates leave one out"


@dataclass
class Planned:
    """An output that has windows."""

    number: int
    plans: list[EstimatorPlan]  # one for each tau
    output: Output

    @property
    def by_component(self) -> bool:
        return "component" in self.output.axes


Cuts = dict[Cut, list[Planned]]
Computed = tuple[Cut, np.ndarray, Measured]  # with the windows' times


class Computation:
    """`description` has the outputs at once, and all of its notes when `pieces` ends."""

    def __init__(self, source: Source, settings: Settings, backend: Backend) -> None:
        self.backend = backend
        fingerprint = source.fingerprint()  # before reading, so that a later change is noticed
        self.selection = selection = settings.reading.select(source)
        self.rate, self.notes = (
            rates_through(settings.preprocess, selection.rate)[-1],
            selection.notes,
        )
        self._sample = selection.sample_type
        requests = [request for request in settings.requests if request.label not in source.done]
        self._prepare_chain(settings.preprocess, requests)
        segments = [
            ProcessedSegment(each.start_s, range(self._length(each.samples)), each.samples)
            for each in selection.segments
        ]
        self._stretches = list(within_spans(segments, source.spans, self.rate))
        self._lengths = Counter(len(segment.samples) for segment in segments)

        self._cuts: Cuts = defaultdict(list)
        self._impossible: list[ValueError] = []
        outputs = [self._add_output(i, request) for i, request in enumerate(requests)]
        if len(self._impossible) == len(settings.requests):
            raise self._impossible[0]
        self.description = Description(
            name=source.name,
            source=source.location,
            fingerprint=fingerprint,
            backend=backend.name,
            rate=self.rate,
            notes=self.notes,
            outputs=outputs,
            selection=selection.fingerprint(),
            signature=str(signature_of(selection)),
        )

    def _prepare_chain(self, steps: Sequence[Step], requests: Sequence[Request]) -> None:
        selection, names = self.selection, {step.name for step in steps}
        joint = any(request.estimator.axes for request in requests)
        self.names = selection.names
        self._independent = before = selection.independent() if joint or "ica" in names else []
        self.chain = Chain(steps, selection.read, selection.gains, selection.zeros, selection.rate)
        longest = max((segment.samples for segment in selection.segments), key=len)
        n = self._length(longest)
        if any(request.lengths(self.rate, n)[0] <= n for request in requests):
            self._independent = self.chain.learn(self.backend, longest, before)
        if unmixing := self.chain.unmixing:
            self.names = [f"IC{i + 1}" for i in range(self.chain.channels)]
            if not unmixing.converged:
                self.notes.append(NOT_CONVERGED)
        elif lost := [self.names[row] for row in before if row not in self._independent]:
            self.notes.append(f"{COSTS_A_CHANNEL}: {', '.join(lost)}")
        if "average_reference" in names and selection.is_bipolar:
            self.notes.append("its channels are bipolar, so their average is no reference")

    def _length(self, stored: range) -> int:
        return length_after(self.chain.steps, self.selection.rate, len(stored))

    def _add_output(self, number: int, request: Request) -> Output:
        joint, longest = bool(request.estimator.axes), max(self._lengths)
        rows = tuple(self._independent if joint else range(len(self.names)))
        is_whole = request.window == "all"
        cut = Cut(*request.lengths(self.rate, longest), rows, joint, request.band, is_whole)
        output = self._describe(request, cut)
        try:
            plans = {cut: request.plans(self.rate, longest, len(rows))}
        except ValueError as error:
            self._impossible.append(error)
            self.notes.append(f"{request.label} has no windows: {error}")
            return output
        for n in self._lengths.keys() - {longest} if is_whole else ():
            with suppress(ValueError):  # it is too short, which a note says
                plans[cut._replace(n=n, step=n)] = request.plans(self.rate, n, len(rows))
        for each in plans:
            if count := sum(len(each.starts(*stretch)) for stretch in self._stretches):
                output.windows += count
                self._cuts[each].append(Planned(number, plans[each], output))
        if output.windows:
            self._note_short_segments(request.label, min(each.n for each in plans))
        else:
            self.notes.append(f"too short for {request.label}'s window of {cut.n / self.rate:g} s")
        return output

    def _note_short_segments(self, label: str, fewest: int) -> None:
        if short := [n for n in self._lengths.elements() if n < fewest]:
            share = f"{len(short):,} of its {self._lengths.total():,} stretches between pauses"
            seconds = sum(short) / self.rate
            self.notes.append(f"{share} ({seconds:g} s) are too short for a window of {label}")

    def _describe(self, request: Request, cut: Cut) -> Output:
        channels = [self.names[row] for row in cut.rows]
        axes: dict[str, Any] = {"tau": request.tau} if isinstance(request.tau, list) else {}
        for axis in request.estimator.axes or ["channel"]:
            axes[axis] = list(range(1, len(channels) + 1)) if axis == "component" else channels
        if own := request.outline.axis:
            axes[own.name] = list(own.labels)
        lengths = {"window_s": cut.n / self.rate, "step_s": cut.step / self.rate}
        attributes = request.attributes | lengths
        if revision := request.revision(has_pauses=self._lengths.total() > 1):
            attributes["revision"] = revision
        real = compute_dtype(self._sample).str
        return Output(
            request.label,
            attributes,
            axes,
            channels,
            real,
            request.outline.fits_line,
            ["has_region"] if request.outline.seeks_region else list(request.outline.quantities),
        )

    def pieces(self) -> Iterator[Piece]:
        self._settle_regions()
        warnings: set[str] = set()
        regions: dict[str, Any] = defaultdict(int)  # by label: how many were missed, and sought
        for cut, start_s, measured in self._measure(self._cuts, engine.QUALITY):
            warnings |= measured.warnings
            tables, repeats, count = iter(measured.tables), measured.repeats, len(start_s)
            for planned in self._cuts[cut]:
                records, taus = np.empty(count, planned.output.record), len(planned.plans)
                records["start_s"], records["repeats"] = start_s, repeats.reshape(count, -1)
                records["end_s"] = start_s + cut.n / self.rate
                for tau, table in zip(range(taus), tables, strict=False):
                    for name, row in zip(planned.output.rows, table, strict=False):
                        by_tau = records[name].reshape(count, taus, -1, copy=False)
                        by_tau[:, tau] = row.reshape(count, -1)
                if "has_region" in planned.output.rows:
                    missed = line.count_missed_regions(records["has_region"])
                    regions[planned.output.label] += np.array(missed)
                yield Piece(planned.number, records)
        self.notes += [line.no_region_note(label, *own) for label, own in regions.items() if own[0]]
        self.notes += sorted(warnings)

    def _settle_regions(self) -> None:
        """region="batch" takes a first pass over the whole recording."""
        for cut, outputs in self._cuts.items():
            for output in outputs:
                for i, plan in enumerate(output.plans):
                    if plan.pools_region:
                        alone = replace(output, plans=[plan])
                        found = self._measure({cut: [alone]}, engine.EVERYTHING)
                        output.plans[i] = plan.in_mean_region(m.tables[0] for *_, m in found)

    def _measure(self, cuts: Cuts, kept: int | None) -> Iterator[Computed]:
        if not cuts:
            return
        # Whole steps, and at least a window, so that little is read twice.
        step, n = max(cut.step for cut in cuts), max(cut.n for cut in cuts)
        is_filtered = self.chain.steps or any(cut.band for cut in cuts)
        samples = self.backend.chunk_samples * (1 if is_filtered else 8 // self._sample.itemsize)
        samples = int(samples * min(self.rate / self.selection.rate, 1))
        for cut, outputs in cuts.items():
            samples = min(
                samples, cut.n * engine.max_windows_per_task(self.backend, _plans(outputs), cut.n)
            )
        fewest = self.chain.fewest_in_a_chunk(self._band_margin(cuts))
        most = max(samples // len(self.selection.names), n, step, fewest) // step

        def work(chunk: Chunk) -> list[list[Computed]]:
            segments, among = chunk
            if len(segments) == 1:
                return list(
                    retry_in_halves(lambda some: self._chunk(cuts, kept, segments, some), among)
                )

            def of_some(some: range) -> list[Computed]:
                return self._chunk(cuts, kept, segments[some.start : some.stop], among)

            return list(retry_in_halves(of_some, range(len(segments))))

        for halves in self.backend.map(work, chunks(self._stretches, step, most, not is_filtered)):
            for half in halves:
                yield from half

    def _band_margin(self, cuts: Iterable[Cut]) -> int:
        return max(cut.band.margin(self.rate) if cut.band else 0 for cut in cuts)

    def _chunk(
        self, cuts: Cuts, kept: int | None, segments: list[ProcessedSegment], among: range
    ) -> list[Computed]:
        backend, selection, chain = self.backend, self.selection, self.chain
        starts = {cut: own for cut in cuts if (own := cut.starts(segments[0], among))}
        if not starts:
            return []
        first = min(own[0] for own in starts.values())
        last = max(own[-1] + cut.n for cut, own in starts.items())
        margin = self._band_margin(starts)
        read, first = chain.widen(range(first - margin, last + margin), segments[0].stored)
        if len(segments) > 1:
            read, first = range(segments[0].stored.start, segments[-1].stored.stop), 0
        scales = np.array([selection.gains, selection.zeros])
        origins, computed = [segment.start_s for segment in segments], []
        with backend.scope():
            raw = load(backend, selection, read)
            processed = chain.apply(backend, raw) if chain.steps or margin else None
            for cut, own in starts.items():
                in_chunk = range(own.start - first, own.stop - first, own.step)
                with backend.scope():
                    if chain.steps or cut.band:
                        measured = self._filtered(cut, cuts[cut], raw, processed, in_chunk, kept)
                    else:
                        windows = cut.windows(raw, scales, in_chunk, len(segments))
                        measured = engine.measure(backend, windows, _plans(cuts[cut]), kept)
                since = np.arange(own.start, own.stop, own.step) / self.rate
                computed.append((cut, np.add.outer(origins, since).ravel(), measured))
        return computed

    def _filtered(
        self,
        cut: Cut,
        outputs: list[Planned],
        raw: Array,
        x: Array,
        starts: range,
        kept: int | None,
    ) -> Measured:
        """`x` is the preprocessed chunk."""
        backend, plans = self.backend, _plans(outputs)
        x = cut.band.apply(backend, x, self.rate) if cut.band else x
        windows = cut.windows(x, np.repeat([1.0, 0.0], len(self.names)), starts)
        if self.chain.unmixing:
            return engine.measure(backend, windows, plans, kept)
        stretch, pitch = self.selection.rate / self.rate, raw.shape[1]
        n = min(max(int(cut.n * stretch), 2), pitch)
        places = np.ceil(np.multiply(starts, stretch)).astype(int).clip(max=pitch - n)
        flat = (places[:, None] + np.multiply(cut.rows, pitch)).reshape(-1)
        as_read = windows._replace(samples=raw, starts=flat, n=n)
        measured = engine.measure(backend, windows._replace(as_read=as_read), plans, kept)
        return _with_raw_repeats(backend, as_read, outputs, measured)


def _plans(outputs: list[Planned]) -> list[EstimatorPlan]:
    return [plan for output in outputs for plan in output.plans]


def _with_raw_repeats(
    backend: Backend, raw: Windows, outputs: list[Planned], measured: Measured
) -> Measured:
    """A filter rings into a flat stretch, which would then pass for signal."""
    repeats = engine.measure(backend, raw, [], None).repeats
    flat = (repeats == 1).reshape(-1, raw.channels)
    by_component = [output.by_component for output in outputs for _ in output.plans]
    for has_components, table in zip(by_component, measured.tables, strict=True):
        if has_components:  # each flat channel costs the smallest component left
            void = np.arange(raw.channels) < flat.sum(axis=1, keepdims=True)
        else:
            void = flat[:, :, None] | flat[:, None, :]
        table[:, void.repeat(table.shape[1] // void.size)] = np.nan
    return measured._replace(repeats=repeats)
