"""Everything that is known of the inputs before anything is computed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.finding.catalogue import Catalogue, Entry, ReadSettings, check_participants
from gpufd._readers.finding.search import PassReason
from gpufd._readers.finding.sources import FoundInputs, find_recordings
from gpufd._readers.labels.event_table import EventTable
from gpufd._readers.labels.fields import Participants
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.seizure_table import SeizureTable
from gpufd._readers.recording import name_as_text
from gpufd._utils.text import format_list


class Inventory(NamedTuple):
    """The recordings among the inputs, the tables that label them, and the files passed over."""

    entries: list[Entry]
    neighbours: list[RecordingLabels]  # of files that were not asked for, and that bear on labels
    table: SeizureTable | None
    event_table: EventTable | None
    participants: Participants | None  # the user's table
    # By name, the table of participants that applies to each recording, whether found or stored.
    participants_of: dict[str, Participants | None]
    passed_over: dict[str, list[Path]]  # for display, by the reason's text
    no_recordings: set[str]  # the locations of all files that were seen and are no recordings
    passed_over_notes: list[str]
    option_notes: list[str]  # about options that do not fit the recordings


def take_inventory(inputs: object, reading: ReadSettings) -> Inventory:
    """Find and open recordings, with no results file beside them."""
    recordings = find_recordings(inputs, reading.format_options)
    inventory = make_inventory(recordings, reading, stored={})
    labels = [entry.labels for entry in inventory.entries if not entry.problem]
    check_participants(labels, reading, inventory.participants)
    return inventory


def _note_passed_over(reason: str, paths: list[Path]) -> str:
    """Return a note that names a few files, or counts many by their suffixes."""
    if len(paths) <= 5:
        names = [path.name for path in paths]
    else:
        kinds = Counter(f"*{path.suffix}" if path.suffix else path.name for path in paths)
        names = [f"{count} {kind}" for kind, count in kinds.most_common()]
    return name_as_text(f"skipped files that {reason} ({len(paths)}): {format_list(names, 8)}")


def make_inventory(
    inputs: FoundInputs,
    reading: ReadSettings,
    stored: Mapping[str, Path],
    asks_for_stored: bool = False,
) -> Inventory:
    """Open the recordings that were found. `stored` and `asks_for_stored` are as for Catalogue."""
    catalogue = Catalogue(inputs.sources, reading, stored, asks_for_stored)
    paths = dict(stored) | {source.name: source.path for source in inputs.sources}
    participants_of = {name: catalogue.find_participants(path) for name, path in paths.items()}
    passed_over = defaultdict(list)
    for path, reason in inputs.passed_over.items():
        is_in_events_folder = reading.events and path.is_relative_to(reading.events)
        if not (
            reason is PassReason.COMPANION or path in catalogue.cache.used or is_in_events_folder
        ):
            passed_over[str(reason)].append(path)
    return Inventory(
        entries=catalogue.entries,
        neighbours=catalogue.neighbours,
        table=catalogue.table,
        event_table=catalogue.event_table,
        participants=catalogue.participants,
        participants_of=participants_of,
        passed_over=passed_over,
        no_recordings={name_as_text(str(path)) for path in inputs.passed_over},
        passed_over_notes=[_note_passed_over(text, files) for text, files in passed_over.items()],
        option_notes=catalogue.notes,
    )


def notes_on_mixed_rates(rates: Iterable[float]) -> list[str]:
    """Return a note if the rates at which windows are cut differ, and otherwise none."""
    distinct = sorted({round(rate, 2) for rate in rates})
    if len(distinct) < 2:
        return []
    listed = ", ".join(f"{rate:g}" for rate in distinct)
    problem = (
        f"the recordings have different rates ({listed} Hz), and the fractal dimension depends on "
        "the rate"
    )
    return [f"{problem}: compare them after --preprocess resample:rate={distinct[0]:g}"]
