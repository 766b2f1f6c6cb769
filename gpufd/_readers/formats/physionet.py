"""PhysioNet's records: a .hea file beside .dat or .mat files, or a .mat beside its .info file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpufd._readers.channels.signal_types import drop_reason_for_unit, is_voltage, microvolts_in
from gpufd._readers.formats.arrays import StoredArray
from gpufd._readers.formats.mat import open_variables
from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._readers.formats.variables import find_signal
from gpufd._readers.recording import Recording, Segment, Signal
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

SIGNAL_LINE = re.compile(r"\s*([\w+-][\w.+-]*\.(?:dat|mat))\s")  # as in "100.dat 212 200 11 ..."
# The lines of an .info file, as in "Sampling frequency: 250 Hz" and "3\tEEG (C4-A1)\t200\t0\tmV".
INFO_RATE = re.compile(r"\s*Sampling frequency: *(\d+(?:\.\d+)?) *Hz", re.I)
_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?"
INFO_SIGNAL = re.compile(rf"\s*\d+\s+(\S.{{0,200}}?)\s+({_NUMBER})\s+({_NUMBER})\s+(\S*)\s*", re.I)
MISSING_COUNT = -32768


def _read_lines_if_there(path: Path) -> list[str]:
    try:
        return read_sidecar_lines(path)
    except (BadFile, OSError):
        return []


def list_data_files(header: Path, suffix: str = ".dat") -> list[Path]:
    """Return the files of samples with this suffix that a header names."""
    names = [match[1] for match in map(SIGNAL_LINE.match, _read_lines_if_there(header)) if match]
    return [header.with_name(name) for name in dict.fromkeys(names) if name.endswith(suffix)]


def _name_info_file(path: Path) -> Path:
    """Return the path of the .info file beside a recording, in capitals if that exists."""
    in_capitals = path.with_suffix(".INFO")
    return in_capitals if in_capitals.exists() else path.with_suffix(".info")


def detect_mat_format(path: Path) -> str:
    """Return the format of a .mat file, by whether one of PhysioNet's files describes it."""
    if path in list_data_files(path.with_suffix(".hea"), ".mat"):
        return "wfdb_mat"
    if any(map(INFO_RATE.match, _read_lines_if_there(_name_info_file(path)))):
        return "wfdb_info"
    return "matlab"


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


class MatWithInfo(StoredArray):
    """A .mat file of counts that PhysioNet exported, with the names and gains in its .info file."""

    def __init__(self, path: Path) -> None:
        """Read the rate and the signals from the .info file, and load the counts whole."""
        self.path = path
        self.notes = []
        info = _name_info_file(path)
        lines = read_sidecar_lines(info)
        rate = next(float(match[1]) for match in map(INFO_RATE.match, lines) if match)
        self.signals = [
            Signal(
                label=label,
                rate=rate,
                gain=microvolts_in(unit) / (float(gain) or 1),
                drop_reason=drop_reason_for_unit(unit),
                zero=float(base),
                is_in_volts=is_voltage(unit),
            )
            for label, gain, base, unit in (
                match.groups() for match in map(INFO_SIGNAL.fullmatch, lines) if match
            )
        ]
        with open_variables(path) as variables:
            self._counts = np.atleast_2d(find_signal(path, variables, "val", self.notes).array)
        if len(self._counts) != len(self.signals) or not rate:
            problem = f"it lists {len(self.signals)} signals at {rate:g} Hz"
            raise BadFile(
                info, f"{problem}, and {path.name} has {len(self._counts)}: export both again"
            )

    @property
    def n_times(self) -> int:
        """The number of samples in each signal."""
        return self._counts.shape[1]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read float64 counts as (n_signals, n_times), with NaN for missing samples."""
        counts = self._counts[list(signals), start:stop]
        return np.ascontiguousarray(np.where(counts == MISSING_COUNT, np.nan, counts), float)
