"""Finds recordings that count as independent, and are not."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from gpufd._inference.levels import RecordingSeries
from gpufd._readers.finding.signature import Signature
from gpufd._utils.text import format_list

MIN_DISTINCT_VALUES = 12  # for equal values to be no accident
FIRST_WINDOWS = slice(0, 32)
MAX_NAMED = 10
MIN_HEADER_CODES = 3  # fewer are placeholders, or name sites


def _read_signature(recording: RecordingSeries) -> Signature:
    """Return the signature that is stored with its values. The first release stored none."""
    series = recording.list_windowings()[0]
    return Signature.parse(series.group.parent.attrs.get("signature", ""))


def _list_keys(recording: RecordingSeries) -> Iterator[str]:
    """Yield digests that its copies share: of its samples, and of its first values."""
    values = recording.list_windowings()[0].values(FIRST_WINDOWS)
    n_distinct = len(np.unique(values[np.isfinite(values)]))
    if n_distinct:  # flat recordings are all alike, and give no values
        yield _read_signature(recording).samples
    if n_distinct >= MIN_DISTINCT_VALUES:
        yield hashlib.sha256(np.sort(values, axis=0).tobytes()).hexdigest()


def _format_sets(sets: Iterable[Iterable[str]]) -> str:
    """Return sets of names that are alike, as in "a = b, c = d"."""
    return format_list(sorted({" = ".join(sorted(names)) for names in sets}), MAX_NAMED)


def find_lookalikes(recordings: Iterable[RecordingSeries]) -> list[str]:
    """Return a warning of copies of one recording, and one of a person under several names."""
    names_by_key = defaultdict(set)
    persons_by_code = defaultdict(set)
    for recording in recordings:
        if not recording.series:
            continue
        for key in filter(None, _list_keys(recording)):
            names_by_key[key].add(recording.name)
        if code := _read_signature(recording).patient:
            persons_by_code[code].add(recording.patient)

    warnings = []
    if copies := [names for names in names_by_key.values() if len(names) > 1]:
        warnings.append(
            "Some recordings are copies of one another, and each counts, which overstates the "
            f"evidence. Keep one of each: {_format_sets(copies)}."
        )
    namesakes = [persons for persons in persons_by_code.values() if len(persons) > 1]
    if len(persons_by_code) >= MIN_HEADER_CODES and 2 * len(namesakes) >= len(persons_by_code):
        warnings.append(
            "Some participants are counted as different people, but have the same patient code "
            "in their headers. If they are one person, say so with --pattern, or a column person "
            f"in --participants: {_format_sets(namesakes)}."
        )
    return warnings
