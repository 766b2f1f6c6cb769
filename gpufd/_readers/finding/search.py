"""Sorting the files below a folder into recordings and the rest."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gpufd._readers.formats import detection, edf
from gpufd._readers.formats.arrays import NeedsRate
from gpufd._readers.formats.mat import Mat
from gpufd._readers.formats.npy import Npy
from gpufd._readers.labels.corpora import every_corpus
from gpufd._readers.sidecars import bids
from gpufd._utils.errors import BadFile

# Why a file is passed over, unless it turns out to be a sidecar that is used.
NO_RECORDING = "are no recordings"
NEED_RATE = "need --rate"
NOT_FILES = "are pipes or devices"
OTHER_SIGNALS = "hold other signals than EEG"
ONLY_ANNOTATIONS = "hold only annotations, of no recording beside them"
NOT_RAW = "lie in BIDS's folders for derived data, code and stimuli"

SIDECAR = re.compile(
    r"(sha\d+sums|md5sums|readme.*|licen[sc]e.*|changes|participants|records|subject.info)\.(txt|csv|tsv)"
    r"|(.*[_.])?(events|channels|electrodes|scans|sessions|physio|stim|motion|beh)\.tsv"
    r"|.*[-_](ave|bem|cov|epo|eve|fwd|ica|inv|proj|src|trans|annot)\.fif(\.gz)?",
    re.I,
)
OTHER_MODALITY = re.compile(r"sub-.*_(ecg|emg|eog|mov|motion|physio|nirs|meg)\.\w+", re.I)
BIDS_EXTRAS = ("code", "derivatives", "sourcedata", "stimuli")


def _files_below(folder: Path, passed_over: dict[Path, str]) -> Iterator[Path]:
    """With the folders that are recordings themselves. Hidden files are not counted."""

    def refuse(error: OSError) -> None:
        raise BadFile(
            error.filename, f"{error.strerror}: make the folder readable, or move it away"
        )

    seen = set()
    for root, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        seen.add(Path(root).resolve())
        below = [
            Path(root, name) for name in sorted(folders) if not name.startswith((".", "__MACOSX"))
        ]
        folders.clear()
        for path in below:
            if bids.DESCRIPTION in files and path.name in BIDS_EXTRAS:
                passed_over[path] = NOT_RAW
            elif detection.format_of(path):
                yield path
            elif path.resolve() not in seen:
                folders.append(path.name)
        yield from (Path(root, name) for name in sorted(files) if not name.startswith((".", "~$")))


def lacks_rate(path: Path, form: str | None) -> bool:
    if form == "matlab":
        with suppress(NeedsRate):
            return not Mat(path, None)
    if path.suffix.lower() == ".npz":
        with suppress(BadFile):  # one that is damaged is reported once --rate is given
            return not Npy(path, None)
    return form in ("numpy", "matlab") or (form == "text" and not detection.peek_at_text(path)[1])


def _why_not(path: Path, form: str | None, has_rate: bool) -> str:
    if path.exists() and not (path.is_file() or path.is_dir()):
        return NOT_FILES
    is_corpus_file = any(re.fullmatch(each.sidecars, path.name, re.I) for each in every_corpus())
    if form is None or is_corpus_file or SIDECAR.fullmatch(path.name):
        return NO_RECORDING
    if OTHER_MODALITY.fullmatch(path.name):
        return OTHER_SIGNALS
    if form == "edf" and edf.holds_only_annotations(path):
        return ONLY_ANNOTATIONS
    if form == "text" and not detection.peek_at_text(path)[0]:
        return NO_RECORDING
    try:
        return NEED_RATE if not has_rate and lacks_rate(path, form) else ""
    except BadFile:  # a MATLAB file of something else
        return NO_RECORDING
    except Exception:  # it will fail again when it is opened, and be reported
        return ""


def recordings_below(folder: Path, has_rate: bool, passed_over: dict[Path, str]) -> list[Path]:
    """Every other file goes into `passed_over`, with the reason. Companion files have none."""
    forms = {path: detection.format_of(path) for path in _files_below(folder, passed_over)}
    for path, form in forms.items():
        passed_over |= dict.fromkeys(detection.companions(path, form), "")
    for path, form in forms.items():
        if path not in passed_over and (why := _why_not(path, form, has_rate)):
            passed_over[path] = why
    return [path for path in forms if path not in passed_over]
