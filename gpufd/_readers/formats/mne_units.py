"""The units and sample sizes that MNE's readers of GDF, eXimia and Neuroscan files get wrong."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._readers.channels.signal_types import microvolts_in
from gpufd._utils.errors import BadFile

# GDF 2 has the codes of ISO 11073: that of the volt, plus one for the prefix.
GDF_MICROVOLTS = {4256: 1e6, 4274: 1e3, 4275: 1.0, 4276: 1e-3}
NEUROSCAN_HEADER, NEUROSCAN_CHANNEL = 900, 75  # bytes


def _gdf(path: Path, raw: Any) -> np.ndarray:
    """MNE takes any unit that it does not know, such as "µV", for volts."""
    count = len(raw.ch_names)
    with path.open("rb") as file:
        is_version_2 = float(file.read(8)[4:]) >= 1.9
        file.seek(256 + 96 * count)
        units = file.read(8 * count)
    width = 6 if is_version_2 else 8
    texts = (units[at : at + width] for at in range(0, width * count, width))
    stated = [microvolts_in(text.decode("latin-1").strip("\0 ")) for text in texts]
    if is_version_2:
        codes = struct.unpack(f"<{count}H", units[6 * count :])
        stated = [GDF_MICROVOLTS.get(code, own) for code, own in zip(codes, stated, strict=True)]
    return np.divide(stated, raw._raw_extras[0]["units"])


def microvolts_per_unit(path: Path, reader: str, raw: Any) -> np.ndarray:
    """What each channel's 1 is worth, as MNE gives it, if that channel is in volts at all."""
    if reader == "gdf":
        return _gdf(path, raw)
    if reader == "eximia":  # its steps are 0.076 µV, and MNE has had them as 0.076 V
        return np.array([1 if each["cal"] > 1e-3 else 1e6 for each in raw.info["chs"]])
    return np.full(len(raw.ch_names), 1e6)


def neuroscan_options(path: Path) -> dict[str, Any]:
    """Its samples have 16 bits or 32, and where the header has no count, nothing says which."""
    with path.open("rb") as file:
        header = file.read(NEUROSCAN_HEADER)
        (channels,) = struct.unpack_from("<H", header, 370)
        (samples,) = struct.unpack_from("<i", header, 864)
        (events,) = struct.unpack_from("<i", header, 886)
        size = events - file.seek(NEUROSCAN_HEADER + NEUROSCAN_CHANNEL * channels)
        if size in (2 * channels * samples, 4 * channels * samples):
            return {}
        if path.stat().st_size >= 2e9:  # MNE then goes by the count, as the events' place overflows
            size = 2**31
        stored = file.read(min(max(size, 0), 4 * channels * 4096))
    frames = len(stored) // (4 * channels)
    words = np.frombuffer(stored, "<i2", 2 * channels * frames).reshape(frames, channels, 2)
    # The upper half of a 32-bit sample hardly moves. Two 16-bit samples move alike.
    lower, upper = abs(np.diff(words.astype(float), axis=0)).sum(axis=(0, 1))
    if upper < lower / 20:
        data_format = "int32"
    elif upper > lower / 5:
        data_format = "int16"
    else:
        problem = "nothing shows whether its samples have 16 bits or 32"
        raise BadFile(path, f"{problem}: load it with MNE, and give gpufd.run the Raw")
    return {"data_format": data_format, "recompute_n_samples": size < 2**31}
