"""What an output knows of a recording, and knowing that recording again under another path."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from gpufd._readers.finding.catalogue import Entry
from gpufd._results.records import Description


class Stored(NamedTuple):
    source: str
    fingerprint: str
    backend: str
    selection: str | list[str]  # its fingerprint, or from earlier releases the channels' names
    estimators: frozenset[str]  # their labels
    labels: str = ""
    notes: Sequence[str] = ()

    def is_of(self, entry: Entry) -> bool:
        same_names = entry.is_plain and self.selection == list(entry.channels)
        same_samples = same_names or self.selection == entry.selection
        return not entry.problem and self.fingerprint == entry.fingerprint and same_samples


def of_part(part: Description) -> Stored:
    selection = part.selection or max((output.channels for output in part.outputs), key=len)
    own = part.source, part.fingerprint, part.backend, selection
    return Stored(*own, frozenset(output.label for output in part.outputs), notes=part.notes)


def of_group(recording: Any) -> Stored:
    """In a results file."""
    facts = recording.attrs
    names = (group["channel"].asstr()[:].tolist() for group in recording.values())
    selection = facts.get("selection") or max(names, key=len)
    own = facts["source"], facts["fingerprint"], facts["backend"], selection
    return Stored(*own, frozenset(recording), facts["labels_fingerprint"])


def _glimpse(path: Path) -> list[bytes]:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        return [file.read(2**16) for i in range(8) if file.seek(size * i // 8) >= 0]


def is_same_recording(name: str, stored: Stored, entry: Entry) -> bool:
    """Whether the entry is that file, a link to it, a copy of it, or what it was moved to."""
    old, new = Path(stored.source), entry.source.path
    if stored.source == entry.source.location or (old.exists() and old.resolve() == new.resolve()):
        return True
    sizes = (each.fingerprint.partition(":")[0] for each in (stored, entry))
    if old.name != new.name or len(set(sizes)) > 1:
        return False
    folders = max(len(PurePosixPath(each).parts) for each in (name, entry.source.name))
    same_folders = old.parts[-folders:] == new.parts[-folders:]
    if old.is_file():
        return same_folders and _glimpse(old) == _glimpse(new)
    return same_folders or stored.fingerprint == entry.fingerprint


def under_stored_names(entries: Sequence[Entry], known: Mapping[str, Stored]) -> list[Entry]:
    """A recording keeps the name that it was first stored under."""
    locations = {entry.source.location for entry in entries}
    at, elsewhere = defaultdict(list), defaultdict(list)
    for name, stored in known.items():
        if stored.source in locations:
            at[stored.source].append(name)
        elif (path := Path(stored.source)).is_absolute():  # as that of an MNE Raw is not
            for key in {path.name, str(path.resolve())}:
                elsewhere[key].append(name)

    named, taken = [], set[str]()
    for entry in entries:
        source = entry.source
        names = at[source.location]
        if not names and elsewhere and not entry.problem:
            candidates = {*elsewhere[source.path.name], *elsewhere[str(source.path.resolve())]}
            names = sorted(n for n in candidates - taken if is_same_recording(n, known[n], entry))
        if names and source.raw is None and source.name not in names:
            entry = replace(entry, source=replace(source, name=names[0]))
        taken.add(entry.source.name)
        named.append(entry)
    return named
