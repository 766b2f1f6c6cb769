"""The detect study's conclusion, in words."""

from typing import NamedTuple

from gpufd._inference.permutation import ALPHA
from gpufd._plotting.pages import Row
from gpufd._utils.text import format_count
from gpufd.studies._detect.events import EventTotals
from gpufd.studies._detect.statistics import MeanAuc

TITLE = "Detecting seizures"
MIN_HOURS = 24  # for a rate of false alarms a day to mean anything
TELLING_AUC = 0.9  # from which a window's place in its recording gives its class away


class WindowScores(NamedTuple):
    """How well single windows are scored."""

    auc: MeanAuc
    n_patients: int
    is_above_chance: bool  # over all of each patient's recordings
    auc_within_recordings: float  # NaN if too few patients have a recording with both classes
    fails_within_recordings: bool
    auc_of_time: float  # that a window's place in its recording has by itself

    @property
    def beats_chance(self) -> bool:
        """Whether the detector finds seizures, and not only the recordings that have them."""
        return self.is_above_chance and not self.fails_within_recordings


def describe_protocol(
    baseline: list[str], features: list[str], uses_background: bool, is_shuffled: bool
) -> str:
    """Say what was done, given the names of the baseline's series and of the features."""
    treatment = "Each is taken relative to the lower-amplitude half of its own recording and"
    if not uses_background:
        treatment = "Many seizures are clips with no background, so each is taken as it is and"
    return (
        f"The baseline has {', '.join(baseline)}. The features are {', '.join(features)}. "
        f"{treatment} pooled over channels, and boosted trees score each window alone. A "
        "patient's own labels are never used for that patient's model, background or "
        f"threshold.{' The labels were shuffled.' if is_shuffled else ''}"
    )


def state_verdict(
    windows: WindowScores, totals: EventTotals, by_subject: Row, uses_background: bool
) -> str:
    """Say how well windows are scored, and then how well events are detected."""
    sentences = [_describe_windows(windows)]
    if windows.beats_chance and not uses_background:
        sentences.append(
            "The seizures are recordings of their own, so the detector may be recognising whatever "
            "else sets those apart."
        )
    if windows.beats_chance and max(windows.auc_of_time, 1 - windows.auc_of_time) >= TELLING_AUC:
        end = "end" if windows.auc_of_time > 0.5 else "start"
        sentences.append(
            f"The seizures lie at the {end} of their recordings, so a mere drift would be detected "
            "too."
        )
    return " ".join([*sentences, _describe_events(totals, by_subject)])


def _describe_windows(windows: WindowScores) -> str:
    """Say how well the detector scores windows, and whether the features add to the baseline."""
    auc = windows.auc
    n_patients = windows.n_patients
    if not windows.is_above_chance:
        return (
            f"In {n_patients} new patients, the detector cannot be told from chance: "
            f"its mean AUC is {auc.with_features:.2f}."
        )
    if windows.fails_within_recordings:
        return (
            f"In {n_patients} new patients, the detector cannot be told from chance within a "
            f"recording, where its mean AUC is {windows.auc_within_recordings:.2f}. Its "
            f"{auc.with_features:.2f} across recordings may only tell those apart."
        )
    interval = auc.difference_interval
    effects = {-1: "make it worse", 0: "add nothing that can be shown", 1: "add to that"}
    return (
        f"In {n_patients} patients that the model had not seen, the mean AUC is "
        f"{auc.with_features:.2f}. Line length and band powers alone give "
        f"{auc.baseline:.2f}, and the features {effects[interval.sign]} ({auc.difference:+.3f}, "
        f"from {interval.low:+.3f} to {interval.high:+.3f})."
    )


def _describe_events(totals: EventTotals, by_subject: Row) -> str:
    """Say how many seizures were found, and with how many false alarms."""
    if not totals.seizures:
        return "No continuous recording has known seizures, so no events were scored."
    seizures = format_count(totals.seizures, "seizure")
    flagged = f"{totals.share_flagged:.1%} of the time"
    if totals.chance_p > ALPHA:
        return (
            f"No score is claimed for events, since chance could reach it: the detector flags "
            f"{flagged}, and the same detections at random times would find "
            f"{totals.chance_sensitivity:.0%} of the {seizures}."
        )
    alarms = format_count(totals.false_alarms, "false alarm")
    rate = f"{totals.false_alarms_per_day:.1f} a day"
    if totals.hours < MIN_HOURS:
        rate = "too little signal to give a rate for a day"
    return (
        f"It flags {flagged}, and finds {totals.sensitivity:.0%} of {seizures} where chance finds "
        f"{totals.chance_sensitivity:.0%}, with {alarms} in {totals.hours:.1f} hours, which is "
        f"{rate}. The F1 is {totals.f1:.2f} pooled, and {by_subject['f1']:.2f} as a mean over "
        "subjects."
    )
