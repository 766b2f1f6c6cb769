"""Sorting the files below a folder into recordings and the rest."""

import os
import re
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats import detection
from gpufd._readers.formats.edf_header import holds_only_annotations
from gpufd._readers.formats.options import FormatOptions, NeedsArray, NeedsRate, missing_rate_error
from gpufd._readers.formats.text import preview_text
from gpufd._readers.formats.typed_tables import is_exported_table
from gpufd._readers.labels.corpora import list_corpora
from gpufd._readers.labels.hypnograms import HypnogramFinder
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile

SIDECAR = re.compile(
    r"""
    # a data set's description, as in README.txt or participants.tsv
    (sha\d+sums|md5sums|readme.*|licen[sc]e.*|changes|participants|records|subject.info)
    \.(txt|csv|tsv|xlsx)
    # BIDS's tables, as in sub-01_events.tsv
    | (.*[_.])?(events|channels|electrodes|scans|sessions|physio|stim|motion|beh)\.tsv
    # the labels of each sample in PhysioNet's challenge of 2018
    | .*-arousal\.mat
    # MNE's files that are no continuous recordings, as in sample-ave.fif
    | .*[-_](ave|bem|cov|epo|eve|fwd|ica|inv|proj|src|trans|annot)\.fif(\.gz)?
    """,
    re.I | re.VERBOSE,
)
OTHER_MODALITY = re.compile(r"sub-.*_(ecg|emg|eog|mov|motion|physio|nirs|meg)\.\w+", re.I)
BIDS_EXTRAS = ("code", "derivatives", "sourcedata", "stimuli")


class PassReason(StrEnum):
    """Why a file is not taken for a recording. It may still turn out to be a sidecar that is used.

    Code tests the member. Users see its value, after the words "passed over files that".
    """

    COMPANION = ""  # it is part of a recording, and is never mentioned
    NO_RECORDING = "are not recordings"
    NEEDS_RATE = "need --rate"
    NEEDS_ARRAY = "need --array"
    PIPE_OR_DEVICE = "are pipes or devices"
    OTHER_SIGNALS = "hold signals other than EEG"
    ONLY_ANNOTATIONS = "hold only annotations and match no recording beside them, so need --events"
    NOT_RAW_DATA = "lie in BIDS's folders for derived data, code and stimuli"


REASONS_BY_ERROR: dict[type[BadFile], PassReason] = {
    NeedsRate: PassReason.NEEDS_RATE,
    NeedsArray: PassReason.NEEDS_ARRAY,
}


class FolderContents(NamedTuple):
    """All the visible files below a folder."""

    recordings: list[Path]
    passed_over: dict[Path, PassReason]
    errors: list[BadFile]  # that say why some of those cannot be read as they are


def _refuse_unreadable_folder(error: OSError) -> None:
    """Raise BadFile for a folder that `os.walk` cannot list, and would silently skip."""
    raise BadFile(error.filename, f"{error.strerror}: make the folder readable, or move it away")


def _walk_files(folder: Path, passed_over: dict[Path, PassReason]) -> Iterator[Path]:
    """Yield the visible files at any depth, and the folders that are recordings themselves.

    BIDS's folders of other things than raw data are added to `passed_over`.
    """
    visited = set()  # links may lead in a circle
    walk = os.walk(folder, onerror=_refuse_unreadable_folder, followlinks=True)
    for root, folder_names, file_names in walk:
        visited.add(Path(root).resolve())
        to_visit = []
        for name in sorted(folder_names):
            if name.startswith((".", "__MACOSX")):
                continue
            path = Path(root, name)
            if bids.DESCRIPTION_FILE in file_names and name in BIDS_EXTRAS:
                passed_over[path] = PassReason.NOT_RAW_DATA
            elif detection.detect_format(path):
                yield path
            elif path.resolve() not in visited:
                to_visit.append(name)
        folder_names[:] = to_visit  # os.walk enters only these
        for name in sorted(file_names):
            if not name.startswith((".", "~$")):  # the second marks Office's lock files
                yield Path(root, name)


def check_readable(path: Path, file_format: str | None, options: FormatOptions) -> None:
    """Raise BadFile for a format that is never read, and for a table or array that needs --rate.

    Without that option, a file that may state its rate is opened, so other faults may show too.
    """
    if problem := detection.UNREAD_FORMATS.get(detection.suffix_of(path)):
        raise BadFile(path, problem)
    if options.rate or file_format not in detection.ARRAY_READERS:
        return
    if detection.suffix_of(path) in (".mat", ".npz"):
        detection.open_file(path, options)
    elif not (file_format == "text" and preview_text(path).states_rate):
        raise missing_rate_error(path)


def _is_named_as_sidecar(name: str) -> bool:
    if SIDECAR.fullmatch(name):
        return True
    return any(re.fullmatch(corpus.sidecar_pattern, name, re.I) for corpus in list_corpora())


def _find_pass_reason(path: Path, file_format: str | None) -> PassReason | None:
    """Return why a file is passed over, or None if it may be a recording."""
    if detection.is_pipe_or_device(path):
        return PassReason.PIPE_OR_DEVICE
    if detection.suffix_of(path) in detection.UNREAD_FORMATS:
        return None
    if file_format is None or _is_named_as_sidecar(path.name):
        return PassReason.NO_RECORDING
    if OTHER_MODALITY.fullmatch(path.name):
        return PassReason.OTHER_SIGNALS
    if file_format == "edf" and holds_only_annotations(path):
        return PassReason.ONLY_ANNOTATIONS
    if file_format == "text" and not preview_text(path).may_hold_samples:
        return PassReason.NO_RECORDING
    if file_format == "parquet" and is_exported_table(path):
        return PassReason.NO_RECORDING
    return None


def search_folder(folder: Path, options: FormatOptions) -> FolderContents:
    """Sort the files below a folder."""
    passed_over: dict[Path, PassReason] = {}
    formats = {path: detection.detect_format(path) for path in _walk_files(folder, passed_over)}
    for path, file_format in formats.items():
        for companion in detection.find_companions(path, file_format):
            passed_over[companion] = PassReason.COMPANION
    recordings = []
    errors = []
    hypnograms = HypnogramFinder(SidecarCache())
    for path, file_format in formats.items():
        if path in passed_over:
            continue
        if hypnograms.is_hypnogram(path):
            passed_over[path] = PassReason.ONLY_ANNOTATIONS
            continue
        if reason := _find_pass_reason(path, file_format):
            passed_over[path] = reason
            continue
        try:
            check_readable(path, file_format, options)
        except BadFile as error:
            passed_over[path] = REASONS_BY_ERROR.get(type(error), PassReason.NO_RECORDING)
            errors.append(error.with_traceback(None))  # which would hold the file's arrays
        except Exception:  # it will fail again when it is opened, and be reported
            recordings.append(path)
        else:
            recordings.append(path)
    return FolderContents(recordings, passed_over, errors)
