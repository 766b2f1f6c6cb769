"""What a results file holds, as `gpufd info` prints it."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py

from gpufd._readers.labels.fields import count_levels
from gpufd._results import read
from gpufd._results.recording_row import RecordingRow, seizures_for_json


def _describe_recording(name: str, recording: h5py.Group) -> RecordingRow:
    """Return the row of a stored recording."""
    attributes = recording.attrs
    seizures = seizures_for_json(read.read_seizures(recording).tolist())
    channel_lists = [read.read_texts(group["channel"]) for group in recording.values()]
    return RecordingRow(
        recording=name,
        patient=attributes["patient"],
        hours=float(attributes["duration_s"]) / 3600,
        rate=float(attributes["rate"]),
        channels=max(channel_lists, key=len),  # a multivariate estimate may have fewer
        seizures=seizures if attributes["annotated"] else None,
        seizure_source=attributes.get("seizure_source"),
        fields=read.read_fields(recording),
    )


def _count_windows(label: str, recordings: Iterable[h5py.Group]) -> dict[str, Any]:
    """Count the recordings that have an estimator, and its windows by state and by event."""
    groups = [recording[label] for recording in recordings if label in recording]
    states = Counter[str]()
    events = Counter[str]()
    for group in groups:
        states.update(read.read_texts(group["state"]))
        if "event" in group:
            events.update(event for event in read.read_texts(group["event"]) if event)
    return {
        "recordings": len(groups),
        "windows": dict(states.most_common()),
        "events": dict(events.most_common()),
    }


def describe_results(path: Path) -> dict[str, Any]:
    """Return a results file's totals, settings and recordings, ready for JSON."""
    with read.open_for_reading(path) as results:
        recordings = dict(results.recordings())
        rows = [_describe_recording(name, group) for name, group in recordings.items()]
        settings = dict(results.settings)
        estimators = {
            label: {"settings": described} | _count_windows(label, recordings.values())
            for label, described in settings.pop("estimators").items()
        }
        remembered = results.remembered_options()
        return {
            "recordings": len(rows),
            "hours": round(sum(row["hours"] for row in rows), 4),
            "patients": len({row["patient"] for row in rows}),
            "seizures": sum(len(row["seizures"] or ()) for row in rows),
            "unlabelled": sum(row["seizures"] is None for row in rows),
            "backend": results.file.attrs["backend"],
            "complete": results.is_complete,
            "estimators": estimators,
            "settings": settings,
            "remembered": {
                "seizures": remembered.seizures.path if remembered.seizures else None,
                "seizure_labels": list(remembered.seizure_labels),
                "events": remembered.events.path if remembered.events else None,
                "event_column": remembered.event_column,
                "pattern": remembered.pattern,
                "participants": remembered.participants.path if remembered.participants else None,
            },
            "fields": count_levels(row["fields"] for row in rows),
            "failed": results.failed(),
            "notes": results.revision_notes(results.series_names(), recordings),
            "each_recording": rows,
        }
