"""What a results file holds, in a few facts."""

from collections import Counter
from pathlib import Path
from typing import Any

from gpufd._readers.labels.fields import count_levels
from gpufd._results import read


def _of_one(name: str, group: Any) -> dict[str, Any]:
    facts, seizures = group.attrs, read.read_seizures(group).tolist()
    seizures = [[at, end if end == end else None] for at, end in seizures]
    return {
        "recording": name,
        "patient": facts["patient"],
        "hours": float(facts["duration_s"]) / 3600,
        "rate": float(facts["rate"]),
        "channels": max((read.read_texts(each["channel"]) for each in group.values()), key=len),
        "seizures": seizures if facts["annotated"] else None,
        "seizure_source": facts.get("seizure_source"),
        "fields": read.read_fields(group),
    }


def _of_label(label: str, groups: list[Any]) -> dict[str, Any]:
    holding, states = [group[label] for group in groups if label in group], Counter[str]()
    events = Counter[str]()
    for group in holding:
        states.update(read.read_texts(group["state"]))
        events.update(filter(None, read.read_texts(group["event"])) if "event" in group else ())
    counts = {"windows": dict(states.most_common()), "events": dict(events.most_common())}
    return {"recordings": len(holding)} | counts


def describe_results(path: Path) -> dict[str, Any]:
    with read.open_for_reading(path) as results:
        groups, settings = dict(results.recordings()), dict(results.settings)
        memory = results.memory()
        rows = [_of_one(*recording) for recording in groups.items()]
        estimators = {
            label: {"settings": own} | _of_label(label, list(groups.values()))
            for label, own in settings.pop("estimators").items()
        }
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
                "seizures": memory.seizures.path if memory.seizures else None,
                "seizure_labels": list(memory.seizure_labels),
                "pattern": memory.pattern,
                "participants": memory.participants.path if memory.participants else None,
            },
            "fields": count_levels(row["fields"] for row in rows),
            "failed": results.failed(),
            "notes": results.revision_notes(results.labels(), groups),
            "each_recording": rows,
        }
