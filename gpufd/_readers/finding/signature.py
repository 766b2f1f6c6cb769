"""What shows a recording to be itself, wherever its file lies and whatever it is called."""

import hashlib
from typing import NamedTuple

from gpufd._readers.channels.selection import Selection
from gpufd._readers.labels import patients

PROBES, PROBE_SAMPLES = 4, 128
HEADER_DIGITS = 5  # enough to tell two headers apart, and too few to give a date or a code away


class Signature(NamedTuple):
    """Digests, each of which is empty where it is not known."""

    samples: str = ""
    patient: str = ""
    start: str = ""

    def __str__(self) -> str:
        return ":".join(self)

    @classmethod
    def parse(cls, text: str) -> "Signature":
        return cls(*text.split(":"))

    def contradicts(self, other: "Signature") -> bool:
        """Whether the two headers name different patients or times."""
        pairs = (self.patient, other.patient), (self.start, other.start)
        return any(one and another and one != another for one, another in pairs)


def signature_of(selection: Selection) -> Signature:
    """Of a few samples only, since reading them all would take as long as the run."""
    end, rows = selection.segments[-1].samples.stop, range(len(selection.names))
    samples = hashlib.sha256(str(end).encode())
    for probe in range(PROBES):
        start = max(0, end - PROBE_SAMPLES) * probe // (PROBES - 1)
        samples.update(selection.read(rows, start, min(start + PROBE_SAMPLES, end)).tobytes())
    code = patients.code_in_header(selection.recording).partition(" ")[0]
    began = patients.start_in_header(selection.recording)
    return Signature(
        samples=samples.hexdigest()[:16],
        patient=patients.digest(code)[:HEADER_DIGITS] if code else "",
        start=patients.digest(f"{began:%Y-%m-%d %H:%M:%S}")[:HEADER_DIGITS] if began else "",
    )
