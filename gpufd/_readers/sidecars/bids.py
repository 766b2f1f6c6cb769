"""BIDS names, and the sidecars that the inheritance principle finds, such as channels and scans."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from gpufd._readers.channels.signal_types import drop_reason_for_unit
from gpufd._readers.recording import (
    MARKED_BAD,
    NOT_EEG,
    DropKind,
    Placement,
    Recording,
    Signal,
)
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import SidecarCache

DESCRIPTION_FILE = "dataset_description.json"
PLACEMENT_BY_TYPE = {
    "EEG": Placement.SCALP,
    "SEEG": Placement.INTRACRANIAL,
    "ECOG": Placement.INTRACRANIAL,
    "DBS": Placement.INTRACRANIAL,
}
SEIZURE_TASK = re.compile(r"(ictal|seizures?|sz)\d*", re.I)


def is_bids_name(path: Path) -> bool:
    """Return whether a file's name starts with a subject."""
    return path.name.startswith("sub-")


def parse_entities(path: Path) -> dict[str, str]:
    """Return the entities of a name: {"sub": "01", "run": "2"} for sub-01_run-2_eeg.edf."""
    stem = path.name.split(".")[0]
    parts = (part.partition("-") for part in stem.split("_"))
    return {key: value for key, dash, value in parts if dash}


def find_subject_folder(path: Path) -> Path | None:
    """Return the folder above a file that is named after its subject, if there is one."""
    subject = parse_entities(path).get("sub")
    return next((folder for folder in path.parents[:4] if folder.name == f"sub-{subject}"), None)


def find_root(path: Path) -> Path:
    """Return the folder of a file's data set, or else the file's own."""
    return (find_subject_folder(path) or path).parent


def is_seizure_task(path: Path) -> bool:
    """Return whether a recording's name says that it has a seizure, as task-ictal does."""
    return SEIZURE_TASK.fullmatch(parse_entities(path).get("task", "")) is not None


def list_sidecars(path: Path, ending: str, cache: SidecarCache) -> list[Path]:
    """Return all sidecars with an ending such as "events.json" that apply, the nearest first.

    A file named after the recording comes first. Next are those whose entities are all the
    recording's, and in each folder the most specific first. Outside BIDS, a file named only
    `ending` counts if the recording is alone of its kind in its folder.
    """
    stem = re.sub(r"_i?eeg$", "", path.stem)
    names = (f"{stem}_{ending}", f"{path.stem}_{ending}", f"{stem}.{ending}")
    sidecars = [file for name in names if (file := cache.find(path.parent, name))]
    if is_bids_name(path):
        entities = parse_entities(path).items()
        n_folders = path.parents.index(find_root(path)) + 1
        for folder in path.parents[:n_folders]:
            candidates = cache.find_all(folder, rf"([a-z]+-[^_]+_)*{re.escape(ending)}")
            applicable = [file for file in candidates if parse_entities(file).items() <= entities]
            sidecars += sorted(applicable, key=lambda file: -len(parse_entities(file)))
    else:
        shared = cache.find(path.parent, ending)
        if shared and cache.find_all(path.parent, f".*{re.escape(path.suffix)}") == [path]:
            sidecars.append(shared)
    return list(dict.fromkeys(sidecars))


def find_sidecar(path: Path, ending: str, cache: SidecarCache) -> Path | None:
    """Return a recording's nearest sidecar with an ending such as "events.tsv", if it has one."""
    return next(iter(list_sidecars(path, ending, cache)), None)


def _read_channels(path: Path) -> list[tsv.Row]:
    """Return the rows of a BIDS channels.tsv."""
    return list(tsv.read_rows(path, ("name",)))


def _match_rows(labels: Sequence[str], rows: list[tsv.Row]) -> list[tsv.Row | None]:
    """Return the row of channels.tsv for each of a file's labels, or None where it has none.

    Converters rename a label that comes twice, or tidy it, but they keep the order.
    """
    names = [row.cells["name"].casefold() for row in rows]
    labels = [label.casefold() for label in labels]

    def is_same_channel(label: str, name: str) -> bool:
        """Return whether a label in the recording and a name in channels.tsv mean one channel."""
        if label == name:
            return True
        # One may contain the other, as after a renaming, if neither has an exact match elsewhere.
        return label not in names and name not in labels and (label in name or name in label)

    if len(labels) == len(names) and all(map(is_same_channel, labels, names)):
        return list(rows)
    return [rows[names.index(label)] if label in names else None for label in labels]


def _apply_channel_row(signal: Signal, row: tsv.Row) -> Signal:
    """Return a signal with the type and status of its row.

    These overrule the type and unit in the recording's file, but not a fault such as a bad range.
    """
    channel_type = row.text("type").upper()
    unit = row.text("units")
    placement = PLACEMENT_BY_TYPE.get(channel_type)
    reason = signal.drop_reason
    if placement:  # so the row's type is a kind of EEG
        has_wrong_unit = reason is not None and reason.kind is DropKind.NOT_VOLTS
        if reason == NOT_EEG or (has_wrong_unit and unit):
            reason = None
        reason = drop_reason_for_unit(unit) or reason
    elif channel_type:
        reason = NOT_EEG
    if row.text("status").lower() == "bad" and reason != NOT_EEG:
        reason = MARKED_BAD
    return signal._replace(placement=placement or signal.placement, drop_reason=reason)


def apply_channels_file(recording: Recording, cache: SidecarCache) -> None:
    """Give each of a recording's signals the type and status that its channels.tsv does."""
    table = find_sidecar(recording.path, "channels.tsv", cache)
    if not table:
        return
    labels = [signal.label for signal in recording.signals]
    rows = _match_rows(labels, cache.read(_read_channels, table))
    recording.signals = [
        signal if row is None else _apply_channel_row(signal, row)
        for signal, row in zip(recording.signals, rows, strict=True)
    ]
    unlisted = [label for label, row in zip(labels, rows, strict=True) if row is None]
    if unlisted:
        names = ", ".join(unlisted[:40])
        recording.notes.append(f"went by the names of channels that channels.tsv lacks: {names}")


def _parse_acquisition_time(row: tsv.Row) -> datetime | None:
    """Return a scan's start, without a time zone. A date alone places nothing, and gives None."""
    text = row.text("acq_time")
    if len(text) <= len("2000-01-01"):
        return None
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        raise row.error(f"has {text[:40]!r}, and not a time like 2001-12-31T23:59:00") from None
    return start.astimezone(UTC).replace(tzinfo=None) if start.tzinfo else start


def _read_scans(path: Path) -> dict[Path, datetime | None]:
    """Read the starts in a scans.tsv, by each recording's path without its suffix."""
    starts = {}
    for row in tsv.read_rows(path, ("filename",)):
        start = _parse_acquisition_time(row)
        recording = path.parent / row.text("filename").replace("\\", "/")
        starts[recording.with_suffix("")] = start
    return starts


def find_acquisition_time(path: Path, cache: SidecarCache) -> datetime | None:
    """Return a recording's start as its scans.tsv gives it, if that does."""
    table = find_sidecar(path, "scans.tsv", cache) if is_bids_name(path) else None
    if not table:
        return None
    return cache.read(_read_scans, table).get(path.with_suffix(""))
