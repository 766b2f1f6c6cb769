"""info."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpufd._cli import options
from gpufd._pipeline.notes import print_notes
from gpufd._pipeline.options import LabelOptions, ReadOptions
from gpufd._results import is_results
from gpufd._utils.console import escape_unprintable, print_message
from gpufd._utils.text import format_count, format_list

if TYPE_CHECKING:
    from gpufd._readers.finding.catalogue import Entry
    from gpufd._readers.finding.inventory import Inventory

MAX_NAMES = 30
COLUMNS = "Columns for tables, with the number of recordings"


def _of_one(entry: "Entry") -> dict[str, Any]:
    seizures: Any = entry.seizures
    seizures = seizures and [[at, end if end == end else None] for at, end in seizures]
    return {
        "recording": entry.source.name,
        "patient": entry.labels.patient.name,
        "hours": round(entry.seconds / 3600, 4),
        "rate": entry.rate,
        "channels": list(entry.channels),
        "seizures": seizures,
        "seizure_source": None if seizures is None else entry.labels.annotations.source,
        "fields": entry.labels.fields,
    }


def _facts(found: "Inventory", notes: list[str]) -> dict[str, Any]:
    from gpufd._readers.labels.fields import count_levels

    good = [entry for entry in found.entries if not entry.problem]
    sources: dict[str, Counter[str]] = defaultdict(Counter)
    dropped: dict[str, Counter[str]] = defaultdict(Counter)
    taken, not_taken = Counter[str](), Counter[str]()
    for entry in good:
        if entry.seizures is not None:
            sources[entry.labels.annotations.source].update(
                recordings=1, seizures=len(entry.seizures)
            )
        taken.update(entry.labels.annotations.taken)
        not_taken.update(entry.labels.annotations.not_taken)
        for why, names in entry.dropped.items():
            dropped[why].update(dict.fromkeys(names, 1))
    return {
        "recordings": len(good),
        "hours": round(sum(entry.seconds for entry in good) / 3600, 4),
        "seizures": sum(len(entry.seizures or []) for entry in good),
        "with_seizures": sum(bool(entry.seizures) for entry in good),
        "unlabelled": sum(entry.seizures is None for entry in good),
        "patients": len({entry.labels.patient.name for entry in good}),
        "rates": sorted({entry.rate for entry in good}),
        "eeg_channels": sorted({len(entry.channels) for entry in good}),
        "failed": {entry.source.name: entry.problem for entry in found.entries if entry.problem},
        "notes": notes + [f"{e.source.name}: {note}" for e in good for note in e.notes],
        "seizure_sources": sources,
        "events_taken": dict(taken.most_common()),
        "events_not_taken": dict(not_taken.most_common()),
        "events": dict(Counter(each.name for entry in good for each in entry.labels.events)),
        "fields": count_levels(entry.labels.fields for entry in good),
        "dropped_channels": dropped,
        "passed_over": {why: list(map(str, paths)) for why, paths in found.passed_over.items()},
    }


def _with_counts(names: Mapping[str, int]) -> str:
    return format_list([f"{name} ({number})" for name, number in names.items()], MAX_NAMES)


def _lines(facts: dict[str, Any]) -> list[str]:
    totals = dict(list(facts.items())[:9]) | {
        "hours": f"{facts['hours']:.2f}",
        "failed": len(facts["failed"]),
    }
    lines = []
    for key, value in totals.items():
        text = ", ".join(f"{each:g}" for each in value) if isinstance(value, list) else value
        lines.append(f"{key.replace('_', ' '):14} {text}")
    sections = {
        "Seizures came from": [
            f"{source}: {own['seizures']:,} in {format_count(own['recordings'], 'recording')}"
            for source, own in facts["seizure_sources"].items()
        ],
        "Event names taken for seizures": [_with_counts(facts["events_taken"])],
        "Event names not taken for seizures": [_with_counts(facts["events_not_taken"])],
        "Events that last, which name the windows that they cover": [_with_counts(facts["events"])],
        COLUMNS: [f"{column}: {_with_counts(own)}" for column, own in facts["fields"].items()],
        "Channels dropped, with the number of recordings": [
            f"{why}: {_with_counts(names)}" for why, names in facts["dropped_channels"].items()
        ],
        "Files passed over": [
            f"{len(paths)} that {why}: {format_list([Path(path).name for path in paths], 8)}"
            for why, paths in facts["passed_over"].items()
        ],
    }
    for heading, own in sections.items():
        if any(own):
            lines += ["", heading, *(f"  {line}" for line in own)]
    return lines


def _table(rows: list[dict[str, Any]]) -> list[str]:
    cells = [["recording", "patient", "hours", "Hz", "channels", "seizures", "from"]]
    for row in rows:
        seizures = "unknown" if row["seizures"] is None else str(len(row["seizures"]))
        numbers = f"{row['hours']:.2f}", f"{row['rate']:g}", str(len(row["channels"]))
        cells.append(
            [row["recording"], row["patient"], *numbers, seizures, row["seizure_source"] or ""]
        )
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _describe_results(path: Path, each: bool, as_json: bool) -> None:
    from gpufd._results.overview import describe_results

    facts = describe_results(path)
    rows = facts["each_recording"] if each else facts.pop("each_recording")
    for note in facts["notes"]:
        print_message(f"note: {note}")
    if as_json:
        return click.echo(json.dumps(facts, indent=2))
    totals = "recordings", "hours", "patients", "seizures", "unlabelled", "backend"
    lines = [f"{key:14} {facts[key]}" for key in totals]
    lines.append(f"{'complete':14} {'yes' if facts['complete'] else 'no: run the command again'}")
    remembered = facts["remembered"]
    in_force = facts["settings"] | {
        "--seizures": remembered["seizures"],
        "--seizure-label": remembered["seizure_labels"],
        "--pattern": remembered["pattern"],
        "--participants": remembered["participants"],
    }
    lines += [f"{key:14} {json.dumps(value)}" for key, value in in_force.items() if value]
    for label, own in facts["estimators"].items():
        given = ", ".join(
            f"{k}={value}" for k, value in own["settings"].items() if value is not None
        )
        n_windows = format_count(sum(own["windows"].values()), "window")
        windows = f"{n_windows}: {_with_counts(own['windows'])}"
        lines += [
            "",
            label,
            f"  {given}",
            f"  {format_count(own['recordings'], 'recording')}, {windows}",
        ]
        if own["events"]:
            lines.append(f"  events: {_with_counts(own['events'])}")
    if facts["fields"]:
        lines += ["", COLUMNS, *(f"  {k}: {_with_counts(v)}" for k, v in facts["fields"].items())]
    if facts["failed"]:
        lines += ["", "Failed", *(f"  {why}" for why in facts["failed"].values())]
    if each:
        lines += ["", *_table(rows)]
    click.echo("\n".join(escape_unprintable(line.replace("\n", " ")) for line in lines))


@click.command(short_help="Say what recordings, or a results file, hold.")
@options.inputs
@options.of_a_run(ReadOptions, LabelOptions)
@click.option("--recordings", "each", is_flag=True, help="Add a line for each recording.")
@options.as_json
def info(inputs: tuple[Path, ...], each: bool, as_json: bool, **reading: Any) -> None:
    """Say what a run would find in files and folders, or what a results file holds."""
    if any(map(is_results, inputs)):
        if len(inputs) > 1:
            raise ValueError("give one results file alone, or only recordings")
        return _describe_results(inputs[0], each, as_json)
    from gpufd._pipeline.settings import make_settings
    from gpufd._readers.finding.inventory import notes_on_mixed_rates, take_inventory

    found = take_inventory(inputs, make_settings(**reading).reading)
    good = [entry for entry in found.entries if not entry.problem]
    notes = found.option_notes + notes_on_mixed_rates(entry.rate for entry in good)
    facts = _facts(found, found.passed_over_notes + notes)
    if each:
        facts["each_recording"] = list(map(_of_one, good))
    if as_json:  # the text has a section of its own for these
        notes = found.passed_over_notes + notes
    print_notes(Counter(notes + [note for entry in good for note in entry.notes]))
    for problem in facts["failed"].values():
        print_message(f"error: {problem}")
    if as_json:
        click.echo(json.dumps(facts, indent=2))
    else:
        lines = _lines(facts) + (["", *_table(facts["each_recording"])] if each else [])
        click.echo("\n".join(escape_unprintable(line.replace("\n", " ")) for line in lines))
    if facts["failed"]:
        raise SystemExit(1)
