"""Turning a user's inputs into sources: recordings that have a unique name, and can be opened."""

import hashlib
import os
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, NamedTuple

from gpufd._inputs.mne_objects import is_epochs, is_mne
from gpufd._readers import stored_text
from gpufd._readers.finding import search
from gpufd._readers.finding.search import PassReason
from gpufd._readers.formats import detection, mne_raw
from gpufd._readers.formats.in_memory import ArrayInput, ArrayRecording
from gpufd._readers.formats.options import FormatOptions, NeedsArray, NeedsRate
from gpufd._readers.labels.epoch_metadata import EpochMetadata
from gpufd._readers.labels.hypnograms import HypnogramFinder
from gpufd._readers.recording import Recording, name_as_text
from gpufd._readers.sidecars import bids, bids_events
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.checks import as_list
from gpufd._utils.errors import BadFile
from gpufd._utils.system import check_path

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

GIVE_KNOWN_FORMAT = f"give EDF, or one of {', '.join(detection.TESTED_SUFFIXES)}"
HEADER_SUFFIXES = (".vhdr", ".lay", ".set", ".hea")  # of formats with samples in another file
MARKER_SUFFIXES = (".vmrk", ".amrk")  # a change to these files changes no sample
N_CANDIDATE_NAMES = 4

TimeSpans = tuple[tuple[float, float], ...]  # in seconds
SPANS_START = "(("  # how their text begins


def format_spans(spans: TimeSpans) -> str:
    """Return what follows a file's own fingerprint where only these spans of it are measured."""
    return repr(spans) if spans else ""


def list_parent_groups(name: str) -> list[str]:
    """Return the HDF5 groups above a recording in the results: "a/b" and "a" for "a/b/c".

    Recordings' names have / on every system.
    """
    return [str(folder) for folder in PurePosixPath(name).parents[:-1]]


class OpenedRecording(NamedTuple):
    """A recording that stays open, since opening a table parses all of it."""

    recording: Recording
    fingerprint: str  # of the source before it was opened
    options: FormatOptions  # that it was opened with


@dataclass(frozen=True)
class Source:
    """A file, MNE object or array that is to be read as one recording."""

    name: str  # in the results file
    path: Path
    raw: "BaseRaw | ArrayInput | None" = None  # that stands in for the file
    spans: TimeSpans = ()  # if only their windows are wanted
    cuts: tuple[float, ...] | None = None  # the times at which windows start afresh, once known
    done: frozenset[str] = frozenset()  # the labels of estimators that need not be computed
    pattern_path: Path | None = None  # an earlier path, to match --pattern with in place of its own
    metadata: EpochMetadata = field(default_factory=EpochMetadata, compare=False)  # of Epochs
    opened: OpenedRecording | None = field(default=None, compare=False)

    @property
    def location(self) -> str:
        """Its path, as results files hold it."""
        return name_as_text(str(self.path))

    def open(self, options: FormatOptions, cache: SidecarCache | None = None) -> Recording:
        """Open the recording, with the channels and the joins that BIDS sidecars describe."""
        if isinstance(self.raw, ArrayInput):
            return ArrayRecording(self.raw, self.path)
        if self.raw is not None:
            return mne_raw.MneRaw(self.raw, self.path)
        recording = detection.open_file(self.path, options)
        cache = cache or SidecarCache()
        bids.apply_channels_file(recording, cache)
        bids_events.apply_joins(recording, cache)
        return recording

    def reopen(self, options: FormatOptions) -> Recording:
        """Return the recording that is still open, or open it if the file or the options differ."""
        opened = self.opened
        if opened and opened.fingerprint == self.fingerprint() and opened.options == options:
            return opened.recording
        return self.open(options)

    def fingerprint(self) -> str:
        """Return a text that changes when the samples, or the part that is wanted, may have.

        It is the files' sizes and times of change, or a digest of an MNE object, followed by any
        `spans`.
        """
        if self.raw is None:
            return _fingerprint_files(self.path) + format_spans(self.spans)
        return _fingerprint_samples(self.open(FormatOptions()), self.raw.n_times) + format_spans(
            self.spans
        )


def _fingerprint_files(path: Path) -> str:
    """Return the size and time of change of each file that a recording's samples depend on."""
    companions = detection.find_companions(path, detection.detect_format(path))
    files = [path, *(file for file in companions if file.suffix not in MARKER_SUFFIXES)]
    if path.is_dir():
        files += sorted(path.iterdir())
    statuses = [file.stat() for file in files]
    return " ".join(f"{status.st_size}:{status.st_mtime_ns}" for status in statuses)


def _fingerprint_samples(recording: Recording, n_times: int) -> str:
    """Return a digest of the channels, pauses and all samples of a recording that has no file."""
    description = stored_text.mne_object_text(recording.signals, recording.segments(0))
    digest = hashlib.sha256(description.encode())
    signals = range(len(recording.signals))
    block = 2**14  # samples. Stored digests depend on it.
    for start in range(0, n_times, block):
        digest.update(recording.read(signals, start, min(start + block, n_times)).data)
    return digest.hexdigest()


class FoundInputs(NamedTuple):
    """The recordings among a user's inputs, and the other files in the folders among them."""

    sources: list[Source]
    passed_over: dict[Path, PassReason]


# A source, with N_CANDIDATE_NAMES names that it could take, the plainest first.
UnnamedSource = tuple[Source, list[str]]


def _search_input_folder(folder: Path, options: FormatOptions) -> search.FolderContents:
    """Search a folder that the user named, and refuse it if it has no recording."""
    contents = search.search_folder(folder, options)
    if contents.recordings:
        return contents
    if contents.errors:  # those that an option mends come first
        raise max(contents.errors, key=lambda error: isinstance(error, (NeedsRate, NeedsArray)))
    counts = Counter(contents.passed_over.values())
    del counts[PassReason.COMPANION]
    details = "".join(f" ({count} files {reason})" for reason, count in counts.most_common())
    raise BadFile(folder, f"it holds no recordings{details}: {GIVE_KNOWN_FORMAT}")


def _check_input_file(path: Path, options: FormatOptions) -> None:
    """Refuse a file that the user named, unless it is a recording whose rate will be known."""
    if not path.exists():
        raise BadFile(path, "there is no such file or folder: check the path")
    detection.refuse_pipe_or_device(path)
    file_format = detection.detect_format(path)
    search.check_readable(path, file_format, options)
    if not file_format:
        for header in map(path.with_suffix, HEADER_SUFFIXES):
            if header.exists():
                raise BadFile(path, f"it is part of a recording: give {header.name}")
        raise BadFile(path, f"its format is unknown: {GIVE_KNOWN_FORMAT}")


def _without_suffix(path: Path) -> str:
    """Return a path with forward slashes, and without a suffix such as .edf or .fif.gz."""
    if path.suffix.lower() == ".gz":
        path = path.with_suffix("")
    return path.with_suffix("").as_posix()


def _make_file_source(file: Path, folder: Path) -> UnnamedSource:
    """Make a source, and the names that it could take, the plainest first.

    They are its path below the folder, without and with its suffix, and then the same two with the
    folder's name in front.
    """
    below = file.relative_to(folder)
    with_folder = folder.name / below
    names = [
        _without_suffix(below),
        below.as_posix(),
        _without_suffix(with_folder),
        with_folder.as_posix(),
    ]
    return Source("", file), [name_as_text(name) for name in names]


def _make_object_source(
    instance: "BaseRaw | BaseEpochs | ArrayInput", number: int
) -> UnnamedSource:
    """Make a source, and the names that it could take: its file's, or that with `number` added.

    `number` is its place among the inputs.
    """
    metadata = EpochMetadata()
    if isinstance(instance, ArrayInput):
        raw = instance
        file = "array"
    elif is_epochs(instance):
        raw = mne_raw.join_epochs(instance)
        metadata = EpochMetadata.of(instance)
        file = instance.filename or "epochs"
    else:
        raw = instance
        file = instance.filenames[0] or "raw"
    stem = _without_suffix(Path(Path(file).name))
    names = [stem] + [f"{stem}_{number}"] * (N_CANDIDATE_NAMES - 1)
    return Source("", Path(stem), raw, metadata=metadata), names


def list_inputs(inputs: Any) -> list[Any]:
    """Return one input or several as a list. Epochs can be iterated over, and are one input."""
    return [inputs] if is_mne(inputs) else as_list(inputs)


def find_recordings(inputs: object, options: FormatOptions) -> FoundInputs:
    """Find and name the recordings among files, folders, and MNE's Raw objects and Epochs."""
    passed_over: dict[Path, PassReason] = {}
    unnamed: dict[Hashable, UnnamedSource] = {}  # by a key that is the same for a repeated input
    hypnograms = HypnogramFinder(SidecarCache())
    for number, item in enumerate(list_inputs(inputs), 1):
        is_raw = is_mne(item) and hasattr(item, "n_times")
        if is_raw or is_epochs(item) or isinstance(item, ArrayInput):
            unnamed[id(item)] = _make_object_source(item, number)
            continue
        if not isinstance(item, (str, os.PathLike)):
            raise TypeError(
                f"give paths, or MNE's Raw objects or Epochs, not {type(item).__name__}"
            )
        # Unlike Path.resolve, this keeps a link's name.
        path = Path(os.path.abspath(check_path("an input", item)))  # noqa: PTH100
        if path.is_dir() and not detection.detect_format(path):
            folder = path
            files, others, _ = _search_input_folder(folder, options)
            passed_over |= others
        elif hypnograms.is_hypnogram(path):
            passed_over[path] = PassReason.ONLY_ANNOTATIONS
            continue
        else:
            path = detection.find_main_file(path)
            _check_input_file(path, options)
            folder = path.parent
            files = [path]
        for file in files:
            key = (file.resolve(), file.name)  # the same through any link to its folder
            unnamed.setdefault(key, _make_file_source(file, folder))
    if passed_over and not unnamed:
        problem = "it is a hypnogram, and holds no signal"
        raise BadFile(min(passed_over), f"{problem}: give its recording, or their folder")
    if not unnamed:
        raise ValueError("give at least one file or folder")

    sources = assign_unique_names(list(unnamed.values()))
    for source in sources:  # a file that its folder's search passed over may be an input itself
        passed_over.pop(source.path, None)
    return FoundInputs(sources, passed_over)


def assign_unique_names(choices: list[UnnamedSource]) -> list[Source]:
    """Give each source the first of its names that clashes with no other name, and no folder."""
    settled: dict[int, str] = {}
    for attempt in range(N_CANDIDATE_NAMES):
        names = [settled.get(i, candidates[attempt]) for i, (_, candidates) in enumerate(choices)]
        n_uses = Counter(names)
        for name in names:
            n_uses.update(list_parent_groups(name))
        settled |= {i: name for i, name in enumerate(names) if n_uses[name] == 1}

    sources = []
    for index, (source, _) in enumerate(choices):
        if index not in settled:
            problem = "another input has the same name"
            raise BadFile(source.path, f"{problem}: give a folder that holds both")
        sources.append(replace(source, name=settled[index]))
    return sources
