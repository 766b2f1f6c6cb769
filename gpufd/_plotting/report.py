"""One page about a results file, read a block at a time."""

import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._plotting import drawing
from gpufd._plotting.pages import Page, Row, picture_bytes
from gpufd._readers.labels.timeline import STATES
from gpufd._results import read

MAX_SERIES = MAX_PATIENTS = 40
PERCENTILE_NAMES = "5%", "25%", "median", "75%", "95%"
BINS_PER_UNIT, REACH = 2000, 16  # of asinh(value): steps near 0.001, up to millions either way


class Distribution:
    """A fine histogram, since a corpus has too many values to keep."""

    def __init__(self) -> None:
        self.counts = np.zeros(2 * REACH * BINS_PER_UNIT + 1, int)
        self.total = 0.0

    def add(self, values: np.ndarray) -> None:
        values = values[np.isfinite(values)]
        bins = np.rint((np.arcsinh(values).clip(-REACH, REACH) + REACH) * BINS_PER_UNIT)
        np.add.at(self.counts, bins.astype(int), 1)
        self.total += values.sum(dtype=float)

    def absorb(self, other: "Distribution") -> None:
        self.counts += other.counts
        self.total += other.total

    def describe(self) -> Row:
        count = int(self.counts.sum())
        bins = self.counts.cumsum().searchsorted(np.multiply(drawing.PERCENTILES, count))
        percentiles = np.sinh(bins / BINS_PER_UNIT - REACH).round(3).tolist()
        named = zip(PERCENTILE_NAMES, percentiles, strict=True)
        return {"values": count, "mean": self.total / count, **dict(named)}


def _by_state(distributions: dict[str, Distribution]) -> list[Row]:
    present = (s for s in STATES if s in distributions and distributions[s].counts.any())
    return [{"state": state} | distributions[state].describe() for state in present]


def _distributions(
    results: read.Results, patients: dict[str, list[str]], label: str, tally: dict[str, Counter]
) -> tuple[list[Row], list[Row]]:
    """By state, and by patient and state. Counts each recording's values in `tally`."""
    overall: dict[str, Distribution] = defaultdict(Distribution)
    rows = []
    for patient, names in patients.items():
        own: dict[str, Distribution] = defaultdict(Distribution)
        for name in names:
            if not results.holds(group := results.file["recordings"][name], label):
                continue
            series = results.series(group, label)
            for block in series.blocks():
                values, states = series.trusted_values(block), series.states(block)
                flat = series.mostly_flat(block)
                tally[name].update(windows=flat.size, flat=int(flat.sum()), values=values.size)
                tally[name].update(unused=int(np.isnan(values).sum()))
                for state in set(states):
                    own[state].add(values[:, states == state])
        rows += [{"patient": patient} | row for row in _by_state(own)]
        for state, distribution in own.items():
            overall[state].absorb(distribution)
    return _by_state(overall), rows


def _boxes(overall: list[Row], by_patient: list[Row], unit: str) -> Any:
    patients = list(dict.fromkeys(row["patient"] for row in by_patient))[:MAX_PATIENTS]
    alone = patients[0] if len(patients) == 1 else ""  # whose boxes are those of all
    patients = [] if alone else patients
    groups = [overall, *([r for r in by_patient if r["patient"] == each] for each in patients)]
    figure, axes = drawing.new_figure(min(11, 5 + 0.7 * len(groups)), 4)
    states, handles = [row["state"] for row in overall], []
    for i, state in enumerate(states):
        boxes = {
            at + 0.8 * ((i + 0.5) / len(states) - 0.5): [row[key] for key in PERCENTILE_NAMES]
            for at, rows in enumerate(groups)
            for row in rows
            if row["state"] == state
        }
        colour = drawing.STATE_COLOURS[state]
        handles.append(drawing.draw_boxes(axes, boxes, colour, 0.7 / len(states)))
    drawing.name_ticks(
        axes.xaxis, [alone or "all", *patients], rotation=60 if len(groups) > 8 else 0
    )
    axes.set(xlabel="patient", ylabel=unit, xlim=(-0.6, len(groups) - 0.4))
    figure.legend(handles, states, loc="outside upper center", ncols=len(states), frameon=False)
    return figure


def _share(counts: Counter, part: str, whole: str) -> float | None:
    return round(100 * counts[part] / counts[whole], 2) if counts[whole] else None


def write_report(path: Path, output: Path) -> None:
    with read.open_for_reading(path) as results:
        patients, notes = defaultdict(list), Counter[str]()
        recordings: list[Row] = []
        for name, group in results.recordings():
            patients[group.attrs["patient"]].append(name)
            notes.update(read.read_notes(group))
            hours, seizures = (
                float(group.attrs["duration_s"]) / 3600,
                len(read.read_seizures(group)),
            )
            recordings.append({"recording": name, "hours": hours, "seizures": seizures})
        tally: dict[str, Counter] = defaultdict(Counter)
        # An estimator with several series is shown by its first.
        labels = {
            results.labels(k)[0]: v["estimator"] for k, v in results.settings["estimators"].items()
        }
        shown = list(labels)[:MAX_SERIES]
        distributions = {label: _distributions(results, patients, label, tally) for label in shown}
        revision_notes = results.revision_notes(results.labels(), dict(results.recordings()))
        failed, settings, facts = results.failed(), results.settings, dict(results.file.attrs)

    def shares(counts: Counter) -> Row:
        flat, unused = _share(counts, "flat", "windows"), _share(counts, "unused", "values")
        return {"mostly flat (%)": flat, "flat, bad or no value (%)": unused}

    page = Page(f"Report on {path.name}")
    if not results.is_complete:
        page.paragraph(
            "The run was stopped before its end. Run the same command again to finish it."
        )
    for note in revision_notes:
        page.paragraph(f"{note}.", strong=True)
    totals = {key: sum(row[key] for row in recordings) for key in ("hours", "seizures")}
    counts = {"processed": len(recordings), "skipped": len(failed), "patients": len(patients)}
    page.table(
        [counts | totals | shares(sum(tally.values(), Counter())) | {"backend": facts["backend"]}]
    )
    page.paragraph(
        "A channel's window is mostly flat when over half of its samples repeat the one before. "
        "The distributions leave out such windows, and those marked bad. "
        "Whiskers span percentiles 5 to 95."
    )
    for label, (overall, by_patient) in distributions.items():
        page.heading(label)
        page.table(overall)
        if overall:
            figure = _boxes(overall, by_patient, drawing.quantity(label, labels[label]))
            page.picture(picture_bytes(figure), f"{label} by patient and state")
        if overall and len(patients) > 1:
            page.table(by_patient)
    if len(labels) > len(shown):
        page.paragraph(f"Not shown: {', '.join(list(labels)[MAX_SERIES:])}.")
    page.heading("Skipped recordings")
    page.table([{"recording": name, "reason": reason} for name, reason in failed.items()])
    page.heading("Notes")
    page.table([{"recordings": count, "note": note} for note, count in notes.most_common()])
    page.heading("Processed recordings")
    page.table([row | shares(tally[row["recording"]]) for row in recordings])
    page.heading("Settings")
    listed = [*settings.pop("estimators").items(), *settings.items()]
    page.table([{"setting": k, "value": json.dumps(v, ensure_ascii=False)} for k, v in listed if v])
    page.save(output)
