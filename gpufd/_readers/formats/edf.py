"""Reading the samples and annotations of EDF, EDF+ and BDF files.

After its header, a file is a series of records of equal duration. Each holds that time's samples of
one signal after another. They are read here and not by a library, since a run needs raw counts in
chunks of bounded size, and must cope with the headers that real systems write.
"""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from io import BufferedReader
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpufd._readers.formats import edf_header
from gpufd._readers.formats.edf_header import (
    EXPORT_AGAIN,
    PART_BYTES,
    DamagedField,
    decode_text,
    parse_number,
)
from gpufd._readers.recording import (
    Event,
    Pause,
    Recording,
    Records,
    Segment,
    find_breaks,
    marks_a_break,
    split_at_pauses,
)
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_count

BLOCK_BYTES = 2**19  # read at a time: it stays in the cache while its channels are pulled apart
MAX_WASTE = 3  # whole records go to a device if they are no more than this times what is wanted
MAX_ANNOTATION_BYTES = 2**24  # in one record
SHRANK = "it shrank while being read: run again when it is complete"

NEW_EPOCH = 1  # a bit in the top byte of BioSemi's Status channel: recording resumed after a pause

_SECONDS = rb"\d{1,20}(?:[.,]\d{0,40})?"
# An onset and perhaps a duration, as in b"+30\x1510".
TIMING = re.compile(rb"([+-]%b)(?:\x15(%b))?" % (_SECONDS, _SECONDS))
# A timing, and texts that each end in 0x14, as in b"+30\x1510\x14seizure\x14".
ANNOTATION = re.compile(TIMING.pattern + rb"\x14([^\x00]*)")


class Edf(Recording):
    """An EDF, EDF+ or BDF file. With `for_annotations`, it may hold nothing but annotations."""

    def __init__(self, path: Path, for_annotations: bool = False) -> None:
        self.path = path
        self.notes = []
        try:
            self._read_header(for_annotations)
        except DamagedField as error:
            raise BadFile(path, str(error)) from None
        if self.signals and not self._is_discontinuous:
            self.pauses = sorted(self._find_biosemi_pauses() + self._find_joins())

    def _read_header(self, for_annotations: bool) -> None:
        """Read and check the header, and set the attributes that it gives."""
        with self.path.open("rb") as file:
            main = file.read(PART_BYTES)
            n_signals = edf_header.parse_signal_count(self.path, main)
            signal_part = file.read(PART_BYTES * n_signals)
        if len(signal_part) < PART_BYTES * n_signals:
            raise BadFile(self.path, f"it ends inside its header: {EXPORT_AGAIN}")
        self._is_bdf = main.startswith(b"\xff")
        self._sample_bytes = 3 if self._is_bdf else 2
        self._header_bytes = PART_BYTES * (n_signals + 1)
        self._is_discontinuous = main[edf_header.VARIANT] in (b"EDF+D", b"BDF+D")
        self._record_seconds = parse_number(main[edf_header.RECORD_SECONDS])

        layout = edf_header.parse_layout(signal_part, self._record_seconds)
        self.signals = layout.signals
        self._filters = layout.filters
        self._signal_ranges = layout.signal_ranges
        self._annotation_ranges = layout.annotation_ranges
        self._record_bytes = layout.record_size * self._sample_bytes
        if not (self.signals or (for_annotations and self._annotation_ranges)):
            problem = "it holds no samples, only annotations: give the signals' file"
            raise BadFile(self.path, problem)
        if self.signals and not 1e-6 <= self._record_seconds <= 1e8:
            raise DamagedField("record duration", main[edf_header.RECORD_SECONDS])

        n_claimed = edf_header.parse_count("number of records", main[edf_header.N_RECORDS], -1)
        self._n_records = self._count_records(n_claimed)
        self.patient = decode_text(main[edf_header.PATIENT])
        self.start = self._find_start(main)

    def stated_filters(self, signal: int) -> str:
        """Return a signal's prefiltering field from the header, as in "HP:0.1Hz LP:70Hz"."""
        return self._filters[signal]

    def _count_records(self, n_claimed: int) -> int:
        """Return how many records to read. The header claims -1 or 0 if it does not know."""
        data_bytes = self.path.stat().st_size - self._header_bytes
        n_whole = data_bytes // self._record_bytes
        if not n_whole:
            raise BadFile(self.path, f"it holds no samples, only a header: {EXPORT_AGAIN}")
        if n_claimed > n_whole:
            self.notes.append(
                f"the file is cut off: read the {n_whole} whole records of {n_claimed}"
            )
            return n_whole
        n_records = n_claimed if n_claimed > 0 else n_whole
        extra_bytes = data_bytes - n_records * self._record_bytes
        if extra_bytes:
            self.notes.append(f"ignored {format_count(extra_bytes, 'byte')} after the last record")
        return n_records

    def _find_start(self, main: bytes) -> datetime | None:
        """Return the time of the first sample, or None with a note if that is impossible.

        A date that the header withholds becomes 1 January 1985, which is known as a placeholder.
        """
        try:
            start = edf_header.parse_start(main) + timedelta(seconds=self._first_record_time)
        except (ValueError, OverflowError):
            self.notes.append(
                "the header's start date is impossible, so the file has its own timeline"
            )
            return None
        is_withheld = main[edf_header.RECORDING].split()[:2] == [b"Startdate", b"X"]  # in EDF+
        return start.replace(year=1985, month=1, day=1) if is_withheld else start

    def _read_into(
        self, file: BufferedReader, record: int, sample: int, raw: np.ndarray
    ) -> np.ndarray:
        """Fill an array of bytes from this sample of this record on, and return it."""
        file.seek(self._header_bytes + record * self._record_bytes + sample * self._sample_bytes)
        if file.readinto(raw) != raw.size:  # type: ignore[arg-type]
            raise BadFile(self.path, SHRANK)
        return raw

    def _decode_counts(self, raw: np.ndarray) -> np.ndarray:
        """Convert the bytes along the last axis to little-endian integers of 16 or 24 bits."""
        if not self._is_bdf:
            return raw.view("<i2")
        high = raw[..., 2::3].view(np.int8).astype(np.int32)
        return high << 16 | raw[..., 1::3].astype(np.int32) << 8 | raw[..., ::3]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read counts as (n_signals, n_times): int16 from EDF, and float32 from BDF."""
        ranges = [self._signal_ranges[signal] for signal in signals]
        per_record = len(ranges[0])
        are_records_huge = self._record_bytes > BLOCK_BYTES  # one can be a whole recording
        records_per_block = max(1, BLOCK_BYTES // self._record_bytes)
        stop_record = ceil_div(stop, per_record)
        slots = self._find_slots(ranges)
        out = np.empty((len(ranges), stop - start), np.float32 if self._is_bdf else np.int16)

        with self.path.open("rb") as file:
            for record in range(start // per_record, stop_record, records_per_block):
                n_records = min(records_per_block, stop_record - record)
                block_start = max(start, record * per_record)
                block_stop = min(stop, (record + n_records) * per_record)
                n_times = block_stop - block_start
                skip = block_start - record * per_record
                target = out[:, block_start - start : block_stop - start]
                if are_records_huge:
                    raw = np.empty(n_times * self._sample_bytes, np.uint8)
                    for row, samples in zip(target, ranges, strict=True):
                        self._read_into(file, record, samples.start + skip, raw)
                        row[:] = self._decode_counts(raw)
                    continue
                raw = np.empty((n_records, self._record_bytes), np.uint8)
                counts = self._decode_counts(self._read_into(file, record, 0, raw))
                if slots is None:
                    picked = np.stack([counts[:, part.start : part.stop] for part in ranges])
                else:
                    picked = counts.reshape(n_records, -1, per_record).swapaxes(0, 1)[slots]
                target[:] = picked.reshape(len(ranges), -1)[:, skip : skip + n_times]
        return out

    def _find_slots(self, ranges: Sequence[range]) -> list[int] | None:
        """Return each range's index, if a record divides into slots of their length.

        That is so where every signal has one rate. A single copy then pulls all of them apart.
        """
        length = len(ranges[0])
        if self._record_bytes % (length * self._sample_bytes):
            return None
        if any(samples.start % length for samples in ranges):
            return None
        return [samples.start // length for samples in ranges]

    def records(self, signals: Sequence[int], start: int, stop: int) -> Records | None:
        """Return the records that hold these samples, unless the file is BDF or most is waste.

        They are for a device to unpack. The waste is all else in them, such as other signals.
        """
        per_record = len(self._signal_ranges[signals[0]])
        first_record, skip = divmod(start, per_record)
        n_records = ceil_div(stop, per_record) - first_record
        wanted_bytes = 2 * len(signals) * (stop - start)
        if self._is_bdf or n_records * self._record_bytes > MAX_WASTE * wanted_bytes:
            return None

        def fill(counts: np.ndarray) -> None:
            """Read the wanted records, as they lie in the file, into an array of counts."""
            with self.path.open("rb") as file:
                self._read_into(file, first_record, 0, counts.view(np.uint8))

        return Records(
            fill=fill,
            n_records=n_records,
            record_size=self._record_bytes // 2,
            offsets=tuple(self._signal_ranges[signal].start for signal in signals),
            samples_per_record=per_record,
            skip=skip,
        )

    def _read_annotation_bytes(self, n_records: int) -> Iterator[bytes]:
        """Yield the annotation signals of each of the first records, joined."""
        if not self._annotation_ranges:
            return
        sizes = [len(samples) * self._sample_bytes for samples in self._annotation_ranges]
        if sum(sizes) > MAX_ANNOTATION_BYTES:
            raise BadFile(self.path, f"a record's annotations exceed 16 MiB: {EXPORT_AGAIN}")
        offsets = [
            self._header_bytes + samples.start * self._sample_bytes
            for samples in self._annotation_ranges
        ]
        places = list(zip(offsets, sizes, strict=True))
        with self.path.open("rb", buffering=0) as file:
            for record_offset in range(0, n_records * self._record_bytes, self._record_bytes):
                parts = []
                for offset, size in places:
                    file.seek(record_offset + offset)
                    parts.append(file.read(size))
                    if len(parts[-1]) < size:
                        raise BadFile(self.path, SHRANK)
                yield b"\0".join(parts)

    def _read_record_times(self, n_records: int) -> Iterator[float]:
        """Yield the onset of each record's first annotation, which is the record's time, or NaN."""
        for raw in self._read_annotation_bytes(n_records):
            annotation = ANNOTATION.match(raw)
            yield parse_number(annotation[1]) if annotation else math.nan

    @cached_property
    def _first_record_time(self) -> float:
        """The seconds from the header's start to the first sample."""
        return float(np.nan_to_num(next(self._read_record_times(1), 0)))

    @cached_property
    def _continuous_runs(self) -> list[tuple[range, float]]:
        """The runs of records with no gap between them, each with its time in seconds."""
        if not self._is_discontinuous:
            return [(range(self._n_records), 0.0)]
        times = np.fromiter(self._read_record_times(self._n_records), float)
        times -= self._first_record_time
        gaps = np.diff(times) - self._record_seconds
        half_a_sample = 0.5 / max(signal.rate for signal in self.signals)
        lacks_times = len(times) < self._n_records or np.isnan(times).any()
        if lacks_times or (gaps < -half_a_sample).any():
            problem = "it is marked as having gaps, and its records' times are missing or overlap"
            raise BadFile(self.path, f"{problem}: {EXPORT_AGAIN}")
        after_gaps = np.flatnonzero(gaps > half_a_sample) + 1
        edges = [0, *after_gaps.tolist(), self._n_records]
        return [(range(start, stop), float(times[start])) for start, stop in pairwise(edges)]

    def _find_biosemi_pauses(self) -> list[Pause]:
        """Return a pause of unknown length wherever the Status channel's NEW_EPOCH bit rises.

        A program that has rescaled the channel, as MNE's export does, has scrambled its bits. They
        are intact if its gain is 1, or if it has a unit and the EEG's gain, as in some recorders.
        """
        labels = [signal.label for signal in self.signals]
        if not self._is_bdf or "Status" not in labels:
            return []
        signal = self.signals[labels.index("Status")]
        has_unit = signal.is_in_volts or signal.drop_reason is not None
        if signal.gain != 1 and not (has_unit and signal.gain == self.signals[0].gain):
            return []
        status = self._signal_ranges[labels.index("Status")]
        raw = np.empty(3 * len(status), np.uint8)
        pauses = []
        was_set = True  # the recording's start is no pause
        with self.path.open("rb") as file:
            for record in range(self._n_records):
                top_bytes = self._read_into(file, record, status.start, raw)[2::3]
                is_set = (top_bytes & NEW_EPOCH) > 0
                rises = is_set & ~np.append(was_set, is_set[:-1])
                for index in np.flatnonzero(rises).tolist():
                    status_sample = record * len(status) + index
                    sample = status_sample * len(self._signal_ranges[0]) // len(status)
                    pauses.append(Pause(sample, math.nan))
                was_set = is_set[-1]
        return pauses

    def _find_joins(self) -> list[Pause]:
        """Return a pause of unknown length wherever an annotation says that two files meet."""
        n_times = self._n_records * len(self._signal_ranges[0])
        breaks = find_breaks(self._annotations, self.signals[0].rate)
        return [pause for pause in breaks if pause.sample < n_times]

    def segments(self, signal: int) -> list[Segment]:
        """Return a signal's runs of samples, between pauses or the gaps of EDF+D."""
        per_record = len(self._signal_ranges[signal])
        if self.pauses and not self._is_discontinuous:
            # They count samples of the first signal.
            first_per_record = len(self._signal_ranges[0])
            pauses = [
                Pause(ceil_div(pause.sample * per_record, first_per_record), pause.seconds)
                for pause in self.pauses
            ]
            return split_at_pauses(pauses, self._n_records * per_record, self.signals[signal].rate)
        return [
            Segment(range(records.start * per_record, records.stop * per_record), start_s)
            for records, start_s in self._continuous_runs
        ]

    def events(self) -> list[Event]:
        """Return the annotations of EDF+, apart from those that mark breaks."""
        return [mark for mark in self._annotations if not marks_a_break(mark)]

    @cached_property
    def _annotations(self) -> list[Event]:
        """All annotations, in seconds from the first sample. "spindle@@C3" is about one channel."""
        events = []
        for raw in self._read_annotation_bytes(self._n_records):
            if raw.count(b"\x14") == 2 and b"\x14\x14" in raw:  # only the record's time, as in most
                continue
            for onset, duration, joined_texts in ANNOTATION.findall(raw):
                for text, next_text in pairwise([*joined_texts.split(b"\x14"), b""]):
                    # Nihon Kohden leaves out the zero byte before the next annotation's time.
                    if next_text and (timing := TIMING.fullmatch(text)):
                        onset, duration = timing.groups()
                    elif text:
                        onset_s = parse_number(onset) - self._first_record_time
                        duration_s = parse_number(duration or b"0")
                        name, *channels = decode_text(text).split("@@")
                        events.append(Event(onset_s, duration_s, name, channels=tuple(channels)))
        return events
