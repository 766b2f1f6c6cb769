"""A folder of Neuralynx files, through Neo. MNE's reader takes neither pauses nor two rates."""

import threading
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from gpufd._readers.recording import DEPTH, Event, Recording, Segment, Signal
from gpufd._utils.checks import import_optional

JITTER_MS = 1.0  # records' times are off by less than this with no sample lost


class Neuralynx(Recording):
    def __init__(self, path: Path) -> None:
        self.path, self.notes, self._lock = path, [], threading.Lock()
        self._reader = reader = import_optional("neo.rawio", "mne").NeuralynxRawIO(
            dirname=str(path), gap_tolerance_ms=JITTER_MS
        )
        reader.parse_header()
        streams, channels = reader.header["signal_streams"]["id"], reader.header["signal_channels"]
        self.signals = [
            Signal(str(each["name"]), float(each["sampling_rate"]), float(each["gain"]), kind=DEPTH)
            for each in channels
        ]
        # Each signal's stream, which has one rate, and its place among that stream's signals.
        own = [list(streams).index(stream) for stream in channels["stream_id"]]
        self._places = [(stream, own[:i].count(stream)) for i, stream in enumerate(own)]
        self._numbers = range(reader.segment_count(0))
        self._origin = reader.get_signal_t_start(0, 0, own[0])
        self.start = next(iter(reader.file_headers.values())).get("recording_opened")

    def segments(self, signal: int) -> list[Segment]:
        (stream, _), reader = self._places[signal], self._reader
        sizes = (reader.get_signal_size(0, number, stream) for number in self._numbers)
        starts = (reader.get_signal_t_start(0, number, stream) for number in self._numbers)
        return [
            Segment(range(first, end), round(float(start - self._origin), 6))
            for (first, end), start in zip(
                pairwise(accumulate(sizes, initial=0)), starts, strict=True
            )
        ]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        out = np.empty((len(signals), stop - start), np.int16)
        for number, (samples, _) in enumerate(self.segments(signals[0])):
            first, end = max(start, samples.start), min(stop, samples.stop)
            for row, signal in zip(out, signals, strict=True) if first < end else ():
                stream, place = self._places[signal]
                within = {"i_start": first - samples.start, "i_stop": end - samples.start}
                with self._lock:
                    counts = self._reader.get_analogsignal_chunk(
                        0, number, stream_index=stream, channel_indexes=[place], **within
                    )
                row[first - start : end - start] = counts[:, 0]
        return out

    def events(self) -> list[Event]:
        reader, events = self._reader, set()
        for number in self._numbers:
            for channel in range(reader.event_channels_count()):
                stamps, _, texts = reader.get_event_timestamps(0, number, channel)
                onsets = reader.rescale_event_timestamp(stamps, "float64", channel) - self._origin
                events |= {
                    Event(at, 0, str(text)) for at, text in zip(onsets.tolist(), texts, strict=True)
                }
        return sorted(events)
