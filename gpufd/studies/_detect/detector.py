"""Scores each window with models that have never seen its patient's labels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import precision_recall_curve

from gpufd.studies._detect.windows import (
    BACKGROUND,
    SEIZURE,
    UNKNOWN,
    Patients,
    RecordingWindows,
    join_truth,
)

MAX_WINDOWS_PER_CLASS = 2000  # of one patient, to train on
FOLDS = 10
INNER_FOLDS = 3  # for choosing a threshold
DEFAULT_THRESHOLD = 0.5


class _PatientFold(NamedTuple):
    """The names of the patients to train on, and of those to test."""

    train: list[str]
    test: list[str]


class _TrainingSet(NamedTuple):
    """Some of one patient's windows whose class is known."""

    features: np.ndarray  # (n_windows, n_features)
    truth: np.ndarray


class Predictions(NamedTuple):
    """The probability of a seizure in each window, by recording, from the two detectors."""

    baseline: dict[str, np.ndarray]
    with_features: dict[str, np.ndarray]
    thresholds: dict[str, float]  # by patient, for all who have an unbroken recording


def _split_patients(names: list[str], n_folds: int) -> Iterator[_PatientFold]:
    """Deal patients into folds in turn."""
    for fold in range(min(n_folds, len(names))):
        test = names[fold::n_folds]
        yield _PatientFold([name for name in names if name not in test], test)


class Detector:
    """Cross-validates boosted trees, keeping each patient on one side of every split."""

    def __init__(self, patients: Patients, seed: int) -> None:
        self._patients = patients
        self._seed = seed
        self._training_sets = {name: self._draw_training_set(patients[name]) for name in patients}

    def predict(self, n_baseline_features: int) -> Predictions:
        """Score every window with the baseline's features alone, and with all of them.

        The baseline's are the first `n_baseline_features` columns. Each fold's threshold for
        detecting events is chosen too, on its training patients alone.
        """
        predictions = Predictions({}, {}, {})
        for fold in self._make_folds():
            for recording, scores in self._score_fold(fold, n_baseline_features):
                predictions.baseline[recording.name] = scores
            for recording, scores in self._score_fold(fold):
                predictions.with_features[recording.name] = scores
            if any(recording.is_unbroken for recording in self._list_recordings(fold.test)):
                threshold = self._choose_threshold(fold.train)
                predictions.thresholds.update(dict.fromkeys(fold.test, threshold))
        return predictions

    def _list_recordings(self, names: list[str]) -> list[RecordingWindows]:
        """Return all recordings of the patients with these names."""
        return [recording for name in names for recording in self._patients[name]]

    def _draw_training_set(self, recordings: list[RecordingWindows]) -> _TrainingSet:
        """Draw a limited number of one patient's windows from each class."""
        # With a generator for each patient, one's labels do not change what is drawn of another.
        rng = np.random.default_rng(self._seed)
        truth = join_truth(recordings)
        by_class = [
            rng.permutation(np.flatnonzero(truth == label))[:MAX_WINDOWS_PER_CLASS]
            for label in (SEIZURE, BACKGROUND)
        ]
        drawn = np.concatenate(by_class)
        features = np.vstack([recording.features for recording in recordings])
        return _TrainingSet(features[drawn], truth[drawn])

    def _make_folds(self) -> Iterator[_PatientFold]:
        """Split the patients who have labels. The rest are tested on a model of all of those."""
        labelled = sorted(name for name in self._patients if len(self._training_sets[name].truth))
        yield from _split_patients(labelled, FOLDS)
        unlabelled = sorted(self._patients.keys() - set(labelled))
        if unlabelled:
            yield _PatientFold(labelled, unlabelled)

    def _score_fold(
        self, fold: _PatientFold, n_features: int | None = None
    ) -> Iterator[tuple[RecordingWindows, np.ndarray]]:
        """Train on the first `n_features` or all, and yield each test recording with its scores.

        Nothing is yielded if the training patients lack one of the classes.
        """
        if not fold.train:
            return
        features = np.concatenate([self._training_sets[name].features for name in fold.train])
        truth = np.concatenate([self._training_sets[name].truth for name in fold.train])
        if len(set(truth)) < 2:
            return
        columns = np.flatnonzero(np.isfinite(features[:, :n_features]).any(axis=0))
        model = HistGradientBoostingClassifier(
            max_leaf_nodes=8, early_stopping=False, random_state=self._seed
        )
        model.fit(features[:, columns], truth)
        for recording in self._list_recordings(fold.test):
            yield recording, model.predict_proba(recording.features[:, columns])[:, SEIZURE]

    def _choose_threshold(self, names: list[str]) -> float:
        """Return the threshold on smoothed scores with these patients' best cross-validated F1."""
        truths = []
        smoothed = []
        for fold in _split_patients(names, INNER_FOLDS):
            for recording, scores in self._score_fold(fold):
                is_known = recording.truth != UNKNOWN
                if recording.is_unbroken and is_known.any():
                    truths.append(recording.truth[is_known])
                    smoothed.append(recording.smooth(scores)[is_known])
        if not any(SEIZURE in truth for truth in truths):
            return DEFAULT_THRESHOLD
        curve = precision_recall_curve(np.hstack(truths), np.hstack(smoothed))
        precision, recall, thresholds = curve
        half_f1 = precision * recall / (precision + recall + 1e-12)
        return float(thresholds[half_f1[:-1].argmax()])  # the curve's last point has no threshold
