"""Cross-validating the support vector machines of Rahmawati et al. (2021)."""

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
MAX_ITERATIONS = 10_000  # a cubic kernel can take millions on classes that overlap

Cell = tuple[str, int, str]  # a set of features, how many of them, and an SVM
Fold = tuple[np.ndarray, np.ndarray]  # the recordings to train on, and those to test


def _svm(kind: str, features: int) -> SVC:
    if kind.endswith("gaussian"):  # exp(-distance² / scale²), for a scale of √P/4, √P or 4√P
        return SVC(gamma={"fine": 16, "medium": 1, "coarse": 1 / 16}[kind.split("_")[0]] / features)
    if kind == "linear":
        return SVC(kernel="linear")
    degree = 2 if kind == "quadratic" else 3
    return SVC(kernel="poly", degree=degree, gamma=1, coef0=1, max_iter=MAX_ITERATIONS)


class Validation(NamedTuple):
    features: dict[str, np.ndarray]  # each as (recording, feature)
    labels: np.ndarray
    patients: np.ndarray | None  # whose recordings stay on one side of every split
    folds: int
    seed: int

    def _split(self, among: np.ndarray, repeat: int) -> Iterator[Fold]:
        labels, seed = self.labels[among], (self.seed + repeat) % 2**32
        if self.patients is None:
            folds = StratifiedKFold(self.folds, shuffle=True, random_state=seed).split(
                among, labels
            )
        else:
            patients = self.patients[among]
            count = min(self.folds, *(len(set(patients[labels == each])) for each in set(labels)))
            # Numbered anew each time, since the splitter's own shuffling unbalances the classes.
            numbers = np.random.default_rng(seed).permutation(patients.max() + 1)[patients]
            folds = StratifiedGroupKFold(max(count, 2)).split(among, labels, numbers)
        return ((among[train], among[test]) for train, test in folds if len(test))

    def _hits(self, fold: Fold, cells: Sequence[Cell]) -> list[int]:
        (train, test), labels, hits = fold, self.labels, []
        if len(set(labels[train])) < 2:
            return [int((labels[test] == labels[train][0]).sum())] * len(cells)
        scaled = {k: StandardScaler().fit(x[train]).transform(x) for k, x in self.features.items()}
        with (
            sklearn.config_context(assume_finite=True, skip_parameter_validation=True),
            warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        ):
            for name, count, kind in cells:
                x = scaled[name][:, :count]
                model = _svm(kind, count).fit(x[train], labels[train])
                hits.append((model.predict(x[test]) == labels[test]).sum())
        return hits

    def _nested_hits(self, fold: Fold, cells: Sequence[Cell]) -> list[int]:
        """The cell is chosen without sight of the recordings that it is then tested on."""
        merit = np.sum([self._hits(inner, cells) for inner in self._split(fold[0], 0)], axis=0)
        return self._hits(fold, [cells[merit.argmax()]])

    def accuracies(self, cells: Sequence[Cell], repeats: int, nested: bool = False) -> np.ndarray:
        """As (repeat, cell), or if `nested` (repeat, 1)."""
        work, every = self._nested_hits if nested else self._hits, np.arange(len(self.labels))
        with Parallel(n_jobs=count_cores()) as each:
            hits = [
                np.sum(each(delayed(work)(fold, cells) for fold in self._split(every, i)), axis=0)
                for i in range(repeats)
            ]
        return np.divide(hits, len(every))
