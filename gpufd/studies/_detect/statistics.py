"""The areas under the two detectors' ROC curves (AUC), for each patient and for all."""

from typing import NamedTuple

import numpy as np
from sklearn.metrics import roc_auc_score

from gpufd._inference.intervals import Interval, cross_validated_interval
from gpufd.studies._detect.detector import Predictions
from gpufd.studies._detect.windows import BACKGROUND, SEIZURE, UNKNOWN, RecordingWindows, join_truth


class PatientAuc(NamedTuple):
    """One patient's AUCs. The fields are the columns of patients.csv."""

    patient: str
    auc_baseline: float
    auc_with_features: float
    ictal_windows: int
    other_windows: int


class MeanAuc(NamedTuple):
    """The means over the patients. The fields are the keys of the summary's "auc"."""

    baseline: float
    with_features: float
    difference: float
    difference_interval: Interval


def compute_auc(
    patient: str, recordings: list[RecordingWindows], predictions: Predictions
) -> PatientAuc:
    """Return a patient's AUCs, over the windows whose class is known."""
    truth = join_truth(recordings)
    is_known = truth != UNKNOWN

    def compute_area(scores: dict[str, np.ndarray]) -> float:
        """Return the area under the ROC curve of all windows whose truth is known."""
        joined = np.concatenate([scores[recording.name] for recording in recordings])
        return roc_auc_score(truth[is_known], joined[is_known])

    return PatientAuc(
        patient=patient,
        auc_baseline=compute_area(predictions.baseline),
        auc_with_features=compute_area(predictions.with_features),
        ictal_windows=(truth == SEIZURE).sum(),
        other_windows=(truth == BACKGROUND).sum(),
    )


def compute_auc_within_recordings(
    patient: str, recordings: list[RecordingWindows], predictions: Predictions
) -> PatientAuc | None:
    """Return a patient's mean AUCs within the recordings that have both classes, if any do.

    Nothing that tells whole recordings apart, such as their length or montage, can raise these.
    """
    mixed = [x for x in recordings if {SEIZURE, BACKGROUND} <= set(x.truth)]
    if not mixed:
        return None
    aucs = [compute_auc(patient, [recording], predictions) for recording in mixed]
    weights = [min(auc.ictal_windows, auc.other_windows) for auc in aucs]
    return PatientAuc(
        patient=patient,
        auc_baseline=np.average([auc.auc_baseline for auc in aucs], weights=weights),
        auc_with_features=np.average([auc.auc_with_features for auc in aucs], weights=weights),
        ictal_windows=sum(auc.ictal_windows for auc in aucs),
        other_windows=sum(auc.other_windows for auc in aucs),
    )


def compute_auc_of_time(recordings: list[RecordingWindows]) -> float:
    """Return the mean AUC of the windows' times, in the recordings that have both classes.

    It is 1 if the seizures end their recordings, 0 if they start them, and NaN if none has both.
    """
    areas = []
    for recording in recordings:
        if {SEIZURE, BACKGROUND} <= set(recording.truth):
            is_known = recording.truth != UNKNOWN
            areas.append(roc_auc_score(recording.truth[is_known], recording.starts[is_known]))
    return float(np.mean(areas)) if areas else np.nan


def average_aucs(aucs: list[PatientAuc]) -> MeanAuc:
    """Return the mean AUCs, and what the features add with its interval."""
    baseline = np.array([auc.auc_baseline for auc in aucs])
    with_features = np.array([auc.auc_with_features for auc in aucs])
    gains = with_features - baseline
    interval = cross_validated_interval(gains, [auc.patient for auc in aucs])
    return MeanAuc(baseline.mean(), with_features.mean(), gains.mean(), interval)


def is_above_chance(aucs: list[PatientAuc]) -> bool:
    """Return whether the detector with the features does better than chance.

    A few patients can agree by chance, so it must also exceed the spread of random scores.
    """
    areas = np.array([auc.auc_with_features for auc in aucs], float)
    n_ictal = np.array([auc.ictal_windows for auc in aucs], float)
    n_other = np.array([auc.other_windows for auc in aucs], float)
    # Mann and Whitney's variance of the AUC of random scores, for the mean over the patients.
    variance = np.mean((n_ictal + n_other + 1) / (12 * n_ictal * n_other)) / len(aucs)
    interval = cross_validated_interval(areas - 0.5, [auc.patient for auc in aucs])
    return bool(interval.sign > 0 and areas.mean() - 0.5 > 1.96 * np.sqrt(2 * variance))
