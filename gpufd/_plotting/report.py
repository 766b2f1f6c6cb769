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

MAX_FIGURES = 60  # further series get their table alone
MAX_PATIENTS = 40  # in a figure
MAX_EVENTS = 12
NO_EVENT = "(no event)"
OTHER_EVENTS = "(other events)"
PERCENTILE_NAMES = ("5%", "25%", "median", "75%", "95%")
BINS_PER_UNIT = 2**12  # of a value's binary fraction, so that it is rounded by under 0.03%


class _Histogram:
    """A fine histogram of values at any scale, since a corpus has too many to keep."""

    def __init__(self) -> None:
        self.counts = Counter[float]()  # by the middle of the bin
        self.total = 0.0

    def add(self, values: np.ndarray) -> None:
        """Count those of the values that are finite."""
        values = values[np.isfinite(values)]
        fractions, exponents = np.frexp(values)
        middles = np.ldexp(np.rint(fractions * BINS_PER_UNIT) / BINS_PER_UNIT, exponents)
        bins, counts = np.unique(middles, return_counts=True)
        self.counts.update(dict(zip(bins.tolist(), counts.tolist(), strict=True)))
        self.total += values.sum(dtype=float)

    def merge(self, other: "_Histogram") -> None:
        self.counts.update(other.counts)
        self.total += other.total

    def summarise(self) -> Row:
        """Return the number of values, their mean, and their percentiles as NumPy defines them."""
        middles, counts = np.array(sorted(self.counts.items())).T
        n_values = int(counts.sum())
        ranks = np.multiply(drawing.PERCENTILES, n_values - 1)
        below = middles[counts.cumsum().searchsorted(np.floor(ranks), side="right")]
        above = middles[counts.cumsum().searchsorted(np.ceil(ranks), side="right")]
        percentiles = below + (above - below) * (ranks % 1)
        row = {"values": n_values, "mean": self.total / n_values}
        return row | dict(zip(PERCENTILE_NAMES, percentiles.tolist(), strict=True))


class _Split(NamedTuple):
    """What the distributions are split by."""

    column: str  # "state" or "event"
    levels: list[str]

    def label_windows(self, series: Series, block: slice) -> np.ndarray:
        """Return the level of each of these windows."""
        if self.column == "state":
            return series.states(block)
        events = series.events(block)
        others = np.where(events == "", NO_EVENT, OTHER_EVENTS)
        return np.where(np.isin(events, self.levels), events, others)

    def colour(self, level: str) -> str:
        """Return a level's colour: a state's own, grey for no or other events, or by position."""
        if self.column == "state":
            return drawing.STATE_COLOURS[level]
        if level in (NO_EVENT, OTHER_EVENTS):
            return drawing.GREY
        return drawing.pick_colour(self.levels.index(level))


def _choose_split(results: read.Results) -> _Split:
    """Split by state if there are seizures or no events, and otherwise by the commonest events."""
    events = Counter[str]()
    for _, group in results.recordings():
        if len(read.read_seizures(group)):
            return _Split("state", list(STATES))
        for label in results.settings["estimators"]:
            name = results.series_names(label)[0]
            if results.holds(group, name):
                series = results.series(group, name)
                if not {"ictal", "preictal", "postictal"}.isdisjoint(series.states()):
                    return _Split("state", list(STATES))
                events.update(series.events())
    del events[""]
    if not events:
        return _Split("state", list(STATES))
    commonest = sorted(name for name, _ in events.most_common(MAX_EVENTS))
    return _Split("event", [*commonest, OTHER_EVENTS, NO_EVENT])


@dataclass
class _Quality:
    """Counts of a recording's windows and values, over all estimators and channels."""

    n_windows: int = 0
    n_flat: int = 0
    n_values: int = 0
    n_unused: int = 0  # values that are flat, marked bad or NaN


class _Distribution(NamedTuple):
    """The tables of one series' values."""

    quantity: str
    is_power: bool
    by_level: list[Row]
    by_patient_and_level: list[Row]


def _percentage(part: int, whole: int) -> float | None:
    """Return a percentage to two decimals, or None if the whole is 0."""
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


def _summarise_levels(histograms: Mapping[str, _Histogram], split: _Split) -> list[Row]:
    """Return a row for each level that has values, in order."""
    rows = []
    for level in split.levels:
        if level in histograms and histograms[level].counts:
            rows.append({split.column: level} | histograms[level].summarise())
    return rows


def _count_series(
    series: Series, split: _Split, histograms: dict[str, _Histogram], quality: _Quality
) -> None:
    """Add one recording's values to the histogram of each level, and count them in `quality`."""
    for block in series.blocks():
        values = series.trusted_values(block)
        is_flat = series.mostly_flat(block)
        quality.n_windows += is_flat.size
        quality.n_flat += int(is_flat.sum())
        quality.n_values += values.size
        quality.n_unused += int(np.isnan(values).sum())
        levels = split.label_windows(series, block)
        for level in set(levels):
            histograms[level].add(values[:, levels == level])


def _read_distribution(
    results: read.Results,
    names_by_patient: Mapping[str, list[str]],
    label: str,
    split: _Split,
    quality_of: Mapping[str, _Quality],
) -> _Distribution:
    """Read one series' values, and add to the counts of each recording in `quality_of`."""
    overall: dict[str, _Histogram] = defaultdict(_Histogram)
    patient_rows = []
    series = None
    for patient, names in names_by_patient.items():
        of_patient: dict[str, _Histogram] = defaultdict(_Histogram)
        for name in names:
            group = results.file["recordings"][name]
            if results.holds(group, label):
                series = results.series(group, label)
                _count_series(series, split, of_patient, quality_of[name])
        patient_rows += [{"patient": patient} | x for x in _summarise_levels(of_patient, split)]
        for level, histogram in of_patient.items():
            overall[level].merge(histogram)
    if series is None:
        return _Distribution(label, is_power=False, by_level=[], by_patient_and_level=[])
    return _Distribution(
        quantity=drawing.format_quantity(label, series),
        is_power=series.estimator == "band_power",
        by_level=_summarise_levels(overall, split),
        by_patient_and_level=patient_rows,
    )


def _draw_distribution(distribution: _Distribution, split: _Split) -> "Figure":
    """Draw a group of boxes for all patients together and for each, with a box for each level."""
    rows_by_patient = defaultdict(list)
    for row in distribution.by_patient_and_level:
        rows_by_patient[row["patient"]].append(row)
    names = list(rows_by_patient)[:MAX_PATIENTS]
    groups = [distribution.by_level]
    if len(names) > 1:  # the boxes of a lone patient are those of all
        groups += [rows_by_patient[patient] for patient in names]
        names = ["all", *names]

    figure, axes = drawing.new_figure(min(11, 6 + 0.7 * len(groups)), 4)
    levels = [row[split.column] for row in distribution.by_level]
    handles = []
    for number, level in enumerate(levels):
        offset = 0.8 * ((number + 0.5) / len(levels) - 0.5)
        boxes = {}
        for position, rows in enumerate(groups):
            for row in rows:
                if row[split.column] == level:
                    boxes[position + offset] = [row[name] for name in PERCENTILE_NAMES]
        handles.append(drawing.draw_boxes(axes, boxes, split.colour(level), 0.7 / len(levels)))

    if distribution.is_power and all(row["5%"] > 0 for row in distribution.by_patient_and_level):
        axes.set_yscale("log")
    drawing.label_ticks(axes.xaxis, names, rotation=60 if len(groups) > 8 else 0)
    axes.set(xlabel="patient", ylabel=distribution.quantity, xlim=(-0.6, len(groups) - 0.4))
    labels = [f" {drawing.escape_text(level)}" for level in levels]
    figure.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False)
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
        self._split = _choose_split(results)
        self._distributions = {
            label: _read_distribution(
                results, self._names_by_patient, label, self._split, self._quality_of
            )
            for label in results.series_names()
        }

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
        """Add a section for each series."""
        page.paragraph(
            "A channel's window is mostly flat when over half of its samples repeat the one "
            "before. The distributions leave out such windows, and those marked bad. "
            "Whiskers span percentiles 5 to 95."
        )
        for number, (label, distribution) in enumerate(self._distributions.items()):
            page.heading(label)
            page.table(distribution.by_level)
            if not distribution.by_level or number >= MAX_FIGURES:
                continue
            figure = _draw_distribution(distribution, self._split)
            page.picture(render_figure(figure), f"{label} by patient and {self._split.column}")
            if len(self._names_by_patient) > 1:
                page.table(distribution.by_patient_and_level)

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
