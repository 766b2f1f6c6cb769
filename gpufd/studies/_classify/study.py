"""Do multiscale dimensions separate normal, interictal and seizure EEG? (Rahmawati et al. 2021)"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import PurePosixPath
from statistics import median
from typing import Any, Unpack

import numpy as np

from gpufd._inference.intervals import MIN_PATIENTS, share_interval
from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.options import LabelOptions, PreprocessOptions, ReadOptions
from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing
from gpufd._plotting.pages import Row
from gpufd._readers.finding.catalogue import Entry
from gpufd._results.series import Series
from gpufd._utils.checks import check_int, check_texts
from gpufd.studies._classify import figures
from gpufd.studies._classify.svm import SVMS, Validation
from gpufd.studies._glossary import BEYOND_THE_RANGE
from gpufd.studies._samples import Samples
from gpufd.studies._study import Folder, Options, Study, Summary, compared

BONN_RATE, BONN_CLASSES = 173.61, ["O", "N", "S"]
PROTOCOL = StudyProtocol(
    takes=(ReadOptions, PreprocessOptions, LabelOptions),
    preset="rahmawati2021",
    defaults={"rate": BONN_RATE},
)
FOLDS, NESTED_REPEATS = 5, 2
SCALES = (10, 15, 20)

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
HEADLINE = "variance_fd", 10, "quadratic"
AMPLITUDE_CELLS = [("amplitude", 2, svm) for svm in SVMS]

Profiles = dict[str, np.ndarray]  # by estimator, (recording, tau)


class ClassifyOptions(Options, PreprocessOptions):
    """Those of gpufd.run mean the same here."""


def classify(
    inputs: Any,
    output: Folder,
    *,
    classes: str | Sequence[str] | None = None,
    repeats: int = 10,
    shuffle_labels: bool = False,
    **options: Unpack[ClassifyOptions],
) -> Summary:
    """Rahmawati et al. (2021): six SVMs on five estimators over 10, 15 and 20 scales.

    A recording's class is its folder's name, and its patient is known from a subfolder, its name
    or its header. The nested accuracy keeps each patient on one side of every split. `classes`
    defaults to O, N and S where the Bonn set has them, and otherwise to all; `rate` defaults to
    that set's. Accuracies are fractions, from 5-fold cross-validation done `repeats` times.
    `shuffle_labels` shows what chance gives.
    """
    listed = check_texts("classes", classes.split(",") if isinstance(classes, str) else classes)
    repeats = check_int("repeats", repeats, 1, 1000)
    own = {"classes": listed, "repeats": repeats, "shuffle_labels": bool(shuffle_labels)}
    with Study("classify", inputs, output, PROTOCOL, own, options) as study:
        profiles, truth, entries, n, rates = _profiles(study, [name.strip() for name in listed])
        labels = study.rng.permutation(truth) if shuffle_labels else truth
        patients, counts = _patients(entries, truth), Counter(labels.tolist())
        numbers = np.unique(labels, return_inverse=True)[1]
        papers = Validation(profiles, numbers, None, FOLDS, study.seed)
        rows: list[Row] = [
            dict(zip(("estimator", "scales", "svm"), cell, strict=True))
            | {"accuracy": own.mean(), "sd": own.std(), "paper": round(published / 100, 3)}
            for cell, own, published in zip(
                CELLS,
                papers.accuracies(CELLS, repeats).T,
                np.ravel(list(PAPER.values())),
                strict=True,
            )
        ]
        best = max(rows, key=lambda row: row["accuracy"])
        findings = {
            "best_accuracy": best["accuracy"],
            **_sound(
                study,
                papers._replace(patients=patients),
                entries,
                n,
                rows,
                min(repeats, NESTED_REPEATS),
            ),
            "chance": max(counts.values()) / len(labels),
            "patients": None if patients is None else len(set(patients)),
            "best": best,
            "recordings": dict(counts),
            "samples": n,
            "rates": rates,
            "accuracies": rows,
        }

        study.figure("accuracy", "Accuracy in per cent", figures.accuracy(rows))
        about = f"The median and middle half of each class. {BEYOND_THE_RANGE}"
        study.figure(
            "profiles", "D by coarse-graining scale", figures.by_scale(profiles, labels), about
        )
        study.table("accuracy", "Every cell", rows, "The SD is that between repeats.")
        protocol = (
            f"The paper's protocol: {len(labels)} recordings in the classes {', '.join(counts)}"
            f"{', with their labels shuffled' if shuffle_labels else ''}, split at random into "
            f"{FOLDS} folds, {repeats} times. "
            f"Each is judged on {n:,} samples, since the dimensions change with the length. "
            "The best of many cells flatters, so the nested accuracy chooses the "
            "cell within each fold. The paper's forms of sevcik and variance_fd depend on the "
            "amplitude, so they are set beside two plain measures of it: the SD and the mean step."
        )
        title = "Classifying EEG by multiscale dimensions (Rahmawati et al. 2021)"
        return study.finish(title, _verdict(findings), protocol, _comparison(findings), findings)


def _patients(entries: list[Entry], classes: np.ndarray) -> np.ndarray | None:
    """As numbers. A recording whose patient is not known counts as one of its own."""
    names = []
    for entry, class_name in zip(entries, classes, strict=True):
        *folders, _ = PurePosixPath(entry.source.name).parts
        below = folders[folders.index(class_name) + 1 :] if class_name in folders else []
        is_named = entry.labels.patient.person != entry.source.path.parent.name
        names.append(entry.labels.patient.person if is_named else below[0] if below else "")
    own = [name or f"/{i}" for i, name in enumerate(names)]
    return np.unique(own, return_inverse=True)[1] if any(names) else None


def _amplitudes(entry: Entry, settings: Settings, n: int) -> np.ndarray:
    samples = Samples(entry.source, settings)
    if settings.preprocess:
        channels = iter(samples.preprocessed(slice(0, n)))
    else:
        channels = (x[:n] for x in samples.channels())
    with np.errstate(all="ignore"):
        return drawing.finite_mean(
            np.log([(x.std(), abs(np.diff(x)).mean()) for x in channels]), axis=0
        )


def _sound(
    study: Study,
    validation: Validation,
    entries: list[Entry],
    n: int,
    rows: list[Row],
    repeats: int,
) -> Row:
    """The accuracies that may be quoted. Each cell's by patient is added to its row."""
    labels, patients = validation.labels, validation.patients
    found: Row = dict.fromkeys(("nested_accuracy", "amplitude_accuracy"), np.nan)
    if patients is not None:
        if min(len(set(patients[labels == each])) for each in set(labels)) < MIN_PATIENTS:
            return found
        for row, own in zip(rows, validation.accuracies(CELLS, repeats).T, strict=True):
            row["by_patient"] = own.mean()
    found["nested_accuracy"] = nested = validation.accuracies(CELLS, repeats, nested=True).mean()
    found["nested_interval"] = share_interval(
        nested, len(labels if patients is None else set(patients))
    )
    if all(study.corpus.source_of(entry.source.name) for entry in entries):
        settings = study.corpus.settings()
        plain = {"amplitude": np.nan_to_num([_amplitudes(each, settings, n) for each in entries])}
        baseline = validation._replace(features=plain).accuracies(
            AMPLITUDE_CELLS, repeats, nested=True
        )
        found["amplitude_accuracy"] = baseline.mean()
    return found


def _per_cent(share: float) -> str:
    return f"{share:.1%}" if share == share else "not known"


def _verdict(findings: Row) -> str:
    if "nested_interval" not in findings:
        return (
            f"A class has fewer than {MIN_PATIENTS} patients, so these data cannot show "
            "whether the classes differ or only the patients do."
        )
    (low, high), chance = findings["nested_interval"], findings["chance"]
    known = findings["patients"]
    text = (
        f"These data {'show' if low > chance else 'do not show'} that the dimensions tell the "
        f"classes apart{' in new patients' if known else ''}: {findings['nested_accuracy']:.1%} "
        f"are right (from {low:.0%} to {high:.0%}), "
        f"where chance gives {chance:.0%} and amplitude alone "
        f"{_per_cent(findings['amplitude_accuracy'])}."
    )
    if len(findings["rates"]) > 1:
        text += (
            f" But the recordings have rates of {', '.join(map('{:g}'.format, findings['rates']))} "
            "Hz, and D changes with the rate, so the classifier may be recognising those."
        )
    if known:
        return text
    return (
        f"{text} The files do not tell their patients, as the Bonn set's do not, so the classifier "
        "may be recognising people: this is not what to expect in a new patient."
    )


def _comparison(findings: Row) -> list[Row]:
    rows = findings["accuracies"]
    best = "{accuracy:.1%} ({estimator}, {svm}, {scales} scales)".format(**findings["best"])
    headline = _per_cent(rows[CELLS.index(HEADLINE)]["accuracy"])
    nested = _per_cent(findings["nested_accuracy"])
    if findings["patients"]:
        nested += ", by patient"
    comparison = [
        compared("the paper's best cell (variance_fd, quadratic, 10 scales)", "99.0%", headline),
        compared("best of 90 cells", "99.0%", best),
        compared("choosing the cell within each fold", "not tried", nested),
        compared("amplitude alone", "not tried", _per_cent(findings["amplitude_accuracy"])),
        compared(
            "chance", "one in three", f"{findings['chance']:.1%}, always naming the largest class"
        ),
    ]
    for estimator, published in PAPER.items():
        ours = 100 * np.mean([row["accuracy"] for row in rows if row["estimator"] == estimator])
        means = (
            f"{np.mean(published):.1f}%",
            f"{ours:.1f}% ({ours - np.mean(published):+.1f} points)",
        )
        comparison.append(compared(f"{estimator}, the mean of its cells", *means))
    return comparison


def _top_folder(entry: Entry) -> str:
    """Return a recording's top folder. The Bonn set's files also say their class, as in S001."""
    top, *below = PurePosixPath(entry.source.name).parts
    in_bonn_style = top[0].isalpha() and top[1:].isdigit()
    return top if below else top[0].upper() if in_bonn_style else entry.source.path.parent.name


def _assign_classes(entries: Sequence[Entry], classes: Sequence[str]) -> dict[str, str]:
    """Return each recording's class: its top folder, or a lower one that is among these classes.

    A name gains folders where two batches have the same one. So a lower folder counts if it lies as
    far above its file as the class folders at the top do, or if there are none of those.
    """
    class_of = {entry.source.name: _top_folder(entry) for entry in entries}
    heights = {max(1, name.count("/")) for name, top in class_of.items() if top in classes}
    for name, top in class_of.items():
        *folders, _ = name.split("/")
        for height, folder in enumerate(reversed(folders), 1):
            if top not in classes and folder in classes and (height in heights or not heights):
                class_of[name] = folder
    return class_of


def _longest_stretch(features: dict[str, Series]) -> int:
    """In samples."""
    series = features["higuchi_tau1"]
    starts, ends = series.edges()
    return round((ends - starts).max(initial=0) * series.rate)


def _of_one_length(study: Study, class_of: dict[str, str]) -> tuple[Features, int]:
    """The dimensions change with a recording's length, which would then give its class away.

    So all are cut to the shortest, but for any that has under half the length of a usual one.
    """
    whole = study.features("profiles", study.corpus.settings(), dict.fromkeys(class_of, ()))
    lengths = {name: _longest_stretch(series) for name, series in whole.items()}
    by_class = defaultdict(list)
    for name, length in lengths.items():
        by_class[class_of[name]].append(length)
    fewest = max(1, min((median(own) for own in by_class.values()), default=0) / 2)
    n = min((length for length in lengths.values() if length >= fewest), default=0)
    for name in (name for name, length in lengths.items() if length < fewest):
        study.leave_out(name, "it is too short: it has under half the length of a usual recording")
        del whole[name]
    windows = (np.diff(own["higuchi_tau1"].edges(), axis=0) for own in whole.values())
    if max(lengths.values(), default=0) == n and all(each.size == 1 for each in windows):
        return whole, n
    cut = study.corpus.settings(window=f"{n}samples")
    return study.features("profiles_of_one_length", cut, dict.fromkeys(whole, ())), n


def _profiles(
    study: Study, classes: list[str]
) -> tuple[Profiles, np.ndarray, list[Entry], int, list[float]]:
    """Last come the number of samples behind each profile, and the rates of those."""
    entries = study.corpus.entries
    if not classes and set(BONN_CLASSES) <= set(_assign_classes(entries, BONN_CLASSES).values()):
        classes = BONN_CLASSES
    class_of = _assign_classes(entries, classes)
    present = sorted(set(class_of.values()))
    below_top = Counter(name.partition("/")[2] for name in class_of if name.count("/") > 1)
    if not classes and any(count > 1 for count in below_top.values()):
        study.note(
            f"the classes are the top folders, {', '.join(present[:20])}, and the same subfolders "
            "and files come in several of them (if those are the classes, give --classes)"
        )
    classes = classes or present
    for name in (name for name, own in class_of.items() if own not in classes):
        study.leave_out(name, f"its class is not among {', '.join(classes)}")
    features, n = _of_one_length(study, {k: own for k, own in class_of.items() if own in classes})

    kept, taus = {}, range(1, max(SCALES) + 1)
    for name, series in features.items():
        # One window of each, since the mean of several would stand out by its lack of noise.
        own = [
            [drawing.finite_mean(series[f"{e}_tau{t}"].values()[:, :1]) for t in taus]
            for e in PAPER
        ]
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
    entries = [entry for entry in study.corpus.entries if entry.source.name in kept]
    profiles = dict(zip(PAPER, np.swapaxes(list(kept.values()), 0, 1), strict=True))
    rates = sorted({features[name]["higuchi_tau1"].rate for name in kept})
    return profiles, truth, entries, n, rates
