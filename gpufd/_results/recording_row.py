"""A recording's row in `gpufd info --recordings`, the same from its file as from results."""

import math
from collections.abc import Iterable, Sequence
from typing import TypedDict


class RecordingRow(TypedDict):
    """One recording, ready for JSON. Users' scripts read these keys."""

    recording: str
    patient: str
    hours: float
    rate: float
    channels: list[str]
    seizures: list[list[float | None]] | None  # None if the recording is unlabelled
    seizure_source: str | None
    fields: dict[str, str]  # its columns from --pattern and --participants


def seizures_for_json(seizures: Iterable[Sequence[float]]) -> list[list[float | None]]:
    """Return each seizure's onset and end in seconds, with None for an end that is not known."""
    return [[onset, None if math.isnan(end) else end] for onset, end in seizures]
