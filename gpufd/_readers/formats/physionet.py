"""PhysioNet's WFDB records, a .hea file beside its .dat files, through the wfdb package."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpufd._readers.channels.signal_types import microvolts_in, unfit_unit
from gpufd._readers.formats.text_encoding import sidecar_lines
from gpufd._readers.recording import Recording, Segment, Signal
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile


def data_files(header: Path) -> list[Path]:
    """None, if it describes an EDF or MATLAB file, which is then read as such."""
    with suppress(BadFile, OSError):
        names = (re.match(r"\s*([\w+-][\w.+-]*\.dat)\s", line) for line in sidecar_lines(header))
        return [header.with_name(name) for name in dict.fromkeys(n[1] for n in names if n)]
    return []


class Wfdb(Recording):
    def __init__(self, path: Path) -> None:
        self.path, self.notes, self._record = path, [], str(path.absolute().with_suffix(""))
        self._wfdb = import_optional("wfdb", "mne")
        header = self._wfdb.rdheader(self._record)
        self._per_frame = [count or 1 for count in header.samps_per_frame]
        self._frames = header.sig_len or self._wfdb.rdrecord(self._record, channels=[0]).sig_len
        self.start = header.base_datetime
        self.signals = [
            Signal(name or "", float(header.fs * count), microvolts_in(unit), unfit_unit(unit))
            for name, unit, count in zip(
                header.sig_name, header.units, self._per_frame, strict=True
            )
        ]

    def segments(self, signal: int) -> list[Segment]:
        return [Segment(range(self._frames * self._per_frame[signal]), 0.0)]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """In each signal's own unit, with NaN for the samples that are marked as missing."""
        size, distinct = self._per_frame[signals[0]], sorted(set(signals))
        first, skip = divmod(start, size)
        record = self._wfdb.rdrecord(
            self._record, first, -(-stop // size), distinct, smooth_frames=False
        )
        rows = dict(zip(distinct, record.e_p_signal, strict=True))
        return np.array([rows[signal][skip : skip + stop - start] for signal in signals], float)
