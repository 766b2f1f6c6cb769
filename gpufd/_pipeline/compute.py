"""One recording through preprocessing and the estimators, a chunk at a time."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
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


@dataclass
class Output:
    number: int
    plan: Plan
    about: dict[str, Any]


class Computation:
    """`about` describes the outputs at once, and has all of its notes when `pieces` ends.

    `narrow` may give fewer or shorter segments to work on than the recording has.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        backend: Backend,
        narrow: Callable[[Selection], list[Segment]] | None = None,
    ) -> None:
        self.backend = backend
        fingerprint = source.fingerprint()  # before reading, so that a later change is noticed
        self.selection = selection = Selection(
            source.open(settings.rate, settings.decimal), settings.channels
        )
        self.segments = narrow(selection) if narrow else selection.segments
        self.rate, self.notes = selection.rate, selection.notes
        self._longest = max((segment.samples for segment in self.segments), key=len)
        self._real = real_type(selection.read([0], 0, 1).dtype)
        self._prepare_chain(settings)

        self._cuts: dict[Cut, list[Output]] = defaultdict(list)
        self._impossible: list[ValueError] = []
        outputs = [self._add_output(i, request) for i, request in enumerate(settings.requests)]
        if len(self._impossible) == len(outputs):
            raise self._impossible[0]
        self.about = {
            "name": source.name, "source": source.location, "fingerprint": fingerprint,
            "backend": backend.name, "rate": self.rate, "notes": self.notes, "outputs": outputs,
        }  # fmt: skip

    def _prepare_chain(self, settings: Settings) -> None:
        selection, steps = self.selection, settings.preprocess
        joint = any(r.estimator.axes for r in settings.requests) or any(
            s.name == "ica" for s in steps
        )
        self.names = selection.names
        self._independent = selection.independent() if joint else []
        self.chain = Chain(steps, selection.read, selection.gains, self.rate)
        longest = len(self._longest)
        if any(request.lengths(self.rate, longest)[0] <= longest for request in settings.requests):
            self.chain.learn(self.backend, self._longest, self._independent)
        if unmixing := self.chain.unmixing:
            self.names = [f"IC{i + 1}" for i in range(self.chain.channels)]
            self._independent = list(range(self.chain.channels))
            self.notes += [] if unmixing.converged else [NOT_CONVERGED]

    def _add_output(self, number: int, request: Request) -> dict[str, Any]:
        axes, longest = request.estimator.axes, len(self._longest)
        rows = tuple(self._independent if axes else range(len(self.names)))
        cut = Cut(*request.lengths(self.rate, longest), rows, bool(axes))
        channels = [self.names[row] for row in rows]
        parameters = {
            key: value
            if isinstance(value, (int, float, str)) and not isinstance(value, bool)
            else json.dumps(value)
            for key, value in request.parameters.items()
        }
        about = {
            "label": request.label,
            "attributes": {
                "estimator": request.name, **parameters, "tau": request.tau,
                "window_s": cut.n / self.rate, "step_s": cut.step / self.rate,
            },
            "axes": axes or ["channel"],
            "channels": channels,
            "names": list(range(1, len(rows) + 1)) if "component" in axes else channels,
            "type": self._real.str,
            "fitted": request.fits_line,
            "windows": 0,
        }  # fmt: skip
        try:
            plan = request.plan(self.rate, longest, len(rows))
        except ValueError as error:
            self._impossible.append(error)
            self.notes.append(f"{request.label} has no windows: {error}")
            return about
        about["windows"] = sum(len(cut.starts(each, each.samples)) for each in self.segments)
        if about["windows"]:
            self._cuts[cut].append(Output(number, plan, about))
        else:
            self.notes.append(f"too short for {request.label}'s window of {cut.n / self.rate:g} s")
        return about

    def pieces(self) -> Iterator[Piece]:
        for cut, outputs in self._cuts.items():
            for output in outputs:
                if output.plan.pools_region:
                    first_pass = self._measure({cut: [output]}, engine.EVERYTHING)
                    output.plan = output.plan.in_mean_region(m.tables[0] for *_, m in first_pass)
        singular = False
        for cut, start_s, measured in self._measure(self._cuts, engine.QUALITY):
            for output, table in zip(self._cuts[cut], measured.tables, strict=True):
                if "component" in output.about["axes"]:
                    singular |= has_zero_eigenvalue(table[VALUE], measured.repeats, len(cut.rows))
                records = np.empty(len(start_s), record_type(output.about))
                records["start_s"] = start_s
                fields = zip(
                    ("repeats", "value", "stderr", "r_squared"),
                    (measured.repeats, *table),
                    strict=False,
                )
                for name, values in fields:
                    records[name] = values.reshape(records[name].shape)
                yield output.number, records
        self.notes += [ZERO_EIGENVALUE] * singular

    def _measure(
        self, cuts: dict[Cut, list[Output]], kept: int | None
    ) -> Iterator[tuple[Cut, np.ndarray, Measured]]:
        if not cuts:
            return
        # Whole steps, and at least a window, so that little is read twice.
        step, n = max(cut.step for cut in cuts), max(cut.n for cut in cuts)
        size = max(self.backend.chunk_samples // len(self.selection.names), n, step) // step * step
        chunks = (
            (s, s.samples[at : at + size])
            for s in self.segments
            for at in range(0, len(s.samples), size)
        )

        def work(chunk: tuple[Segment, range]) -> list[Any]:
            return list(in_halves(lambda among: self._chunk(cuts, kept, chunk[0], among), chunk[1]))

        for halves in self.backend.map(work, chunks):
            for half in halves:
                yield from half

    def _chunk(
        self, cuts: dict[Cut, list[Output]], kept: int | None, segment: Segment, among: range
    ) -> list[tuple[Cut, np.ndarray, Measured]]:
        backend, selection, chain = self.backend, self.selection, self.chain
        starts = {cut: own for cut in cuts if (own := cut.starts(segment, among))}
        if not starts:
            return []
        first, last = (
            min(own[0] for own in starts.values()),
            max(own[-1] + cut.n for cut, own in starts.items()),
        )
        read = chain.widen(range(first, last), segment.samples)
        results = []
        with backend.scope():
            raw = backend.upload(selection.read(range(len(selection.names)), read.start, read.stop))
            samples = chain.apply(backend, raw) if chain.steps else raw
            gains = np.ones(len(self.names)) if chain.steps else selection.gains
            for cut, own in starts.items():
                at = np.arange(own.start, own.stop, own.step)
                windows = _windows(samples, gains, cut, at - read.start)
                measured = engine.measure(
                    backend, windows, [output.plan for output in cuts[cut]], kept
                )
                if chain.steps and not chain.unmixing:
                    measured = _with_raw_repeats(
                        backend, windows._replace(samples=raw), cuts[cut], measured
                    )
                results.append(
                    (cut, segment.start_s + (at - segment.samples.start) / self.rate, measured)
                )
        return results


def _windows(samples: Array, gains: np.ndarray, cut: Cut, starts: np.ndarray) -> Windows:
    """In the order (window, row)."""
    rows = np.array(cut.rows)
    flat = (starts[:, None] + rows * samples.shape[1]).reshape(-1)
    return Windows(
        samples, flat, np.tile(gains[rows], len(starts)), cut.n, len(rows) if cut.joint else 1
    )


def _with_raw_repeats(
    backend: Backend, raw: Windows, outputs: list[Output], measured: Measured
) -> Measured:
    """A filter rings into a flat stretch, which would then pass for signal."""
    repeats = engine.measure(backend, raw, [], None).repeats
    flat = (repeats == 1).reshape(-1, raw.channels)
    for output, table in zip(outputs, measured.tables, strict=True):
        if (
            "component" in output.about["axes"]
        ):  # each flat channel costs the smallest component left
            void = np.arange(raw.channels) < flat.sum(axis=1, keepdims=True)
        else:
            void = flat[:, :, None] | flat[:, None, :]
        table[:, void.reshape(-1)] = np.nan
    return measured._replace(repeats=repeats)
