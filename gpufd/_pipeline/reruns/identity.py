"""Decides which of the recordings that were found are those that are stored. Nothing else does.

A recording keeps the name that it was first stored under. Where it is in doubt whether two are the
same, they are taken for two, since that loses nothing.

The evidence is a file's path, its fingerprint (size and modification time), and its signature (a
digest of its header and some samples). A signature needs the file opened, so it comes last.
"""

import filecmp
import itertools
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from gpufd._pipeline.reruns.stored import StoredRecording
from gpufd._readers.finding.catalogue import ReadSettings
from gpufd._readers.finding.signature import Signature, compute_signature
from gpufd._readers.finding.sources import Source, list_parent_groups
from gpufd._readers.recording import name_as_text

MAX_DEPTH = 6  # how many parts of two paths are compared, from the end


class Identified(NamedTuple):
    """The recordings that were found, matched with those that are stored."""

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
        """Its fingerprint, or nothing if it is gone. The inventory says what is wrong with it."""
        with suppress(Exception):
            return self.source.fingerprint()
        return ""

    @cached_property
    def signature(self) -> Signature | None:
        """Its signature, or None if it cannot be read."""
        with suppress(Exception):
            return compute_signature(self.reading.select(self.source))
        return None


def _size_in(fingerprint: str) -> str:
    """Return the file's size from a fingerprint, which starts with "size:mtime"."""
    return fingerprint.partition(":")[0]


def _last_parts(path: str, depth: int) -> tuple[str, ...]:
    """Return the last parts of a path from any operating system, the file's name first."""
    parts = path.replace("\\", "/").split("/")
    return tuple(reversed(parts))[:depth]


def _resolve_links(location: str) -> str:
    """Return a file's real path. The location of an MNE object is no path, and stays as it is."""
    return os.path.realpath(location) if Path(location).is_absolute() else location


def is_unchanged(stored: StoredRecording) -> bool:
    """Return whether a stored recording's file is still where it was, as it was."""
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
    return _size_in(file.fingerprint) == _size_in(stored.fingerprint)  # no signature was stored


def _may_have_become(stored: StoredRecording, file: _File) -> bool:
    """Return whether a file may be a later version of the stored recording at its path.

    An MNE object never is. Different people's have the same name and date, and two sets of Epochs
    may differ only in samples that a signature leaves out.

    A file may, unless its samples differ and its header also names another patient or start. One
    that cannot be read gets the benefit of the doubt.
    """
    if file.source.raw is not None:
        return False
    old = Signature.parse(stored.signature)
    new = file.signature
    return new is None or old.samples == new.samples or not old.contradicts(new)


class _Matcher:
    """Pairs files with stored recordings. Each step takes weaker evidence than the one before."""

    def __init__(
        self, files: Sequence[_File], stored: Mapping[str, StoredRecording], reading: ReadSettings
    ) -> None:
        self._files = files
        self._reading = reading
        self._unpaired = dict(stored)
        self.stored_names: dict[_File, str] = {}  # of the files that have been paired

    def pair_unchanged(self) -> None:
        """Pair the files that have a stored recording's path, size and modification time."""
        index = self._index_unpaired(lambda stored: (stored.source, stored.fingerprint))
        for file in self._unpaired_files():
            if names := index.get((file.source.location, file.fingerprint)):
                name = file.source.name if file.source.name in names else names[0]
                names.remove(name)
                self._pair(file, name)

    def pair_moved(self) -> None:
        """Pair the files that were moved, renamed, linked or copied.

        Those that kept their modification time go first, and then those whose paths end most alike.
        """
        sizes = self._unpaired_sizes()
        files = [
            file
            for file in self._unpaired_files()
            if file.source.raw is None and _size_in(file.fingerprint) in sizes and file.signature
        ]
        for depth in range(MAX_DEPTH, -1, -1):
            self._pair_by_path_ending(files, depth, needs_same_time=True)
        for depth in range(MAX_DEPTH, 0, -1):  # with another time, at least the name must agree
            self._pair_by_path_ending(files, depth, needs_same_time=False)

    def pair_changed(self) -> None:
        """Pair the files at a stored path, unless their headers show other recordings."""
        files = self._unpaired_files()
        if not files:
            return
        index = self._index_unpaired(lambda stored: _resolve_links(stored.source))
        for file in files:
            names = index.get(_resolve_links(file.source.location), [])
            candidates = [name for name in names if _may_have_become(self._unpaired[name], file)]
            if candidates:
                names.remove(candidates[-1])
                self._pair(file, candidates[-1])

    def find_lookalikes(self) -> dict[_File, str]:
        """Return the files that were taken for new, with the stored recording that each is like."""
        index = self._index_unpaired(
            lambda stored: (_size_in(stored.fingerprint), stored.signature)
        )
        sizes = self._unpaired_sizes()
        lookalikes = {}
        for file in self._unpaired_files():
            size = _size_in(file.fingerprint)
            if size in sizes and (names := index.get((size, str(file.signature)))):
                lookalikes[file] = names[0]
        return lookalikes

    def _unpaired_files(self) -> list[_File]:
        """Return the files still to be paired, or none if no stored recording is left for them."""
        if not self._unpaired:
            return []
        return [file for file in self._files if file not in self.stored_names]

    def _unpaired_sizes(self) -> set[str]:
        """Return the file sizes of the stored recordings that no input has been matched to."""
        return {_size_in(stored.fingerprint) for stored in self._unpaired.values()}

    def _index_unpaired(
        self, key: Callable[[StoredRecording], Hashable]
    ) -> dict[Hashable, list[str]]:
        """Return the names of the stored recordings that have no file yet, grouped by a key."""
        names = defaultdict(list)
        for name, stored in self._unpaired.items():
            names[key(stored)].append(name)
        return names

    def _pair(self, file: _File, name: str) -> None:
        """Record that a file is the stored recording of this name."""
        self.stored_names[file] = name
        del self._unpaired[name]

    def _pair_by_path_ending(self, files: list[_File], depth: int, needs_same_time: bool) -> None:
        """Pair each file whose last `depth` path parts match exactly one stored recording's.

        Their sizes and any stored digest of samples must match, and with `needs_same_time` their
        modification times. Every one of `files` has a signature.
        """

        def key(path: str, fingerprint: str, samples: str) -> Hashable:
            """Return what must agree: the path's end, the size, perhaps the time, the samples."""
            file_key = fingerprint if needs_same_time else _size_in(fingerprint)
            return _last_parts(path, depth), file_key, samples

        def stored_key(stored: StoredRecording) -> Hashable:
            """Return what a file must share with this stored recording to be paired with it."""
            return key(stored.source, stored.fingerprint, Signature.parse(stored.signature).samples)

        files = [file for file in files if file not in self.stored_names]
        if not files:
            return
        index = self._index_unpaired(stored_key)
        for file in files:
            assert file.signature
            for samples in (file.signature.samples, ""):  # earlier releases stored no signature
                names = index.get(key(file.source.location, file.fingerprint, samples), [])
                if len(names) == 1 and self._is_same_file(names[0], file, depth):
                    self._pair(file, names.pop())
                    break

    def _is_same_file(self, name: str, file: _File, depth: int) -> bool:
        """Return whether a found file is the stored recording `name`, moved, linked or copied.

        The caller has matched their sizes, the last `depth` parts of their paths, and their digests
        of some samples if one was stored. This decides whether that is evidence enough. A
        fingerprint is "size:mtime", with the modification time in nanoseconds.
        """
        stored = self._unpaired[name]
        path = file.source.path
        has_same_time = stored.fingerprint == file.fingerprint
        # The names agree if the matched parts cover both, with any folders that they include.
        n_name_parts = 1 + max(name.count("/"), file.source.name.count("/"))
        has_same_name = depth >= min(MAX_DEPTH, n_name_parts)

        if is_unchanged(stored):  # the original is still there, so this is a link or a copy
            if path.samefile(stored.source):  # a link, which must have kept the file's name
                return depth > 0
            # A copy needs the name and signature, and then the time or the same bytes. The bytes of
            # a recording that is a folder are not compared.
            original = _File(Source("", Path(stored.source)), self._reading)
            if not has_same_name or original.signature != file.signature:
                return False
            return has_same_time or path.is_dir() or filecmp.cmp(path, stored.source, shallow=False)
        # The original is gone or has changed. Where the samples matched, one more sign will do.
        if stored.signature:
            return has_same_time or has_same_name
        # An earlier release stored no signature, so the time and the file's name must both agree.
        # An archive keeps whole seconds, and so may give one time to the files of many patients.
        # With such a time, the folder's name must agree too.
        has_whole_seconds = stored.fingerprint.endswith("0" * 9)
        return has_same_time and depth >= (2 if has_whole_seconds else 1)


class _TakenNames:
    """The names in use. A name is an HDF5 group's, so it cannot also be a folder of others."""

    def __init__(self) -> None:
        self._holders: dict[str, str] = {}  # a recording that uses each name or folder
        self._recordings: set[str] = set()

    def take(self, name: str) -> None:
        """Mark a recording's name as used, with each of the folders in it."""
        self._recordings.add(name)
        for group in (name, *list_parent_groups(name)):
            self._holders[group] = name

    def find_clash(self, name: str) -> str | None:
        """Return the recording that keeps this name from being used, if there is one."""
        if name in self._holders:
            return self._holders[name]
        for folder in list_parent_groups(name):
            if folder in self._recordings:
                return folder
        return None


def list_folders_above(name: str, path: Path) -> list[str]:
    """Return the folders of a recording's path that its name does not include, innermost first."""
    innermost_first = list(reversed(path.parent.parts[1:]))
    return innermost_first[name.count("/") :]


def _longer_names(source: Source, namesake: Path) -> Iterator[str]:
    """Yield names that tell a recording from its namesake: with a suffix, folders, or a number."""
    name = source.name
    path = source.path
    if path.parent == namesake.parent:
        if path.suffix != namesake.suffix and not name.endswith(path.suffix):
            yield name + name_as_text(path.suffix)
    else:
        for folder in list_folders_above(name, path)[:MAX_DEPTH]:
            name = f"{name_as_text(folder)}/{name}"
            yield name
    for number in itertools.count(2):
        yield f"{source.name.replace('/', '_')}_{number}"


def _name_new_files(
    files: Sequence[_File], stored: Mapping[str, StoredRecording]
) -> tuple[dict[_File, str], dict[str, str]]:
    """Return a free name for each new file, and the namesake of each that got a longer one."""
    taken = _TakenNames()
    for name in stored:
        taken.take(name)
    clashes = {file: taken.find_clash(file.source.name) for file in files}

    # Plain names are given out first, so that no longer name takes one of them.
    names = {file: file.source.name for file in files if not clashes[file]}
    for name in names.values():
        taken.take(name)

    namesakes = {}
    for file, namesake in clashes.items():
        if namesake:
            candidates = _longer_names(file.source, Path(stored[namesake].source))
            name = next(candidate for candidate in candidates if not taken.find_clash(candidate))
            taken.take(name)
            names[file] = name
            namesakes[name] = namesake
    return names, namesakes


def identify(
    sources: Sequence[Source], stored: Mapping[str, StoredRecording], reading: ReadSettings
) -> Identified:
    """Give each recording its stored name if it has one, and otherwise a name that is free."""
    files = [_File(source, reading) for source in sources]
    matcher = _Matcher(files, stored, reading)
    matcher.pair_unchanged()
    matcher.pair_moved()
    matcher.pair_changed()

    new_files = [file for file in files if file not in matcher.stored_names]
    new_names, namesakes = _name_new_files(new_files, stored)
    names = matcher.stored_names | new_names
    signatures = {
        name: str(file.signature or "")
        for file, name in matcher.stored_names.items()
        if not stored[name].signature
    }
    return Identified(
        sources=[replace(file.source, name=names[file]) for file in files],
        signatures=signatures,
        namesakes=namesakes,
        lookalikes={names[file]: name for file, name in matcher.find_lookalikes().items()},
    )
