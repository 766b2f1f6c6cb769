"""A folder of Neuralynx files, through Neo. MNE's reader takes neither pauses nor two rates."""

import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpufd._readers.recording import Event, Placement, Recording, Segment, Signal
from gpufd._utils.checks import import_optional

JITTER_MS = 1.0  # records' times are off by less than this with no sample lost
BLOCK = 0  # Neo divides a recording into blocks, and such a folder has only one


class Neuralynx(Recording):
    """A folder of .ncs files. Neo groups their signals into streams, each of one rate."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes = []
        self._lock = threading.Lock()
        rawio = import_optional("neo.rawio", "mne")
        reader = rawio.NeuralynxRawIO(dirname=str(path), gap_tolerance_ms=JITTER_MS)
        reader.parse_header()
        self._reader = reader

        channels = reader.header["signal_channels"]
        self.signals = [
            Signal(
                label=str(channel["name"]),
                rate=float(channel["sampling_rate"]),
                gain=float(channel["gain"]),
                placement=Placement.INTRACRANIAL,
            )
            for channel in channels
        ]
        stream_ids = list(reader.header["signal_streams"]["id"])
        streams = [stream_ids.index(stream_id) for stream_id in channels["stream_id"]]
        self._streams = streams  # of each signal
        self._indices_in_stream = [streams[:i].count(stream) for i, stream in enumerate(streams)]
        self._n_segments = reader.segment_count(BLOCK)
        self._first_time = reader.get_signal_t_start(BLOCK, 0, streams[0])
        self.start = next(iter(reader.file_headers.values())).get("recording_opened")

    def segments(self, signal: int) -> list[Segment]:
        """Return a signal's runs of samples, as Neo divides them."""
        stream = self._streams[signal]
        segments = []
        start = 0
        for number in range(self._n_segments):
            stop = start + self._reader.get_signal_size(BLOCK, number, stream)
            start_s = self._reader.get_signal_t_start(BLOCK, number, stream) - self._first_time
            segments.append(Segment(range(start, stop), round(float(start_s), 6)))
            start = stop
        return segments

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read int16 counts as (n_signals, n_times), from each segment that has any of them."""
        out = np.empty((len(signals), stop - start), np.int16)
        for number, (samples, _) in enumerate(self.segments(signals[0])):
            part_start = max(start, samples.start)
            part_stop = min(stop, samples.stop)
            if part_start >= part_stop:
                continue
            for row, signal in zip(out, signals, strict=True):
                with self._lock:
                    counts = self._reader.get_analogsignal_chunk(
                        BLOCK,
                        number,
                        i_start=part_start - samples.start,
                        i_stop=part_stop - samples.start,
                        stream_index=self._streams[signal],
                        channel_indexes=[self._indices_in_stream[signal]],
                    )
                row[part_start - start : part_stop - start] = counts[:, 0]
        return out

    def events(self) -> list[Event]:
        """Return the distinct events of all event channels, in order."""
        reader = self._reader
        events = set()
        for number in range(self._n_segments):
            for channel in range(reader.event_channels_count()):
                stamps, _, texts = reader.get_event_timestamps(BLOCK, number, channel)
                times = reader.rescale_event_timestamp(stamps, "float64", channel)
                onsets = times - self._first_time
                for onset, text in zip(onsets.tolist(), texts, strict=True):
                    events.add(Event(onset, 0, str(text)))
        return sorted(events)
