"""The units and sample sizes that MNE's readers of GDF, eXimia and Neuroscan files get wrong."""

import struct
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpufd._readers.channels.signal_types import microvolts_in
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    from mne.io import BaseRaw

# GDF 2 has the codes of ISO 11073: that of the volt, plus one for the prefix.
GDF_MICROVOLTS = {4256: 1e6, 4274: 1e3, 4275: 1.0, 4276: 1e-3}
NEUROSCAN_HEADER_BYTES = 900
NEUROSCAN_CHANNEL_BYTES = 75  # follow the header for each channel


def _read_gdf_gains(path: Path, raw: "BaseRaw") -> np.ndarray:
    """Return the gains by a GDF file's units. MNE takes any unknown one, like "µV", for volts."""
    n_channels = len(raw.ch_names)
    with path.open("rb") as file:
        is_version_2 = float(file.read(8)[4:]) >= 1.9  # the file starts as in "GDF 2.20"
        file.seek(256 + 96 * n_channels)  # past the main header, the labels and the transducers
        units = file.read(8 * n_channels)
    # Version 1 has 8 bytes of text for each channel. Version 2 has 6, and then a code for each.
    width = 6 if is_version_2 else 8
    texts = [units[start : start + width] for start in range(0, width * n_channels, width)]
    microvolts = [microvolts_in(text.decode("latin-1").strip("\0 ")) for text in texts]
    if is_version_2:
        codes = struct.unpack(f"<{n_channels}H", units[width * n_channels :])
        microvolts = [
            GDF_MICROVOLTS.get(code, by_text)
            for code, by_text in zip(codes, microvolts, strict=True)
        ]
    return np.divide(microvolts, raw._raw_extras[0]["units"])


def find_gains(path: Path, file_format: str, raw: "BaseRaw") -> np.ndarray:
    """Return the microvolts that MNE's value of 1 stands for in each channel that is a voltage."""
    if file_format == "gdf":
        return _read_gdf_gains(path, raw)
    if file_format == "eximia":  # its steps are 0.076 µV, and MNE has had them as 0.076 V
        return np.array([1 if channel["cal"] > 1e-3 else 1e6 for channel in raw.info["chs"]])
    return np.full(len(raw.ch_names), 1e6)


def find_neuroscan_options(path: Path) -> dict[str, str | bool]:
    """Return the options that tell MNE whether a .cnt file's samples have 16 bits or 32.

    Where the header has no count of samples, only the samples themselves show which.
    """
    with path.open("rb") as file:
        header = file.read(NEUROSCAN_HEADER_BYTES)
        (n_channels,) = struct.unpack_from("<H", header, 370)
        (n_times,) = struct.unpack_from("<i", header, 864)
        (events_offset,) = struct.unpack_from("<i", header, 886)
        data_offset = file.seek(NEUROSCAN_HEADER_BYTES + NEUROSCAN_CHANNEL_BYTES * n_channels)
        data_bytes = events_offset - data_offset
        if data_bytes in (2 * n_channels * n_times, 4 * n_channels * n_times):
            return {}
        if path.stat().st_size >= 2e9:  # the events' offset overflows, so MNE goes by the count
            data_bytes = 2**31
        data = file.read(min(max(data_bytes, 0), 4 * n_channels * 4096))

    # The upper half of a 32-bit sample hardly moves. Two 16-bit samples move alike.
    n_frames = len(data) // (4 * n_channels)
    halves = np.frombuffer(data, "<i2", 2 * n_channels * n_frames).reshape(n_frames, n_channels, 2)
    lower_motion, upper_motion = abs(np.diff(halves.astype(float), axis=0)).sum(axis=(0, 1))
    if upper_motion < lower_motion / 20:
        data_format = "int32"
    elif upper_motion > lower_motion / 5:
        data_format = "int16"
    else:
        problem = "nothing shows whether its samples have 16 bits or 32"
        raise BadFile(path, f"{problem}: load it with MNE, and give gpufd.run the Raw")
    return {"data_format": data_format, "recompute_n_samples": data_bytes < 2**31}
