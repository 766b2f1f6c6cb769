"""Finding the recordings among files and folders, naming them, and opening them."""

import hashlib
import os
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from gpufd._inputs.mne_objects import is_epochs, is_mne
from gpufd._readers import stored_text
from gpufd._readers.finding import search
from gpufd._readers.formats import detection, mne_raw
from gpufd._readers.formats.arrays import settled_rate
from gpufd._readers.recording import Recording, name_as_text
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.checks import as_list
from gpufd._utils.errors import BadFile
from gpufd._utils.system import check_path

KNOWN = f"give EDF, or one of {', '.join(detection.TESTED_SUFFIXES)}"


TimeSpans = tuple[tuple[float, float], ...]  # in seconds
SPANS_START = "(("  # of their text


def spans_text(spans: TimeSpans) -> str:
    """Return what follows a file's own fingerprint where only these spans of it are measured."""
    return repr(spans) if spans else ""


def folders_of(name: str) -> list[str]:
    """The groups that hold a recording in the results. Names have slashes on every system."""
    return [str(folder) for folder in PurePosixPath(name).parents[:-1]]


class Opened(NamedTuple):
    """A recording that is kept, since opening a table parses all of it."""

    recording: Recording
    fingerprint: str  # of the source before it was opened
    rate: float | None
    decimal: str | None


@dataclass(frozen=True)
class Source:
    name: str  # in the results file
    path: Path
    raw: Any = None  # an MNE Raw that stands in for the file
    spans: TimeSpans = ()  # if only their windows are wanted
    done: frozenset[str] = frozenset()  # the labels of estimators that need not be computed
    pattern_path: Path | None = None  # an earlier path, to match --pattern with in place of its own
    opened: Opened | None = field(default=None, compare=False)

    @property
    def location(self) -> str:
        return name_as_text(str(self.path))

    def open(
        self, rate: float | None, decimal: str | None, folders: Folders | None = None
    ) -> Recording:
        if self.raw is not None:
            return mne_raw.MneRaw(self.raw, self.path)
        recording = detection.open_file(self.path, rate, decimal)
        bids.describe_channels(recording, folders or Folders())
        return recording

    def reopen(self, rate: float | None, decimal: str | None) -> Recording:
        """The one that is kept, if opening would give the same."""
        kept = self.opened
        if kept and kept == Opened(kept.recording, self.fingerprint(), rate, decimal):
            return kept.recording
        return self.open(rate, decimal)

    def fingerprint(self) -> str:
        """Changes when the samples, or the part of them that is wanted, may have."""
        return self._contents() + spans_text(self.spans)

    def _contents(self) -> str:
        if self.raw is None:
            others = detection.companions(self.path, detection.format_of(self.path))
            others = [file for file in others if file.suffix not in (".vmrk", ".amrk")]
            others += sorted(self.path.iterdir()) if self.path.is_dir() else []
            stats = [file.stat() for file in (self.path, *others)]
            return " ".join(f"{stat.st_size}:{stat.st_mtime_ns}" for stat in stats)
        recording = self.open(None, None)
        every = range(len(recording.signals))
        description = stored_text.mne_object_text(recording.signals, recording.segments(0))
        digest = hashlib.sha256(description.encode())
        for at in range(0, self.raw.n_times, 2**14):
            digest.update(recording.read(every, at, min(at + 2**14, self.raw.n_times)).data)
        return digest.hexdigest()


class FoundInputs(NamedTuple):
    sources: list[Source]
    passed_over: dict[Path, str]  # why, or nothing for a file that is part of a recording


def _in_folder(folder: Path, has_rate: bool, passed_over: dict[Path, str]) -> list[Path]:
    own: dict[Path, str] = {}
    if not (found := search.recordings_below(folder, has_rate, own)):
        for path in (path for path, why in own.items() if why == search.NEED_RATE):
            settled_rate(path, None, None)
        reasons = Counter(filter(None, own.values())).most_common()
        held = "".join(f" ({count} files {why})" for why, count in reasons)
        raise BadFile(folder, f"it holds no recordings{held}: {KNOWN}")
    passed_over |= own
    return found


def _check_named_file(path: Path, has_rate: bool) -> None:
    if not path.exists():
        raise BadFile(path, "there is no such file or folder: check the path")
    if not (path.is_file() or path.is_dir()):
        raise BadFile(path, "it is a pipe or device, which may never end: give a real file")
    if not (form := detection.format_of(path)):
        headers = [
            each.name
            for each in map(path.with_suffix, (".vhdr", ".lay", ".set", ".hea"))
            if each.exists()
        ]
        raise BadFile(
            path,
            f"it is part of a recording: give {headers[0]}"
            if headers
            else f"its kind is unknown: {KNOWN}",
        )
    if not has_rate and search.lacks_rate(path, form):
        settled_rate(path, None, None)


def _without_suffix(path: Path) -> str:
    return (
        (path.with_suffix("") if path.suffix.lower() == ".gz" else path).with_suffix("").as_posix()
    )


def input_list(inputs: Any) -> list[Any]:
    """Return one input or several as a list. Epochs can be iterated over, and are one input."""
    return [inputs] if is_mne(inputs) else as_list(inputs)


def find_recordings(inputs: Any, has_rate: bool) -> FoundInputs:
    """The recordings among paths, and MNE's Raw objects and Epochs."""
    passed_over: dict[Path, str] = {}
    choices: dict[Any, tuple[Source, list[str]]] = {}  # with its names, the plainest first
    for number, given in enumerate(input_list(inputs), 1):
        if is_epochs(given) or (is_mne(given) and hasattr(given, "n_times")):
            if is_epochs(given):
                raw, saved = mne_raw.raw_of_epochs(given), given.filename or "epochs"
            else:
                raw, saved = given, given.filenames[0] or "raw"
            stem = _without_suffix(Path(Path(saved).name))
            choices[id(given)] = Source("", Path(stem), raw), [stem, *[f"{stem}_{number}"] * 3]
            continue
        if not isinstance(given, (str, os.PathLike)):
            raise TypeError(
                f"give paths, or MNE's Raw objects or Epochs, not {type(given).__name__}"
            )
        path = Path(os.path.abspath(check_path("an input", given)))  # noqa: PTH100 (keeps a link's name)
        if path.is_dir() and not detection.format_of(path):
            folder, files = path, _in_folder(path, has_rate, passed_over)
        else:
            _check_named_file(path, has_rate)
            folder, files = path.parent, [path]
        for file in files:
            below = file.relative_to(folder)
            within = folder.name / below
            names = [
                _without_suffix(below),
                below.as_posix(),
                _without_suffix(within),
                within.as_posix(),
            ]
            key = file.resolve(), file.name  # the same through any link to its folder
            choices.setdefault(key, (Source("", file), [name_as_text(name) for name in names]))
    if not choices:
        raise ValueError("give at least one file or folder")
    chosen = {source.path for source, _ in choices.values()}
    left = {path: why for path, why in passed_over.items() if path not in chosen}
    return FoundInputs(assign_unique_names(list(choices.values())), left)


def assign_unique_names(choices: list[tuple[Source, list[str]]]) -> list[Source]:
    """Where names clash, with each other or with a folder, the suffix or the folder is added."""
    settled: dict[int, str] = {}
    for attempt in range(4):
        names = [settled.get(i, options[attempt]) for i, (_, options) in enumerate(choices)]
        taken = Counter(names) + Counter(up for name in names for up in folders_of(name))
        settled |= {i: name for i, name in enumerate(names) if taken[name] == 1}
    for i, (source, _) in enumerate(choices):
        if i not in settled:
            raise BadFile(
                source.path, "another input has the same name: give a folder that holds both"
            )
    return [replace(source, name=settled[i]) for i, (source, _) in enumerate(choices)]
