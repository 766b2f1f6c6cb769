"""Writes one page about a results file, which it reads a block at a time."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpufd._plotting import drawing
from gpufd._plotting.pages import Page, Row, render_figure
from gpufd._readers.labels.timeline import STATES
from gpufd._results import read
from gpufd._results.series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ESTIMATORS = 40
MAX_PATIENTS = 40  # in a figure
PERCENTILE_NAMES = ("5%", "25%", "median", "75%", "95%")
# Histograms are of asinh(value), which gives steps near 0.001 and reaches millions either way.
BINS_PER_UNIT = 2000
MAX_ASINH = 16


class _Histogram:
    """A fine histogram of values, since a corpus has too many to keep."""

    def __init__(self) -> None:
        self.counts = np.zeros(2 * MAX_ASINH * BINS_PER_UNIT + 1, int)
        self.total = 0.0

    def add(self, values: np.ndarray) -> None:
        """Count those of the values that are finite."""
        values = values[np.isfinite(values)]
        compressed = np.arcsinh(values).clip(-MAX_ASINH, MAX_ASINH)
        bins = np.rint((compressed + MAX_ASINH) * BINS_PER_UNIT).astype(int)
        np.add.at(self.counts, bins, 1)
        self.total += values.sum(dtype=float)

    def merge(self, other: "_Histogram") -> None:
        self.counts += other.counts
        self.total += other.total

    def summarise(self) -> Row:
        """Return the number of values, their mean and their percentiles."""
        n_values = int(self.counts.sum())
        bins = self.counts.cumsum().searchsorted(np.multiply(drawing.PERCENTILES, n_values))
        percentiles = np.sinh(bins / BINS_PER_UNIT - MAX_ASINH).round(3).tolist()
        row = {"values": n_values, "mean": self.total / n_values}
        return row | dict(zip(PERCENTILE_NAMES, percentiles, strict=True))


@dataclass
class _Quality:
    """Counts of a recording's windows and values, over all estimators and channels."""

    n_windows: int = 0
    n_flat: int = 0
    n_values: int = 0
    n_unused: int = 0  # values that are flat, marked bad or NaN


class _Distribution(NamedTuple):
    """The tables of one estimator's values."""

    quantity: str
    by_state: list[Row]
    by_patient_and_state: list[Row]


def _percentage(part: int, whole: int) -> float | None:
    return round(100 * part / whole, 2) if whole else None


def _summarise_quality(qualities: Iterable[_Quality]) -> Row:
    """Return the shares of flat windows and of unused values in some recordings together."""
    total = _Quality()
    for quality in qualities:
        total.n_windows += quality.n_windows
        total.n_flat += quality.n_flat
        total.n_values += quality.n_values
        total.n_unused += quality.n_unused
    return {
        "mostly flat (%)": _percentage(total.n_flat, total.n_windows),
        "flat, bad or no value (%)": _percentage(total.n_unused, total.n_values),
    }


def _summarise_states(histograms: Mapping[str, _Histogram]) -> list[Row]:
    """Return a row for each state that has values, in the usual order of states."""
    rows = []
    for state in STATES:
        if state in histograms and histograms[state].counts.any():
            rows.append({"state": state} | histograms[state].summarise())
    return rows


def _count_series(series: Series, histograms: dict[str, _Histogram], quality: _Quality) -> None:
    """Add one recording's values to the histogram of each state, and count them in `quality`."""
    for block in series.blocks():
        values = series.trusted_values(block)
        is_flat = series.mostly_flat(block)
        quality.n_windows += is_flat.size
        quality.n_flat += int(is_flat.sum())
        quality.n_values += values.size
        quality.n_unused += int(np.isnan(values).sum())
        states = series.states(block)
        for state in set(states):
            histograms[state].add(values[:, states == state])


def _read_distribution(
    results: read.Results,
    names_by_patient: Mapping[str, list[str]],
    label: str,
    quantity: str,
    quality_of: Mapping[str, _Quality],
) -> _Distribution:
    """Read one estimator's values, and add to the counts of each recording in `quality_of`."""
    overall: dict[str, _Histogram] = defaultdict(_Histogram)
    patient_rows = []
    for patient, names in names_by_patient.items():
        of_patient: dict[str, _Histogram] = defaultdict(_Histogram)
        for name in names:
            group = results.file["recordings"][name]
            if results.holds(group, label):
                _count_series(results.series(group, label), of_patient, quality_of[name])
        patient_rows += [{"patient": patient} | row for row in _summarise_states(of_patient)]
        for state, histogram in of_patient.items():
            overall[state].merge(histogram)
    return _Distribution(quantity, _summarise_states(overall), patient_rows)


def _draw_distribution(distribution: _Distribution) -> "Figure":
    """Draw a group of boxes for all patients together and for each, with a box for each state."""
    rows_by_patient = defaultdict(list)
    for row in distribution.by_patient_and_state:
        rows_by_patient[row["patient"]].append(row)
    names = list(rows_by_patient)[:MAX_PATIENTS]
    groups = [distribution.by_state]
    if len(names) > 1:  # the boxes of a lone patient are those of all
        groups += [rows_by_patient[patient] for patient in names]
        names = ["all", *names]

    figure, axes = drawing.new_figure(min(11, 5 + 0.7 * len(groups)), 4)
    states = [row["state"] for row in distribution.by_state]
    handles = []
    for number, state in enumerate(states):
        offset = 0.8 * ((number + 0.5) / len(states) - 0.5)
        boxes = {}
        for position, rows in enumerate(groups):
            for row in rows:
                if row["state"] == state:
                    boxes[position + offset] = [row[name] for name in PERCENTILE_NAMES]
        colour = drawing.STATE_COLOURS[state]
        handles.append(drawing.draw_boxes(axes, boxes, colour, width=0.7 / len(states)))

    drawing.label_ticks(axes.xaxis, names, rotation=60 if len(groups) > 8 else 0)
    axes.set(xlabel="patient", ylabel=distribution.quantity, xlim=(-0.6, len(groups) - 0.4))
    figure.legend(handles, states, loc="outside upper center", ncols=len(states), frameon=False)
    return figure


def _list_settings(settings: Mapping[str, Any]) -> list[Row]:
    """Return a row for each estimator, and then for each other setting that is set."""
    others = [(name, value) for name, value in settings.items() if name != "estimators"]
    return [
        {"setting": name, "value": json.dumps(value, ensure_ascii=False)}
        for name, value in [*settings["estimators"].items(), *others]
        if value
    ]


class _Report:
    """Reads all that the page shows from an open results file, and then lays the page out."""

    def __init__(self, results: read.Results) -> None:
        self._results = results
        self._names_by_patient: dict[str, list[str]] = defaultdict(list)
        self._notes = Counter[str]()
        self._recordings: list[Row] = []
        for name, group in results.recordings():
            self._names_by_patient[group.attrs["patient"]].append(name)
            self._notes.update(read.read_notes(group))
            hours = float(group.attrs["duration_s"]) / 3600
            n_seizures = len(read.read_seizures(group))
            self._recordings.append({"recording": name, "hours": hours, "seizures": n_seizures})

        self._quality_of: dict[str, _Quality] = defaultdict(_Quality)
        self._distributions: dict[str, _Distribution] = {}
        self._not_shown = []
        for stored_label, description in results.settings["estimators"].items():
            label = results.series_names(stored_label)[0]  # of its first series, if it has several
            if len(self._distributions) == MAX_ESTIMATORS:
                self._not_shown.append(label)
                continue
            quantity = drawing.format_quantity(label, description["estimator"])
            self._distributions[label] = _read_distribution(
                results, self._names_by_patient, label, quantity, self._quality_of
            )

    def add_overview(self, page: Page) -> None:
        """Add any warnings, and the totals."""
        results = self._results
        if not results.is_complete:
            page.paragraph(
                "The run was stopped before its end. Run the same command again to finish it."
            )
        for note in results.revision_notes(results.series_names(), dict(results.recordings())):
            page.paragraph(f"{note}.", strong=True)
        totals = {
            "processed": len(self._recordings),
            "skipped": len(results.failed()),
            "patients": len(self._names_by_patient),
            "hours": sum(row["hours"] for row in self._recordings),
            "seizures": sum(row["seizures"] for row in self._recordings),
            **_summarise_quality(self._quality_of.values()),
            "backend": results.file.attrs["backend"],
        }
        page.table([totals])

    def add_distributions(self, page: Page) -> None:
        """Add a section for each estimator."""
        page.paragraph(
            "A channel's window is mostly flat when over half of its samples repeat the one "
            "before. The distributions leave out such windows, and those marked bad. "
            "Whiskers span percentiles 5 to 95."
        )
        for label, distribution in self._distributions.items():
            page.heading(label)
            page.table(distribution.by_state)
            if not distribution.by_state:
                continue
            figure = _draw_distribution(distribution)
            page.picture(render_figure(figure), f"{label} by patient and state")
            if len(self._names_by_patient) > 1:
                page.table(distribution.by_patient_and_state)
        if self._not_shown:
            page.paragraph(f"Not shown: {', '.join(self._not_shown)}.")

    def add_details(self, page: Page) -> None:
        """Add the lists of failures, notes, recordings and settings."""
        page.heading("Skipped recordings")
        failed = self._results.failed()
        page.table([{"recording": name, "reason": reason} for name, reason in failed.items()])

        page.heading("Notes")
        page.table(
            [{"recordings": count, "note": note} for note, count in self._notes.most_common()]
        )

        page.heading("Processed recordings")
        rows = []
        for row in self._recordings:
            rows.append(row | _summarise_quality([self._quality_of[row["recording"]]]))
        page.table(rows)

        page.heading("Settings")
        page.table(_list_settings(self._results.settings))


def write_report(path: Path, output: Path) -> None:
    """Write the page about the results file at `path`."""
    page = Page(f"Report on {path.name}")
    with read.open_for_reading(path) as results:
        report = _Report(results)
        report.add_overview(page)
        report.add_distributions(page)
        report.add_details(page)
    page.save(output)
