"""A run's output: what it already holds, who may write to it, and bringing it up to date."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.catalogue import Entry
from gpufd._readers.recording import BadFile
from gpufd._results import read, write
from gpufd._results.parts import Parts, writing

START_AGAIN = "give another output, or replace this one with --overwrite"


class Stored(NamedTuple):
    source: str
    fingerprint: str
    backend: str
    labels: str = ""


class Store:
    def __init__(self, output: Path, settings: Settings, overwrite: bool) -> None:
        self.output, self.settings, self.parts = output, settings, Parts(output)
        self._keep = output.exists() and not overwrite
        self._in_file: dict[str, Stored] = {}
        self._failed: dict[str, str] = {}
        self._complete = False
        if self._keep:
            self._read_file()
        if (unfinished := self.parts.settings()) is not None:
            if overwrite and unfinished != settings.describe():
                self.parts.remove()
            else:  # also with --overwrite, so that the same command carries on
                self._require(unfinished)

    def _require(self, stored: dict[str, object]) -> None:
        if changes := list(differences(stored, self.settings.describe())):
            listed = "".join(f"\n  {change}" for change in changes)
            raise BadFile(self.output, f"it was made with other settings: {START_AGAIN}{listed}")

    def _read_file(self) -> None:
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

    def _in_parts(self) -> dict[str, Stored]:
        return {
            a["name"]: Stored(a["source"], a["fingerprint"], a["backend"])
            for a in self.parts.finished()
        }

    def lacking(self, entries: Sequence[Entry]) -> list[Entry]:
        """The readable recordings that are new, or have changed."""
        known, lacking = self._in_file | self._in_parts(), []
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

    def update(self, entries: Sequence[Entry], failed: Mapping[str, str], complete: bool) -> None:
        """Moves finished parts into the file and corrects its labels, if there is any need."""
        in_parts, horizons = self._in_parts(), self.settings.horizons

        def holds(where: dict[str, Stored], entry: Entry) -> bool:
            stored = where.get(entry.source.name)
            return (
                not entry.problem and stored is not None and stored.fingerprint == entry.fingerprint
            )

        new = [e for e in entries if holds(in_parts, e) and not holds(self._in_file, e)]
        kept = (e for e in entries if holds(self._in_file, e))
        stale = [
            e for e in kept if self._in_file[e.source.name].labels != write.labels_fingerprint(e)
        ]
        asked = {entry.source.name for entry in entries}
        failed = dict(
            sorted(
                {**{n: why for n, why in self._failed.items() if n not in asked}, **failed}.items()
            )
        )
        if new or stale or (complete and (failed != self._failed or not self._complete)):
            self.parts.begin(self.settings.describe())
            backends = sorted({stored.backend for stored in (self._in_file | in_parts).values()})
            with write.new_version(self.output, self.parts, self._keep) as (file, check):
                write.write_root(
                    file, self.settings.describe(), ", ".join(backends), failed, complete
                )
                for entry in new:
                    about = self.parts.about(self.parts.path(entry.source.name))
                    assert about is not None
                    write.write_recording(file, self.parts, about, entry, horizons)
                    check()
                for entry in stale:
                    write.relabel(file, entry, horizons)
        # Parts of recordings that were not asked for this time wait for the run that made them.
        if complete and in_parts.keys() <= asked | self._in_file.keys():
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
