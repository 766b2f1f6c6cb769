"""Gathers each patient's windows in the order of time, and marks them preictal or interictal."""

import math
import statistics
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpufd._pipeline.corpus.values import Features
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels.persons import find_person
from gpufd._readers.labels.timeline import StateLimits
from gpufd._results.series import Series
from gpufd.studies._preictal.daily_rhythm import order_in_time
from gpufd.studies._preictal.statistics import MIN_TEST_WINDOWS, NULL_WINDOWS, StateWindows
from gpufd.studies._study import Study

# The paper's three methods, and the estimator of each.
METHODS = {"eigen": "eigen_wavelet", "univariate": "wavelet_hurst", "cross": "cross_wavelet"}
MIN_PREICTAL = MIN_TEST_WINDOWS
MIN_INTERICTAL = NULL_WINDOWS + MIN_TEST_WINDOWS


class PatientWindows(NamedTuple):
    """A patient's windows that are clear of seizures and their aftermath, in the order of time."""

    name: str
    person: str  # who may be several patients, each with a timeline
    values: dict[str, np.ndarray]  # by method, as (n_windows, n_components)
    component_names: dict[str, list[str]]  # by method
    recording: np.ndarray  # of each window, as a number
    times: np.ndarray  # in seconds, or NaN
    is_preictal: np.ndarray
    is_interictal: np.ndarray

    def split_by_state(self, values: np.ndarray) -> tuple[StateWindows, StateWindows]:
        """Return the preictal and the interictal ones among these values of its windows."""
        return (
            StateWindows(values[self.is_preictal], self.recording[self.is_preictal]),
            StateWindows(values[self.is_interictal], self.recording[self.is_interictal]),
        )


class _States(NamedTuple):
    """The states of one recording's windows."""

    is_preictal: np.ndarray
    is_interictal: np.ndarray
    is_clear: np.ndarray  # of any seizure and its aftermath
    # Whether the preictal windows lead to a seizure in a later file. This file and the next then
    # count as one recording, since they share a seizure.
    continues: bool


def collect_patients(study: Study, features: Features, by_file: bool) -> list[PatientWindows]:
    """Return the patients who have enough windows of both states, and list what is left out.

    With `by_file`, states are the paper's, which take no account of the patient's other files.
    """
    entries_by_patient = defaultdict(list)
    for entry in study.corpus.entries:
        if entry.source.name in features:
            entries_by_patient[entry.labels.patient.person].append(entry)

    patients = []
    for name, entries in entries_by_patient.items():
        patient, contributes = _join_recordings(study, name, entries, features, by_file)
        n_preictal = patient.is_preictal.sum()
        n_interictal = patient.is_interictal.sum()
        if n_preictal < MIN_PREICTAL or n_interictal < MIN_INTERICTAL:
            counts = f"{n_preictal} preictal and {n_interictal} interictal windows"
            for recording in contributes:
                study.leave_out(recording, f"{name} has only {counts} that are not flat")
            continue
        patients.append(patient)
        for recording, has_windows in contributes.items():
            if not has_windows:
                reason = "it has no preictal or interictal window that is not flat"
                study.leave_out(recording, reason)
    return patients


def _list_components(series: dict[str, Series]) -> dict[str, list[str]]:
    """Return the names of one recording's channels or components, by method."""
    return {method: series[estimator].names() for method, estimator in METHODS.items()}


def _join_recordings(
    study: Study, name: str, entries: list[Entry], features: Features, by_file: bool
) -> tuple[PatientWindows, dict[str, bool]]:
    """Join the usable windows of those recordings that have the patient's usual channels and rate.

    With them comes whether each of those recordings has a window of either state.
    """
    entries, starts = order_in_time(entries)
    layouts = [_list_components(features[entry.source.name]) for entry in entries]
    usual_layout = max(layouts, key=layouts.count)
    rates = [features[entry.source.name][METHODS["eigen"]].rate for entry in entries]
    usual_rate = statistics.mode(
        x for x, layout in zip(rates, layouts, strict=True) if layout == usual_layout
    )
    pieces = []
    contributes = {}
    number = 0
    for entry, start, layout, rate in zip(entries, starts, layouts, rates, strict=True):
        recording = entry.source.name
        if layout != usual_layout:
            study.leave_out(recording, "its channels differ from most of the patient's recordings")
            continue
        if not math.isclose(rate, usual_rate, rel_tol=0.01):  # the octaves would be other bands
            study.leave_out(recording, "its rate differs from most of the patient's recordings")
            continue
        series = {method: features[recording][estimator] for method, estimator in METHODS.items()}
        values = {method: series[method].trusted_values().T for method in METHODS}
        states = _find_states(entry, series["eigen"], study.corpus.state_limits, by_file)
        has_state = states.is_preictal | states.is_interictal
        has_values = np.isfinite(np.hstack(list(values.values()))).all(axis=1)
        usable = has_values & (has_state | states.is_clear)
        window_starts, _ = series["eigen"].edges()
        piece = PatientWindows(
            name=name,
            person=find_person(entry.labels),
            values={method: values[method][usable] for method in METHODS},
            component_names=layout,
            recording=np.full(usable.sum(), number),
            times=(start + window_starts)[usable],
            is_preictal=states.is_preictal[usable],
            is_interictal=states.is_interictal[usable],
        )
        pieces.append(piece)
        contributes[recording] = (usable & has_state).any()
        if not states.continues:
            number += 1
    return _concatenate(pieces), contributes


def _concatenate(pieces: list[PatientWindows]) -> PatientWindows:
    """Join one patient's recordings end to end."""
    values = {}
    for method in METHODS:
        values[method] = np.concatenate([piece.values[method] for piece in pieces])
    return pieces[0]._replace(
        values=values,
        recording=np.concatenate([piece.recording for piece in pieces]),
        times=np.concatenate([piece.times for piece in pieces]),
        is_preictal=np.concatenate([piece.is_preictal for piece in pieces]),
        is_interictal=np.concatenate([piece.is_interictal for piece in pieces]),
    )


def _find_states(entry: Entry, series: Series, limits: StateLimits, by_file: bool) -> _States:
    """Return the states of a recording's windows, from their distances to the seizures.

    With `by_file`, the rule is the paper's: a preictal window lies in its seizure's file, and every
    window of a file with no seizure is interictal.
    """
    until_next_s, since_last_s = series.distances()
    _, ends = series.edges()
    is_seizure_free = ~np.isin(series.states(), ("ictal", "unlabelled"))
    is_next_in_file = ends + until_next_s <= entry.labels.end_s
    is_before_onset = is_seizure_free & (until_next_s < limits.preictal)
    is_clear = is_seizure_free & (since_last_s >= limits.postictal)
    if by_file:
        return _States(
            is_preictal=is_before_onset & is_next_in_file,
            is_interictal=is_seizure_free & (entry.seizures == []),
            is_clear=is_clear,
            continues=False,
        )
    is_preictal = is_before_onset & is_clear
    is_far = np.minimum(until_next_s, since_last_s) >= limits.interictal
    return _States(
        is_preictal=is_preictal,
        is_interictal=is_seizure_free & is_far & (until_next_s >= limits.preictal),
        is_clear=is_clear,
        continues=bool((is_preictal & ~is_next_in_file).any()),
    )
