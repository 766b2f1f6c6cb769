"""The seizures that have enough signal around their onset, for the trend and onset studies."""

from typing import NamedTuple

import numpy as np

from gpufd._checks import positive
from gpufd._results.read import Series
from gpufd.studies._study import Study


class Course(NamedTuple):
    times: np.ndarray  # of each window's middle, from the onset
    values: np.ndarray  # (row, window)
    ictal: np.ndarray  # wholly within the seizure
    normal: np.ndarray  # clear of every seizure


class Seizure(NamedTuple):
    recording: str
    onset: float
    offset: float
    span: tuple[float, float]

    def course(self, series: Series) -> Course:
        windows = series.between(*self.span)
        start, end = series.edges(windows)
        ictal = (start >= self.onset - 1e-6) & (end <= self.offset + 1e-6)
        normal = series.states(windows) != "ictal"
        return Course((start + end) / 2 - self.onset, series.trusted_values(windows), ictal, normal)

    def describe(self) -> dict[str, object]:
        return {"recording": self.recording, "onset_s": self.onset, "offset_s": self.offset}


def sides(span: float, after: float | None) -> tuple[float, float]:
    return positive("span", span), positive("after", span if after is None else after)


def eligible(study: Study, before: float, after: float) -> list[Seizure]:
    found, roomiest = [], 0.0
    for entry in study.corpus.entries:
        name = entry.source.name
        if not entry.seizures:
            study.leave_out(name, "not annotated" if entry.seizures is None else "no seizure")
        for onset, offset in entry.seizures or []:
            room = onset, entry.end_s - onset
            roomiest = max(roomiest, min(room))
            if np.isnan(offset):
                study.leave_out(name, f"the seizure at {onset:g} s has no end")
            elif room[0] >= before and room[1] >= after:
                found.append(Seizure(name, onset, offset, (onset - before, onset + after)))
            else:
                has = f"{room[0]:g} s before it and {room[1]:g} s after"
                study.leave_out(name, f"the onset at {onset:g} s has only {has}")
    if not found:
        remedy = f"give a --span of at most {roomiest:g}" if roomiest else "give annotated seizures"
        study.give_up(f"no onset has {before:g} s before it and {after:g} s after: {remedy}")
    return found
