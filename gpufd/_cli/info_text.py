"""Lays out what `gpufd info` found as lines of text."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gpufd._results.recording_row import RecordingRow
from gpufd._utils.text import format_count, format_list

MAX_NAMES = 30
COLUMNS_HEADING = "Columns for tables, with the number of recordings"

Report = Mapping[str, Any]  # what --json prints


def _format_counts(counts: Mapping[str, int]) -> str:
    """Return a list such as "rest (3), task (2)"."""
    return format_list([f"{name} ({count})" for name, count in counts.items()], MAX_NAMES)


def _format_totals(totals: Mapping[str, object]) -> list[str]:
    return [f"{name:14} {value}" for name, value in totals.items()]


def _format_section(heading: str, lines: Sequence[str]) -> list[str]:
    """Return a blank line, a heading and its indented lines, or nothing if those are empty."""
    if not any(lines):
        return []
    return ["", heading, *(f"  {line}" for line in lines)]


def _format_counts_by_key(counts: Mapping[str, Mapping[str, int]]) -> list[str]:
    return [f"{key}: {_format_counts(counts_of_key)}" for key, counts_of_key in counts.items()]


def format_inputs(report: Report) -> list[str]:
    """Return the lines that describe files and folders of recordings."""
    totals = {
        "recordings": report["recordings"],
        "hours": f"{report['hours']:.2f}",
        "seizures": report["seizures"],
        "with seizures": report["with_seizures"],
        "unlabelled": report["unlabelled"],
        "patients": report["patients"],
        "rates": ", ".join(f"{rate:g}" for rate in report["rates"]),
        "eeg channels": ", ".join(f"{count:g}" for count in report["eeg_channels"]),
        "failed": len(report["failed"]),
    }
    seizure_sources = [
        f"{source}: {counts['seizures']:,} in {format_count(counts['recordings'], 'recording')}"
        for source, counts in report["seizure_sources"].items()
    ]
    passed_over = []
    for reason, paths in report["passed_over"].items():
        names = format_list([Path(path).name for path in paths], 8)
        passed_over.append(f"{len(paths)} that {reason}: {names}")
    sections = {
        "Seizures came from": seizure_sources,
        "Event names read as seizures": [_format_counts(report["events_taken"])],
        "Event names not read as seizures": [_format_counts(report["events_not_taken"])],
        "Events with a duration, which label the windows that they cover": [
            _format_counts(report["events"])
        ],
        COLUMNS_HEADING: _format_counts_by_key(report["fields"]),
        "Channels dropped, with the number of recordings": _format_counts_by_key(
            report["dropped_channels"]
        ),
        "Files passed over": passed_over,
    }
    lines = _format_totals(totals)
    for heading, section in sections.items():
        lines += _format_section(heading, section)
    return lines


def _format_estimator(estimator: Report) -> list[str]:
    """Return the lines on a stored estimator: its settings, and its windows by state and event."""
    settings = [
        f"{key}={value}" for key, value in estimator["settings"].items() if value is not None
    ]
    recordings = format_count(estimator["recordings"], "recording")
    windows = format_count(sum(estimator["windows"].values()), "window")
    lines = [
        ", ".join(settings),
        f"{recordings}, {windows}: {_format_counts(estimator['windows'])}",
    ]
    if estimator["events"]:
        lines.append(f"events: {_format_counts(estimator['events'])}")
    return lines


def format_results(report: Report) -> list[str]:
    """Return the lines that describe a results file."""
    names = ("recordings", "hours", "patients", "seizures", "unlabelled", "backend")
    totals = {name: report[name] for name in names}
    totals["complete"] = "yes" if report["complete"] else "no: run the command again"
    remembered = report["remembered"]
    options = report["settings"] | {
        "--seizures": remembered["seizures"],
        "--seizure-label": remembered["seizure_labels"],
        "--events": remembered["events"],
        "--event-column": remembered["event_column"],
        "--pattern": remembered["pattern"],
        "--participants": remembered["participants"],
    }
    totals |= {name: json.dumps(value) for name, value in options.items() if value}

    lines = _format_totals(totals)
    for label, estimator in report["estimators"].items():
        lines += _format_section(label, _format_estimator(estimator))
    lines += _format_section(COLUMNS_HEADING, _format_counts_by_key(report["fields"]))
    lines += _format_section("Failed", list(report["failed"].values()))
    return lines


def format_recordings(rows: Sequence[RecordingRow]) -> list[str]:
    """Return an aligned table with a line for each recording."""
    table = [["recording", "patient", "hours", "Hz", "channels", "seizures", "from"]]
    for row in rows:
        cells = [
            row["recording"],
            row["patient"],
            f"{row['hours']:.2f}",
            f"{row['rate']:g}",
            str(len(row["channels"])),
            "unknown" if row["seizures"] is None else str(len(row["seizures"])),
            row["seizure_source"] or "",
        ]
        table.append(cells)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
