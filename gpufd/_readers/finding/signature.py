"""A signature that identifies a recording, wherever its file lies and whatever it is called."""

import hashlib
from typing import NamedTuple

from gpufd._readers.channels.selection import Selection
from gpufd._readers.labels import patients

N_PROBES = 4
PROBE_SAMPLES = 128
HEADER_DIGITS = 5  # enough to tell two headers apart, and too few to give a date or a code away


class Signature(NamedTuple):
    """Digests of a recording's samples and header. Each is empty where it is not known."""

    samples: str = ""
    patient: str = ""
    start: str = ""

    def __str__(self) -> str:
        return ":".join(self)

    @classmethod
    def parse(cls, text: str) -> "Signature":
        """Parse what str() returned."""
        return cls(*text.split(":"))

    def contradicts(self, other: "Signature") -> bool:
        """Return whether the two headers name different patients or times."""
        return _differ(self.patient, other.patient) or _differ(self.start, other.start)


def _differ(digest: str, other: str) -> bool:
    """Return whether two digests are both known, and are not the same."""
    return bool(digest and other) and digest != other


def compute_signature(selection: Selection) -> Signature:
    """Compute the digests that identify a recording, even if its file is moved or renamed.

    They are of the header's patient and start, and of a few evenly spaced pieces of signal, as
    reading all would take too long.
    """
    n_times = selection.segments[-1].samples.stop
    channels = range(len(selection.names))
    last_start = max(0, n_times - PROBE_SAMPLES)
    samples_hash = hashlib.sha256(str(n_times).encode())
    for probe in range(N_PROBES):
        start = last_start * probe // (N_PROBES - 1)
        stop = min(start + PROBE_SAMPLES, n_times)
        samples_hash.update(selection.read(channels, start, stop).tobytes())

    code = patients.code_in_header(selection.recording).partition(" ")[0]
    date = patients.start_in_header(selection.recording)
    return Signature(
        samples=samples_hash.hexdigest()[:16],
        patient=patients.digest(code)[:HEADER_DIGITS] if code else "",
        start=patients.digest(f"{date:%Y-%m-%d %H:%M:%S}")[:HEADER_DIGITS] if date else "",
    )
