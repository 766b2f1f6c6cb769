"""EDF, EDF+ and BDF (Kemp et al. 1992; Kemp and Olivan 2003).

Read here and not by a library, since the job needs raw counts in chunks of bounded size, and must
cope with the headers that real systems write.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gpufd._readers.channels.signal_types import microvolts_in, unfit_unit
from gpufd._readers.recording import (
    MAX_CHANNELS,
    Event,
    Pause,
    Recording,
    Records,
    Segment,
    Signal,
    segments_between,
)
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_count

SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
    "spare": 32,
}
BLOCK_BYTES = 2**19  # read at a time: it stays in the cache while its channels are pulled apart
MAX_WASTE = 3  # whole records go to a device if they are no more than this times what is wanted
MAX_ANNOTATION_BYTES = 2**24  # in one record
EXPORT_AGAIN = "export or download the recording again"

NEW_EPOCH = 1  # in the top byte of BioSemi's Status channel: recording resumed after a pause

# An onset, perhaps a duration, and texts that each end in 0x14.
_SECONDS = rb"\d{1,20}(?:[.,]\d{0,40})?"
TIMING = re.compile(rb"([+-]%b)(?:\x15(%b))?" % (_SECONDS, _SECONDS))
ANNOTATION = re.compile(TIMING.pattern + rb"\x14([^\x00]*)")


def _text(raw: bytes) -> str:
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return re.sub(r"[\x00-\x1f]", " ", text).strip()


def _number(raw: bytes) -> float:
    """NaN if it is not one."""
    try:
        value = float(_text(raw).replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


class _Layout(NamedTuple):
    """What the signals' part of a header says."""

    signals: tuple[Signal, ...]
    places: tuple[range, ...]  # of each one's samples in a record
    annotation_places: tuple[range, ...]
    record_size: int


def _signal(fields: dict[str, bytes], rate: float) -> Signal:
    physical, digital = (
        _number(fields[f"{kind} maximum"]) - _number(fields[f"{kind} minimum"])
        for kind in ("physical", "digital")
    )
    label = _text(fields["label"])
    if not (abs(physical) > 0 and abs(digital) > 0):
        return Signal(label, rate, unfit="without a usable range in the header")
    unit = _text(fields["unit"])
    zero = (
        _number(fields["digital maximum"])
        - _number(fields["physical maximum"]) * digital / physical
    )
    gain = physical / digital * microvolts_in(unit)
    return Signal(label, rate, gain, unfit_unit(unit), zero=round(zero, 6))


@lru_cache(maxsize=16)  # the files of a corpus share a few
def _layout(raw: bytes, record_s: float) -> _Layout | bytes:
    """Or the field of samples per record that is no number."""
    count, at = len(raw) // 256, 0
    described: list[dict[str, bytes]] = [{} for _ in range(count)]
    for name, width in SIGNAL_FIELDS.items():
        for fields in described:
            fields[name], at = raw[at : at + width], at + width
    signals, places, annotation_places, at = [], [], [], 0
    for fields in described:
        if not (0 <= (size := _number(fields["samples per record"])) < 1e9 and size.is_integer()):
            return fields["samples per record"]
        place = range(at, at := at + int(size))
        if place and _text(fields["label"]) in ("EDF Annotations", "BDF Annotations"):
            annotation_places.append(place)
        elif place:
            places.append(place)
            signals.append(_signal(fields, round(size / (record_s or 1), 9)))
    return _Layout(tuple(signals), tuple(places), tuple(annotation_places), at)


class Edf(Recording):
    def __init__(self, path: Path, for_annotations: bool = False) -> None:
        self.path, self.notes = path, []
        with path.open("rb") as file:
            head = file.read(256)
            count = self._signal_count(head)
            if len(described := file.read(256 * count)) < 256 * count:
                raise BadFile(path, f"it ends inside its header: {EXPORT_AGAIN}")
        self._width = 3 if head[:1] == b"\xff" else 2
        self._header_bytes = 256 * (count + 1)
        self._has_gaps = head[192:197] in (b"EDF+D", b"BDF+D")
        self._record_s = _number(head[244:252])

        if isinstance(layout := _layout(described, self._record_s), bytes):
            raise self._damaged("samples per record", layout)
        self.signals, self._places, self._annotation_places, record_size = layout
        self._record_bytes = record_size * self._width
        if not (self.signals or (for_annotations and self._annotation_places)):
            raise BadFile(path, "it holds no samples, only annotations: give the signals' file")
        if self.signals and not 1e-6 <= self._record_s <= 1e8:
            raise self._damaged("record duration", head[244:252])
        self._records = self._count_records(self._whole(head[236:244], "number of records", -1))
        self.patient = _text(head[8:88])
        self.start = self._start_time(head)
        if head[88:168].split()[:2] == [b"Startdate", b"X"] and self.start:  # withheld, in EDF+
            self.start = self.start.replace(year=1985, month=1, day=1)
        if self._width == 3 and not self._has_gaps:
            self.pauses = self._new_epochs()

    def _damaged(self, field: str, raw: bytes) -> BadFile:
        return BadFile(self.path, f"the header's {field} reads {_text(raw)!r}: {EXPORT_AGAIN}")

    def _whole(self, raw: bytes, field: str, least: int) -> int:
        if not (least <= (value := _number(raw)) < 1e9 and value.is_integer()):
            raise self._damaged(field, raw)
        return int(value)

    def _signal_count(self, head: bytes) -> int:
        def consistent(short: int) -> bool:
            count = _number(head[252 - short : 256 - short])
            return _number(head[184 - short : 192 - short]) == 256 * (count + 1)

        # Some programs write a date for the version, and the header's size then vouches for it.
        has_version = head.startswith(b"\xffBIOSEMI") or _number(head[:8]) == 0
        is_text = re.fullmatch(rb"[ -~]{8}", head[:8])
        if len(head) < 256 or not (has_version or (is_text and consistent(0))):
            raise BadFile(self.path, f"it does not start with an EDF or BDF header: {EXPORT_AGAIN}")
        if not consistent(0):
            for short in filter(consistent, range(1, 4)):
                problem = f"the header is {format_count(short, 'byte')} short"
                raise BadFile(self.path, f"{problem}, which shifts its fields: {EXPORT_AGAIN}")
        count = self._whole(head[252:256], "number of signals", 1)
        if count > MAX_CHANNELS:
            raise BadFile(
                self.path, f"it has {count} signals, and the limit is {MAX_CHANNELS}: split it"
            )
        if not consistent(0):
            raise self._damaged(
                f"size, which {count} signals make {256 * (count + 1)},", head[184:192]
            )
        return count

    def _count_records(self, claimed: int) -> int:
        held, spare = divmod(self.path.stat().st_size - self._header_bytes, self._record_bytes)
        if not held:
            raise BadFile(self.path, f"it holds no samples, only a header: {EXPORT_AGAIN}")
        if claimed > held:
            self.notes.append(f"the file is cut off: read the {held} whole records of {claimed}")
        elif 0 < claimed < held or spare:
            used = claimed if claimed > 0 else held
            extra = (held - used) * self._record_bytes + spare
            self.notes.append(f"ignored {format_count(extra, 'byte')} after the last record")
        return min(claimed, held) if claimed > 0 else held

    def _start_time(self, head: bytes) -> datetime | None:
        with suppress(ValueError, OverflowError):
            day, month, year, *clock = (
                int(head[at : at + 2]) for at in (168, 171, 174, 176, 179, 182)
            )
            start = datetime(year + (1900 if year >= 85 else 2000), month, day, *clock)  # type: ignore[arg-type]
            return start + timedelta(seconds=self._first_stamp)
        self.notes.append("the header's start date is impossible, so the file has its own timeline")
        return None

    def _read_into(self, file: BinaryIO, record: int, sample: int, raw: np.ndarray) -> np.ndarray:
        file.seek(self._header_bytes + record * self._record_bytes + sample * self._width)
        if file.readinto(raw) != raw.size:  # type: ignore[attr-defined]
            raise BadFile(self.path, "it shrank while being read: run again when it is complete")
        return raw

    def _counts(self, raw: np.ndarray) -> np.ndarray:
        if self._width == 2:
            return raw.view("<i2")
        top = raw[..., 2::3].view(np.int8).astype(np.int32)
        return top << 16 | raw[..., 1::3].astype(np.int32) << 8 | raw[..., ::3]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        places = [self._places[signal] for signal in signals]
        size, at_once = len(places[0]), BLOCK_BYTES // self._record_bytes
        records = range(start // size, -(-stop // size))
        out = np.empty((len(places), stop - start), np.int16 if self._width == 2 else np.float32)
        # Where every signal has one rate, a single copy pulls all of them apart.
        regular = self._record_bytes % (size * self._width) == 0 and all(
            p.start % size == 0 for p in places
        )
        with self.path.open("rb") as file:
            for first in records[:: at_once or 1]:
                count = min(at_once or 1, records.stop - first)
                low, high = max(start, first * size), min(stop, (first + count) * size)
                target, skip = out[:, low - start : high - start], low - first * size
                if not at_once:  # a record can be a whole recording
                    raw = np.empty((high - low) * self._width, np.uint8)
                    for row, place in zip(target, places, strict=True):
                        row[:] = self._counts(self._read_into(file, first, place.start + skip, raw))
                    continue
                raw = np.empty((count, self._record_bytes), np.uint8)
                counts = self._counts(self._read_into(file, first, 0, raw))
                if regular:
                    picked = counts.reshape(count, -1, size).swapaxes(0, 1)[
                        [p.start // size for p in places]
                    ]
                else:
                    picked = np.stack([counts[:, p.start : p.stop] for p in places])
                target[:] = picked.reshape(len(places), -1)[:, skip : skip + high - low]
        return out

    def records(self, signals: Sequence[int], start: int, stop: int) -> Records | None:
        size = len(self._places[signals[0]])
        first, count = start // size, -(-stop // size) - start // size
        wanted_bytes = 2 * len(signals) * (stop - start)
        if self._width != 2 or count * self._record_bytes > MAX_WASTE * wanted_bytes:
            return None

        def fill(counts: np.ndarray) -> None:
            with self.path.open("rb") as file:
                self._read_into(file, first, 0, counts.view(np.uint8))

        places = tuple(self._places[signal].start for signal in signals)
        return Records(fill, count, self._record_bytes // 2, places, size, start % size)

    def _annotations(self, records: int) -> Iterator[bytes]:
        """The annotation signals of each of the first records."""
        if not self._annotation_places:
            return
        sizes = [len(place) * self._width for place in self._annotation_places]
        if sum(sizes) > MAX_ANNOTATION_BYTES:
            raise BadFile(self.path, f"a record's annotations exceed 16 MiB: {EXPORT_AGAIN}")
        buffers = [np.empty(size, np.uint8) for size in sizes]
        with self.path.open("rb") as file:
            for record in range(records):
                pairs = zip(self._annotation_places, buffers, strict=True)
                yield b"\0".join(
                    self._read_into(file, record, p.start, raw).tobytes() for p, raw in pairs
                )

    def _stamps(self, records: int) -> Iterator[float]:
        for raw in self._annotations(records):
            yield _number(found[1]) if (found := ANNOTATION.match(raw)) else math.nan

    @cached_property
    def _first_stamp(self) -> float:
        return float(np.nan_to_num(next(self._stamps(1), 0)))

    @cached_property
    def _unbroken(self) -> list[tuple[range, float]]:
        """Runs of records, and the time of each."""
        if not self._has_gaps:
            return [(range(self._records), 0.0)]
        stamps = np.fromiter(self._stamps(self._records), float) - self._first_stamp
        gaps = np.diff(stamps) - self._record_s
        half_a_sample = 0.5 / max(signal.rate for signal in self.signals)
        if len(stamps) < self._records or np.isnan(stamps).any() or (gaps < -half_a_sample).any():
            problem = "it is marked as having gaps, and its records' times are missing or overlap"
            raise BadFile(self.path, f"{problem}: {EXPORT_AGAIN}")
        firsts = [0, *(np.flatnonzero(gaps > half_a_sample) + 1).tolist()]
        ends = [*firsts[1:], self._records]
        return [(range(a, b), float(stamps[a])) for a, b in zip(firsts, ends, strict=True)]

    def _new_epochs(self) -> list[Pause]:
        labels = [signal.label for signal in self.signals]
        if "Status" not in labels:
            return []
        place, before, pauses = self._places[labels.index("Status")], True, []
        raw = np.empty(3 * len(place), np.uint8)
        with self.path.open("rb") as file:
            for record in range(self._records):
                high = self._read_into(file, record, place.start, raw)[2::3] & NEW_EPOCH > 0
                for at in np.flatnonzero(high & ~np.append(before, high[:-1])).tolist():
                    sample = (record * len(place) + at) * len(self._places[0]) // len(place)
                    pauses.append(Pause(sample, math.nan))
                before = high[-1]
        return pauses

    def segments(self, signal: int) -> list[Segment]:
        size, rate = len(self._places[signal]), self.signals[signal].rate
        if self.pauses:
            pauses = (Pause(-(-at * size // len(self._places[0])), s) for at, s in self.pauses)
            return segments_between(pauses, self._records * size, rate)
        return [Segment(range(run.start * size, run.stop * size), at) for run, at in self._unbroken]

    def events(self) -> list[Event]:
        events = []
        for raw in self._annotations(self._records):
            for onset, duration, texts in ANNOTATION.findall(raw):
                own = texts.split(b"\x14")
                for text, following in zip(own, [*own[1:], b""], strict=True):
                    # Nihon Kohden leaves out the zero byte before the next annotation's time.
                    if following and (timing := TIMING.fullmatch(text)):
                        onset, duration = timing.groups()
                    elif text:
                        seconds = _number(onset) - self._first_stamp, _number(duration or b"0")
                        events.append(Event(*seconds, _text(text)))
        return events


def holds_only_annotations(path: Path) -> bool:
    with suppress(OSError, ValueError), path.open("rb") as file:
        count = int(file.read(256)[252:])
        labels = file.read(16 * count) if 0 < count <= MAX_CHANNELS else b""
        return labels.count(b"DF Annotations") == count > 0
    return False
