"""XDF, which Lab Streaming Layer records, through pyxdf. The file is held whole."""

import logging
import threading
from collections.abc import Sequence
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._inputs.arrays import sample_dtype
from gpufd._readers.channels.signal_types import microvolts_in, unfit_unit
from gpufd._readers.recording import NOT_EEG, Event, Recording, Segment, Signal
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile


def _first(described: Any, *path: str) -> Any:
    """pyxdf gives each element of the XML as a list, and None for an empty one."""
    for key in path:
        described = (described or {}).get(key, [None])[0]
    return described or ""


def _is_text(stream: Any) -> bool:
    return _first(stream["info"], "channel_format") == "string"


def _eeg_stream(path: Path, streams: list[Any]) -> Any:
    regular = [
        each
        for each in streams
        if not _is_text(each)
        and len(each["time_stamps"])
        and float(_first(each["info"], "nominal_srate") or 0) > 0
    ]
    eeg = [each for each in regular if _first(each["info"], "type").upper() in ("EEG", "EXG")]
    if len(found := eeg or [each for each in regular if not _first(each["info"], "type")]) != 1:
        names = ", ".join(_first(each["info"], "name") for each in found or streams)
        problem = f"it has {len(found)} streams of EEG, among {names or 'none'}"
        raise BadFile(path, f"{problem}: load one with pyxdf, and save it with numpy.savez")
    return found[0]


def _load(path: Path) -> tuple[list[Any], bool]:
    """The streams, and whether pyxdf skipped damage, which it tells only its log."""
    log, heard = logging.getLogger("pyxdf"), BufferingHandler(capacity=2**31)
    heard.setLevel(logging.ERROR)
    log.addHandler(heard)
    try:
        streams, _ = import_optional("pyxdf", "mne").load_xdf(str(path))
    finally:
        log.removeHandler(heard)
    return streams, any(record.thread == threading.get_ident() for record in heard.buffer)


class Xdf(Recording):
    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, []
        streams, is_damaged = _load(path)
        if is_damaged:
            self.notes.append("the file is damaged or cut off, so read what is whole of it")
        stream = _eeg_stream(path, streams)
        info, self._samples, stamps = stream["info"], stream["time_series"].T, stream["time_stamps"]
        rate = float(_first(info, "nominal_srate"))
        if abs((info.get("effective_srate") or rate) / rate - 1) > 0.01:
            measured = f"{info['effective_srate']:.1f}"
            self.notes.append(f"took its stated rate of {rate:g} Hz, and its times give {measured}")
        described = (_first(info, "desc", "channels") or {}).get("channel", [])
        if len(described) != len(self._samples):
            described = [{}] * len(self._samples)
        self.signals = [self._signal(each, rate) for each in described]
        self._segments = [
            Segment(range(first, last + 1), float(stamps[first] - stamps[0]))
            for first, last in info["segments"]
        ]
        # A mark belongs with the sample of its time stamp, however far the stated rate has drifted.
        times = np.hstack([start + np.arange(len(own)) / rate for own, start in self._segments])
        self._events = [
            Event(float(np.interp(at, stamps, times)), 0, "; ".join(texts))
            for marks in filter(_is_text, streams)
            for at, texts in zip(marks["time_stamps"], marks["time_series"], strict=True)
            if stamps[0] <= at <= stamps[-1]
        ]

    @staticmethod
    def _signal(described: Any, rate: float) -> Signal:
        unit, kind = _first(described, "unit"), _first(described, "type").upper()
        unfit = unfit_unit(unit) if kind in ("", "EEG", "EXG") else NOT_EEG
        return Signal(_first(described, "label"), rate, microvolts_in(unit), unfit)

    def segments(self, signal: int) -> list[Segment]:
        return self._segments

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        block = self._samples[list(signals), start:stop]
        return np.ascontiguousarray(block, sample_dtype(block.dtype))

    def events(self) -> list[Event]:
        return self._events
