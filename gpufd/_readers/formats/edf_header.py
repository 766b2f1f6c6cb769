"""Parsing the header of an EDF, EDF+ or BDF file (Kemp et al. 1992; Kemp and Olivan 2003).

It has a main part of 256 bytes, and then 256 bytes for each signal. All fields are text.
"""

import math
import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.channels.signal_types import drop_reason_for_unit, is_voltage, microvolts_in
from gpufd._readers.recording import MAX_CHANNELS, DropKind, DropReason, Signal
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_count

PART_BYTES = 256
EXPORT_AGAIN = "export or download the recording again"

# The fields of the main part.
VERSION = slice(0, 8)
PATIENT = slice(8, 88)
RECORDING = slice(88, 168)
START_DATE = slice(168, 176)  # dd.mm.yy
START_TIME = slice(176, 184)  # hh.mm.ss
HEADER_BYTES = slice(184, 192)
VARIANT = slice(192, 197)  # such as EDF+C
N_RECORDS = slice(236, 244)
RECORD_SECONDS = slice(244, 252)
N_SIGNALS = slice(252, 256)

# The signals' fields, with their widths. Each is given for all the signals before the next begins.
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
    "spare": 32,
}
ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f]")


class DamagedField(Exception):
    """A field of the header holds what it cannot hold."""

    def __init__(self, field: str, raw: bytes) -> None:
        super().__init__(f"the header's {field} reads {decode_text(raw)!r}: {EXPORT_AGAIN}")


def decode_text(raw: bytes) -> str:
    """Decode a field or an annotation as UTF-8, or else as Latin-1, without its padding."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return _CONTROL_CHARACTER.sub(" ", text).strip()


def parse_number(raw: bytes) -> float:
    """Parse a number, which may have a decimal comma. Return NaN if there is none."""
    try:
        value = float(decode_text(raw).replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def parse_count(field: str, raw: bytes, minimum: int) -> int:
    """Parse a field that must be a whole number."""
    value = parse_number(raw)
    if not (minimum <= value < 1e9 and value.is_integer()):
        raise DamagedField(field, raw)
    return int(value)


def _sizes_agree(main: bytes, shift: int = 0) -> bool:
    """Return whether the header's size fits its number of signals, read `shift` bytes early."""
    n_signals = parse_number(main[N_SIGNALS.start - shift : N_SIGNALS.stop - shift])
    n_bytes = parse_number(main[HEADER_BYTES.start - shift : HEADER_BYTES.stop - shift])
    return n_bytes == PART_BYTES * (n_signals + 1)


def parse_signal_count(path: Path, main: bytes) -> int:
    """Check that the main part of a header is one, and return its number of signals."""
    sizes_agree = _sizes_agree(main)
    has_version = main.startswith(b"\xffBIOSEMI") or parse_number(main[VERSION]) == 0
    # Some programs write a date for the version, and the header's size then vouches for the file.
    has_other_version = sizes_agree and re.fullmatch(rb"[ -~]{8}", main[VERSION])
    if len(main) < PART_BYTES or not (has_version or has_other_version):
        raise BadFile(path, f"it does not start with an EDF or BDF header: {EXPORT_AGAIN}")
    if not sizes_agree:
        for shift in (1, 2, 3):
            if _sizes_agree(main, shift):
                problem = f"the header is {format_count(shift, 'byte')} short"
                raise BadFile(path, f"{problem}, which shifts its fields: {EXPORT_AGAIN}")

    n_signals = parse_count("number of signals", main[N_SIGNALS], minimum=1)
    if n_signals > MAX_CHANNELS:
        raise BadFile(
            path, f"it has {n_signals} signals, and the limit is {MAX_CHANNELS}: split it"
        )
    if not sizes_agree:
        field = f"size, which {n_signals} signals make {PART_BYTES * (n_signals + 1)},"
        raise DamagedField(field, main[HEADER_BYTES])
    return n_signals


def parse_start(main: bytes) -> datetime:
    """Return the start in the main part of a header. Raise ValueError if it is impossible."""
    day, month, year = (int(main[START_DATE][at : at + 2]) for at in (0, 3, 6))
    hour, minute, second = (int(main[START_TIME][at : at + 2]) for at in (0, 3, 6))
    century = 1900 if year >= 85 else 2000
    return datetime(century + year, month, day, hour, minute, second)


class RecordLayout(NamedTuple):
    """The signals of a file, and where their samples lie in each record."""

    signals: tuple[Signal, ...]  # without those of annotations
    signal_ranges: tuple[range, ...]  # in samples from the record's start
    annotation_ranges: tuple[range, ...]
    record_size: int  # in samples
    filters: tuple[str, ...]  # of each signal, as the header words them


def _parse_signal(fields: dict[str, bytes], rate: float) -> Signal:
    """Make a signal of its fields, with the gain and zero that its two ranges give."""
    label = decode_text(fields["label"])
    physical_max = parse_number(fields["physical maximum"])
    digital_max = parse_number(fields["digital maximum"])
    physical_range = physical_max - parse_number(fields["physical minimum"])
    digital_range = digital_max - parse_number(fields["digital minimum"])
    if not (abs(physical_range) > 0 and abs(digital_range) > 0):  # either may be NaN
        return Signal(label, rate, drop_reason=DropReason(DropKind.NO_RANGE))
    unit = decode_text(fields["unit"])
    gain = physical_range / digital_range * microvolts_in(unit)
    zero = digital_max - physical_max * digital_range / physical_range
    return Signal(
        label,
        rate,
        gain,
        drop_reason_for_unit(unit),
        zero=round(zero, 6),
        is_in_volts=is_voltage(unit),
    )


def _split_signal_fields(raw: bytes) -> list[dict[str, bytes]]:
    """Split the signals' part of a header into each signal's fields, by name."""
    fields_by_signal: list[dict[str, bytes]] = [{} for _ in range(len(raw) // PART_BYTES)]
    offset = 0
    for name, width in SIGNAL_FIELDS.items():
        for fields in fields_by_signal:
            fields[name] = raw[offset : offset + width]
            offset += width
    return fields_by_signal


@lru_cache(maxsize=16)  # the files of a corpus share a few layouts
def parse_layout(raw: bytes, record_seconds: float) -> RecordLayout:
    """Parse the signals' part of a header. Signals with no samples are left out."""
    signals = []
    signal_ranges = []
    filters = []
    annotation_ranges = []
    record_size = 0
    for fields in _split_signal_fields(raw):
        n_samples = parse_count("samples per record", fields["samples per record"], minimum=0)
        if n_samples == 0:
            continue
        samples = range(record_size, record_size + n_samples)
        record_size += n_samples
        if decode_text(fields["label"]) in ANNOTATION_LABELS:
            annotation_ranges.append(samples)
        else:
            rate = round(n_samples / (record_seconds or 1), 9)
            signals.append(_parse_signal(fields, rate))
            signal_ranges.append(samples)
            filters.append(decode_text(fields["filters"]))
    return RecordLayout(
        tuple(signals), tuple(signal_ranges), tuple(annotation_ranges), record_size, tuple(filters)
    )


def holds_only_annotations(path: Path) -> bool:
    """Return whether this is an EDF+ or BDF+ file whose signals are all annotations."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        n_signals = int(file.read(PART_BYTES)[N_SIGNALS])
        if 0 < n_signals <= MAX_CHANNELS:
            labels = file.read(SIGNAL_FIELDS["label"] * n_signals)
            return labels.count(b"DF Annotations") == n_signals
    return False
