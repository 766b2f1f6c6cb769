"""BIDS sidecars, found by the inheritance principle: events, channels and scans."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from gpufd._readers.channels.signal_types import unfit_unit
from gpufd._readers.formats.text_encoding import sidecar_lines
from gpufd._readers.recording import DEPTH, MARKED_BAD, NOT_EEG, SCALP, Event, Recording
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import Folders

DESCRIPTION = "dataset_description.json"
KINDS = {"EEG": SCALP, "SEEG": DEPTH, "ECOG": DEPTH, "DBS": DEPTH}
# Columns of events that say where or how sure, and not what.
NO_NAME = re.compile(
    r"onset|duration|offset|sample.*|.*_time|confidence|channels?|electrodes?.*|stim_file|"
    r"recording_duration|localization|lateralization|vigilance"
)
YES, NO = ("1", "1.0", "true", "yes", "y"), ("0", "0.0", "false", "no", "n")


def entities(path: Path) -> dict[str, str]:
    pairs = (part.partition("-") for part in path.name.split(".")[0].split("_"))
    return {key: value for key, dash, value in pairs if dash}


def subject_folder(path: Path) -> Path | None:
    subject = entities(path).get("sub")
    return next((up for up in path.parents[:4] if up.name == f"sub-{subject}"), None)


def root_of(path: Path) -> Path:
    """The data set's folder, or else the recording's own."""
    return subject.parent if (subject := subject_folder(path)) else path.parent


def says_it_has_a_seizure(path: Path) -> bool:
    return (
        re.fullmatch(r"(ictal|seizures?|sz)\d*", entities(path).get("task", ""), re.I) is not None
    )


def sidecar(path: Path, ending: str, folders: Folders) -> Path | None:
    """The nearest whose entities are all the recording's, and the most specific of those."""
    stem = re.sub(r"_i?eeg$", "", path.stem)
    for name in (f"{stem}_{ending}", f"{path.stem}_{ending}", f"{stem}.{ending}"):
        if found := folders.named(path.parent, name):
            return found
    if not path.name.startswith("sub-"):
        plain = folders.named(path.parent, ending)
        others = plain and folders.matching(path.parent, f".*{re.escape(path.suffix)}")
        return plain if others == [path] else None
    own, root = entities(path).items(), root_of(path)
    for folder in path.parents[: path.parents.index(root) + 1]:
        candidates = folders.matching(folder, rf"([a-z]+-[^_]+_)*{re.escape(ending)}")
        if fitting := [each for each in candidates if entities(each).items() <= own]:
            return max(fitting, key=lambda each: len(entities(each)))
    return None


def _levels(path: Path) -> dict[tuple[str, str], str]:
    """What events.json says that each code of each column means."""
    with suppress(ValueError, AttributeError):
        return {
            (tsv.column_name(column), code): str(
                text.get("Description", "") if isinstance(text, dict) else text
            )
            for column, about in json.loads("\n".join(sidecar_lines(path))).items()
            if isinstance(about, dict)
            for code, text in about.get("Levels", {}).items()
        }
    return {}


def _names(row: tsv.Row, levels: dict[tuple[str, str], str]) -> Iterator[str]:
    for column in row.cells:
        if (cell := row.text(column)) and not NO_NAME.fullmatch(column):
            if re.fullmatch(r"(is_|has_)?(seizure|sz|ictal)", column) and cell.lower() in YES + NO:
                yield "seizure" if cell.lower() in YES else "no seizure"
            else:
                yield cell
                yield levels.get((column, cell), "") if cell.isdigit() else ""


def read_events(path: Path, levels_file: Path | None = None) -> list[Event]:
    """A row's name is all that its columns say."""
    levels, events = _levels(levels_file) if levels_file else {}, []
    for row in tsv.rows(path, ("onset", "duration")):
        if (duration := row.seconds("duration")) < 0:
            raise row.fault("has a negative duration")
        name = "; ".join(dict.fromkeys(filter(None, _names(row, levels))))
        kind = row.text("trial_type") or row.text("event_type")
        lasts = 0 if math.isnan(duration) else duration
        events.append(Event(row.seconds("onset"), lasts, name, kind))
    return events


def events_of(path: Path, folders: Folders) -> list[Event] | None:
    if not (table := sidecar(path, "events.tsv", folders)):
        return None
    if levels := sidecar(path, "events.json", folders):
        folders.used.add(levels)
    return folders.read(read_events, table, levels)


def events_files(root: Path) -> Iterator[Path]:
    """Of a whole data set."""
    patterns = "*events.tsv", "sub-*/**/*events.tsv"
    return (path for pattern in patterns for path in root.glob(pattern) if path.is_file())


def _read_channels(path: Path) -> list[tsv.Row]:
    return list(tsv.rows(path, ("name",)))


def _rows_by_signal(labels: Sequence[str], rows: list[tsv.Row]) -> list[tsv.Row | None]:
    """By name. Converters rename a label that comes twice, or tidy it, but keep the order."""
    names = [row.cells["name"].casefold() for row in rows]
    own = [label.casefold() for label in labels]
    in_order = len(own) == len(names) and all(
        a == b or (a not in names and b not in own and (a in b or b in a))
        for a, b in zip(own, names, strict=True)
    )
    if in_order:
        return list(rows)
    return [rows[names.index(label)] if label in names else None for label in own]


def describe_channels(recording: Recording, folders: Folders) -> None:
    """Gives each signal the type and status that channels.tsv does."""
    if not (table := sidecar(recording.path, "channels.tsv", folders)):
        return
    rows = folders.read(_read_channels, table)
    signals, unlisted = list(recording.signals), []
    for i, row in enumerate(_rows_by_signal([signal.label for signal in signals], rows)):
        if row is None:
            unlisted.append(signals[i].label)
            continue
        kind, unfit = KINDS.get(row.text("type").upper(), ""), signals[i].unfit
        if row.text("type"):  # it beats the file's own type and unit, though not a broken range
            stated = unfit_unit(row.text("units")) if kind else NOT_EEG
            is_overruled = unfit == NOT_EEG or (unfit.endswith("not volts") and row.text("units"))
            unfit = stated or ("" if is_overruled else unfit)
        if row.text("status").lower() == "bad" and unfit != NOT_EEG:
            unfit = MARKED_BAD
        signals[i] = signals[i]._replace(kind=kind or signals[i].kind, unfit=unfit)
    recording.signals = signals
    if unlisted:
        names = ", ".join(unlisted[:40])
        recording.notes.append(f"went by the names of channels that channels.tsv lacks: {names}")


def _read_scans(path: Path) -> dict[Path, datetime | None]:
    starts: dict[Path, datetime | None] = {}
    for row in tsv.rows(path, ("filename",)):
        text, start = row.text("acq_time"), None
        try:
            if len(text) > len("2000-01-01"):  # a date alone places nothing
                start = datetime.fromisoformat(text)
        except ValueError:
            raise row.fault(f"has {text[:40]!r}, and not a time like 2001-12-31T23:59:00") from None
        if start and start.tzinfo:
            start = start.astimezone(UTC).replace(tzinfo=None)
        starts[(path.parent / row.text("filename").replace("\\", "/")).with_suffix("")] = start
    return starts


def acquisition_time(path: Path, folders: Folders) -> datetime | None:
    table = sidecar(path, "scans.tsv", folders) if path.name.startswith("sub-") else None
    return folders.read(_read_scans, table).get(path.with_suffix("")) if table else None
