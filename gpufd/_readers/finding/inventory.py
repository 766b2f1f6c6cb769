"""Everything that is known of the inputs before anything is computed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gpufd._readers.finding import sources
from gpufd._readers.finding.catalogue import Catalogue, Entry, ReadSettings, check_participants
from gpufd._readers.labels.fields import Participants
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.seizure_table import SeizureTable
from gpufd._readers.recording import name_as_text
from gpufd._utils.text import format_list


class Inventory(NamedTuple):
    entries: list[Entry]
    neighbours: list[RecordingLabels]  # of files that were not asked for, and that bear on labels
    table: SeizureTable | None
    participants: Participants | None  # the user's own
    # By name, the table of participants that applies to each recording, whether found or stored.
    participants_of: dict[str, Participants | None]
    passed_over: dict[str, list[Path]]  # by reason
    no_recordings: set[str]  # the locations of all files that were seen and are none
    passed_over_notes: list[str]
    option_notes: list[str]  # about options that do not fit the recordings


def take_inventory(inputs: Any, reading: ReadSettings) -> Inventory:
    """Find and open recordings, with no results file beside them."""
    inventory = inventory_of(
        sources.find_recordings(inputs, has_rate=reading.rate is not None), reading, {}
    )
    labels = [entry.labels for entry in inventory.entries if not entry.problem]
    check_participants(labels, reading, inventory.participants)
    return inventory


def inventory_of(
    found: sources.FoundInputs,
    reading: ReadSettings,
    stored: Mapping[str, Path],
    asks_for_stored: bool = False,
) -> Inventory:
    """Open the recordings that were found. `stored` has the paths of those in the results."""
    catalogue = Catalogue(found.sources, reading, stored, asks_for_stored)
    paths_by_name = {**stored, **{source.name: source.path for source in found.sources}}
    participants_of = {name: catalogue.participants_of(p) for name, p in paths_by_name.items()}
    passed_over = defaultdict(list)
    for path, why in found.passed_over.items():
        if why and path not in catalogue.folders.used:
            passed_over[why].append(path)
    notes = []
    for why, paths in passed_over.items():
        kinds = Counter(f"*{path.suffix}" if path.suffix else path.name for path in paths)
        names = [path.name for path in paths]
        if len(paths) > 5:
            names = [f"{count} {kind}" for kind, count in kinds.most_common()]
        notes.append(
            name_as_text(f"passed over files that {why} ({len(paths)}): {format_list(names, 8)}")
        )
    return Inventory(
        entries=catalogue.entries,
        neighbours=catalogue.neighbours,
        table=catalogue.table,
        participants=catalogue.participants,
        participants_of=participants_of,
        passed_over=passed_over,
        no_recordings={name_as_text(str(path)) for path in found.passed_over},
        passed_over_notes=notes,
        option_notes=catalogue.notes,
    )


def notes_on_mixed_rates(rates: Iterable[float]) -> list[str]:
    """A note, if the rates at which windows are cut differ."""
    if len(distinct := sorted({round(rate, 2) for rate in rates})) < 2:
        return []
    each = ", ".join(f"{rate:g}" for rate in distinct)
    problem = f"the recordings have different rates ({each} Hz), and D depends on the rate"
    return [f"{problem}: compare them after --preprocess resample:rate={distinct[0]:g}"]
