"""Describes how a results file was made, as a paragraph for the methods section of a paper.

The names of the measures and their references come from the estimators' docstrings.
"""

import inspect
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gpufd._estimators import ESTIMATORS
from gpufd._preprocessing.functions import coarse_grain
from gpufd._readers.channels.electrodes import find_montage
from gpufd._results.read import Results, read_seizures
from gpufd._utils.parsing import BANDS, Length, parse_bands
from gpufd._utils.text import format_count

Description = Mapping[str, Any]  # of an estimator or a step, as the results hold it

BUTTERWORTH = "(Butterworth of order {order}, applied forwards and backwards)"
# What each step does to the signals. The fields are the step's parameters.
STEP_PHRASES = {
    "bandpass": f"band-pass filtered from {{low}} to {{high}} Hz {BUTTERWORTH}",
    "highpass": f"high-pass filtered at {{frequency}} Hz {BUTTERWORTH}",
    "lowpass": f"low-pass filtered at {{frequency}} Hz {BUTTERWORTH}",
    "notch": f"notch filtered at {{frequency}} Hz with a width of {{width}} Hz {BUTTERWORTH}",
    "envelope": "reduced to their Hilbert amplitude envelope from {low} to {high} Hz",
    "resample": "resampled to {rate} Hz with a polyphase filter",
    "average_reference": "re-referenced to the common average",
    "wavelet_denoise": (
        "denoised by {mode} thresholding of {level} levels of the {wavelet} wavelet transform "
        "(universal threshold, rule = {rule})"
    ),
    "moving_average": "smoothed with a moving average over {k} samples on either side",
    "ica": "separated into independent components by FastICA (seed = {seed})",
}
# The keys of an estimator's description that are not its own parameters.
NOT_PARAMETERS = {"estimator", "window", "step", "tau", "band", "axis", "quantities", "rate"}
# Parameters that, if they are set, take the place of others.
REPLACES = {"scales": {"kmax", "ratio", "min_length", "j1", "j2"}, "tolerance": {"r", "ddof"}}


class Methods(NamedTuple):
    """A paragraph, and the papers that it cites."""

    paragraph: str
    references: list[str]


def _join(items: Sequence[str]) -> str:
    """Return items as in "a, b and c"."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def _format_value(value: object) -> str:
    """Return a stored parameter as a reader would write it."""
    if isinstance(value, list):
        return f"[{', '.join(map(_format_value, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _format_length(length: Length) -> str:
    """Return a window or a step with its unit."""
    return length.replace("samples", " samples") if isinstance(length, str) else f"{length:g} s"


def _read_references(function: object) -> list[str]:
    """Return the entries in the section References of a docstring."""
    section = re.search(
        r"References\n-+\n(.*?)(\n\n\w+\n---|$)", inspect.getdoc(function) or "", re.S
    )
    return [" ".join(entry.split()) for entry in section[1].split("\n\n")] if section else []


def _cite(reference: str) -> str:
    """Return a reference as it is cited in a text, such as "Peng et al. 1994"."""
    authors, _, rest = reference.partition(" (")
    if "," in authors:
        authors = f"{authors.partition(',')[0]} et al."
    return f"{authors} {rest.partition(')')[0]}"


def _describe_recordings(results: Results) -> str:
    """Return the sentence on how much was measured, and with which version."""
    groups = [group for _, group in results.recordings()]
    minutes = sum(group.attrs["duration_s"] for group in groups) / 60
    duration = f"{minutes / 60:,.1f} h" if minutes >= 60 else f"{minutes:.3g} min"
    rates = _join([f"{rate:g}" for rate in sorted({group.attrs["rate"] for group in groups})])
    version = results.file.attrs["gpufd_version"]
    recordings = format_count(len(groups), "recording")
    return f"We analysed {recordings} ({duration} in all) at {rates} Hz with gpufd {version}."


def _describe_channels(settings: Description) -> list[str]:
    """Return the sentences on the channels that were chosen or left out, if any were."""
    sentences = []
    if settings["channels"]:
        names = [
            f"of the {name.replace('_', ' ')} montage" if find_montage(name) else name
            for name in settings["channels"]
        ]
        sentences.append(f"We used the channels {_join(names)}.")
    if settings.get("exclude"):
        sentences.append(f"We left out the channels that matched {_join(settings['exclude'])}.")
    return sentences


def _describe_steps(steps: Sequence[Description]) -> str:
    """Return the sentence on the preprocessing."""
    if not steps:
        return "No preprocessing was applied to the stored signals."
    phrases = []
    for step in steps:
        phrase = STEP_PHRASES[step["name"]].format_map(step)
        if step.get("components"):
            phrase += f", keeping {step['components']} of them"
        phrases.append(phrase)
    return f"The signals were {', then '.join(phrases)}."


def _describe_windows(described: Description) -> str:
    """Return how an estimator's windows lie."""
    if described["window"] == "all":
        return "in each unbroken recording or epoch as a whole"
    window = _format_length(described["window"])
    if described["step"] in (described["window"], "all"):
        return f"in consecutive windows of {window}"
    return f"in windows of {window} that started every {_format_length(described['step'])}"


def _describe_parameters(described: Description) -> list[str]:
    """Return an estimator's parameters as "kmax = 10", but for those that gpufd chooses."""
    parameters = {key: value for key, value in described.items() if key not in NOT_PARAMETERS}
    for name, replaced in REPLACES.items():
        if parameters.get(name) is not None:
            parameters = {key: value for key, value in parameters.items() if key not in replaced}
    texts = []
    if "bands" in parameters:
        bands = parse_bands(parameters.pop("bands")) or BANDS
        texts += [f"{name} {low:g}–{high:g} Hz" for name, (low, high) in bands.items()]
    for name, value in parameters.items():
        if value is not None:
            texts.append(f"{name} = {_format_value(value)}")
    return texts


def _describe_measure(label: str, described: Description, bands: Sequence[list[float]]) -> Methods:
    """Return the sentence on one estimator, which was repeated in any `bands`."""
    estimator = ESTIMATORS.get(described["estimator"])
    references = []
    sentence = f"We applied our own function, {label}"
    if estimator:
        references = _read_references(estimator.declaration)
        # A second reference is for the weighted form, or for coarse-graining.
        references = references if described.get("weighted") else references[:1]
        summary = (inspect.getdoc(estimator.declaration) or "").partition("\n")[0]
        summary = summary.replace(" from its ", " from the ")
        action = re.sub(r" of a (path|noise)\b(?!')|`|\.$", "", summary)
        sentence = f"We used gpufd's {estimator.name} to {action[0].lower()}{action[1:]}"
        details = [", ".join(_describe_parameters(described)), *map(_cite, references)]
        if any(details):
            sentence += f" ({'; '.join(filter(None, details))})"

    sentence += f", {_describe_windows(described)}"
    if bands:
        edges = _join([f"{low:g}–{high:g} Hz" for low, high in bands])
        if len(bands) > 1:
            edges = f"each of {edges}"
        sentence += f", after band-pass filtering to {edges} {BUTTERWORTH.format(order=4)}"
    if described["tau"] != 1:
        (reference,) = _read_references(coarse_grain)
        references.append(reference)
        factors = _format_value(described["tau"])
        sentence += f", after coarse-graining with tau = {factors} ({_cite(reference)})"
    return Methods(f"{sentence}.", references)


def _describe_measures(estimators: Mapping[str, Description]) -> list[Methods]:
    """Return a sentence for each estimator. Those that differ only in their band share one."""
    labels_by_settings = defaultdict(list)
    for label, described in estimators.items():
        settings = {key: value for key, value in described.items() if key != "band"}
        labels_by_settings[repr(settings), "band" in described].append(label)
    measures = []
    for labels in labels_by_settings.values():
        bands = [estimators[label]["band"] for label in labels if "band" in estimators[label]]
        measures.append(_describe_measure(labels[0], estimators[labels[0]], bands))
    return measures


def _describe_coverage(results: Results) -> str:
    """Return the sentence on how many channels and recordings each estimator has values for."""
    has_ica = any(step["name"] == "ica" for step in results.settings["preprocess"])
    noun = "component" if has_ica else "channel"
    first_series: dict[str, str] = {}
    for series_name in results.series_names():
        first_series.setdefault(results.place(series_name).label, series_name)

    labels_by_coverage = defaultdict(list)
    for label, series_name in first_series.items():
        channel_counts = [
            len(group[label]["channel"])
            for _, group in results.holding(series_name)
            if results.series(group, series_name).n_windows
        ]
        coverage = "no recording"
        if channel_counts:
            fewest = min(channel_counts)
            most = max(channel_counts)
            coverage = f"{fewest} to " if fewest < most else ""
            coverage += format_count(most, noun)
            coverage += f" in {format_count(len(channel_counts), 'recording')}"
        labels_by_coverage[coverage].append(label)

    phrases = list(labels_by_coverage)
    if len(phrases) > 1:
        phrases = [f"{text} with {_join(labels)}" for text, labels in labels_by_coverage.items()]
    return f"We measured {', and '.join(phrases)}."


def _describe_selection(results: Results) -> list[str]:
    """Return any sentences on which windows were measured, rejected and labelled."""
    settings = results.settings
    sentences = []
    if settings.get("align") == "events":
        sentences.append("Windows started afresh at the onset of each event.")
    if settings["around_onsets"]:
        sentences.append("Only the windows around the seizures' onsets were measured.")
    if reject := settings.get("reject"):
        sentences.append(
            f"A channel's window was rejected if its peak-to-peak amplitude exceeded {reject:g} µV."
        )
    if any(len(read_seizures(group)) for _, group in results.recordings()):
        minutes = {name: settings[name] / 60 for name in ("preictal", "postictal", "interictal")}
        sentences.append(
            "Windows were labelled ictal if they overlapped a seizure, preictal within "
            f"{minutes['preictal']:g} min before one, postictal within {minutes['postictal']:g} "
            f"min after one, and interictal at least {minutes['interictal']:g} min from any."
        )
    return sentences


def describe_methods(results: Results) -> Methods:
    """Return the paragraph for a results file that has at least one recording."""
    settings = results.settings
    measures = _describe_measures(settings["estimators"])
    sentences = [
        _describe_recordings(results),
        *_describe_channels(settings),
        _describe_steps(settings["preprocess"]),
        *(measure.paragraph for measure in measures),
        _describe_coverage(results),
        *_describe_selection(results),
        "All other parameters had the defaults of that version.",
    ]
    references = {reference for measure in measures for reference in measure.references}
    return Methods(" ".join(sentences), sorted(references))
