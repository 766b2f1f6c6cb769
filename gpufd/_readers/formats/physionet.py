"""PhysioNet's WFDB records, a .hea file beside its .dat files, through the wfdb package."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpufd._readers.channels.signal_types import drop_reason_for_unit, is_voltage, microvolts_in
from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._readers.recording import Recording, Segment, Signal
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

SIGNAL_LINE = re.compile(r"\s*([\w+-][\w.+-]*\.dat)\s")  # as in "100.dat 212 200 11 ..."


def list_data_files(header: Path) -> list[Path]:
    """Return the .dat files that a header names.

    There are none if it describes an EDF or MATLAB file, which is then read as such.
    """
    try:
        lines = read_sidecar_lines(header)
    except (BadFile, OSError):
        return []
    names = [match[1] for match in map(SIGNAL_LINE.match, lines) if match]
    return [header.with_name(name) for name in dict.fromkeys(names)]


class Wfdb(Recording):
    """A WFDB record. It is a series of frames, each with one or more samples of every signal."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes = []
        self._record_name = str(path.absolute().with_suffix(""))
        self._wfdb = import_optional("wfdb", "mne")
        header = self._wfdb.rdheader(self._record_name)
        self._samples_per_frame = [count or 1 for count in header.samps_per_frame]
        self._n_frames = header.sig_len
        if not self._n_frames:  # a header may leave it out
            self._n_frames = self._wfdb.rdrecord(self._record_name, channels=[0]).sig_len
        self.start = header.base_datetime
        self.signals = [
            Signal(
                label=name or "",
                rate=float(header.fs * per_frame),
                gain=microvolts_in(unit),
                drop_reason=drop_reason_for_unit(unit),
                is_in_volts=is_voltage(unit),
            )
            for name, unit, per_frame in zip(
                header.sig_name, header.units, self._samples_per_frame, strict=True
            )
        ]

    def segments(self, signal: int) -> list[Segment]:
        """Return the whole signal as one segment."""
        return [Segment(range(self._n_frames * self._samples_per_frame[signal]), 0.0)]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read (n_signals, n_times) in each signal's unit, with NaN for missing samples."""
        per_frame = self._samples_per_frame[signals[0]]
        first_frame, skip = divmod(start, per_frame)
        distinct = sorted(set(signals))
        record = self._wfdb.rdrecord(
            self._record_name,
            sampfrom=first_frame,
            sampto=ceil_div(stop, per_frame),
            channels=distinct,
            smooth_frames=False,
        )
        rows = dict(zip(distinct, record.e_p_signal, strict=True))
        return np.array([rows[signal][skip : skip + stop - start] for signal in signals], float)
