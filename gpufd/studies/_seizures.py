"""The seizures that have enough signal around their onset, for the trend and onset studies."""

from typing import NamedTuple

import numpy as np

from gpufd._readers.finding.catalogue import Entry
from gpufd._results.series import Series
from gpufd._utils.checks import check_positive
from gpufd.studies._study import Study

TO_THE_END = "end"  # in place of the seconds after an onset
After = float | str
NONE_SUITS = "give recordings with annotated seizures, and with signal before their onsets"


class Course(NamedTuple):
    edges: np.ndarray  # (start and end, window)
    times: np.ndarray  # of each window's middle, from the onset
    values: np.ndarray  # (row, window)
    ictal: np.ndarray  # wholly within the seizure
    normal: np.ndarray  # clear of every seizure


class Seizure(NamedTuple):
    entry: Entry
    onset: float
    offset: float
    span: tuple[float, float]
    clear: tuple[float, float]  # from the end of the seizure before to the onset of the next

    @property
    def recording(self) -> str:
        return self.entry.source.name

    @property
    def seconds_in_span(self) -> float:
        return min(self.offset, self.span[1]) - self.onset

    def apart(self) -> "Seizure":
        """With only the part of its span that is nearer to it than to another seizure."""
        first, last = (self.clear[0] + self.onset) / 2, (self.offset + self.clear[1]) / 2
        return self._replace(span=(max(self.span[0], first), min(self.span[1], last)))

    def course(self, series: Series) -> Course:
        windows = series.between(*self.span)
        start, end = edges = np.array(series.edges(windows))
        ictal = (start >= self.onset - 1e-6) & (end <= self.offset + 1e-6)
        normal, times = series.states(windows) != "ictal", (start + end) / 2 - self.onset
        return Course(edges, times, series.trusted_values(windows), ictal, normal)

    def describe(self) -> dict[str, object]:
        times = {"onset_s": self.onset, "offset_s": self.offset}
        return {"recording": self.recording, **times, "patient": self.entry.labels.patient.person}


def sides(span: float, after: After | None) -> tuple[float, After]:
    if isinstance(after, str) and after == TO_THE_END:
        return check_positive("span", span), TO_THE_END
    return check_positive("span", span), check_positive(
        'after, unless "end",', span if after is None else after
    )


def in_words(before: float, after: After) -> str:
    until = "the seizure's end" if after == TO_THE_END else f"{after:g} s after"
    return f"from {before:g} s before each onset to {until}"


def eligible(study: Study, before: float, after: After) -> list[Seizure]:
    found, roomiest = [], 0.0
    for entry in study.corpus.entries:
        name, every = entry.source.name, sorted(entry.seizures or [])
        if not every:
            study.leave_out(name, "not annotated" if entry.seizures is None else "no seizure")
        for i, (onset, offset) in enumerate(every):
            room = onset, entry.labels.end_s - onset
            wanted = min(offset - onset, room[1]) if isinstance(after, str) else after
            roomiest = max(roomiest, onset if isinstance(after, str) else min(room))
            if np.isnan(offset):
                study.leave_out(name, f"the seizure at {onset:g} s has no end")
            elif room[0] >= before and room[1] >= wanted:
                last = np.nanmax([-np.inf, *np.ravel(every[:i])])
                clear = last, min((each[0] for each in every[i + 1 :]), default=np.inf)
                found.append(Seizure(entry, onset, offset, (onset - before, onset + wanted), clear))
            else:
                has = f"{room[0]:g} s before it and {room[1]:g} s after"
                study.leave_out(name, f"the onset at {onset:g} s has only {has}")
    if not found:
        remedy = f"give a --span of at most {roomiest:g}" if roomiest else NONE_SUITS
        study.give_up(f"no seizure has signal {in_words(before, after)}: {remedy}")
    return found
