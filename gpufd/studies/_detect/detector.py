"""Scores for each window from models that have never seen its patient's labels."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import precision_recall_curve

from gpufd._readers.finding.catalogue import Entry
from gpufd._results.series import Series

SEIZURE, BACKGROUND, UNKNOWN = 1, 0, -1
POOLED = np.nanmean, np.nanmax, np.nanmin  # over channels, so that montages may differ
BACKGROUND_WINDOWS = 1800  # that share one background, which is an hour of the default ones
MAX_OF_A_CLASS = 2000  # windows of one patient to train on
FOLDS, INNER_FOLDS = 10, 3
SMOOTHING_S = 10
UNBROKEN_SHARE = 0.9  # of a recording's time that its windows must cover


class Windows(NamedTuple):
    """One recording's, in the order of time."""

    entry: Entry
    starts: np.ndarray
    ends: np.ndarray
    truth: np.ndarray  # SEIZURE, BACKGROUND or UNKNOWN
    features: np.ndarray  # (window, feature), with the baseline's first
    is_unbroken: bool

    def smoothed(self, scores: np.ndarray) -> np.ndarray:
        """The mean over the seconds around each window."""
        reach = SMOOTHING_S / 2 + 1e-6
        first, end = (self.starts.searchsorted(self.starts + by) for by in (-reach, reach))
        sums = np.append(0, np.cumsum(scores))
        return (sums[end] - sums[first]) / (end - first)


Patients = Mapping[str, list[Windows]]


def _against_background(values: np.ndarray, loudness: np.ndarray) -> np.ndarray:
    """Each channel less its median in the quieter half of the windows, which takes no label."""
    changes = np.empty_like(values)
    for own in np.array_split(np.arange(len(loudness)), -(-len(loudness) // BACKGROUND_WINDOWS)):
        quiet = own[loudness[own] <= np.nanmedian(loudness[own])]
        changes[:, own] = values[:, own] - np.nanmedian(values[:, quiet], axis=1, keepdims=True)
    return changes


def windows_of(entry: Entry, series: Sequence[Series]) -> Windows:
    """The first series is the line length. Windows that have none are left out."""

    def comparable(each: Series) -> np.ndarray:
        values = each.trusted_values()
        if each.estimator not in ("line_length", "band_power"):
            return values
        return np.log(np.where(values > 0, values, np.nan))

    (starts, ends), states = series[0].edges(), series[0].states()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of all-NaN windows
        loudness = np.nanmean(comparable(series[0]), axis=0)
        changes = (_against_background(comparable(each), loudness) for each in series)
        features = np.array([pool(each, axis=0) for each in changes for pool in POOLED], np.float32)
    truth = np.select([states == "ictal", states == "unlabelled"], [SEIZURE, UNKNOWN], BACKGROUND)
    covered = np.minimum(ends, np.append(starts[1:], np.inf)) - starts
    is_unbroken = not entry.labels.breaks and covered.sum() >= UNBROKEN_SHARE * (
        ends[-1] - starts[0]
    )
    kept = np.isfinite(loudness)
    columns = starts[kept], ends[kept], truth[kept].astype(np.int8), features.T[kept]
    return Windows(entry, *columns, bool(is_unbroken))


def truth_of(recordings: Sequence[Windows]) -> np.ndarray:
    return np.concatenate([each.truth for each in recordings])


class Detector:
    """`labelled` are the patients to learn from."""

    def __init__(self, patients: Patients, seed: int) -> None:
        self._patients, self._seed = patients, seed
        self._samples = {name: self._sample(own) for name, own in patients.items()}
        self.labelled = sorted(name for name, (_, truth) in self._samples.items() if len(truth))

    def _sample(self, recordings: list[Windows]) -> tuple[np.ndarray, np.ndarray]:
        # With its own generator, one patient's labels do not change what is drawn of another.
        rng, truth = np.random.default_rng(self._seed), truth_of(recordings)
        classes = (np.flatnonzero(truth == each) for each in (SEIZURE, BACKGROUND))
        drawn = np.concatenate([rng.permutation(own)[:MAX_OF_A_CLASS] for own in classes])
        return np.vstack([each.features for each in recordings])[drawn], truth[drawn]

    def _dealt(self, names: list[str], folds: int) -> Iterator[tuple[list[str], list[str]]]:
        """The patients to train on and to test."""
        for fold in range(min(folds, len(names))):
            tested = names[fold::folds]
            yield [name for name in names if name not in tested], tested

    def folds(self) -> Iterator[tuple[list[str], list[str]]]:
        yield from self._dealt(self.labelled, FOLDS)
        if unlabelled := sorted(self._patients.keys() - set(self.labelled)):
            yield self.labelled, unlabelled

    def scores(
        self, trained: list[str], tested: list[str], features: int | None = None
    ) -> Iterator[tuple[Windows, np.ndarray]]:
        """From the first so many features. There are none if training lacks a class."""
        if not trained:
            return
        x, truth = map(np.concatenate, zip(*(self._samples[name] for name in trained), strict=True))
        if len(set(truth)) < 2:
            return
        usable = np.flatnonzero(np.isfinite(x[:, :features]).any(axis=0))
        model: Any = HistGradientBoostingClassifier(
            max_leaf_nodes=8, early_stopping=False, random_state=self._seed
        ).fit(x[:, usable], truth)
        for each in (each for name in tested for each in self._patients[name]):
            yield each, model.predict_proba(each.features[:, usable])[:, SEIZURE]

    def threshold(self, trained: list[str]) -> float:
        """On smoothed scores: the one with the best F1 among these patients, each unseen."""
        found = [
            (each.truth[known], each.smoothed(scores)[known])
            for inner in self._dealt(trained, INNER_FOLDS)
            for each, scores in self.scores(*inner)
            if each.is_unbroken and (known := each.truth != UNKNOWN).any()
        ]
        if not any(SEIZURE in truth for truth, _ in found):
            return 0.5
        precision, recall, thresholds = precision_recall_curve(
            *map(np.hstack, zip(*found, strict=True))
        )
        return float(thresholds[(precision * recall / (precision + recall + 1e-12))[:-1].argmax()])
