"""XDF, which Lab Streaming Layer records, through pyxdf. The file is held whole."""

import logging
import threading
from collections.abc import Sequence
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._inputs.arrays import sample_dtype
from gpufd._readers.channels.signal_types import drop_reason_for_unit, microvolts_in
from gpufd._readers.recording import NOT_EEG, Event, Recording, Segment, Signal
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

XdfStream = dict[str, Any]  # as pyxdf gives it, with "info", "time_series" and "time_stamps"
XmlElement = dict[str, Any] | None  # a list of children for each tag, or None if it is empty

EEG_TYPES = ("EEG", "EXG")


def _get_child(element: XmlElement, *tags: str) -> Any:
    """Follow the first child of each tag in turn. Return its text or element, or else ""."""
    for tag in tags:
        element = (element or {}).get(tag, [None])[0]
    return element or ""


def _get_info(stream: XdfStream, tag: str) -> str:
    """Return a field of the stream's XML header."""
    return _get_child(stream["info"], tag)


def _holds_text(stream: XdfStream) -> bool:
    return _get_info(stream, "channel_format") == "string"


def _find_eeg_stream(path: Path, streams: list[XdfStream]) -> XdfStream:
    """Return the only stream of EEG, or else the only sampled stream that has no type."""
    sampled = [
        stream
        for stream in streams
        if not _holds_text(stream)
        and len(stream["time_stamps"])
        and float(_get_info(stream, "nominal_srate") or 0) > 0
    ]
    candidates = [stream for stream in sampled if _get_info(stream, "type").upper() in EEG_TYPES]
    if not candidates:
        candidates = [stream for stream in sampled if not _get_info(stream, "type")]
    if len(candidates) != 1:
        names = ", ".join(_get_info(stream, "name") for stream in candidates or streams)
        problem = f"it has {len(candidates)} streams of EEG, among {names or 'none'}"
        raise BadFile(path, f"{problem}: load one with pyxdf, and save it with numpy.savez")
    return candidates[0]


def _load_streams(path: Path) -> tuple[list[XdfStream], bool]:
    """Return the streams, and whether pyxdf skipped damage, which it tells only its log."""
    logger = logging.getLogger("pyxdf")
    errors = BufferingHandler(capacity=2**31)
    errors.setLevel(logging.ERROR)
    logger.addHandler(errors)
    try:
        streams, _ = import_optional("pyxdf", "mne").load_xdf(str(path))
    finally:
        logger.removeHandler(errors)
    is_damaged = any(record.thread == threading.get_ident() for record in errors.buffer)
    return streams, is_damaged


def _parse_signal(channel: XmlElement, rate: float) -> Signal:
    """Make a signal of a stream's <channel> element."""
    unit = _get_child(channel, "unit")
    channel_type = _get_child(channel, "type").upper()
    may_be_eeg = not channel_type or channel_type in EEG_TYPES
    drop_reason = drop_reason_for_unit(unit) if may_be_eeg else NOT_EEG
    return Signal(_get_child(channel, "label"), rate, microvolts_in(unit), drop_reason)


class Xdf(Recording):
    """The stream of EEG in an XDF file, with its streams of text as events."""

    def __init__(self, path: Path) -> None:
        """Load the whole file, pick its stream of EEG, and place the text streams' marks on it."""
        self.path = path
        self.notes = []
        streams, is_damaged = _load_streams(path)
        if is_damaged:
            self.notes.append("the file is damaged or cut off, so read what is whole of it")
        eeg = _find_eeg_stream(path, streams)
        info = eeg["info"]
        stamps = eeg["time_stamps"]
        self._samples = eeg["time_series"].T

        rate = float(_get_info(eeg, "nominal_srate"))
        measured_rate = info.get("effective_srate") or rate
        if abs(measured_rate / rate - 1) > 0.01:
            self.notes.append(
                f"took its stated rate of {rate:g} Hz, and its times give {measured_rate:.1f}"
            )
        channels = (_get_child(info, "desc", "channels") or {}).get("channel", [])
        if len(channels) != len(self._samples):
            channels = [{}] * len(self._samples)
        self.signals = [_parse_signal(channel, rate) for channel in channels]
        self._segments = [
            Segment(range(first, last + 1), float(stamps[first] - stamps[0]))
            for first, last in info["segments"]
        ]
        self._events = self._place_marks(streams, stamps, rate)

    def _place_marks(
        self, streams: list[XdfStream], stamps: np.ndarray, rate: float
    ) -> list[Event]:
        """Return the marks that fall within the EEG, whose samples have these time stamps.

        A mark belongs with the sample of its time stamp, however far the stated rate has drifted.
        """
        times = np.hstack(
            [start_s + np.arange(len(samples)) / rate for samples, start_s in self._segments]
        )
        events = []
        for stream in filter(_holds_text, streams):
            for stamp, texts in zip(stream["time_stamps"], stream["time_series"], strict=True):
                if stamps[0] <= stamp <= stamps[-1]:
                    onset = float(np.interp(stamp, stamps, times))
                    events.append(Event(onset, 0, "; ".join(texts)))
        return events

    def segments(self, signal: int) -> list[Segment]:
        """Return the runs of samples between gaps in their time stamps."""
        return self._segments

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Return samples as (n_signals, n_times)."""
        block = self._samples[list(signals), start:stop]
        return np.ascontiguousarray(block, sample_dtype(block.dtype))

    def events(self) -> list[Event]:
        """Return the marks of the streams of text."""
        return self._events
