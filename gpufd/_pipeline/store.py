"""A run's output: what it already holds, who may write to it, and bringing it up to date."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gpufd._errors import BadFile
from gpufd._pipeline.labelling import labels_of
from gpufd._pipeline.settings import Settings, differences
from gpufd._pipeline.stored import Stored, is_same_recording, of_group, of_part, under_stored_names
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.sources import folders_of
from gpufd._results.assembly import Added, Assembly, Relabelled, Removed, Root
from gpufd._results.parts import Parts, writing
from gpufd._results.records import Description

START_AGAIN = "give another output, or replace this one with --overwrite"
FEWEST_FOR_A_HELPER = 16  # groups to write; starting one costs as much as writing a hundred


def _held(where: Mapping[str, Stored], entry: Entry) -> frozenset[str]:
    """The labels whose values are there, and are of the recording as it is now."""
    stored = where.get(entry.source.name)
    return stored.estimators if stored and stored.is_of(entry) else frozenset()


class Store:
    """`settings` gains the estimators that the output has already."""

    def __init__(self, output: Path, settings: Settings, overwrite: bool) -> None:
        self.output, self.settings, self.parts = output, settings, Parts(output)
        self._in_file: dict[str, Stored] = {}
        self._failed: dict[str, str] = {}
        self._complete = False
        self.keeps = output.exists() and not overwrite and self._read_file()
        unfinished = self.parts.settings()
        # With --overwrite too, the same command carries on from its own parts.
        self._foreign_parts = overwrite and unfinished not in (None, settings.describe())
        if unfinished and not self._foreign_parts:
            self._join(unfinished)
        self._in_parts = self._finished()
        self._assembly = Assembly(output, self.keeps)
        self._added: set[str] = set()
        self._removed: list[str] = []
        self._no_recordings: Collection[str] = ()
        self._begun = False
        self.changes: Counter[str] = Counter()  # to recordings that the file held

    def close(self) -> None:
        self._assembly.close()

    def _finished(self) -> dict[str, Stored]:
        parts = () if self._foreign_parts else self.parts.finished()
        return {part.name: of_part(part) for part in parts}

    def _join(self, stored: dict[str, Any]) -> None:
        joined = self.settings.with_estimators(stored["estimators"])
        ours = joined.describe()
        if joined.named:  # those that were asked for may be new, and the defaults may not
            stored = stored | {"estimators": ours["estimators"] | stored["estimators"]}
        if changes := list(differences(stored, ours)):
            listed = "".join(f"\n  {change}" for change in changes)
            raise BadFile(self.output, f"it was made with other settings: {START_AGAIN}{listed}")
        self.settings = joined

    def _read_file(self) -> bool:
        """Whether it is kept. One with no values, and other settings, has nothing to lose."""
        from gpufd._results import read  # h5py is slow to import, and a first run may do without

        try:
            with read.reading(self.output) as results:
                stored, groups = results.settings, dict(results.recordings())
                windows = (len(each["window"]) for g in groups.values() for each in g.values())
                if stored != self.settings.describe() and not any(windows):
                    return False
                self._failed, self._complete = results.failed(), results.is_complete
                self._in_file = {name: of_group(group) for name, group in groups.items()}
        except BadFile as error:
            raise BadFile(self.output, f"{error.args[1]}, or replace it with --overwrite") from None
        self._join(stored)
        return True

    def recognise(self, entries: Sequence[Entry], no_recordings: Collection[str]) -> list[Entry]:
        """Gives the entries their stored names, and drops what should not have been stored."""
        self._no_recordings = no_recordings
        entries = under_stored_names(entries, self._in_file | self._in_parts)
        names = {e.source.location: e.source.name for e in entries if e.source.raw is None}
        for name, stored in list(self._in_file.items()):
            if stored.source in no_recordings:
                why = "its file is no EEG recording of its own"
            elif names.get(stored.source, name) != name:
                why = "they hold it under another name too"
            else:
                continue
            del self._in_file[name]
            self._removed.append(name)
            self.changes[f"removed from the results, since {why}"] += 1
        return entries

    def _is_finished(self, entry: Entry) -> bool:
        return _held(self._in_file, entry) | _held(self._in_parts, entry) >= self.settings.labels

    def lacking(self, entries: Sequence[Entry]) -> list[Entry]:
        """The readable recordings that are new, have changed, or lack an estimator."""
        known, lacking = self._in_file | self._in_parts, []
        folders = {up for name in known for up in folders_of(name)}
        names = Counter(entry.source.name for entry in entries)
        for entry in (entry for entry in entries if not entry.problem):
            source, stored = entry.source, known.get(entry.source.name)
            is_there = stored and Path(stored.source).exists()
            if stored and is_there and not is_same_recording(source.name, stored, entry):
                raise BadFile(
                    self.output,
                    f"its {source.name} is from {stored.source}, not {source.path}: {START_AGAIN}",
                )
            above = any(up in known for up in folders_of(source.name))
            if above or source.name in folders or names[source.name] > 1:
                raise BadFile(
                    self.output,
                    f"the name {source.name} clashes with one that it holds: {START_AGAIN}",
                )
            if self._is_finished(entry):
                continue
            if stored and stored.fingerprint == entry.fingerprint and not stored.is_of(entry):
                self.changes["computed again: its channels or pauses are now read otherwise"] += 1
            lacking.append(replace(entry, source=replace(source, done=_held(self._in_file, entry))))
        return lacking

    def begin(self, recordings: int = 0) -> None:
        """Before this many are computed."""
        if not self._begun:
            if self._foreign_parts:
                self.parts.remove()
            self.parts.begin(self.settings.describe())
            self._begun, self._foreign_parts = True, False
            if recordings * len(self.settings.requests) >= FEWEST_FOR_A_HELPER:
                self._assembly.start_helper()

    def add(self, entry: Entry, part: Description) -> None:
        """Its part has been written."""
        self._in_parts[part.name] = of_part(part)
        self._move_in(entry)

    def _move_in(self, entry: Entry) -> None:
        name, extends = entry.source.name, bool(_held(self._in_file, entry))
        self._assembly.add(Added(name, labels_of(entry, self.settings.horizons), extends))
        self._added.add(name)  # last, since after Ctrl-C adding it twice does no harm

    def notes(self) -> Iterator[str]:
        yield from (note for stored in self._in_parts.values() for note in stored.notes)
        for name, stored in self._in_file.items():
            if name not in self._in_parts and (missing := self.settings.labels - stored.estimators):
                yield f"the results lack {', '.join(sorted(missing))} until you run on it too"

    def _relabel(self, entry: Entry) -> bool:
        labels, stored = labels_of(entry, self.settings.horizons), self._in_file[entry.source.name]
        if labels.fingerprint != stored.labels:
            self.changes["its labels in the results were brought up to date"] += 1
        elif Path(stored.source).exists() or stored.source == entry.source.location:
            return False
        self._assembly.add(Relabelled(entry.source.name, labels, entry.source.location))
        return True

    def update(self, entries: Sequence[Entry], failed: Mapping[str, str], complete: bool) -> bool:
        """Moves finished parts into the file and corrects its labels, if there is any need.

        False if there is nothing to hold, in which case whatever was there is left as it was.
        """
        if not complete:  # some may have ended unreported
            self._in_parts = self._finished()
        for name in self._removed:
            self._assembly.add(Removed(name))
        changed = bool(self._removed)
        for entry in entries:
            held = _held(self._in_file, entry)
            is_new = entry.source.name not in self._added and _held(self._in_parts, entry) - held
            if is_new and self._is_finished(entry):
                self._move_in(entry)
            if held:
                changed |= self._relabel(entry)

        asked = {entry.source.name for entry in entries}
        seen = {*self._no_recordings, *(entry.source.location for entry in entries)}
        earlier = {
            name: why
            for name, why in self._failed.items()
            if name not in asked and why.partition(": ")[0] not in seen
        }
        failed = dict(sorted({**earlier, **failed}.items()))
        changed |= bool(self._added) or (complete and not self._complete)
        holds_any = bool(self.keeps or self._added)
        if holds_any and (changed or (complete and failed != self._failed)):
            self.begin()
            stored = *self._in_file.values(), *self._in_parts.values()
            backends = ", ".join(sorted({each.backend for each in stored}))
            self._assembly.finish(Root(self.settings.describe(), backends, failed, complete))
        # Parts of recordings that were not asked for this time wait for the run that made them.
        is_done = self._in_parts.keys() <= asked | self._in_file.keys()
        if complete and is_done and not self._foreign_parts:
            self._assembly.close()
            self.parts.remove()
        return holds_any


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
