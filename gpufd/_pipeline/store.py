"""A run's output: what it already holds, who may write to it, and bringing it up to date."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from gpufd._errors import BadFile
from gpufd._pipeline.labelling import labels_of
from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.catalogue import Entry
from gpufd._results.assembly import Added, Assembly, Relabelled, Removed, Root
from gpufd._results.parts import Parts, writing
from gpufd._results.records import Description

START_AGAIN = "give another output, or replace this one with --overwrite"
FEWEST_FOR_A_HELPER = 16  # groups to write; starting one costs as much as writing a hundred


class Stored(NamedTuple):
    source: str
    fingerprint: str
    backend: str
    selection: str | list[str]  # its fingerprint, or from earlier releases the channels' names
    labels: str = ""
    notes: Sequence[str] = ()

    def is_of(self, entry: Entry) -> bool:
        same_names = entry.is_plain and self.selection == list(entry.channels)
        same_samples = same_names or self.selection == entry.selection
        return not entry.problem and self.fingerprint == entry.fingerprint and same_samples


def _stored(part: Description) -> Stored:
    selection = part.selection or max((output.channels for output in part.outputs), key=len)
    return Stored(part.source, part.fingerprint, part.backend, selection, notes=part.notes)


def stored_in(recording: Any) -> Stored:
    """Of a recording's group in a results file."""
    facts = recording.attrs
    names = (group["channel"].asstr()[:].tolist() for group in recording.values())
    selection = facts.get("selection") or max(names, key=len)
    own = facts["source"], facts["fingerprint"], facts["backend"]
    return Stored(*own, selection, facts["labels_fingerprint"])


def _holds(where: Mapping[str, Stored], entry: Entry) -> bool:
    return entry.source.name in where and where[entry.source.name].is_of(entry)


class Store:
    def __init__(self, output: Path, settings: Settings, overwrite: bool) -> None:
        self.output, self.settings, self.parts = output, settings, Parts(output)
        keep = output.exists() and not overwrite
        self._in_file: dict[str, Stored] = {}
        self._failed: dict[str, str] = {}
        self._complete = False
        if keep:
            self._read_file()
        if (unfinished := self.parts.settings()) is not None:
            if overwrite and unfinished != settings.describe():
                self.parts.remove()
            else:  # also with --overwrite, so that the same command carries on
                self._require(unfinished)
        self._in_parts = {part.name: _stored(part) for part in self.parts.finished()}
        self._assembly = Assembly(output, keep)
        self._added: set[str] = set()
        self._removed: list[str] = []
        self._no_recordings: Collection[str] = ()
        self._begun = False
        self.changes: Counter[str] = Counter()  # to recordings that the file held

    def close(self) -> None:
        self._assembly.close()

    def _require(self, stored: dict[str, object]) -> None:
        if changes := list(differences(stored, self.settings.describe())):
            listed = "".join(f"\n  {change}" for change in changes)
            raise BadFile(self.output, f"it was made with other settings: {START_AGAIN}{listed}")

    def _read_file(self) -> None:
        from gpufd._results import read  # h5py is slow to import, and a first run may do without

        try:
            with read.reading(self.output) as results:
                stored, self._failed = results.settings, results.failed()
                self._complete = bool(results.file.attrs["complete"])
                self._in_file = {name: stored_in(group) for name, group in results.recordings()}
        except BadFile as error:
            raise BadFile(self.output, f"{error.args[1]}, or replace it with --overwrite") from None
        self._require(stored)

    def lacking(self, entries: Sequence[Entry]) -> list[Entry]:
        """The readable recordings that are new, or have changed."""
        known, lacking = self._in_file | self._in_parts, []
        folders = {str(up) for name in known for up in Path(name).parents}
        for entry in (entry for entry in entries if not entry.problem):
            source, stored = entry.source, known.get(entry.source.name)
            if stored and stored.is_of(entry):
                continue
            if stored and stored.fingerprint == entry.fingerprint:
                self.changes[
                    "computed again, since its channels or pauses are now read otherwise"
                ] += 1
            if stored and stored.source != source.location and Path(stored.source).exists():
                raise BadFile(
                    self.output,
                    f"its {source.name} is from {stored.source}, not {source.path}: {START_AGAIN}",
                )
            if source.name in folders or any(str(up) in known for up in Path(source.name).parents):
                raise BadFile(
                    self.output,
                    f"the name {source.name} clashes with one that it holds: {START_AGAIN}",
                )
            lacking.append(entry)
        return lacking

    def begin(self, recordings: int = 0) -> None:
        """Before this many are computed."""
        if not self._begun:
            self.parts.begin(self.settings.describe())
            self._begun = True
            if recordings * len(self.settings.requests) >= FEWEST_FOR_A_HELPER:
                self._assembly.start_helper()

    def add(self, entry: Entry, part: Description) -> None:
        """Its part has been written."""
        self._in_parts[part.name] = _stored(part)
        self._move_in(entry)

    def _move_in(self, entry: Entry) -> None:
        self._added.add(name := entry.source.name)
        self._assembly.add(Added(name, labels_of(entry, self.settings.horizons)))

    def notes(self) -> Iterator[str]:
        return (note for stored in self._in_parts.values() for note in stored.notes)

    def drop(self, locations: Collection[str]) -> None:
        """What came from these files, which are no longer taken for recordings."""
        self._no_recordings = locations
        for name in [name for name, each in self._in_file.items() if each.source in locations]:
            del self._in_file[name]
            self._removed.append(name)
            self.changes[
                "removed from the results, since its file is no EEG recording of its own"
            ] += 1

    def update(self, entries: Sequence[Entry], failed: Mapping[str, str], complete: bool) -> None:
        """Moves finished parts into the file and corrects its labels, if there is any need."""
        if not complete:  # some may have ended unreported
            self._in_parts = {part.name: _stored(part) for part in self.parts.finished()}
        for name in self._removed:
            self._assembly.add(Removed(name))
        relabelled = bool(self._removed)
        for entry in (entry for entry in entries if entry.source.name not in self._added):
            if _holds(self._in_file, entry):
                labels = labels_of(entry, self.settings.horizons)
                if labels.fingerprint != self._in_file[entry.source.name].labels:
                    self._assembly.add(Relabelled(entry.source.name, labels))
                    self.changes["its labels in the results were brought up to date"] += 1
                    relabelled = True
            elif _holds(self._in_parts, entry):
                self._move_in(entry)

        asked = {entry.source.name for entry in entries}
        earlier = {
            name: why
            for name, why in self._failed.items()
            if name not in asked and why.partition(": ")[0] not in self._no_recordings
        }
        failed = dict(sorted({**earlier, **failed}.items()))
        if (
            self._added
            or relabelled
            or (complete and not (self._complete and failed == self._failed))
        ):
            self.begin()
            backends = sorted({each.backend for each in (self._in_file | self._in_parts).values()})
            root = Root(self.settings.describe(), ", ".join(backends), failed, complete)
            self._assembly.finish(root)
        # Parts of recordings that were not asked for this time wait for the run that made them.
        if complete and self._in_parts.keys() <= asked | self._in_file.keys():
            self.parts.remove()


@contextmanager
def exclusive(output: Path) -> Iterator[None]:
    """The system releases the lock however the process ends."""
    lock = FileLock(output.with_name(f".{output.name}.lock"), blocking=False)
    with writing(output):
        try:
            lock.acquire()
        except Timeout:
            raise BadFile(
                output, "another run is writing to it: wait, or give another output"
            ) from None
    try:
        yield
    finally:
        lock.release()
