"""BCI2000 (Schalk et al. 2004): a header of parameters, then each sample's channels and states.

MNE's reader holds the whole file in memory, and ignores the channels' names and gains.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from gpufd._readers.formats.arrays import MappedArray
from gpufd._readers.recording import MAX_CHANNELS, DropKind, DropReason, Signal
from gpufd._utils.errors import BadFile

SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(\w*)", re.I)  # as in 256Hz or 0.1muV
# In Hz or microvolts.
UNITS = {"": 1, "hz": 1, "khz": 1e3, "muv": 1, "uv": 1, "mv": 1e3, "v": 1e6, "nv": 1e-3}
MAX_HEADER_BYTES = 2**24


def _parse_quantity(word: str) -> float:
    """Parse a rate into Hz, or a gain into microvolts."""
    quantity = QUANTITY.fullmatch(word)
    if not quantity or quantity[2].lower() not in UNITS:
        raise ValueError(f"{word!r} is not a rate or a gain")
    return float(quantity[1]) * UNITS[quantity[2].lower()]


def _find_parameter(header: str, name: str) -> list[str]:
    """Return the words after the "=" of a line such as "Source int SamplingRate= 256 // Hz"."""
    line = re.search(rf"^\S+ +\S+ +{name}=(.*?)(?://.*)?$", header, re.M)
    return line[1].split() if line else []


def _find_list(header: str, name: str) -> list[str]:
    """Return the entries of a list, which follow their number, or their labels in braces."""
    words = _find_parameter(header, name) or ["0"]
    if words[0] == "{":
        closing_brace = words.index("}")
        n_entries = closing_brace - 1
        return words[closing_brace + 1 :][:n_entries]
    return words[1:][: int(words[0])]


class Bci2000(MappedArray):
    """A BCI2000 .dat file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes = []
        try:
            self._read_header()
        except (ValueError, KeyError, IndexError) as error:
            problem = f"its BCI2000 header is damaged or incomplete ({error})"
            raise BadFile(path, f"{problem}: export or download the recording again") from None

    def _read_header(self) -> None:
        """Find the layout of the samples, and describe the signals."""
        with self.path.open("rb") as file:
            # The first line is like "HeaderLen= 8110 SourceCh= 64 StatevectorLen= 15".
            first_line = file.readline(256).decode("latin-1")
            layout = dict(re.findall(r"(\w+)= *(\S+)", first_line))
            self._header_bytes = int(layout["HeaderLen"])
            n_channels = int(layout["SourceCh"])
            if not (0 < n_channels <= MAX_CHANNELS and 0 < self._header_bytes <= MAX_HEADER_BYTES):
                raise ValueError(f"it claims {n_channels} channels and {self._header_bytes} bytes")
            header = file.read(max(0, self._header_bytes - file.tell())).decode("latin-1")

        state_bytes = int(layout.get("StatevectorLen") or layout["StateVectorLength"])
        sample_type = SAMPLE_TYPES[layout.get("DataFormat", "int16")]
        self._frame_dtype = np.dtype(
            [("signals", sample_type, (n_channels,)), ("states", np.uint8, (state_bytes,))]
        )
        data_bytes = self.path.stat().st_size - self._header_bytes
        self._n_frames, extra_bytes = divmod(data_bytes, self._frame_dtype.itemsize)
        rate = _parse_quantity(_find_parameter(header, "SamplingRate")[0])
        if self._n_frames < 1 or rate <= 0:
            raise ValueError("it has no samples, or no rate")
        if extra_bytes:
            self.notes.append("the file is cut off, so read its whole samples")
        self.signals = self._parse_signals(header, n_channels, rate)

    def _parse_signals(self, header: str, n_channels: int, rate: float) -> list[Signal]:
        """Return the signals, with such names, gains and offsets as the header has."""
        names = [
            unquote(name) if name != "%" else "" for name in _find_list(header, "ChannelNames")
        ]
        gains = [_parse_quantity(word) for word in _find_list(header, "SourceChGain")]
        zeros = [_parse_quantity(word) for word in _find_list(header, "SourceChOffset")]
        if len(gains) < n_channels:
            self.notes.append("its header gives no gains, so its samples are counts")
        names += [""] * n_channels
        gains += [1] * n_channels
        zeros += [0] * n_channels
        signals = []
        for i in range(n_channels):
            drop_reason = None if gains[i] else DropReason(DropKind.NO_GAIN)
            signals.append(Signal(names[i], rate, gains[i] or 1, drop_reason, zero=zeros[i]))
        return signals

    def map_samples(self) -> np.ndarray:
        """Map the samples as (n_channels, n_times), without the states between them."""
        frames = np.memmap(self.path, self._frame_dtype, "r", self._header_bytes, self._n_frames)
        return frames["signals"].T
