"""Which format a file has, which files belong to it, and opening it."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import count, takewhile
from pathlib import Path

from gpufd._readers.formats import headsets, mne_raw, physionet
from gpufd._readers.formats.bci2000 import Bci2000
from gpufd._readers.formats.edf import Edf
from gpufd._readers.formats.mat import Mat
from gpufd._readers.formats.neuralynx import Neuralynx
from gpufd._readers.formats.npy import Npy
from gpufd._readers.formats.physionet import Wfdb
from gpufd._readers.formats.text import TextFile
from gpufd._readers.formats.text_dialect import looks_like_samples
from gpufd._readers.formats.text_encoding import line_blocks
from gpufd._readers.formats.xdf import Xdf
from gpufd._readers.recording import Recording
from gpufd._utils.errors import BadFile

OWN = {
    "edf": ".edf .bdf .rec",
    "numpy": ".npy .npz",
    "text": ".txt .csv .tsv",
    "matlab": ".mat",
    "xdf": ".xdf .xdfz",
    "wfdb": ".hea",
}
THROUGH_OTHERS: dict[str, Callable[[Path], Recording]] = {
    "neuralynx": Neuralynx,
    "xdf": Xdf,
    "wfdb": Wfdb,
}
# By what follows read_raw_ in the name of MNE's reader.
BY_MNE = {
    "ant": "",
    "brainvision": ".vhdr .ahdr",
    "cnt": ".cnt",
    "ctf": ".ds",
    "curry": ".cdt .dat",
    "eeglab": ".set",
    "egi": ".mff .egi .raw",
    "eximia": ".nxe",
    "fif": ".fif",
    "gdf": ".gdf",
    "kit": ".sqd .con",
    "mef": ".mefd",
    "nedf": ".nedf",
    "nicolet": ".data",
    "nihon": ".eeg",
    "nsx": ".ns2 .ns3 .ns4 .ns5 .ns6",
    "persyst": ".lay",
    "snirf": ".snirf",
}
BY_SUFFIX = {suffix: form for form, each in (OWN | BY_MNE).items() for suffix in each.split()}
UNTESTED = "ctf", "kit", "mef", "nedf", "snirf"  # they go to MNE, and no test has read one
TESTED_SUFFIXES = [suffix for suffix, form in BY_SUFFIX.items() if form not in UNTESTED]
AS_FOLDERS = ".mff", ".ds", ".mefd"

# The suffixes of the other files of a recording. The first two formats' samples are in these.
COMPANIONS = {
    "brainvision": (".eeg", ".dat", ".vmrk", ".amrk"),
    "eeglab": (".fdt",),
    "curry": (".dap", ".rs3", ".cef", ".ceo", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    "ant": (".evt", ".seg"),
    "nicolet": (".head",),
    "nihon": (".21e", ".21E", ".pnt", ".PNT", ".log", ".LOG"),
    "persyst": (".dat", ".DAT"),
}


def suffix_of(path: Path) -> str:
    return ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def _head(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(16)
    return b""


def format_of(path: Path) -> str | None:
    """Some suffixes serve many programs, so the file's start or its neighbours decide."""
    suffix = suffix_of(path)
    if path.is_dir():
        is_neuralynx = any(path.glob("*.ncs"))
        return BY_SUFFIX[suffix] if suffix in AS_FOLDERS else "neuralynx" if is_neuralynx else None
    if suffix == ".hea" and path.is_file():
        return "wfdb" if physionet.data_files(path) else None
    if suffix not in (".rec", ".eeg", ".cnt", ".dat", ".data", ".raw") or not path.is_file():
        return BY_SUFFIX.get(suffix)
    head = _head(path)
    if suffix == ".cnt":
        return "ant" if head.startswith((b"RIFF", b"RF64")) else "cnt"
    if suffix == ".dat" and head.startswith((b"BCI2000V", b"HeaderLen")):
        return "bci2k"
    fits = {
        ".rec": head.startswith(b"0       "),
        ".eeg": re.match(rb"(EEG|QI|DAE)-\d", head),
        ".dat": path.with_suffix(".dap").is_file(),
        ".data": path.with_suffix(".head").is_file(),
        ".raw": head[:3] == bytes(3) and head[3:4] in b"\2\4\6",
    }
    return BY_SUFFIX[suffix] if fits[suffix] else None


def companions(path: Path, form: str | None) -> list[Path]:
    beside = (path.with_suffix(suffix) for suffix in COMPANIONS.get(form or "", ()))
    found = [file for file in beside if file.exists()]
    if form == "wfdb":
        found = [file for file in physionet.data_files(path) if file.exists()]
    if form == "fif":  # MNE reads on through the later parts of a split file
        found = list(takewhile(Path.exists, _later_parts(path)))
    return found


def _later_parts(path: Path) -> Iterator[Path]:
    """BIDS numbers them from split-01, and MNE as NAME-1.fif, NAME-2.fif after NAME.fif."""
    first = re.search(r"(?<=split-)0*1(?!\d)", path.name)
    for number in count(1):
        if first:
            digits = str(number + 1).zfill(len(first[0]))
            yield path.with_name(path.name[: first.start()] + digits + path.name[first.end() :])
        else:
            yield path.with_name(re.sub(r"(?=\.fif(\.gz)?$)", f"-{number}", path.name, flags=re.I))


def peek_at_text(path: Path) -> tuple[bool, bool]:
    """Whether it may be a table of samples, and whether it states its rate."""
    try:
        with closing(line_blocks(path)) as blocks:  # type: ignore[type-var]
            lines = next(blocks, [])
    except (BadFile, OSError):
        return True, False  # so that the fault is reported
    is_events = any(re.search(r"\bonset\b.*\bduration\b", line, re.I) for line in lines[:3])
    return looks_like_samples(lines) and not is_events, bool(headsets.stated_rate(lines[:50]))


def open_file(path: Path, rate: float | None, decimal: str | None) -> Recording:
    form = format_of(path)
    for file in (path, *companions(path, form)):
        if file.exists() and not (file.is_file() or file.is_dir()):
            raise BadFile(file, "it is a pipe or device, which may never end: give a real file")
    if form == "edf":
        return Edf(path)
    if form == "numpy":
        return Npy(path, rate)
    if form == "matlab":
        return Mat(path, rate)
    if form == "text":
        return TextFile(path, rate, {"comma": ",", "point": ".", None: None}[decimal])
    if form == "bci2k":
        return Bci2000(path)
    if form is None:
        raise BadFile(path, "it is no longer a recording of a known kind: check the file")
    return _through_a_library(path, form)


def _through_a_library(path: Path, form: str) -> Recording:
    try:
        if form in THROUGH_OTHERS:
            return THROUGH_OTHERS[form](path)
        recording = mne_raw.read_file(path, form)
    except BadFile:
        raise
    except ImportError as error:
        raise BadFile(path, str(error)) from error
    except Exception as error:  # their readers raise every kind
        cause = " ".join(str(error).split())[:400]
        is_lost = isinstance(error, OSError) or re.search("not (found|find)", cause, re.I)
        remedy = "put its companion files beside it" if is_lost else "export it again, as EDF"
        library = "its library" if form in THROUGH_OTHERS else "MNE"
        raise BadFile(path, f"{library} cannot read it ({cause}): {remedy}") from error
    if form in UNTESTED:
        recording.notes.append("no test of gpufd has read its format, so check its unit and pauses")
    return recording
