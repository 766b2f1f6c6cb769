"""Finding the hypnogram that lies beside a recording, and placing events on a recording's clock."""

import functools
import math
import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats import detection
from gpufd._readers.formats.edf_header import holds_only_annotations
from gpufd._readers.formats.text import preview_text
from gpufd._readers.labels import event_files, wfdb_stages
from gpufd._readers.labels.event_files import NAMED_AS_HYPNOGRAM, Timetable
from gpufd._readers.labels.span_rows import DAY_S, Clock, seconds_of_day
from gpufd._readers.labels.stages import EPOCH_S
from gpufd._readers.recording import Event, Recording
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile

SUFFIXES = (
    *(".txt", ".csv", ".tsv", ".xlsx", ".xml", ".hyp", ".annot", ".eannot"),
    *event_files.ARRAY_SUFFIXES,
    *wfdb_stages.STAGE_SECONDS,
)
# The words of a name that say what kind of file it is, and not whose night.
KIND_WORD = (
    r"hypno[a-z]*|hyp|(sleep)?(stages?|staging|scor(es?|ing|ed)|profile)|sleep|nsrr|profusion|"
    r"psg|i?eeg|edf|rec|raw|annot[a-z]*|events|labels?|acq|aasm|stg"
)
KIND_PHRASE = re.compile(
    r"(?<![a-z\d])(\d+s(ec)?|1hz|(scorer|expert|rater|acq-scoring)_?\d)(?![a-z\d])|r&k"
)
KIND_ENDING = re.compile(rf"([-_. ]+({KIND_WORD}|\d+s))+$", re.I)
SHORT_EPOCHS_S = (1, 2, 4, 5, 10, 20)
MIN_EPOCHS_TO_TELL = 100  # so many that a length which fits them is no accident
MAX_HEAD_START_S = 3600  # by which a scoring may begin before its recording

Core = tuple[str, ...]  # the words of a name that say whose night it is


def _find_core(path: Path) -> Core:
    """Return the parts of a file's name that say which recording it is about.

    They are ("p", "07") for p07.edf, p07_hypno_30s.txt and Hypnogram_p07.edf.xml alike.
    """
    stem = unicodedata.normalize("NFC", path.stem.lower()).removesuffix(".fif")
    words = re.findall(r"[^\W\d_]+|\d+", KIND_PHRASE.sub(" ", stem))
    return tuple(word for word in words if not re.fullmatch(KIND_WORD, word))


def name_recording_of(hypnogram: Path) -> str:
    """Return the name of the recording that a hypnogram is named after."""
    return KIND_ENDING.sub("", hypnogram.stem) or hypnogram.stem


def is_last_resort(path: Path) -> bool:
    """Return whether a hypnogram yields to others. WFDB's may have a fuller twin in text."""
    return path.suffix.lower() in wfdb_stages.STAGE_SECONDS


class _FolderIndex(NamedTuple):
    """A folder's hypnograms."""

    all_files: set[Path]
    by_recording: dict[Path, list[Path]]  # those that are named most like it come first


class HypnogramFinder:
    """Tells which files are hypnograms, and whose each is, by their names and their first lines."""

    def __init__(self, cache: SidecarCache) -> None:
        self._cache = cache
        self._index = functools.lru_cache(maxsize=64)(self._index_folder)

    def is_hypnogram(self, path: Path) -> bool:
        """Return whether a file lists stages, and is named so or after a recording beside it."""
        return path.suffix.lower() in SUFFIXES and path in self._index(path.parent).all_files

    def find(self, recording: Path) -> list[Path]:
        """Return the hypnograms beside a recording that are named after it, the best first."""
        return self._index(recording.parent).by_recording.get(recording, [])

    def _index_folder(self, folder: Path) -> _FolderIndex:
        """Match each of a folder's hypnograms with its recordings."""
        index = _FolderIndex(set(), defaultdict(list))
        files = self._cache.find_all(folder, ".*")
        candidates = sorted(filter(_may_be_hypnogram, files), key=is_last_resort)
        if not candidates:
            return index
        holds_stages = functools.cache(event_files.holds_stages)
        may_hold_signals = functools.cache(_may_hold_signals)
        files_by_core = defaultdict(list)
        for file in files:
            if detection.suffix_of(file) in detection.BY_SUFFIX:
                files_by_core[_find_core(file)].append(file)

        def list_recordings(core: Core, hypnogram: Path) -> list[Path]:
            """Return the files of signals, apart from this hypnogram, whose names have a core."""
            return [
                file
                for file in files_by_core.get(core, [])
                if file != hypnogram
                and not (_may_be_hypnogram(file) and holds_stages(file))
                and may_hold_signals(file)
            ]

        loose_matches = []
        for file in candidates:
            core = _find_core(file)
            is_named = NAMED_AS_HYPNOGRAM.search(file.name) is not None
            shorter = [start for start in _list_starts(core) if start in files_by_core]
            has_namesake = any(other != file for other in files_by_core.get(core, []))
            is_plain = is_named or file.suffix.lower() == ".xml"  # even with no recording beside it
            if not (is_plain or has_namesake or shorter) or not holds_stages(file):
                continue
            recordings = list_recordings(core, file)
            for recording in recordings:
                index.by_recording[recording].append(file)
            if not recordings:
                longer = [
                    other for other in files_by_core if is_named and other[: len(core)] == core
                ]
                recordings = _match_loosely(
                    [list_recordings(start, file) for start in shorter],
                    [list_recordings(other, file) for other in longer],
                )
                loose_matches += [(recording, file) for recording in recordings]
            if recordings or is_plain:
                index.all_files.add(file)
        for recording, file in loose_matches:
            index.by_recording[recording].append(file)
        return index


def _may_be_hypnogram(path: Path) -> bool:
    """Return whether a file's name allows that. BIDS's plain events.tsv has a reader of its own."""
    is_plain_events = path.name.endswith("events.tsv") and not NAMED_AS_HYPNOGRAM.search(path.name)
    return path.suffix.lower() in SUFFIXES and not is_plain_events


def _may_hold_signals(path: Path) -> bool:
    """Return whether a file that has a recording's suffix is no mere text or list of marks."""
    file_format = detection.detect_format(path)
    if file_format == "text":
        return preview_text(path).may_hold_samples
    return file_format is not None and not (file_format == "edf" and holds_only_annotations(path))


def _list_starts(core: Core) -> list[Core]:
    """Return the starts of a name that only words or one digit follow, the longest first.

    The digit is a scorer's, as in 12_1.txt beside 12.rec. More, as in "night 2", is another night.
    """
    starts = []
    for length in range(len(core) - 1, 0, -1):
        rest = core[length:]
        is_scorer = len(rest) == 1 and len(rest[0]) == 1 and core[length - 1].isdecimal()
        if is_scorer or all(map(str.isalpha, rest)):
            starts.append(core[:length])
    return starts


def _match_loosely(shorter: list[list[Path]], longer: list[list[Path]]) -> list[Path]:
    """Return the recordings of the longest name that starts a hypnogram's, if there are any.

    Otherwise return those of the only name that starts with the hypnogram's.
    """
    for recordings in filter(None, shorter):
        return recordings
    groups = list(filter(None, longer))
    return groups[0] if len(groups) == 1 else []


def _find_shift(path: Path, timetable: Timetable, recording: Recording) -> float:
    """Return what to add to a timetable's times, for seconds from the recording's start.

    Clock times are times of day or count from the start, whichever puts them in the recording.
    """
    if timetable.clock is Clock.SECONDS or not timetable.events:
        return 0
    first = min(event.onset for event in timetable.events)
    shifts = []
    if recording.start and not any(pause.seconds > 0 for pause in recording.pauses):
        since_start = first - seconds_of_day(recording.start)
        since_start = (since_start + MAX_HEAD_START_S) % DAY_S - MAX_HEAD_START_S
        if abs(since_start) < EPOCH_S:
            return since_start - first
        if since_start < recording.end_s:
            shifts.append(since_start - first)
    if timetable.clock is Clock.EITHER and first < recording.end_s:
        if first == 0 or 0 in shifts:
            return 0
        shifts.append(0)
    if len(shifts) == 1:
        return shifts[0]
    problem = "its times may be times of day, or count from the recording's start"
    if not shifts:
        problem = f"its times of day cannot be matched to the start time of {recording.path.name}"
    raise BadFile(path, f"{problem}: give seconds from the recording's start")


def _fills_recording(n_epochs: int, epoch_s: float, recording: Recording) -> bool:
    """Return whether so many epochs are as long as a recording, and that can be no accident."""
    return n_epochs >= MIN_EPOCHS_TO_TELL and abs(n_epochs * epoch_s - recording.end_s) <= EPOCH_S


def _refuse_shorter_epochs(path: Path, n_epochs: int, recording: Recording) -> None:
    """Refuse a hypnogram whose epochs are plainly shorter than was assumed."""
    for seconds in SHORT_EPOCHS_S:
        if _fills_recording(n_epochs, seconds, recording):
            problem = f"its length matches the recording's with epochs of {seconds} s, and not 30"
            raise BadFile(
                path, f'{problem}: if they are, add the first line "# epoch length {seconds}"'
            )
    if any(_fills_recording(n_epochs, 1 / signal.rate, recording) for signal in recording.signals):
        raise BadFile(path, "it has a stage for every sample: give one for each epoch")


def check_length(
    path: Path, timetable: Timetable, events: list[Event], recording: Recording
) -> list[str]:
    """Return a note if a hypnogram is not as long as its recording.

    Refuse one whose epochs are plainly shorter than was assumed, or that may be something else.
    """
    end_s = recording.end_s
    stages = [event for event in events if event.is_stage]
    if not stages:
        is_beyond = any(event.onset > end_s for event in events)
        return [f"events lie beyond the recording's end: {path.name}"] if is_beyond else []
    last = max(stages, key=lambda stage: stage.onset)
    length_s = last.onset + last.duration
    is_padding = last.text.endswith("?") and length_s > end_s  # Sleep-EDF fills up a whole day
    if is_padding or not math.isfinite(length_s):
        length_s = max(last.onset, end_s)
    if abs(length_s - end_s) < EPOCH_S:
        return []
    n_epochs = timetable.assumed_epochs
    _refuse_shorter_epochs(path, n_epochs, recording)
    if timetable.is_in_doubt and n_epochs and not 0.8 < length_s / end_s < 1.25:
        problem = (
            "its numbers may not be sleep stages, since its length does not match the recording's"
        )
        raise BadFile(path, f'{problem}: if they are, add the first line "stage"')
    assumed = " in epochs of 30 s" if n_epochs else ""
    return [
        f"its hypnogram's length, {length_s:g} s{assumed}, does not match the recording's, "
        f"{end_s:g} s, so check that they start together"
    ]


def place_events(
    path: Path, timetable: Timetable, recording: Recording
) -> tuple[list[Event], list[str]]:
    """Return the events of the file at `path` in seconds from a recording's start, and notes."""
    notes = []
    if timetable.likely_epoch_s and _fills_recording(
        timetable.assumed_epochs, timetable.likely_epoch_s, recording
    ):
        notes.append(
            f"took its hypnogram's epochs to last {timetable.likely_epoch_s:g} s, "
            "as its title and its length both show"
        )
        scale = timetable.likely_epoch_s / EPOCH_S
        timetable = Timetable(
            [
                event._replace(onset=event.onset * scale, duration=event.duration * scale)
                for event in timetable.events
            ]
        )
    shift = _find_shift(path, timetable, recording)
    events = [event._replace(onset=event.onset + shift) for event in timetable.events]
    return events, notes + check_length(path, timetable, events, recording)
