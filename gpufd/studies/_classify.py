"""Do multiscale dimensions separate normal, interictal and seizure EEG? (Rahmawati et al. 2021)"""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import PurePosixPath
from typing import Any, Unpack

import numpy as np
import sklearn
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.parallel import Parallel, delayed

from gpufd._backends.base import Backend
from gpufd._checks import whole
from gpufd._pictures import drawing
from gpufd._pictures.pages import Row
from gpufd._readers.catalogue import Entry
from gpufd.studies._study import Folder, Options, Study, Summary, compared

BONN_RATE, BONN_CLASSES = 173.61, ["O", "N", "S"]
FOLDS, NESTED_REPEATS = 5, 2
SCALES = (10, 15, 20)
SVMS = ("linear", "quadratic", "cubic", "fine_gaussian", "medium_gaussian", "coarse_gaussian")

# The paper's Tables 1 and 2, in per cent: for each estimator and scale, the six SVMs.
PAPER = {
    "box_counting": [
        (68.7, 72.7, 62.3, 74.3, 73.0, 65.3),
        (72.3, 70.3, 65.3, 71.0, 72.3, 68.3),
        (70.7, 66.7, 67.7, 60.7, 70.7, 67.3),
    ],
    "higuchi": [
        (92.7, 95.7, 95.7, 92.0, 91.3, 90.7),
        (93.3, 95.0, 95.3, 92.3, 92.3, 91.3),
        (92.3, 93.7, 91.7, 91.7, 91.7, 91.3),
    ],
    "katz": [
        (81.3, 81.7, 79.7, 75.0, 79.0, 76.7),
        (86.7, 84.3, 80.3, 82.0, 85.7, 83.3),
        (87.3, 84.3, 83.0, 81.7, 88.3, 84.0),
    ],
    "sevcik": [
        (97.7, 98.3, 97.7, 97.3, 96.7, 86.3),
        (98.0, 98.0, 98.0, 97.3, 98.0, 96.7),
        (98.3, 98.0, 97.7, 98.0, 98.0, 97.0),
    ],
    "variance_fd": [
        (98.7, 99.0, 98.7, 98.0, 94.7, 87.7),
        (98.7, 98.7, 98.3, 98.3, 98.3, 98.0),
        (98.0, 98.7, 98.0, 98.3, 98.3, 98.0),
    ],
}
CELLS = list(product(PAPER, SCALES, SVMS))

Profiles = dict[str, np.ndarray]  # by estimator, (recording, tau)


def classify(
    inputs: Any,
    output: Folder,
    *,
    classes: str | Sequence[str] | None = None,
    repeats: int = 10,
    shuffle_labels: bool = False,
    **options: Unpack[Options],
) -> Summary:
    """Rahmawati et al. (2021): six SVMs on five estimators over 10, 15 and 20 scales.

    A recording's class is its folder's name. `classes` defaults to O, N and S where the Bonn set
    has them, and otherwise to all; `rate` defaults to that set's. Accuracies are fractions, from
    5-fold cross-validation done `repeats` times. `shuffle_labels` shows what chance gives.
    """
    listed = classes.split(",") if isinstance(classes, str) else list(classes or [])
    repeats = whole("repeats", repeats, 1, 1000)
    own = {"classes": listed, "repeats": repeats, "shuffle_labels": shuffle_labels}
    options["rate"] = options.get("rate") or BONN_RATE
    with Study("classify", inputs, output, own, **options) as study:
        profiles, truth = _profiles(study, [name.strip() for name in listed])
        labels = study.rng.permutation(truth) if shuffle_labels else truth
        by_repeat, nested = _cross_validate(profiles, labels, repeats, study.seed)
        paper = np.ravel(list(PAPER.values())) / 100
        rows: list[Row] = [
            dict(zip(("estimator", "scales", "svm"), cell, strict=True))
            | {"accuracy": own.mean(), "sd": own.std(), "paper": round(published, 3)}
            for cell, own, published in zip(CELLS, by_repeat.T, paper, strict=True)
        ]
        best, counts = max(rows, key=lambda row: row["accuracy"]), Counter(labels.tolist())

        study.figure("accuracy", "Accuracy in per cent", _accuracy(rows))
        about = "The median and middle half of each class."
        study.figure("profiles", "D by coarse-graining scale", _by_scale(profiles, labels), about)
        study.table("accuracy", "Every cell", rows, "The SD is that between repeats.")

        cell = "{accuracy:.1%} ({estimator}, {svm}, {scales} scales)".format(**best)
        chance = max(counts.values()) / len(labels)
        comparison = [
            compared("best of 90 cells", "99.0% (variance_fd, quadratic, 10 scales)", cell),
            compared("choosing the cell within each fold", "not tried", f"{nested:.1%}, nested"),
            compared("chance", "one in three", f"{chance:.1%}, always naming the largest class"),
        ]
        for estimator, published in PAPER.items():
            ours = max(row["accuracy"] for row in rows if row["estimator"] == estimator)
            at_best = f"{np.max(published):.1f}% at best", f"{ours:.1%} at best"
            comparison.append(compared(estimator, *at_best))
        protocol = (
            f"{len(labels)} recordings in the classes {', '.join(counts)}"
            f"{', with their labels shuffled' * shuffle_labels}. Features are standardised inside "
            f"each of {FOLDS} folds, repeated {repeats} times. The best of many cells flatters: "
            "the nested accuracy is what to expect on new recordings."
        )
        findings = {
            "best_accuracy": best["accuracy"],
            "nested_accuracy": nested,
            "chance": chance,
            "best": best,
            "recordings": dict(counts),
            "accuracies": rows,
        }
        title = "Classifying EEG by multiscale dimensions (Rahmawati et al. 2021)"
        return study.finish(title, protocol, comparison, findings)


def _class_of(entry: Entry) -> str:
    """Its top folder. The Bonn set's files also say it, as in S001."""
    top, *below = PurePosixPath(entry.source.name).parts
    in_bonn_style = top[0].isalpha() and top[1:].isdigit()
    return top if below else top[0].upper() if in_bonn_style else entry.source.path.parent.name


def _profiles(study: Study, classes: list[str]) -> tuple[Profiles, np.ndarray]:
    class_of = {entry.source.name: _class_of(entry) for entry in study.corpus.entries}
    present = sorted(set(class_of.values()))
    classes = classes or (BONN_CLASSES if set(BONN_CLASSES) <= set(present) else present)
    for name in (name for name, own in class_of.items() if own not in classes):
        study.leave_out(name, f"its class is not among {', '.join(classes)}")
    wanted = {name: () for name, own in class_of.items() if own in classes}

    kept, taus = {}, range(1, max(SCALES) + 1)
    for name, series in study.features("profiles", study.settings("rahmawati2021"), wanted).items():
        own = [[drawing.mean(series[f"{e}_tau{tau}"].values()) for tau in taus] for e in PAPER]
        if np.isfinite(own).all():
            kept[name] = own
        else:
            study.leave_out(name, "it lacks a value at some scale (is it flat, or too short?)")
    truth = np.array([class_of[name] for name in kept])
    if len(set(classes)) < 2 or any((truth == each).sum() < 2 * FOLDS for each in classes):
        needs = f"two or more classes, each with {2 * FOLDS} recordings"
        study.give_up(
            f"it takes {needs}: give a folder of each, or pick from {', '.join(present[:20])}"
        )
    return dict(zip(PAPER, np.swapaxes(list(kept.values()), 0, 1), strict=True)), truth


def _svm(kind: str, features: int) -> SVC:
    if kind.endswith("gaussian"):  # exp(-distance² / scale²), for a scale of √P/4, √P or 4√P
        return SVC(gamma={"fine": 16, "medium": 1, "coarse": 1 / 16}[kind.split("_")[0]] / features)
    if kind == "linear":
        return SVC(kernel="linear")
    return SVC(kernel="poly", degree=2 if kind == "quadratic" else 3, gamma=1 / features, coef0=1)


def _hits(profiles: Profiles, labels: np.ndarray, train: Any, test: Any, cells: Any) -> list[int]:
    scaled = {e: StandardScaler().fit(x[train]).transform(x) for e, x in profiles.items()}
    hits = []
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for estimator, scales, kind in cells:
            x = scaled[estimator][:, :scales]
            model = _svm(kind, scales).fit(x[train], labels[train])
            hits.append((model.predict(x[test]) == labels[test]).sum())
    return hits


def _nested_hits(profiles: Profiles, labels: np.ndarray, train: Any, test: Any, seed: int) -> int:
    """The cell is chosen without sight of the recordings that it is then tested on."""
    inner = ((train[a], train[b]) for a, b in _folds(labels[train], 1, seed))
    merit = np.sum([_hits(profiles, labels, *fold, CELLS) for fold in inner], axis=0)
    return _hits(profiles, labels, train, test, [CELLS[merit.argmax()]])[0]


def _folds(labels: np.ndarray, repeats: int, seed: int) -> Any:
    splitter = RepeatedStratifiedKFold(n_splits=FOLDS, n_repeats=repeats, random_state=seed)
    return splitter.split(labels, labels)


def _cross_validate(
    profiles: Profiles, names: np.ndarray, repeats: int, seed: int
) -> tuple[np.ndarray, float]:
    """The accuracies as (repeat, cell), and the nested one."""
    labels, outer = np.unique(names, return_inverse=True)[1], min(repeats, NESTED_REPEATS)
    with Parallel(n_jobs=Backend().workers()) as each:
        hits = each(
            delayed(_hits)(profiles, labels, *fold, CELLS) for fold in _folds(labels, repeats, seed)
        )
        nested = each(
            delayed(_nested_hits)(profiles, labels, *fold, seed)
            for fold in _folds(labels, outer, seed)
        )
    by_repeat = np.reshape(hits, (repeats, FOLDS, -1)).sum(axis=1)
    return by_repeat / len(labels), sum(nested) / (outer * len(labels))


def _accuracy(rows: list[Row]) -> Any:
    figure, grid = drawing.new_figure(10, 6, 1, 2, sharey=True)
    for axes, key, title in zip(
        grid[0], ("accuracy", "paper"), ("ours", "the paper's"), strict=True
    ):
        table = 100 * np.reshape([row[key] for row in rows], (-1, len(SVMS)))
        axes.imshow(table, vmin=30, vmax=100, cmap="YlGnBu", aspect="auto")
        for (row, column), value in np.ndenumerate(table):
            colour = "white" if value > 70 else "black"
            axes.text(column, row, f"{value:.1f}", ha="center", va="center", color=colour, size=9)
        axes.set_xticks(range(len(SVMS)), [svm.replace("_", "\n") for svm in SVMS], fontsize=8)
        axes.set_title(title)
    drawing.name_ticks(grid[0, 0].yaxis, [f"{e}, {scales}" for e, scales in product(PAPER, SCALES)])
    return figure


def _by_scale(profiles: Profiles, labels: np.ndarray) -> Any:
    figure, panels = drawing.panels(len(profiles), 3, 3.4, 2.6)
    for axes, (estimator, x) in zip(panels, profiles.items(), strict=True):
        taus = np.arange(1, x.shape[1] + 1)
        for name in np.unique(labels):
            low, middle, high = np.quantile(x[labels == name], [0.25, 0.5, 0.75], axis=0)
            axes.plot(taus, middle, label=f" {drawing.plain(name)}")
            axes.fill_between(taus, low, high, alpha=0.2, linewidth=0)
        axes.set(title=estimator, xlabel="tau", xticks=[1, 5, *SCALES])
    figure.supylabel("D")
    drawing.legend_below(figure, panels[0])
    return figure
