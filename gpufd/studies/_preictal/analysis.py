"""Runs the preictal study's tests and alarms on one patient."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

from gpufd._plotting.drawing import finite_mean
from gpufd._plotting.pages import Row
from gpufd.studies._preictal import daily_rhythm, statistics
from gpufd.studies._preictal.patients import METHODS, MIN_PREICTAL, PatientWindows
from gpufd.studies._preictal.statistics import ALPHA, Roc

# Alarms and splits go by the names that make up the columns, as in auc_distance_recording.
ALARMS = {"auc": statistics.papers_alarm, "auc_distance": statistics.distance_alarm}
SPLITS = {"random": "split at random", "recording": "split by recording"}

Rocs = dict[tuple[str, str], Roc]  # by alarm and split. A split that is not possible has none


class MethodAnalysis(NamedTuple):
    """What one method shows in one patient. Each array has a value for each component."""

    patient: PatientWindows
    method: str
    p: np.ndarray  # by the paper's test
    adjusted_p: np.ndarray  # the same, adjusted for the false discovery rate
    robust_p: np.ndarray  # by recording and by shift
    smallest_possible_p: float  # by recording
    rocs: Rocs

    @property
    def n_significant(self) -> int:
        """The number of components that differ by the paper's test."""
        return (self.adjusted_p <= ALPHA).sum()

    @property
    def n_robustly_significant(self) -> int:
        """The number of components that differ both by recording and by shift."""
        return (self.robust_p <= ALPHA).sum()

    def area(self, alarm: str, split: str) -> float:
        """Return the area under an ROC curve, or NaN if the split was not possible."""
        roc = self.rocs.get((alarm, split))
        return roc.area if roc else np.nan

    def as_row(self) -> Row:
        """Return its row of patients.csv."""
        row: Row = {
            "patient": self.patient.name,
            "method": self.method,
            "preictal_windows": self.patient.is_preictal.sum(),
            "interictal_windows": self.patient.is_interictal.sum(),
            "components": len(self.p),
            "significant": self.n_significant,
            "significant_by_recording": self.n_robustly_significant,
            "daily_rhythm_removed": daily_rhythm.can_fit_daily_rhythm(self.patient.times),
            "least_p": self.smallest_possible_p,
            "score": statistics.compute_score(self.p),
        }
        for split, alarm in product(SPLITS, ALARMS):
            roc = self.rocs.get((alarm, split))
            row[f"{alarm}_{split}"] = self.area(alarm, split)
            row[f"{alarm}_{split}_from"] = roc.low if roc else np.nan
            row[f"{alarm}_{split}_to"] = roc.high if roc else np.nan
        return row

    def component_rows(self) -> list[Row]:
        """Return its rows of components.csv."""
        return [
            {
                "patient": self.patient.name,
                "method": self.method,
                "component": i + 1,
                "name": name,
                "p": self.p[i],
                "adjusted_p": self.adjusted_p[i],
                "p_by_recording": self.robust_p[i],
            }
            for i, name in enumerate(self.patient.component_names[self.method])
        ]


PatientAnalysis = dict[str, MethodAnalysis]  # by method


def analyse_patient(
    patient: PatientWindows, repeats: int, rng: np.random.Generator
) -> PatientAnalysis:
    """Test each method's components, and draw `repeats` splits for its ROC curves."""
    rocs = _compute_rocs(patient, repeats, rng)
    analysis = {}
    for method in METHODS:
        preictal, interictal = patient.split_by_state(patient.values[method])
        p = statistics.p_by_rank_sum(preictal.values, interictal.values)
        robust_p, smallest_possible_p = compute_robust_p(patient, method, rng)
        analysis[method] = MethodAnalysis(
            patient=patient,
            method=method,
            p=p,
            adjusted_p=stats.false_discovery_control(p),
            robust_p=robust_p,
            smallest_possible_p=smallest_possible_p,
            rocs=rocs[method],
        )
    return analysis


def _compute_rocs(
    patient: PatientWindows, repeats: int, rng: np.random.Generator
) -> dict[str, Rocs]:
    """Return the ROC curves by method. All methods and alarms get the same splits."""
    recording = patient.recording[patient.is_interictal]
    # A group stays on one side of a split. At random, each window is a group of its own.
    groups_by_split = {"random": np.arange(len(recording)), "recording": recording}
    rocs: dict[str, Rocs] = {method: {} for method in METHODS}
    for split, groups in groups_by_split.items():
        splits = list(statistics.draw_splits(groups, patient.is_preictal.sum(), repeats, rng))
        if not splits:
            continue
        for method, alarm in product(METHODS, ALARMS):
            preictal, interictal = patient.split_by_state(patient.values[method])
            roc = statistics.compute_roc(preictal, interictal, splits, ALARMS[alarm])
            rocs[method][alarm, split] = roc
    return rocs


def compute_robust_p(
    patient: PatientWindows, method: str, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return each component's p-value by the stricter of two tests, and the least possible.

    Shuffling recordings is blind to their order, and shifting labels to where recordings end.
    Monitoring often ends with a seizure, where a drift is at its extreme, so the shifts are tried
    both with a steady drift taken out and without.
    """
    raw = patient.values[method].astype(float)
    values = daily_rhythm.remove_slow_changes(raw, patient.times, has_drift=False)
    without_drift = daily_rhythm.remove_slow_changes(raw, patient.times, has_drift=True)
    by_shuffle, smallest_possible = statistics.p_by_recording(*patient.split_by_state(values), rng)
    by_shift = [
        daily_rhythm.p_by_shift(x, patient.is_preictal, patient.is_interictal)
        for x in (values, without_drift)
    ]
    return np.max([by_shuffle, *by_shift], axis=0), smallest_possible


def stands_out_in_its_recordings(patient: PatientWindows, values: np.ndarray) -> bool:
    """Return whether the preictal change also shows against the rest of the same recordings.

    That is, at least half of it does. `values` has one component of each of the patient's windows.
    """
    is_nearby = np.isin(patient.recording, patient.recording[patient.is_preictal])
    is_rest = is_nearby & ~patient.is_preictal
    if is_rest.sum() < MIN_PREICTAL:
        return False
    preictal = np.median(values[patient.is_preictal])
    change = preictal - np.median(values[patient.is_interictal])
    change_within = preictal - np.median(values[is_rest])
    return bool(change_within * np.sign(change) >= abs(change) / 2)


def average_areas(analyses: list[PatientAnalysis], alarm: str, split: str) -> dict[str, float]:
    """Return each method's mean AUC over the patients who have one."""
    means = {}
    for method in METHODS:
        areas = np.array([analysis[method].area(alarm, split) for analysis in analyses])
        means[method] = finite_mean(areas)
    return means
