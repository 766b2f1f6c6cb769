"""Opens the recordings that were found, under their names in the results. It writes nothing."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpufd._pipeline.reruns import identity
from gpufd._pipeline.reruns.stored import Stored, StoredRecording
from gpufd._pipeline.settings import remembering
from gpufd._readers.finding.catalogue import Reading
from gpufd._readers.finding.inventory import Inventory, inventory_of
from gpufd._readers.finding.sources import Found, Source
from gpufd._readers.labels import fields

KEPT_COLUMNS = (
    "kept the patient and columns that --pattern gave it before it was moved (--relabel with "
    "--pattern takes them from its new path)"
)


class Survey(NamedTuple):
    reading: Reading  # with the options that the results remember
    inventory: Inventory
    identified: identity.Identified
    forgets_labels: bool  # whether the recordings that were found are labelled afresh
    notes: list[str]


class _PatternPaths:
    """Decides which path of a stored recording --pattern is matched with.

    Where a file is moved to an archive, its new folders say nothing of its patient or group.
    """

    def __init__(self, stored: Stored, pattern: str, is_typed: bool) -> None:
        self._pattern = pattern
        self._is_typed = is_typed
        self._is_remembered = pattern == stored.memory.pattern
        self._stored_values = defaultdict(set)
        for recording in stored.recordings.values():
            labels = recording.labels
            for column, value in ({"patient": labels.patient.name} | labels.fields).items():
                self._stored_values[column].add(value)

    def earlier_path(self, old: StoredRecording, source: Source) -> Path | None:
        """Return the path that gave the recording its fields, if it is to keep those."""
        earlier = old.labels.path_for(self._pattern, Path(old.source))
        if earlier == Path(old.source) and not self._is_remembered:
            return None
        before, _ = fields.in_name(self._pattern, earlier)
        now, _ = fields.in_name(self._pattern, source.path)
        if not before or before == now:
            return None
        if self._is_typed and now:
            is_renamed = earlier.parent == source.path.parent
            joins_a_group = now.get("patient") == before.get("patient") and all(
                value == before.get(column) or value in self._stored_values[column]
                for column, value in now.items()
            )
            if is_renamed or joins_a_group:
                return None
        return earlier


def take_survey(
    stored: Stored,
    found: Found,
    reading: Reading,
    forget_labels: bool = False,
    asks_for_stored: bool = False,
) -> Survey:
    """Match the recordings that were found with the stored ones, and read their labels.

    `asks_for_stored` is for a command that is about all stored recordings, found or not.
    """
    is_pattern_typed = bool(reading.pattern)
    if not forget_labels:
        reading = remembering(reading, stored.memory)
    identified = identity.identify(found.sources, stored.recordings, reading)

    sources = list(identified.sources)
    notes = []
    if reading.pattern and not forget_labels:
        paths = _PatternPaths(stored, reading.pattern, is_pattern_typed)
        for number, source in enumerate(sources):
            old = stored.recordings.get(source.name)
            if old and (earlier := paths.earlier_path(old, source)):
                sources[number] = replace(source, pattern_path=earlier)
                notes.append(f"{KEPT_COLUMNS}: {source.name}")

    stored_paths = {name: Path(old.source) for name, old in stored.recordings.items()}
    inventory = inventory_of(
        found._replace(sources=sources), reading, stored_paths, asks_for_stored
    )
    return Survey(reading, inventory, identified, forget_labels, notes)
