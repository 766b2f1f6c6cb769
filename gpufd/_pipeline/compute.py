"""One recording through preprocessing and the estimators, a chunk at a time."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array, Backend, in_halves, real_type
from gpufd._estimators import engine
from gpufd._estimators.engine import Measured, Plan
from gpufd._estimators.functions import ZERO_EIGENVALUE, has_zero_eigenvalue
from gpufd._pipeline.settings import Settings
from gpufd._pipeline.specs import Request
from gpufd._preprocessing.chain import Chain
from gpufd._preprocessing.ica import NOT_CONVERGED
from gpufd._readers.channels import Selection
from gpufd._readers.recording import Segment
from gpufd._readers.sources import Source
from gpufd._results.parts import Piece, record_type
from gpufd._statistics.batch import Windows
from gpufd._statistics.line import VALUE

Stretch = tuple[Segment, range]  # some of a segment's samples, among which windows start


class Cut(NamedTuple):
    """A way of cutting the recording into windows. Estimators that share one share its tiles."""

    n: int
    step: int
    rows: tuple[int, ...]
    joint: bool

    def starts(self, segment: Segment, among: range) -> range:
        """Of the segment's whole windows that start among these samples."""
        first = among.start + (segment.samples.start - among.start) % self.step
        return range(first, min(among.stop, segment.samples.stop - self.n + 1), self.step)

    def windows(self, samples: Array, gains: np.ndarray, starts: np.ndarray) -> Windows:
        """In the order (window, row)."""
        rows = np.array(self.rows)
        flat = (starts[:, None] + rows * samples.shape[1]).reshape(-1)
        channels = len(rows) if self.joint else 1
        return Windows(samples, flat, np.tile(gains[rows], len(starts)), self.n, channels)


@dataclass
class Output:
    number: int
    plans: list[Plan]  # one for each tau
    by_component: bool
    record: np.dtype


Cuts = dict[Cut, list[Output]]
Chunk = tuple[Cut, np.ndarray, Measured]  # with the windows' times


class Computation:
    """`about` describes the outputs at once, and has all of its notes when `pieces` ends."""

    def __init__(self, source: Source, settings: Settings, backend: Backend) -> None:
        self.backend = backend
        fingerprint = source.fingerprint()  # before reading, so that a later change is noticed
        recording = source.open(settings.rate, settings.decimal)
        self.selection = selection = Selection(recording, settings.channels)
        self.rate, self.notes = selection.rate, selection.notes
        self._stretches = list(_stretches(selection.segments, source.spans, self.rate))
        self._longest = max((segment.samples for segment in selection.segments), key=len)
        self._real = real_type(selection.read([0], 0, 1).dtype)
        self._prepare_chain(settings)

        self._cuts: Cuts = defaultdict(list)
        self._impossible: list[ValueError] = []
        outputs = [self._add_output(i, request) for i, request in enumerate(settings.requests)]
        if len(self._impossible) == len(outputs):
            raise self._impossible[0]
        self.about = {
            "name": source.name, "source": source.location, "fingerprint": fingerprint,
            "backend": backend.name, "rate": self.rate, "notes": self.notes, "outputs": outputs,
        }  # fmt: skip

    def _prepare_chain(self, settings: Settings) -> None:
        selection, steps, requests = self.selection, settings.preprocess, settings.requests
        joint = any(r.estimator.axes for r in requests) or any(s.name == "ica" for s in steps)
        self.names = selection.names
        self._independent = selection.independent() if joint else []
        self.chain = Chain(steps, selection.read, selection.gains, self.rate)
        longest = len(self._longest)
        if any(request.lengths(self.rate, longest)[0] <= longest for request in requests):
            self.chain.learn(self.backend, self._longest, self._independent)
        if unmixing := self.chain.unmixing:
            self.names = [f"IC{i + 1}" for i in range(self.chain.channels)]
            self._independent = list(range(self.chain.channels))
            self.notes += [] if unmixing.converged else [NOT_CONVERGED]

    def _add_output(self, number: int, request: Request) -> dict[str, Any]:
        joint, longest = bool(request.estimator.axes), len(self._longest)
        rows = tuple(self._independent if joint else range(len(self.names)))
        cut = Cut(*request.lengths(self.rate, longest), rows, joint)
        about = self._describe(request, cut)
        try:
            plans = request.plans(self.rate, longest, len(rows))
        except ValueError as error:
            self._impossible.append(error)
            self.notes.append(f"{request.label} has no windows: {error}")
            return about
        about["windows"] = sum(len(cut.starts(*stretch)) for stretch in self._stretches)
        if about["windows"]:
            by_component = "component" in about["axes"]
            self._cuts[cut].append(Output(number, plans, by_component, record_type(about)))
        else:
            self.notes.append(f"too short for {request.label}'s window of {cut.n / self.rate:g} s")
        return about

    def _describe(self, request: Request, cut: Cut) -> dict[str, Any]:
        channels = [self.names[row] for row in cut.rows]
        attributes: dict[str, Any] = {"estimator": request.name}
        for key, value in (request.parameters | {"tau": request.tau}).items():
            attributes[key] = value if type(value) in (int, float, str) else json.dumps(value)
        axes: dict[str, Any] = {"tau": request.tau} if isinstance(request.tau, list) else {}
        for axis in request.estimator.axes or ["channel"]:
            axes[axis] = list(range(1, len(channels) + 1)) if axis == "component" else channels
        lengths = {"window_s": cut.n / self.rate, "step_s": cut.step / self.rate}
        return {
            "label": request.label, "attributes": attributes | lengths, "axes": axes,
            "channels": channels, "type": self._real.str, "fitted": request.fits_line, "windows": 0,
        }  # fmt: skip

    def pieces(self) -> Iterator[Piece]:
        self._settle_regions()
        singular = False
        for cut, start_s, measured in self._measure(self._cuts, engine.QUALITY):
            tables, repeats = iter(measured.tables), measured.repeats
            for output in self._cuts[cut]:
                records = np.empty(len(start_s), output.record)
                records["start_s"], records["repeats"] = start_s, repeats.reshape(len(start_s), -1)
                for tau, table in zip(range(len(output.plans)), tables, strict=False):
                    for name, row in zip(("value", "stderr", "r_squared"), table, strict=False):
                        by_tau = records[name].reshape(
                            len(start_s), len(output.plans), -1, copy=False
                        )
                        by_tau[:, tau] = row.reshape(len(start_s), -1)
                    if output.by_component:
                        singular |= has_zero_eigenvalue(table[VALUE], repeats, len(cut.rows))
                yield output.number, records
        self.notes += [ZERO_EIGENVALUE] * singular

    def _settle_regions(self) -> None:
        """region="batch" takes a first pass over the whole recording."""
        for cut, outputs in self._cuts.items():
            for output in outputs:
                for i, plan in enumerate(output.plans):
                    if plan.pools_region:
                        alone = Output(output.number, [plan], False, output.record)
                        chunks = self._measure({cut: [alone]}, engine.EVERYTHING)
                        output.plans[i] = plan.in_mean_region(m.tables[0] for *_, m in chunks)

    def _measure(self, cuts: Cuts, kept: int | None) -> Iterator[Chunk]:
        if not cuts:
            return
        # Whole steps, and at least a window, so that little is read twice.
        step, n = max(cut.step for cut in cuts), max(cut.n for cut in cuts)
        size = max(self.backend.chunk_samples // len(self.selection.names), n, step) // step * step
        stretches = (
            (segment, among[at : at + size])
            for segment, among in self._stretches
            for at in range(0, len(among), size)
        )

        def work(stretch: Stretch) -> list[list[Chunk]]:
            segment, among = stretch
            return list(in_halves(lambda some: self._chunk(cuts, kept, segment, some), among))

        for halves in self.backend.map(work, stretches):
            for half in halves:
                yield from half

    def _chunk(self, cuts: Cuts, kept: int | None, segment: Segment, among: range) -> list[Chunk]:
        backend, selection, chain = self.backend, self.selection, self.chain
        starts = {cut: own for cut in cuts if (own := cut.starts(segment, among))}
        if not starts:
            return []
        first = min(own[0] for own in starts.values())
        last = max(own[-1] + cut.n for cut, own in starts.items())
        read = chain.widen(range(first, last), segment.samples)
        chunks = []
        with backend.scope():
            raw = backend.upload(selection.read(range(len(selection.names)), read.start, read.stop))
            samples = chain.apply(backend, raw) if chain.steps else raw
            gains = np.ones(len(self.names)) if chain.steps else selection.gains
            for cut, own in starts.items():
                at = np.arange(own.start, own.stop, own.step)
                windows = cut.windows(samples, gains, at - read.start)
                plans = [plan for output in cuts[cut] for plan in output.plans]
                measured = engine.measure(backend, windows, plans, kept)
                if chain.steps and not chain.unmixing:
                    as_read = windows._replace(samples=raw)
                    measured = _with_raw_repeats(backend, as_read, cuts[cut], measured)
                start_s = segment.start_s + (at - segment.samples.start) / self.rate
                chunks.append((cut, start_s, measured))
        return chunks


def _stretches(
    segments: Sequence[Segment], spans: Sequence[tuple[float, float]], rate: float
) -> Iterator[Stretch]:
    """Every segment whole, or its parts within the spans, each sample once."""
    for segment in segments:
        done = 0
        for span in sorted(spans):
            start, stop = (max(done, int((time - segment.start_s) * rate)) for time in span)
            yield segment, segment.samples[start:stop]
            done = stop
        if not spans:
            yield segment, segment.samples


def _with_raw_repeats(
    backend: Backend, raw: Windows, outputs: list[Output], measured: Measured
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
        table[:, void.reshape(-1)] = np.nan
    return measured._replace(repeats=repeats)
