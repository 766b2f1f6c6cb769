"""Gives each recording a class, a patient, and its dimensions at every coarse-graining scale."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath
from statistics import median
from typing import NamedTuple

import numpy as np

from gpufd._pipeline.corpus.values import Features
from gpufd._plotting.drawing import finite_mean
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels.persons import find_person
from gpufd._results.series import Series
from gpufd.studies._classify.paper import ESTIMATORS, SCALES
from gpufd.studies._study import WHOLE_RECORDING, Study

BONN_CLASSES = ["O", "N", "S"]
MAX_CLASSES_NAMED = 20  # in a message
REFERENCE_SERIES = "higuchi_tau1"  # whose windows and rate stand for those of all the series


class ClassifiedRecordings(NamedTuple):
    """The recordings to classify."""

    entries: list[Entry]
    profiles: dict[str, np.ndarray]  # D by estimator, as (n_recordings, n_scales)
    classes: np.ndarray  # the name of each recording's
    n_samples: int  # behind each profile
    rates: list[float]  # all that occur, in Hz
    features: Features  # that the profiles come from


def make_dataset(study: Study, classes: list[str], min_per_class: int) -> ClassifiedRecordings:
    """Measure the recordings of these classes, or of the default ones if the list is empty.

    The default is the Bonn set's O, N and S where all three are present, and otherwise every class.
    The study gives up unless two or more classes each have `min_per_class` recordings.
    """
    entries = study.corpus.entries
    if not classes and set(BONN_CLASSES) <= set(_assign_classes(entries, BONN_CLASSES).values()):
        classes = BONN_CLASSES
    class_of = _assign_classes(entries, classes)
    present = sorted(set(class_of.values()))
    listed = ", ".join(present[:MAX_CLASSES_NAMED])
    if not classes:
        classes = present
        if _do_top_folders_repeat(list(class_of)):
            study.note(
                f"the classes are the top folders, {listed}, and the same subfolders "
                "and files come in several of them (if those are the classes, give --classes)"
            )
    chosen = {}
    for name, class_name in class_of.items():
        if class_name in classes:
            chosen[name] = class_name
        else:
            study.leave_out(name, f"its class is not among {', '.join(classes)}")

    features, n_samples = _measure_at_one_length(study, chosen)
    profiles = {}
    for name, series in features.items():
        profile = _read_profile(series)
        if np.isfinite(profile).all():
            profiles[name] = profile
        else:
            study.leave_out(name, "it lacks a value at some scale (is it flat, or too short?)")
    counts = Counter(class_of[name] for name in profiles)
    if len(set(classes)) < 2 or any(counts[name] < min_per_class for name in classes):
        needed = f"two or more classes, each with {min_per_class} recordings"
        study.give_up(f"the study needs {needed}: give a folder of each, or pick from {listed}")

    by_estimator = np.swapaxes(list(profiles.values()), 0, 1)
    return ClassifiedRecordings(
        entries=[entry for entry in entries if entry.source.name in profiles],
        profiles=dict(zip(ESTIMATORS, by_estimator, strict=True)),
        classes=np.array([class_of[name] for name in profiles]),
        n_samples=n_samples,
        rates=sorted({features[name][REFERENCE_SERIES].rate for name in profiles}),
        features=features,
    )


def number_patients(dataset: ClassifiedRecordings) -> np.ndarray | None:
    """Return each recording's patient as a number, or None if no patient is known.

    A recording whose patient is not known counts as a patient of its own.
    """
    names = [
        _find_patient(entry, class_name)
        for entry, class_name in zip(dataset.entries, dataset.classes, strict=True)
    ]
    if not any(names):
        return None
    distinct_names = [name or f"/{i}" for i, name in enumerate(names)]
    return np.unique(distinct_names, return_inverse=True)[1]


def _find_patient(entry: Entry, class_name: str) -> str:
    """Return the patient that the labels name, or else the folder below the class's, or ""."""
    patient = find_person(entry.labels)
    if patient != entry.source.path.parent.name:  # which is only the readers' last resort
        return patient
    *folders, _ = PurePosixPath(entry.source.name).parts
    if class_name in folders[:-1]:
        return folders[folders.index(class_name) + 1]
    return ""


def _find_top_folder(entry: Entry) -> str:
    """Return a recording's top folder. The Bonn set's files also say their class, as in S001."""
    top, *below = PurePosixPath(entry.source.name).parts
    if below:
        return top
    if top[0].isalpha() and top[1:].isdigit():
        return top[0].upper()
    return entry.source.path.parent.name


def _assign_classes(entries: Sequence[Entry], classes: Sequence[str]) -> dict[str, str]:
    """Return each recording's class: its top folder, or a lower one that is among these classes.

    A name gains folders where two batches have the same one. So a lower folder counts if it lies as
    far above its file as the class folders at the top do, or if there are none of those.
    """
    class_of = {entry.source.name: _find_top_folder(entry) for entry in entries}
    heights = {max(1, name.count("/")) for name, top in class_of.items() if top in classes}
    for name, top in class_of.items():
        if top in classes:
            continue
        *folders, _ = name.split("/")
        for height, folder in enumerate(reversed(folders), 1):
            if folder in classes and (height in heights or not heights):
                class_of[name] = folder
    return class_of


def _do_top_folders_repeat(names: list[str]) -> bool:
    """Return whether the same subfolder and file come under several top folders."""
    below_top = [name.partition("/")[2] for name in names if name.count("/") > 1]
    return len(set(below_top)) < len(below_top)


def _measure_at_one_length(study: Study, class_of: dict[str, str]) -> tuple[Features, int]:
    """Return the values of these recordings on equally many samples, and that number.

    The dimensions change with a recording's length, which would then give its class away. So all
    are cut to the shortest, but for any that has under half the length of a usual one.
    """
    wanted = dict.fromkeys(class_of, WHOLE_RECORDING)
    whole = study.features("profiles", study.corpus.settings(), wanted)
    lengths = {name: _count_longest_window(whole[name][REFERENCE_SERIES]) for name in whole}
    lengths_by_class = defaultdict(list)
    for name, length in lengths.items():
        lengths_by_class[class_of[name]].append(length)
    usual_length = min((median(values) for values in lengths_by_class.values()), default=0)
    min_length = max(1, usual_length / 2)
    for name, length in lengths.items():
        if length < min_length:
            reason = "it is too short: it has under half the length of a usual recording"
            study.leave_out(name, reason)
            del whole[name]

    n_samples = min((lengths[name] for name in whole), default=0)
    are_equally_long = max(lengths.values(), default=0) == n_samples
    if are_equally_long and all(_is_one_window(whole[name][REFERENCE_SERIES]) for name in whole):
        return whole, n_samples
    cut = study.corpus.settings(window=f"{n_samples}samples")
    wanted = dict.fromkeys(whole, WHOLE_RECORDING)
    return study.features("profiles_of_one_length", cut, wanted), n_samples


def _count_longest_window(series: Series) -> int:
    """Return the samples in the longest window. Uncut, each unbroken segment is one window."""
    starts, ends = series.edges()
    return round((ends - starts).max(initial=0) * series.rate)


def _is_one_window(series: Series) -> bool:
    """Return whether the whole recording was measured as a single window."""
    starts, _ = series.edges()
    return len(starts) == 1


def _read_profile(series: dict[str, Series]) -> list[list[float]]:
    """Return a recording's mean D over the channels, as (n_estimators, n_scales).

    Only the first window is used, since a mean of several would stand out by its lack of noise.
    """
    taus = range(1, max(SCALES) + 1)
    profile = []
    for estimator in ESTIMATORS:
        first_windows = [series[f"{estimator}_tau{tau}"].values()[:, :1] for tau in taus]
        profile.append([finite_mean(values) for values in first_windows])
    return profile
