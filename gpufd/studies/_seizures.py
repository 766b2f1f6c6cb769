"""Finds the seizures that have enough signal around their onset, for trend and onset.

Times are in seconds from the start of the recording, unless they are said to be from the onset.
"""

from typing import NamedTuple

import numpy as np

from gpufd._plotting.pages import Row
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels.persons import find_person
from gpufd._results.series import Series
from gpufd._utils.checks import check_positive
from gpufd.studies._study import Study

TO_THE_END = "end"  # what a user may give in place of the seconds after an onset
After = float | str
TOLERANCE_S = 1e-6  # for the rounding of a window's edges


class AroundOnset(NamedTuple):
    """How much signal is studied on each side of an onset."""

    before: float  # in seconds
    after: After  # in seconds, or TO_THE_END

    def in_words(self) -> str:
        """Return a phrase such as "from 30 s before each onset to the seizure's end"."""
        until = "the seizure's end" if self.after == TO_THE_END else f"{self.after:g} s after"
        return f"from {self.before:g} s before each onset to {until}"


class Course(NamedTuple):
    """A measure's values against time, in the windows around one seizure."""

    edges: np.ndarray  # (2, n_windows): the starts and the ends
    times: np.ndarray  # of each window's middle, from the onset
    values: np.ndarray  # (n_channels or n_components, n_windows)
    is_ictal: np.ndarray  # whether each window is wholly within the seizure
    is_normal: np.ndarray  # whether it is clear of every seizure

    def select(self, mask: np.ndarray) -> "Course":
        """Return a copy that has only the windows where the mask is true."""
        return Course(*(field[..., mask] for field in self))


class Seizure(NamedTuple):
    """One seizure, with the span of its recording that is studied."""

    entry: Entry
    onset: float
    offset: float
    span: tuple[float, float]
    previous_offset: float  # the end of the seizure before, or minus infinity
    next_onset: float  # the start of the seizure after, or infinity

    @property
    def recording(self) -> str:
        """The name of its recording."""
        return self.entry.source.name

    @property
    def patient(self) -> str:
        """The name of the person who had it."""
        return find_person(self.entry.labels)

    @property
    def seconds_in_span(self) -> float:
        """How much of the seizure lies within the span."""
        return min(self.offset, self.span[1]) - self.onset

    def trim_to_neighbours(self) -> "Seizure":
        """Return the seizure with its span cut short half-way to any other seizure."""
        start = max(self.span[0], (self.previous_offset + self.onset) / 2)
        end = min(self.span[1], (self.offset + self.next_onset) / 2)
        return self._replace(span=(start, end))

    def read_course(self, series: Series) -> Course:
        """Return a series' values against time, in the windows that lie in the seizure's span."""
        windows = series.between(*self.span)
        edges = np.array(series.edges(windows))
        starts, ends = edges
        return Course(
            edges=edges,
            times=(starts + ends) / 2 - self.onset,
            values=series.trusted_values(windows),
            is_ictal=(starts >= self.onset - TOLERANCE_S) & (ends <= self.offset + TOLERANCE_S),
            is_normal=series.states(windows) != "ictal",
        )

    def describe(self) -> Row:
        """Return the columns that identify the seizure in a table."""
        return {
            "recording": self.recording,
            "onset_s": self.onset,
            "offset_s": self.offset,
            "patient": self.patient,
        }


def check_span(span: float, after: After | None) -> AroundOnset:
    """Check the options `span` and `after`, the second of which defaults to the first."""
    before = check_positive("span", span)
    if isinstance(after, str) and after == TO_THE_END:
        return AroundOnset(before, TO_THE_END)
    seconds_after = span if after is None else after
    return AroundOnset(before, check_positive('after, unless "end",', seconds_after))


def find_seizures(study: Study, around: AroundOnset) -> list[Seizure]:
    """Return the seizures with enough signal, and list the others. Give up if there are none."""
    seizures = []
    longest_possible_span = 0.0
    for entry in study.corpus.entries:
        name = entry.source.name
        annotated = sorted(entry.seizures or [])
        if not annotated:
            study.leave_out(name, "not annotated" if entry.seizures is None else "no seizure")
        for i, (onset, offset) in enumerate(annotated):
            available_after = entry.labels.end_s - onset
            if isinstance(around.after, str):  # TO_THE_END
                needed_after = min(offset - onset, available_after)
                possible_span = onset
            else:
                needed_after = around.after
                possible_span = min(onset, available_after)
            longest_possible_span = max(longest_possible_span, possible_span)

            if np.isnan(offset):
                study.leave_out(name, f"the seizure at {onset:g} s has no end")
            elif onset >= around.before and available_after >= needed_after:
                span = onset - around.before, onset + needed_after
                # An earlier seizure with no end counts by its onset.
                previous_offset = np.nanmax([-np.inf, *np.ravel(annotated[:i])])
                next_onset = min((later for later, _ in annotated[i + 1 :]), default=np.inf)
                seizures.append(Seizure(entry, onset, offset, span, previous_offset, next_onset))
            else:
                available = f"{onset:g} s before it and {available_after:g} s after"
                study.leave_out(name, f"the onset at {onset:g} s has only {available}")

    if not seizures:
        remedy = "give recordings with annotated seizures, and with signal before their onsets"
        if longest_possible_span:
            remedy = f"give a --span of at most {longest_possible_span:g}"
        study.give_up(f"no seizure has signal {around.in_words()}: {remedy}")
    return seizures
