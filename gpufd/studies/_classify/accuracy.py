"""The accuracies of the classify study: by the paper's protocol, and those that may be quoted."""

from typing import NamedTuple

import numpy as np

from gpufd._inference.intervals import (
    MIN_PATIENTS,
    Interval,
    count_effective_patients,
    share_interval,
)
from gpufd._pipeline.settings import Settings
from gpufd._plotting.drawing import finite_mean
from gpufd._plotting.pages import Row
from gpufd._readers.finding.catalogue import Entry
from gpufd.studies._classify.dataset import ClassifiedRecordings
from gpufd.studies._classify.paper import MODELS, PERCENT_BY_MODEL
from gpufd.studies._classify.svm import SVMS, Model, Validation, count_fewest_patients
from gpufd.studies._samples import Samples
from gpufd.studies._study import Study

MAX_NESTED_REPEATS = 2
AMPLITUDE_MODELS = [Model("amplitude", 2, svm) for svm in SVMS]


class ModelAccuracy(NamedTuple):
    """One model's accuracy, as a fraction."""

    model: Model
    mean: float  # by the paper's protocol
    sd: float  # between the repeats
    by_patient: float | None  # with no patient on both sides of a split, if that can be done

    @property
    def published(self) -> float:
        """The paper's accuracy for this model."""
        return round(PERCENT_BY_MODEL[self.model] / 100, 3)

    def as_row(self) -> Row:
        """Return its row of accuracy.csv."""
        row: Row = {
            "estimator": self.model.feature_set,
            "scales": self.model.n_features,
            "svm": self.model.svm,
            "accuracy": self.mean,
            "sd": self.sd,
            "paper": self.published,
        }
        if self.by_patient is not None:
            row["by_patient"] = self.by_patient
        return row


class Accuracies(NamedTuple):
    """All that the cross-validation shows."""

    by_model: list[ModelAccuracy]  # in the order of MODELS
    chance: float  # from always naming the largest class
    n_patients: int | None  # None if the files do not tell their patients
    # These three are missing if a class has too few patients.
    nested: float = np.nan  # with the model chosen within each fold
    nested_interval: Interval | None = None
    amplitude: float = np.nan  # the same from amplitude alone, which needs the recordings

    @property
    def best(self) -> ModelAccuracy:
        """The model that does best by the paper's protocol."""
        return max(self.by_model, key=lambda accuracy: accuracy.mean)


def cross_validate(
    study: Study, dataset: ClassifiedRecordings, validation: Validation, repeats: int
) -> Accuracies:
    """Validate every model as the paper does, and then by patient and with nested folds.

    The paper splits recordings at random. If a class has too few patients, only that is done.
    """
    classes = validation.classes
    patients = validation.patients
    at_random = validation._replace(patients=None).accuracies(MODELS, repeats)
    by_model = [
        ModelAccuracy(model, by_repeat.mean(), by_repeat.std(), by_patient=None)
        for model, by_repeat in zip(MODELS, at_random.T, strict=True)
    ]
    chance = np.bincount(classes).max() / len(classes)
    n_patients = None if patients is None else len(set(patients))

    repeats = min(repeats, MAX_NESTED_REPEATS)
    if patients is not None:
        if count_fewest_patients(classes, patients) < MIN_PATIENTS:
            return Accuracies(by_model, chance, n_patients)
        by_patient = validation.accuracies(MODELS, repeats)
        by_model = [
            accuracy._replace(by_patient=by_repeat.mean())
            for accuracy, by_repeat in zip(by_model, by_patient.T, strict=True)
        ]
    nested = validation.accuracies(MODELS, repeats, nested=True).mean()
    n_independent = len(classes) if patients is None else count_effective_patients(patients)
    return Accuracies(
        by_model=by_model,
        chance=chance,
        n_patients=n_patients,
        nested=nested,
        nested_interval=share_interval(nested, n_independent),
        amplitude=_validate_amplitude(study, dataset, validation, repeats),
    )


def _validate_amplitude(
    study: Study, dataset: ClassifiedRecordings, validation: Validation, repeats: int
) -> float:
    """Return the nested accuracy from amplitude alone, or NaN if a recording's file is missing."""
    if not all(study.has_samples(entry.source.name) for entry in dataset.entries):
        return np.nan
    settings = study.corpus.settings()
    features = [_measure_amplitude(entry, settings, dataset.n_samples) for entry in dataset.entries]
    validation = validation._replace(features={"amplitude": np.nan_to_num(features)})
    return validation.accuracies(AMPLITUDE_MODELS, repeats, nested=True).mean()


def _measure_amplitude(entry: Entry, settings: Settings, n_samples: int) -> np.ndarray:
    """Return the logarithms of the SD and of the mean absolute step, as means over the channels."""
    samples = Samples(entry.source, settings)
    if settings.preprocess:
        channels = iter(samples.read_preprocessed(slice(0, n_samples)))
    else:
        channels = (channel[:n_samples] for channel in samples.read_channels())
    with np.errstate(all="ignore"):
        by_channel = [(channel.std(), abs(np.diff(channel)).mean()) for channel in channels]
        return finite_mean(np.log(by_channel), axis=0)
