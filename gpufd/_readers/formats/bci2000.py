"""BCI2000 (Schalk et al. 2004): a header of parameters, then each sample's channels and states.

MNE's reader holds the whole file in memory, and ignores the channels' names and gains.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from gpufd._readers.formats.arrays import StoredArray
from gpufd._readers.recording import MAX_CHANNELS
from gpufd._utils.errors import BadFile

TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(\w*)", re.I)
UNITS = {"": 1, "hz": 1, "khz": 1e3, "muv": 1, "uv": 1, "mv": 1e3, "v": 1e6, "nv": 1e-3}
MAX_HEADER_BYTES = 2**24


def _number(word: str) -> float:
    """In Hz or microvolts."""
    if not (found := QUANTITY.fullmatch(word)) or found[2].lower() not in UNITS:
        raise ValueError(f"{word!r} is no rate or gain")
    return float(found[1]) * UNITS[found[2].lower()]


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf"^\S+ +\S+ +{name}=(.*?)(?://.*)?$", header, re.M)
    return found[1].split() if found else []


def _list(header: str, name: str) -> list[str]:
    """It starts with its length, or with its entries' labels in braces."""
    words = _parameter(header, name) or ["0"]
    if words[0] == "{":
        length = words.index("}") - 1
        return words[length + 2 :][:length]
    return words[1:][: int(words[0])]


class Bci2000(StoredArray):
    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, []
        try:
            self._read_header()
        except (ValueError, KeyError, IndexError) as error:
            problem = f"its header is no whole BCI2000 header ({error})"
            raise BadFile(path, f"{problem}: export or download the recording again") from None

    def _read_header(self) -> None:
        with self.path.open("rb") as file:
            first = dict(re.findall(r"(\w+)= *(\S+)", file.readline(256).decode("latin-1")))
            self._offset, count = int(first["HeaderLen"]), int(first["SourceCh"])
            if not (0 < count <= MAX_CHANNELS and 0 < self._offset <= MAX_HEADER_BYTES):
                raise ValueError(f"it claims {count} channels and {self._offset} bytes")
            header = file.read(max(0, self._offset - file.tell())).decode("latin-1")
        states = int(first.get("StatevectorLen") or first["StateVectorLength"])
        sample = TYPES[first.get("DataFormat", "int16")]
        self._frame = np.dtype([("signals", sample, (count,)), ("states", np.uint8, (states,))])
        self._length, spare = divmod(self.path.stat().st_size - self._offset, self._frame.itemsize)
        rate = _number(_parameter(header, "SamplingRate")[0])
        if self._length < 1 or rate <= 0:
            raise ValueError("it has no samples, or no rate")
        if spare:
            self.notes.append("the file is cut off, so read its whole samples")

        names = [unquote(name) if name != "%" else "" for name in _list(header, "ChannelNames")]
        gains, zeros = (
            list(map(_number, _list(header, f"SourceCh{k}"))) for k in ("Gain", "Offset")
        )
        if len(gains) < count:
            self.notes.append("its header gives no gains, so its samples are counts")
        super().__init__(self.path, rate, (names + [""] * count)[:count])
        scales = zip(self.signals, gains + [1] * count, zeros + [0] * count, strict=False)
        self.signals = [
            signal._replace(gain=gain or 1, zero=zero, unfit="" if gain else "without a gain")
            for signal, gain, zero in scales
        ]

    def mapped(self) -> np.ndarray:
        return np.memmap(self.path, self._frame, "r", self._offset, self._length)["signals"].T
