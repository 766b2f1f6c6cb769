"""Finds where D is lowest around each seizure, and sums that up over the seizures."""

from typing import NamedTuple

import numpy as np

from gpufd._plotting.drawing import finite_mean
from gpufd._plotting.pages import Row
from gpufd._results.series import Series
from gpufd.studies._seizures import TOLERANCE_S, Seizure


class Trough(NamedTuple):
    """The lowest D of the roughest component around one seizure."""

    seizure: Seizure
    method: str
    component: int  # the row of highest mean D
    component_name: str
    window_s: float
    times: np.ndarray  # of the windows that have a value, in seconds from the onset
    values: np.ndarray
    mean_before: float
    mean_in_seizure: float
    is_at_onset: bool  # whether it is within one window's length of the onset
    chance: float  # of that, for a trough at a random time
    chance_by_a_step: float  # of that, if D were evenly low throughout the seizure

    @property
    def time_s(self) -> float:
        """When D is lowest, from the onset."""
        return self.times[self.values.argmin()]

    def as_row(self) -> Row:
        """Return its row of seizures.csv."""
        return self.seizure.describe() | {
            "method": self.method,
            "component": self.component_name,
            "before": self.mean_before,
            "in_seizure": self.mean_in_seizure,
            "trough": self.values.min(),
            "trough_s": self.time_s,
            "at_onset": self.is_at_onset,
            "chance": self.chance,
            "chance_by_a_step": self.chance_by_a_step,
            "neighbour": bool(self.seizure.trim_to_neighbours().span != self.seizure.span),
        }


class MethodResult(NamedTuple):
    """One method's troughs, in brief. The fields are the columns of methods.csv."""

    method: str
    seizures: int
    median_trough_s: float
    share_at_onset: float
    share_by_chance: float
    share_by_a_step: float
    mean_change: float  # D in the seizure minus D before it
    share_falling: float


def find_trough(seizure: Seizure, method: str, series: Series) -> Trough | None:
    """Return a seizure's trough, or None unless there are values on both sides of the onset.

    The trough is the lowest D of the component or channel whose mean D is highest.
    """
    course = seizure.trim_to_neighbours().read_course(series)
    component_means = finite_mean(course.values, axis=1)
    roughest = int(np.nan_to_num(component_means, nan=-np.inf).argmax())
    has_value = np.isfinite(course.values[roughest])
    times = course.times[has_value]
    values = course.values[roughest, has_value]
    is_before = times < 0
    if not is_before.any() or is_before.all():
        return None

    is_baseline = is_before & course.is_normal[has_value]
    if not is_baseline.any():
        is_baseline = is_before
    window_s = series.group.attrs["window_s"]
    is_near_onset = abs(times) <= window_s
    lowest = values.argmin()
    # If D is evenly low in the seizure, its lowest window is any of those there, and never another.
    is_inside = ~is_before & (course.edges[1, has_value] <= seizure.offset + TOLERANCE_S)
    return Trough(
        seizure=seizure,
        method=method,
        component=roughest,
        component_name=series.names()[roughest],
        window_s=window_s,
        times=times,
        values=values,
        mean_before=values[is_baseline].mean(),
        mean_in_seizure=finite_mean(course.values[roughest, course.is_ictal]),
        is_at_onset=is_near_onset[lowest],
        chance=is_near_onset.mean(),
        chance_by_a_step=is_near_onset[is_inside == is_inside[lowest]].mean(),
    )


def summarise_method(method: str, troughs: list[Trough]) -> MethodResult:
    """Sum up one method's troughs over the seizures."""
    before = np.array([trough.mean_before for trough in troughs])
    in_seizure = np.array([trough.mean_in_seizure for trough in troughs])
    changes = in_seizure - before
    return MethodResult(
        method=method,
        seizures=len(troughs),
        median_trough_s=np.median([trough.time_s for trough in troughs]),
        share_at_onset=np.array([trough.is_at_onset for trough in troughs]).mean(),
        share_by_chance=np.array([trough.chance for trough in troughs]).mean(),
        share_by_a_step=np.array([trough.chance_by_a_step for trough in troughs]).mean(),
        mean_change=finite_mean(changes),
        share_falling=finite_mean(np.where(np.isnan(changes), np.nan, changes < 0)),
    )
