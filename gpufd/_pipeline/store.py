"""A run's output: what it already holds, who may write to it, and bringing it up to date."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from gpufd._errors import BadFile
from gpufd._pipeline.labelling import labels_of
from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.catalogue import Entry
from gpufd._results.assembly import Added, Assembly, Relabelled, Root
from gpufd._results.parts import Parts, writing
from gpufd._results.records import Description

START_AGAIN = "give another output, or replace this one with --overwrite"
FEWEST_FOR_A_HELPER = 16  # groups to write; starting one costs as much as writing a hundred


class Stored(NamedTuple):
    source: str
    fingerprint: str
    backend: str
    labels: str = ""
    notes: Sequence[str] = ()


def _stored(part: Description) -> Stored:
    return Stored(part.source, part.fingerprint, part.backend, notes=part.notes)


def _holds(where: Mapping[str, Stored], entry: Entry) -> bool:
    stored = where.get(entry.source.name)
    return not entry.problem and stored is not None and stored.fingerprint == entry.fingerprint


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
        self._begun = False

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
                keys = "source", "fingerprint", "backend", "labels_fingerprint"
                for name, group in results.recordings():
                    self._in_file[name] = Stored(*(group.attrs[key] for key in keys))
        except BadFile as error:
            raise BadFile(self.output, f"{error.args[1]}, or replace it with --overwrite") from None
        self._require(stored)

    def lacking(self, entries: Sequence[Entry]) -> list[Entry]:
        """The readable recordings that are new, or have changed."""
        known, lacking = self._in_file | self._in_parts, []
        folders = {str(up) for name in known for up in Path(name).parents}
        for entry in (entry for entry in entries if not entry.problem):
            source, stored = entry.source, known.get(entry.source.name)
            if stored and stored.fingerprint == entry.fingerprint:
                continue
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

    def update(self, entries: Sequence[Entry], failed: Mapping[str, str], complete: bool) -> None:
        """Moves finished parts into the file and corrects its labels, if there is any need."""
        if not complete:  # some may have ended unreported
            self._in_parts = {part.name: _stored(part) for part in self.parts.finished()}
        relabelled = False
        for entry in (entry for entry in entries if entry.source.name not in self._added):
            if _holds(self._in_file, entry):
                labels = labels_of(entry, self.settings.horizons)
                if labels.fingerprint != self._in_file[entry.source.name].labels:
                    self._assembly.add(Relabelled(entry.source.name, labels))
                    relabelled = True
            elif _holds(self._in_parts, entry):
                self._move_in(entry)

        asked = {entry.source.name for entry in entries}
        earlier = {name: why for name, why in self._failed.items() if name not in asked}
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
