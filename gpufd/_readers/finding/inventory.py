"""Everything that is known of the inputs before anything is computed."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from gpufd._readers.finding import sources
from gpufd._readers.finding.catalogue import Catalogue, Entry, Reading
from gpufd._wording import listed


class Inventory(NamedTuple):
    entries: list[Entry]
    passed_over: dict[str, list[Path]]  # by reason
    no_recordings: set[str]  # the locations of all files that were seen and are none
    notes: list[str]  # about the inputs as a whole


def take_inventory(inputs: Any, reading: Reading) -> Inventory:
    found = sources.find(sources.listed(inputs), reading.rate is not None)
    own = [source for source in found.sources if source.path != reading.seizures]
    catalogue, passed_over = Catalogue(own, reading), defaultdict(list)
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
            sources.as_text(f"passed over files that {why} ({len(paths)}): {listed(names, 8)}")
        )
    locations = {sources.as_text(str(path)) for path in found.passed_over}
    return Inventory(catalogue.entries, passed_over, locations, notes + catalogue.notes)
