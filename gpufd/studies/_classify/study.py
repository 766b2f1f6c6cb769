"""The classify study: whether multiscale dimensions tell classes apart (Rahmawati et al. 2021)."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.options import LabelOptions, PreprocessOptions, ReadOptions
from gpufd._plotting.pages import Row
from gpufd._utils.checks import check_int, check_texts
from gpufd.studies._class_confounds import find_class_confounds
from gpufd.studies._classify import figures, text
from gpufd.studies._classify.accuracy import Accuracies, cross_validate
from gpufd.studies._classify.dataset import ClassifiedRecordings, make_dataset, number_patients
from gpufd.studies._classify.svm import Validation
from gpufd.studies._glossary import BEYOND_THE_RANGE
from gpufd.studies._options import Folder, Options
from gpufd.studies._report import Conclusion, Report, Summary
from gpufd.studies._study import Study

BONN_RATE = 173.61  # in Hz
PROTOCOL = StudyProtocol(
    takes=(ReadOptions, PreprocessOptions, LabelOptions),
    preset="rahmawati2021",
    defaults={"rate": BONN_RATE},
)
FOLDS = 5


class ClassifyOptions(Options, PreprocessOptions):
    """What the classify study takes. Those of gpufd.run mean the same here."""


def classify(
    inputs: Any,
    output: Folder,
    *,
    classes: str | Sequence[str] | None = None,
    repeats: int = 10,
    shuffle_labels: bool = False,
    **options: Unpack[ClassifyOptions],
) -> Summary:
    """Classify whole recordings by their fractal dimensions at many scales.

    As in Rahmawati et al. (2021), six SVMs are tried on five estimators over 10, 15 and 20 scales,
    in 5-fold cross-validation. The best of so many hyperparameter settings flatters, so quote the
    nested accuracy. That chooses the setting within each fold, and keeps each participant on one
    side of every split.

    Parameters
    ----------
    inputs : path, or list of paths
        Recordings or folders as for `gpufd.run`, results files, or both. A recording's class is
        its folder's name, and its participant is known from a subfolder, its name or its header.
        Each class needs ten recordings.
    output : path
        The folder for the tables, figures, summary.json and index.html.
    classes : str or sequence of str, optional
        The classes to tell apart. The default is O, N and S where the Bonn set has them, and
        otherwise all.
    repeats : int, default 10
        How many times the cross-validation is done.
    shuffle_labels : bool, default False
        Whether to shuffle the recordings' classes, to show what chance gives.
    **options
        `preprocess`, `channels`, `exclude`, `rate`, `decimal`, `seizures`, `seizure_labels`,
        `pattern` and `participants` as in `gpufd.run`, and the options that `gpufd.studies` lists.
        `rate` defaults to the Bonn set's 173.61 Hz.

    Returns
    -------
    dict
        The contents of summary.json. Beside the `verdict`, it has the `nested_accuracy`, the
        `amplitude_accuracy`, `chance`, and all settings' `accuracies`. They are fractions.

    References
    ----------
    Rahmawati, Rizal and Silalahi (2021), Combination of coarse-grained procedure and fractal
    dimension for epileptic EEG classification.

    Examples
    --------
    Ten rough recordings and ten smooth ones:

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> for name, hurst in [("rough", 0.3), ("smooth", 0.7)]:
    ...     (folder / "eeg" / name).mkdir(parents=True)
    ...     for i, eeg in enumerate(gpufd.signals.fbm(800, hurst, size=10, seed=len(name))):
    ...         np.save(folder / "eeg" / name / f"{i}.npy", eeg)
    >>> summary = gpufd.studies.classify(folder / "eeg", folder / "study", repeats=1)
    >>> summary["nested_accuracy"] > 0.9, summary["chance"]
    (True, 0.5)
    """
    listed = check_texts("classes", classes.split(",") if isinstance(classes, str) else classes)
    repeats = check_int("repeats", repeats, 1, 1000)
    parameters = {"classes": listed, "repeats": repeats, "shuffle_labels": bool(shuffle_labels)}
    with Study("classify", inputs, output, PROTOCOL, parameters, options) as study:
        dataset = make_dataset(study, [name.strip() for name in listed], min_per_class=2 * FOLDS)
        recording_classes = (
            study.rng.permutation(dataset.classes) if shuffle_labels else dataset.classes
        )
        validation = Validation(
            features=dataset.profiles,
            classes=np.unique(recording_classes, return_inverse=True)[1],
            patients=number_patients(dataset),
            n_folds=FOLDS,
            seed=study.seed,
        )
        accuracies = cross_validate(study, dataset, validation, repeats)
        study.warnings += _find_confounds(study, dataset, recording_classes, validation.patients)

        _fill_report(study.report, dataset, recording_classes, accuracies)
        sizes = Counter(recording_classes.tolist())
        protocol = text.describe_protocol(sizes, dataset.n_samples, FOLDS, repeats, shuffle_labels)
        conclusion = Conclusion(
            title=text.TITLE,
            verdict=text.state_verdict(accuracies, dataset.rates),
            protocol=protocol,
            comparison=text.compare_with_paper(accuracies),
        )
        return study.finish(conclusion, _list_findings(dataset, sizes, accuracies))


def _find_confounds(
    study: Study, dataset: ClassifiedRecordings, classes: np.ndarray, patients: np.ndarray | None
) -> list[str]:
    """Return warnings if the classes were not recorded alike."""
    names = [entry.source.name for entry in dataset.entries]
    persons = names if patients is None else list(map(str, patients))
    return find_class_confounds(
        dataset.features,
        class_of=dict(zip(names, classes.tolist(), strict=True)),
        person_of=dict(zip(names, persons, strict=True)),
        source=study.signal_source(study.corpus.settings()),
    )


def _fill_report(
    report: Report, dataset: ClassifiedRecordings, labels: np.ndarray, accuracies: Accuracies
) -> None:
    """Add the study's figures and table."""
    tables = figures.draw_accuracies(accuracies.by_model)
    report.add_figure("accuracy", "Accuracy in per cent", tables)
    profiles = figures.draw_profiles(dataset.profiles, labels)
    caption = f"The median and interquartile range of each class. {BEYOND_THE_RANGE}"
    report.add_figure("profiles", "D by coarse-graining scale", profiles, caption)
    rows = [accuracy.as_row() for accuracy in accuracies.by_model]
    report.add_table(
        "accuracy", "Every hyperparameter setting", rows, "The SD is that between repeats."
    )


def _list_findings(
    dataset: ClassifiedRecordings, class_sizes: Counter[str], accuracies: Accuracies
) -> Row:
    """Return the study's keys of summary.json."""
    findings: Row = {
        "best_accuracy": accuracies.best.mean,
        "nested_accuracy": accuracies.nested,
        "amplitude_accuracy": accuracies.amplitude,
    }
    if accuracies.nested_interval is not None:
        findings["nested_interval"] = accuracies.nested_interval
    return findings | {
        "chance": accuracies.chance,
        "patients": accuracies.n_patients,
        "best": accuracies.best.as_row(),
        "recordings": dict(class_sizes),
        "samples": dataset.n_samples,
        "rates": dataset.rates,
        "accuracies": [accuracy.as_row() for accuracy in accuracies.by_model],
    }
