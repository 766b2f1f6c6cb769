"""Which format a file has, which files belong to it, and opening it."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from gpufd._readers.formats import mne_raw, physionet, typed_tables
from gpufd._readers.formats.bci2000 import Bci2000
from gpufd._readers.formats.edf import Edf
from gpufd._readers.formats.mat import Mat
from gpufd._readers.formats.neuralynx import Neuralynx
from gpufd._readers.formats.npy import Npy
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.formats.physionet import MatWithInfo, Wfdb
from gpufd._readers.formats.text import Eea, TextFile
from gpufd._readers.formats.xdf import Xdf
from gpufd._readers.recording import Recording
from gpufd._utils.errors import BadFile

# The suffixes of each format that has a reader in this folder.
BY_GPUFD = {
    "edf": ".edf .bdf .rec",
    "numpy": ".npy .npz",
    "text": ".txt .csv .tsv .xlsx",
    "eea": ".eea",
    "parquet": ".parquet",
    "arff": ".arff",
    "matlab": ".mat",
    "xdf": ".xdf .xdfz",
    "wfdb": ".hea",
}
# The suffixes of each format that MNE reads, by what follows read_raw_ in the name of its reader.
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
BY_SUFFIX = {
    suffix: file_format
    for file_format, suffixes in (BY_GPUFD | BY_MNE).items()
    for suffix in suffixes.split()
}
# The readers that wrap a library other than MNE.
LIBRARY_READERS: dict[str, Callable[[Path], Recording]] = {
    "neuralynx": Neuralynx,
    "xdf": Xdf,
    "wfdb": Wfdb,
    "wfdb_mat": Wfdb,
    "wfdb_info": MatWithInfo,
}
# The readers of tables and arrays, which may leave their rate open, and have no unit.
ARRAY_READERS: dict[str, Callable[[Path, FormatOptions], Recording]] = {
    "numpy": Npy,
    "matlab": Mat,
    "text": TextFile,
    "eea": Eea,
    "parquet": typed_tables.read_parquet,
    "arff": typed_tables.read_arff,
}
# What to tell users of formats that hold signals, and that gpufd does not read.
UNREAD_FORMATS = {
    ".nwb": "it is an NWB file, which gpufd cannot read: export its series as EDF, or load it with "
    "pynwb and pass the array to the functions",
    ".xls": "it is in Excel's old format, which gpufd cannot read: save it as .xlsx or CSV",
}
UNTESTED_FORMATS = ("ctf", "kit", "mef", "nedf", "snirf")  # they go to MNE, and no test reads one
TESTED_SUFFIXES = [suffix for suffix in BY_SUFFIX if BY_SUFFIX[suffix] not in UNTESTED_FORMATS]
FOLDER_SUFFIXES = (".mff", ".ds", ".mefd")
SHARED_SUFFIXES = (".rec", ".eeg", ".cnt", ".dat", ".data", ".raw")  # which many programs use

# The suffixes of the other files of a recording. The first two formats' samples are in these.
COMPANION_SUFFIXES = {
    "brainvision": (".eeg", ".dat", ".vmrk", ".amrk"),
    "eeglab": (".fdt",),
    "curry": (".dap", ".rs3", ".cef", ".ceo", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    "ant": (".evt", ".seg"),
    "nicolet": (".head",),
    "nihon": (".21e", ".21E", ".pnt", ".PNT", ".log", ".LOG"),
    "persyst": (".dat", ".DAT"),
    "wfdb_mat": (".hea", ".info"),
    "wfdb_info": (".info", ".INFO"),
}


def suffix_of(path: Path) -> str:
    """Return a file's suffix in lower case, with .fif for a compressed FIF file too."""
    return ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def is_pipe_or_device(path: Path) -> bool:
    """Return whether a path exists, and is neither a regular file nor a folder."""
    return path.exists() and not (path.is_file() or path.is_dir())


def refuse_pipe_or_device(path: Path) -> None:
    """Raise BadFile for a pipe or a device."""
    if is_pipe_or_device(path):
        raise BadFile(path, "it is a pipe or device, which may never end: give a real file")


def _read_first_bytes(path: Path) -> bytes:
    """Return a file's first 16 bytes, or none if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(16)
    return b""


def _detect_by_contents(path: Path, suffix: str) -> str | None:
    """Return the format of a file with one of SHARED_SUFFIXES, by its start or its neighbours."""
    start = _read_first_bytes(path)
    if suffix == ".cnt":
        return "ant" if start.startswith((b"RIFF", b"RF64")) else "cnt"
    if suffix == ".dat" and start.startswith((b"BCI2000V", b"HeaderLen")):
        return "bci2k"
    has_usual_format = {
        ".rec": start.startswith(b"0       "),
        ".eeg": re.match(rb"(EEG|QI|DAE)-\d", start),  # a Nihon Kohden device, such as EEG-1100
        ".dat": path.with_suffix(".dap").is_file(),
        ".data": path.with_suffix(".head").is_file(),
        ".raw": start[:3] == bytes(3) and start[3:4] in b"\2\4\6",  # EGI's version number
    }
    return BY_SUFFIX[suffix] if has_usual_format[suffix] else None


def detect_format(path: Path) -> str | None:
    """Return the name of a file's or folder's format, or None if it is no recording."""
    suffix = suffix_of(path)
    if path.is_dir():
        if suffix in FOLDER_SUFFIXES:
            return BY_SUFFIX[suffix]
        return "neuralynx" if any(path.glob("*.ncs")) else None
    if suffix == ".hea" and path.is_file():
        return "wfdb" if physionet.list_data_files(path) else None
    if suffix == ".mat":
        return physionet.detect_mat_format(path)
    if suffix in SHARED_SUFFIXES and path.is_file():
        return _detect_by_contents(path, suffix)
    return BY_SUFFIX.get(suffix)


def find_main_file(path: Path) -> Path:
    """Return the .mat file that a PhysioNet .hea header describes, or else `path` itself."""
    mat = path.with_suffix(".mat") if suffix_of(path) == ".hea" else path
    return mat if mat != path and mat.is_file() and detect_format(mat) == "wfdb_mat" else path


def find_companions(path: Path, file_format: str | None) -> list[Path]:
    """Return the other files that are part of a recording."""
    if file_format == "fif":  # MNE reads on through the later parts of a split file
        return list(takewhile(Path.exists, _name_later_parts(path)))
    if file_format == "wfdb":
        candidates = physionet.list_data_files(path)
    else:
        suffixes = COMPANION_SUFFIXES.get(file_format or "", ())
        candidates = [path.with_suffix(suffix) for suffix in suffixes]
    return [file for file in candidates if file.exists()]


def _name_later_parts(path: Path) -> Iterator[Path]:
    """Yield, without end, the paths that the later parts of a split FIF file would have.

    BIDS numbers the parts from split-01. MNE puts NAME-1.fif and NAME-2.fif after NAME.fif.
    """
    bids_number = re.search(r"(?<=split-)0*1(?!\d)", path.name)
    for number in count(1):
        if bids_number:
            digits = str(number + 1).zfill(len(bids_number[0]))
            name = path.name[: bids_number.start()] + digits + path.name[bids_number.end() :]
        else:
            name = re.sub(r"(?=\.fif(\.gz)?$)", f"-{number}", path.name, flags=re.I)
        yield path.with_name(name)


def open_file(path: Path, options: FormatOptions) -> Recording:
    """Open a recording of any format."""
    file_format = detect_format(path)
    for file in (path, *find_companions(path, file_format)):
        refuse_pipe_or_device(file)
    if file_format == "edf":
        return Edf(path)
    if file_format in ARRAY_READERS and file_format != "parquet":
        return ARRAY_READERS[file_format](path, options)
    if file_format == "bci2k":
        return Bci2000(path)
    if file_format is None:
        raise BadFile(path, "it is no longer a recording in a known format: check the file")
    return _open_with_library(path, file_format, options)


def _open_with_library(path: Path, file_format: str, options: FormatOptions) -> Recording:
    """Open a recording through MNE or another library, and turn any failure into BadFile."""
    try:
        if file_format in ARRAY_READERS:
            return ARRAY_READERS[file_format](path, options)
        if file_format in LIBRARY_READERS:
            return LIBRARY_READERS[file_format](path)
        recording = mne_raw.read_file(path, file_format)
    except BadFile:
        raise
    except ImportError as error:
        raise BadFile(path, str(error)) from error
    except Exception as error:  # their readers raise every kind
        cause = " ".join(str(error).split())[:400]
        lacks_file = isinstance(error, OSError) or re.search("not (found|find)", cause, re.I)
        remedy = "put its companion files beside it" if lacks_file else "export it again, as EDF"
        library = "MNE" if file_format in BY_MNE else "its library"
        raise BadFile(path, f"{library} cannot read it ({cause}): {remedy}") from error
    if file_format in UNTESTED_FORMATS:
        recording.notes.append("no test of gpufd has read its format, so check its unit and pauses")
    return recording
