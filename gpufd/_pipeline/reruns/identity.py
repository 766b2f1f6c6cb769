"""Which of the recordings that were found are those that are stored. Nothing else decides that.

A recording keeps the name that it was first stored under. Where it is in doubt whether two are the
same, they are taken for two, since that loses nothing.
"""

import filecmp
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import NamedTuple

from gpufd._pipeline.reruns.stored import StoredRecording
from gpufd._readers.finding.catalogue import ReadSettings
from gpufd._readers.finding.signature import Signature, signature_of
from gpufd._readers.finding.sources import Source, folders_of
from gpufd._readers.recording import name_as_text

DEEPEST = 6  # parts of two paths that are compared, from the end


class Identified(NamedTuple):
    sources: list[Source]  # under their names in the results
    signatures: dict[str, str]  # for stored recordings that have none
    # For each new recording whose plain name is taken, the stored recording that has it.
    namesakes: dict[str, str]
    # For each new recording that has the size and signature of a stored one, that one.
    lookalikes: dict[str, str]


@dataclass(eq=False)
class _File:
    """A recording that was found, or a stored one's file. It is opened only if that matters."""

    source: Source
    reading: ReadSettings

    @cached_property
    def fingerprint(self) -> str:
        with suppress(Exception):  # it is gone, or the catalogue will say what is wrong with it
            return self.source.fingerprint()
        return ""

    @cached_property
    def signature(self) -> Signature | None:
        with suppress(Exception):
            return signature_of(self.reading.select(self.source))
        return None


def _size(fingerprint: str) -> str:
    return fingerprint.partition(":")[0]


def is_unchanged(stored: StoredRecording) -> bool:
    """Whether its file is still where it was, as it was."""
    with suppress(OSError, ValueError):
        path = Path(stored.source)
        return path.is_absolute() and stored.file_fingerprint == Source("", path).fingerprint()
    return False


def is_still_there(stored: StoredRecording, reading: ReadSettings) -> bool:
    """Return whether the file at its path has its samples, perhaps with a new modification time.

    `reading` must be that of the results, since a signature is of the channels that they took.
    """
    if is_unchanged(stored):
        return True
    path = Path(stored.source)
    file = _File(Source("", path), reading)
    if not (path.is_absolute() and file.signature):
        return False
    if samples := Signature.parse(stored.signature).samples:
        return samples == file.signature.samples
    return _size(file.fingerprint) == _size(stored.fingerprint)  # earlier releases stored none


class _Matching:
    """Each step pairs some of those that are left, on weaker evidence than the step before."""

    def __init__(
        self,
        sources: Sequence[Source],
        stored: Mapping[str, StoredRecording],
        reading: ReadSettings,
    ) -> None:
        self.stored, self.reading = stored, reading
        self.files = [_File(source, reading) for source in sources]
        self.names: dict[_File, str] = {}
        self.left = dict(stored)
        self._in_place()
        self._elsewhere()
        self._changed()

    def lookalikes(self) -> dict[_File, str]:
        """Return the files that were taken for new, with the stored recording that each is like."""
        index = self._left_by(lambda stored: (_size(stored.fingerprint), stored.signature))
        sizes = {_size(stored.fingerprint) for stored in self.left.values()}
        lookalikes = {}
        for file in self._unmatched():
            size = _size(file.fingerprint)
            if size in sizes and (names := index.get((size, str(file.signature)))):
                lookalikes[file] = names[0]
        return lookalikes

    def _unmatched(self) -> list[_File]:
        return [file for file in self.files if file not in self.names] if self.left else []

    def _pair(self, file: _File, name: str) -> None:
        self.names[file] = name
        del self.left[name]

    def _left_by(self, key: Callable[[StoredRecording], Hashable]) -> dict[Hashable, list[str]]:
        names = defaultdict(list)
        for name, stored in self.left.items():
            names[key(stored)].append(name)
        return names

    def _in_place(self) -> None:
        """At the same path, and unchanged."""
        index = self._left_by(lambda stored: (stored.source, stored.fingerprint))
        for file in self._unmatched():
            if names := index.get((file.source.location, file.fingerprint)):
                name = file.source.name if file.source.name in names else names[0]
                names.remove(name)
                self._pair(file, name)

    def _elsewhere(self) -> None:
        """Moved, renamed, linked or copied. Among equals, the path that ends alike wins."""
        sizes = {_size(stored.fingerprint) for stored in self.left.values()}
        files = [f for f in self._unmatched() if f.source.raw is None]
        files = [file for file in files if _size(file.fingerprint) in sizes and file.signature]
        for same_time in (True, False):
            for depth in range(DEEPEST, -1 if same_time else 0, -1):
                self._by_ending([f for f in files if f not in self.names], depth, same_time)

    def _by_ending(self, files: list[_File], depth: int, same_time: bool) -> None:
        def key(path: str, fingerprint: str, samples: str) -> Hashable:
            ending = tuple(path.replace("\\", "/").split("/")[::-1][:depth])
            return ending, fingerprint if same_time else _size(fingerprint), samples

        if not files:
            return
        index = self._left_by(
            lambda old: key(old.source, old.fingerprint, Signature.parse(old.signature).samples)
        )
        for file in files:
            assert file.signature
            for samples in (file.signature.samples, ""):  # earlier releases stored none
                names = index.get(key(file.source.location, file.fingerprint, samples), [])
                if len(names) == 1 and self._is_same_file(names[0], file, depth):
                    self._pair(file, names.pop())
                    break

    def _is_same_file(self, name: str, file: _File, depth: int) -> bool:
        """Given that their sizes agree, and this many parts at the end of their paths."""
        stored, path = self.stored[name], file.source.path
        is_untouched = stored.fingerprint == file.fingerprint
        same_folders = depth >= min(DEEPEST, 1 + max(name.count("/"), file.source.name.count("/")))
        if is_unchanged(stored):
            if path.samefile(stored.source):
                return bool(depth)
            old = _File(Source("", Path(stored.source)), self.reading)
            if not same_folders or old.signature != file.signature:
                return False
            return is_untouched or path.is_dir() or filecmp.cmp(path, stored.source, shallow=False)
        if stored.signature:
            return is_untouched or same_folders
        # An archive gives whole seconds, and so one time to the files of many patients.
        has_rough_time = stored.fingerprint.endswith("0" * 9)
        return is_untouched and depth >= (2 if has_rough_time else 1)

    def _changed(self) -> None:
        """At the same path, unless the headers show that another recording has taken its place."""

        def place(location: str) -> str:
            return os.path.realpath(location) if Path(location).is_absolute() else location

        if not (files := self._unmatched()):
            return
        index = self._left_by(lambda stored: place(stored.source))
        for file in files:
            names = index.get(place(file.source.location), [])
            if own := [name for name in names if _may_have_become(self.stored[name], file)]:
                names.remove(own[-1])
                self._pair(file, own[-1])


def _may_have_become(stored: StoredRecording, file: _File) -> bool:
    """Return whether a file may be a later version of the stored recording at its path.

    An MNE object never is. Different people's have the same name and date, and two sets of Epochs
    may differ only in samples that a signature leaves out.
    """
    if file.source.raw is not None:
        return False
    old, new = Signature.parse(stored.signature), file.signature
    return new is None or old.samples == new.samples or not old.contradicts(new)


class _Names:
    """A recording's name is a group's, so it cannot also be another's, or a folder of others."""

    def __init__(self) -> None:
        self._holders: dict[str, str] = {}  # of each name and folder
        self._recordings: set[str] = set()

    def take(self, name: str) -> None:
        self._recordings.add(name)
        self._holders.update(dict.fromkeys([name, *folders_of(name)], name))

    def in_the_way(self, name: str) -> str | None:
        above = (folder for folder in folders_of(name) if folder in self._recordings)
        return self._holders.get(name) or next(above, None)


def _longer_names(source: Source, namesake: Path) -> Iterator[str]:
    """With what tells it from its namesake: the suffix, more folders, or else a number."""
    name, path = source.name, source.path
    if path.parent == namesake.parent:
        if path.suffix != namesake.suffix and not name.endswith(path.suffix):
            yield name + name_as_text(path.suffix)
    else:
        above = path.parent.parts[1:][::-1][name.count("/") :]
        for folder in above[:DEEPEST]:
            name = f"{name_as_text(folder)}/{name}"
            yield name
    yield from (f"{source.name.replace('/', '_')}_{number}" for number in count(2))


def identify(
    sources: Sequence[Source], stored: Mapping[str, StoredRecording], reading: ReadSettings
) -> Identified:
    matching, taken = _Matching(sources, stored, reading), _Names()
    for name in stored:
        taken.take(name)
    names, namesakes = dict(matching.names), {}
    new = {file: taken.in_the_way(file.source.name) for file in matching.files if file not in names}
    for file in [file for file, namesake in new.items() if not namesake]:
        names[file] = file.source.name
        taken.take(file.source.name)
    for file, namesake in new.items():
        if namesake:
            longer = _longer_names(file.source, Path(stored[namesake].source))
            names[file] = next(name for name in longer if not taken.in_the_way(name))
            namesakes[names[file]] = namesake
            taken.take(names[file])
    unsigned = {name: file for file, name in matching.names.items() if not stored[name].signature}
    return Identified(
        sources=[replace(file.source, name=names[file]) for file in matching.files],
        signatures={name: str(file.signature or "") for name, file in unsigned.items()},
        namesakes=namesakes,
        lookalikes={names[file]: name for file, name in matching.lookalikes().items()},
    )
