"""Opens the recordings that were found, under their names in the results. It writes nothing."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpufd._pipeline.reruns import identity
from gpufd._pipeline.reruns.stored import Stored, StoredRecording
from gpufd._pipeline.reruns.tables import explains_fields
from gpufd._pipeline.settings import remembering
from gpufd._readers.finding.catalogue import ReadSettings
from gpufd._readers.finding.inventory import Inventory, make_inventory
from gpufd._readers.finding.sources import FoundInputs, Source
from gpufd._readers.labels import fields

KEPT_COLUMNS = (
    "kept the patient and columns that --pattern gave it before it was moved (--relabel with "
    "--pattern takes them from its new path)"
)

LOOKALIKE = (
    "kept a new recording beside a stored one that it may be a copy of, so check that nobody "
    "counts twice (a file that is moved, or copied with its modification time, is recognised)"
)


class Survey(NamedTuple):
    """The recordings that a run was given, opened and matched with the stored ones."""

    reading: ReadSettings  # with the options that the results remember
    inventory: Inventory
    identified: identity.Identified
    forgets_labels: bool  # whether the recordings that were found are labelled afresh
    notes: list[str]


def _earlier_path(
    old: StoredRecording, source: Source, pattern: str, is_users_pattern: bool
) -> Path | None:
    """Return the path that gave a recording its fields, if it has moved and is to keep them.

    Where a file is moved to an archive, its new folders say nothing of its patient or group.

    Return None if the new path is to be used: the old one does not explain the stored fields, both
    give the same, or --pattern was typed and matches a file that was only renamed.
    """
    earlier = Path(old.labels.pattern_path or old.source)
    if not explains_fields(pattern, earlier, old.labels):
        return None
    before, _ = fields.match_pattern(pattern, earlier)
    now, _ = fields.match_pattern(pattern, source.path)
    is_renamed = earlier.parent == source.path.parent
    if before == now or (is_users_pattern and is_renamed and now):
        return None
    return earlier


def take_survey(
    stored: Stored,
    inputs: FoundInputs,
    reading: ReadSettings,
    forget_labels: bool = False,
    asks_for_stored: bool = False,
) -> Survey:
    """Match the recordings that were found with the stored ones, and read their labels.

    `asks_for_stored` is for a command that is about all stored recordings, found or not.
    """
    is_pattern_typed = bool(reading.pattern)
    if not forget_labels:
        reading = remembering(reading, stored.remembered)
    identified = identity.identify(inputs.sources, stored.recordings, reading)

    sources = list(identified.sources)
    notes = [f"{LOOKALIKE}: {name} and {other}" for name, other in identified.lookalikes.items()]
    if reading.pattern and not forget_labels:
        for number, source in enumerate(sources):
            old = stored.recordings.get(source.name)
            if old and (earlier := _earlier_path(old, source, reading.pattern, is_pattern_typed)):
                sources[number] = replace(source, pattern_path=earlier)
                notes.append(f"{KEPT_COLUMNS}: {source.name}")

    stored_paths = {name: Path(old.source) for name, old in stored.recordings.items()}
    inventory = make_inventory(
        inputs._replace(sources=sources), reading, stored_paths, asks_for_stored
    )
    return Survey(reading, inventory, identified, forget_labels, notes)
