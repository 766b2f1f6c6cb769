"""Cross-validates the support vector machines of Rahmawati et al. (2021)."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.parallel import Parallel, delayed

from gpufd._backends.base import count_cores

SVMS = ("linear", "quadratic", "cubic", "fine_gaussian", "medium_gaussian", "coarse_gaussian")
# With P features, a Gaussian kernel is exp(-distance² / scale²) for a scale of √P/4, √P or 4√P.
GAMMA_TIMES_P = {"fine_gaussian": 16, "medium_gaussian": 1, "coarse_gaussian": 1 / 16}
MAX_ITERATIONS = 10_000  # a cubic kernel can take millions on classes that overlap


class Model(NamedTuple):
    """One hyperparameter setting."""

    feature_set: str
    n_features: int  # the first so many of the set are used
    svm: str


class Fold(NamedTuple):
    """The indices of the recordings to train on, and of those to test."""

    train: np.ndarray
    test: np.ndarray


def _make_svm(model: Model) -> SVC:
    """Return an untrained classifier."""
    if model.svm in GAMMA_TIMES_P:
        return SVC(gamma=GAMMA_TIMES_P[model.svm] / model.n_features)
    if model.svm == "linear":
        return SVC(kernel="linear")
    degree = 2 if model.svm == "quadratic" else 3
    return SVC(kernel="poly", degree=degree, gamma=1, coef0=1, max_iter=MAX_ITERATIONS)


def count_fewest_patients(classes: np.ndarray, patients: np.ndarray) -> int:
    """Return the number of patients in the class that has the fewest.

    Both arrays have one value for each recording.
    """
    return min(len(set(patients[classes == name])) for name in set(classes))


class Validation(NamedTuple):
    """Labelled recordings, and how they are split for stratified cross-validation."""

    features: dict[str, np.ndarray]  # each set as (n_recordings, n_features)
    classes: np.ndarray  # of each recording, as numbers
    patients: np.ndarray | None  # as numbers. If given, each stays on one side of every split
    n_folds: int
    seed: int

    def _split(self, indices: np.ndarray, repeat: int) -> Iterator[Fold]:
        """Split these recordings into folds, differently for each repeat."""
        classes = self.classes[indices]
        seed = (self.seed + repeat) % 2**32
        if self.patients is None:
            splitter = StratifiedKFold(self.n_folds, shuffle=True, random_state=seed)
            folds = splitter.split(indices, classes)
        else:
            patients = self.patients[indices]
            n_folds = min(self.n_folds, count_fewest_patients(classes, patients))
            # Numbered anew each time, since the splitter's own shuffling unbalances the classes.
            groups = np.random.default_rng(seed).permutation(patients.max() + 1)[patients]
            folds = StratifiedGroupKFold(max(n_folds, 2)).split(indices, classes, groups)
        return (Fold(indices[train], indices[test]) for train, test in folds if len(test))

    def _hits(self, fold: Fold, models: Sequence[Model]) -> list[int]:
        """Train each model, and return how many of the test recordings it gets right."""
        train_classes = self.classes[fold.train]
        test_classes = self.classes[fold.test]
        if len(set(train_classes)) < 2:  # an SVM cannot be trained, so the one class is named
            return [int((test_classes == train_classes[0]).sum())] * len(models)
        scaled = {
            name: StandardScaler().fit(x[fold.train]).transform(x)
            for name, x in self.features.items()
        }
        hits = []
        with (
            sklearn.config_context(assume_finite=True, skip_parameter_validation=True),
            warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        ):
            for model in models:
                x = scaled[model.feature_set][:, : model.n_features]
                svm = _make_svm(model).fit(x[fold.train], train_classes)
                hits.append((svm.predict(x[fold.test]) == test_classes).sum())
        return hits

    def _nested_hits(self, fold: Fold, models: Sequence[Model]) -> list[int]:
        """Choose the best model within the training recordings, and return its hits alone."""
        inner_hits = [self._hits(inner, models) for inner in self._split(fold.train, 0)]
        best = models[np.sum(inner_hits, axis=0).argmax()]
        return self._hits(fold, [best])

    def accuracies(self, models: Sequence[Model], repeats: int, nested: bool = False) -> np.ndarray:
        """Return the share of recordings that are classified rightly, as (repeats, n_models).

        If `nested`, each fold chooses its model, and the shape is (repeats, 1).
        """
        count_hits = delayed(self._nested_hits if nested else self._hits)
        indices = np.arange(len(self.classes))
        hits = []
        with Parallel(n_jobs=count_cores()) as parallel:
            for repeat in range(repeats):
                folds = self._split(indices, repeat)
                hits.append(np.sum(parallel(count_hits(fold, models) for fold in folds), axis=0))
        return np.divide(hits, len(indices))
