"""The command `info`, which says what recordings or a results file hold."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpufd._cli import info_text, options
from gpufd._cli.info_text import Report
from gpufd._pipeline.notes import print_notes
from gpufd._pipeline.options import LabelOptions, ReadOptions
from gpufd._results import is_results
from gpufd._results.recording_row import RecordingRow, seizures_for_json
from gpufd._utils.console import escape_unprintable, print_message

if TYPE_CHECKING:
    from gpufd._readers.finding.catalogue import Entry
    from gpufd._readers.finding.inventory import Inventory


def _describe_entry(entry: "Entry") -> RecordingRow:
    """Return the row of a recording that was opened."""
    seizures = entry.seizures
    return RecordingRow(
        recording=entry.source.name,
        patient=entry.labels.patient.name,
        hours=round(entry.seconds / 3600, 4),
        rate=entry.rate,
        channels=list(entry.channels),
        seizures=None if seizures is None else seizures_for_json(seizures),
        seizure_source=None if seizures is None else entry.labels.annotations.source,
        fields=entry.labels.fields,
    )


def _describe_inventory(inventory: "Inventory", general_notes: list[str]) -> dict[str, Any]:
    """Return the totals of the recordings that were found, ready for JSON."""
    from gpufd._readers.labels.fields import count_levels

    entries = [entry for entry in inventory.entries if not entry.problem]
    seizure_sources: dict[str, Counter[str]] = defaultdict(Counter)
    dropped_channels: dict[str, Counter[str]] = defaultdict(Counter)  # by reason
    taken_for_seizures = Counter[str]()
    not_taken_for_seizures = Counter[str]()
    events = Counter[str]()
    notes = list(general_notes)
    for entry in entries:
        annotations = entry.labels.annotations
        if entry.seizures is not None:
            seizure_sources[annotations.source].update(recordings=1, seizures=len(entry.seizures))
        taken_for_seizures.update(annotations.taken)
        not_taken_for_seizures.update(annotations.not_taken)
        events.update(event.name for event in entry.labels.events)
        for reason, names in entry.dropped.items():
            dropped_channels[reason].update(dict.fromkeys(names, 1))
        notes += [f"{entry.source.name}: {note}" for note in entry.notes]

    failed = {entry.source.name: entry.problem for entry in inventory.entries if entry.problem}
    passed_over = {reason: list(map(str, paths)) for reason, paths in inventory.passed_over.items()}
    return {
        "recordings": len(entries),
        "hours": round(sum(entry.seconds for entry in entries) / 3600, 4),
        "seizures": sum(len(entry.seizures or []) for entry in entries),
        "with_seizures": sum(bool(entry.seizures) for entry in entries),
        "unlabelled": sum(entry.seizures is None for entry in entries),
        "patients": len({entry.labels.patient.name for entry in entries}),
        "rates": sorted({entry.rate for entry in entries}),
        "eeg_channels": sorted({len(entry.channels) for entry in entries}),
        "failed": failed,
        "notes": notes,
        "seizure_sources": seizure_sources,
        "events_taken": dict(taken_for_seizures.most_common()),
        "events_not_taken": dict(not_taken_for_seizures.most_common()),
        "events": dict(events),
        "fields": count_levels(entry.labels.fields for entry in entries),
        "dropped_channels": dropped_channels,
        "passed_over": passed_over,
    }


def _print_report(
    report: Report, format_report: Callable[[Report], list[str]], as_json: bool
) -> None:
    """Print a report as JSON or as text, with a table of its recordings if it has their rows."""
    if as_json:
        click.echo(json.dumps(report, indent=2))
        return
    lines = format_report(report)
    if "each_recording" in report:
        lines += ["", *info_text.format_recordings(report["each_recording"])]
    click.echo("\n".join(escape_unprintable(line.replace("\n", " ")) for line in lines))


def _show_results(path: Path, lists_recordings: bool, as_json: bool) -> None:
    """Print what a results file holds."""
    from gpufd._results.overview import describe_results

    report = describe_results(path)
    if not lists_recordings:
        del report["each_recording"]
    for note in report["notes"]:
        print_message(f"note: {note}")
    _print_report(report, info_text.format_results, as_json)


def _show_inputs(
    inputs: tuple[Path, ...], read_options: dict[str, Any], lists_recordings: bool, as_json: bool
) -> None:
    """Print what a run would find in files and folders, and exit with 1 if any cannot be read."""
    from gpufd._pipeline.settings import make_settings
    from gpufd._readers.finding.inventory import notes_on_mixed_rates, take_inventory

    inventory = take_inventory(inputs, make_settings(**read_options).reading)
    entries = [entry for entry in inventory.entries if not entry.problem]
    notes = inventory.option_notes + notes_on_mixed_rates(entry.rate for entry in entries)
    report = _describe_inventory(inventory, inventory.passed_over_notes + notes)
    if lists_recordings:
        report["each_recording"] = [_describe_entry(entry) for entry in entries]

    if as_json:  # the text has a section of its own for these
        notes = inventory.passed_over_notes + notes
    for entry in entries:
        notes += entry.notes
    print_notes(Counter(notes))
    for problem in report["failed"].values():
        print_message(f"error: {problem}")
    _print_report(report, info_text.format_inputs, as_json)
    if report["failed"]:
        raise SystemExit(1)


@click.command(short_help="Say what recordings, or a results file, hold.")
@options.inputs
@options.run_options(ReadOptions, LabelOptions)
@click.option(
    "--recordings", "lists_recordings", is_flag=True, help="Add a line for each recording."
)
@options.as_json
def info(
    inputs: tuple[Path, ...], lists_recordings: bool, as_json: bool, **read_options: Any
) -> None:
    """Say what a run would find in files and folders, or what a results file holds."""
    if not any(map(is_results, inputs)):
        _show_inputs(inputs, read_options, lists_recordings, as_json)
    elif len(inputs) == 1:
        _show_results(inputs[0], lists_recordings, as_json)
    else:
        raise ValueError("give either one results file or recordings, and not both")
