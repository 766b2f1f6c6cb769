"""Corrections to what MNE makes of Nihon Kohden's files."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpufd._readers.channels import electrodes
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    from mne.io import BaseRaw

MAX_HEADER_BYTES = 2**15  # of all that is no sample, in a file of the usual form


def check_all_is_read(path: Path, raw: "BaseRaw") -> None:
    """Refuse a file that is mostly beyond MNE's reach.

    An EEG-1200 writes one second in the older form, and then the recording in a newer one.
    """
    bytes_read = 2 * int(raw.n_times) * (len(raw.ch_names) + 1)  # with a channel of marks
    if path.stat().st_size > 2 * bytes_read + MAX_HEADER_BYTES:
        seconds = raw.n_times / raw.info["sfreq"]
        problem = f"most of the file could not be read, since MNE finds only {seconds:g} s in it"
        raise BadFile(path, f"{problem}: export it as EDF with Nihon Kohden's software")


def correct_channel_types(raw: "BaseRaw") -> None:
    """Make FZ, CZ and the like EEG. MNE takes any name with a Z in it for something else."""
    names = [
        name
        for name, channel_type in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if channel_type == "misc" and electrodes.is_on_the_scalp(name)
    ]
    raw.set_channel_types(dict.fromkeys(names, "eeg"), on_unit_change="ignore", verbose="error")
