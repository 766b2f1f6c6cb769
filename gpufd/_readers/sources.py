"""Finding the recordings among files and folders, naming them, and opening them."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpufd._errors import BadFile
from gpufd._readers import mne_raw
from gpufd._readers.decoding import line_blocks
from gpufd._readers.dialect import looks_like_samples
from gpufd._readers.edf import Edf
from gpufd._readers.npy import Npy
from gpufd._readers.recording import Recording
from gpufd._readers.table import Table

EDF, NUMPY, TEXT = (".edf", ".bdf"), (".npy", ".npz"), (".txt", ".csv", ".tsv")
SUFFIXES = (*EDF, *mne_raw.READERS, *NUMPY, *TEXT)
COMPANIONS = {".vhdr": (".eeg", ".dat"), ".set": (".fdt",)}  # where such a file's samples are
SIDECAR = re.compile(
    r"(.*-summary|sha\d+sums|md5sums|readme.*|licen[sc]e.*|changes|participants|records.*)\.(txt|csv|tsv)"
    r"|(.*[_.])?(events|channels|electrodes|scans|sessions)\.(txt|csv|tsv)"
    r"|.*([-_](ave|bem|cov|epo|eve|fwd|ica|inv|proj|src|trans|annot)|(raw|eeg|meg)-\d+)\.fif(\.gz)?",
    re.I,
)
BIDS_EXTRAS = ("code", "derivatives", "sourcedata", "stimuli")


def _suffix(path: Path) -> str:
    return ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def is_recording_name(path: Path) -> bool:
    return _suffix(path) in SUFFIXES


def _as_text(name: str) -> str:
    """A file's name need not be valid UTF-8, and HDF5's must."""
    return os.fsencode(name).decode(errors="backslashreplace")


@dataclass(frozen=True)
class Source:
    name: str  # in the results file
    path: Path
    raw: Any = None  # an MNE Raw that stands in for the file
    spans: tuple[tuple[float, float], ...] = ()  # in seconds, if only their windows are wanted

    @property
    def location(self) -> str:
        return _as_text(str(self.path))

    def open(self, rate: float | None, decimal: str | None) -> Recording:
        suffix = _suffix(self.path)
        if self.raw is not None:
            return mne_raw.MneRaw(self.raw, self.path)
        if suffix in EDF:
            return Edf(self.path)
        if suffix in mne_raw.READERS:
            return mne_raw.read_file(self.path, suffix)
        assert rate is not None, "find() asks for it"
        if suffix in NUMPY:
            return Npy(self.path, rate)
        return Table(self.path, rate, {"comma": ",", "point": ".", None: None}[decimal])

    def fingerprint(self) -> str:
        """Changes when the samples, or the part of them that is wanted, may have."""
        return self._contents() + (repr(self.spans) if self.spans else "")

    def _contents(self) -> str:
        if self.raw is None:
            others = (self.path.with_suffix(s) for s in COMPANIONS.get(_suffix(self.path), ()))
            stats = [file.stat() for file in (self.path, *filter(Path.exists, others))]
            return " ".join(f"{stat.st_size}:{stat.st_mtime_ns}" for stat in stats)
        recording = self.open(None, None)
        every = range(len(recording.signals))
        digest = hashlib.sha256(repr((recording.signals, recording.segments(0))).encode())
        for at in range(0, self.raw.n_times, 2**14):
            digest.update(recording.read(every, at, min(at + 2**14, self.raw.n_times)).data)
        return digest.hexdigest()


def _files_below(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise BadFile(
            error.filename, f"{error.strerror}: make the folder readable, or move it away"
        )

    seen = set()
    for root, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        seen.add(Path(root).resolve())
        extras = BIDS_EXTRAS if "dataset_description.json" in files else ()
        folders[:] = [
            name
            for name in sorted(folders)
            if not name.startswith((".", "__MACOSX")) and name not in extras
            if Path(root, name).resolve() not in seen
        ]
        yield from (Path(root, name) for name in sorted(files) if not name.startswith((".", "~$")))


def _holds_samples(path: Path) -> bool:
    try:
        with closing(line_blocks(path)) as blocks:  # type: ignore[type-var]
            return looks_like_samples(next(blocks, []))
    except (BadFile, OSError):
        return True  # so that the fault is reported


def _in_folder(folder: Path, has_rate: bool, notes: list[str]) -> list[Path]:
    found, without_rate = [], []
    for path in _files_below(folder):
        if _suffix(path) not in SUFFIXES or SIDECAR.fullmatch(path.name):
            continue
        if _suffix(path) in TEXT and not _holds_samples(path):
            notes += [f"ignored {_as_text(str(path))}: it is no table of samples"] * has_rate
        elif _suffix(path) in NUMPY + TEXT and not has_rate:
            without_rate.append(path)
        else:
            found.append(path)
    if without_rate and not found:
        raise _needs_rate(without_rate[0])
    if without_rate:
        notes.append(
            f"ignored {len(without_rate)} NumPy or text files in {folder}: they need --rate"
        )
    if not found:
        raise BadFile(
            folder, f"it holds no recordings: give a folder of {', '.join(SUFFIXES)} files"
        )
    return found


def _needs_rate(path: Path) -> BadFile:
    return BadFile(path, "such a file does not say its sampling rate: give it in Hz with --rate")


def _without_suffix(path: Path) -> str:
    return (
        (path.with_suffix("") if path.suffix.lower() == ".gz" else path).with_suffix("").as_posix()
    )


def listed(inputs: Any) -> list[Any]:
    one = isinstance(inputs, (str, os.PathLike)) or hasattr(inputs, "get_channel_types")
    return [inputs] if one else list(inputs)


def find(inputs: Sequence[Any], has_rate: bool) -> tuple[list[Source], list[str]]:
    """The recordings among paths and MNE Raw objects, and notes on what was passed over."""
    notes: list[str] = []
    choices: dict[Any, tuple[Source, list[str]]] = {}  # with its names, the plainest first
    for number, given in enumerate(inputs, 1):
        if hasattr(given, "get_channel_types") and hasattr(given, "n_times"):
            stem = _without_suffix(Path(Path(given.filenames[0] or "raw").name))
            choices[id(given)] = Source("", Path(stem), given), [stem, *[f"{stem}_{number}"] * 3]
            continue
        if not isinstance(given, (str, os.PathLike)):
            raise TypeError(f"give paths or MNE Raw objects, not {type(given).__name__}")
        path = Path(os.path.abspath(Path(given).expanduser()))  # noqa: PTH100 (keeps a link's name)
        if path.is_dir():
            folder, files = path, _in_folder(path, has_rate, notes)
        elif not path.exists():
            raise BadFile(path, "there is no such file or folder: check the path")
        elif _suffix(path) not in SUFFIXES:
            raise BadFile(path, f"its kind is unknown: give one of {', '.join(SUFFIXES)}")
        elif _suffix(path) in NUMPY + TEXT and not has_rate:
            raise _needs_rate(path)
        else:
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
            choices.setdefault(file, (Source("", file), [_as_text(name) for name in names]))
    if not choices:
        raise ValueError("give at least one file or folder")
    return _uniquely_named(list(choices.values())), notes


def _uniquely_named(choices: list[tuple[Source, list[str]]]) -> list[Source]:
    """Where names clash, with each other or with a folder, the suffix or the folder is added."""
    settled: dict[int, str] = {}
    for attempt in range(4):
        names = [settled.get(i, options[attempt]) for i, (_, options) in enumerate(choices)]
        taken = Counter(names) + Counter(str(up) for name in names for up in Path(name).parents)
        settled |= {i: name for i, name in enumerate(names) if taken[name] == 1}
    for i, (source, _) in enumerate(choices):
        if i not in settled:
            raise BadFile(
                source.path, "another input has the same name: give a folder that holds both"
            )
    return [replace(source, name=settled[i]) for i, (source, _) in enumerate(choices)]
