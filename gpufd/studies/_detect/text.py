"""The detect study's conclusion, in words."""

from gpufd._utils.text import format_count
from gpufd.studies._detect.events import EventTotals
from gpufd.studies._detect.statistics import MeanAuc

TITLE = "Detecting seizures"
MIN_HOURS = 24  # for a rate of false alarms a day to mean anything


def describe_protocol(baseline: list[str], features: list[str], is_shuffled: bool) -> str:
    """Say what was done, given the names of the baseline's series and of the features."""
    return (
        f"The baseline has {', '.join(baseline)}. The features are {', '.join(features)}. Each "
        "is set against the half of its own recording with the lower amplitude and pooled over "
        "channels, and boosted trees score each window alone. No patient's labels reach its own "
        f"model, background or threshold.{' The labels were shuffled.' if is_shuffled else ''}"
    )


def state_verdict(auc: MeanAuc, n_patients: int, beats_chance: bool, totals: EventTotals) -> str:
    """Say how well windows are scored, and then how well events are detected."""
    return f"{_describe_windows(auc, n_patients, beats_chance)} {_describe_events(totals)}"


def _describe_windows(auc: MeanAuc, n_patients: int, beats_chance: bool) -> str:
    """Say how well the detector scores windows, and whether the features add to the baseline."""
    if not beats_chance:
        return (
            f"In {n_patients} new patients, the detector cannot be told from chance: "
            f"its mean AUC is {auc.with_features:.2f}."
        )
    interval = auc.difference_interval
    effects = {-1: "make it worse", 0: "add nothing that can be shown", 1: "add to that"}
    return (
        f"In {n_patients} patients that the model had not seen, the mean AUC is "
        f"{auc.with_features:.2f}. Line length and band powers alone give "
        f"{auc.baseline:.2f}, and the features {effects[interval.sign]} ({auc.difference:+.3f}, "
        f"from {interval.low:+.3f} to {interval.high:+.3f})."
    )


def _describe_events(totals: EventTotals) -> str:
    """Say how many seizures were found, and with how many false alarms."""
    if not totals.seizures:
        return "No unbroken recording has known seizures, so no events were scored."
    seizures = format_count(totals.seizures, "seizure")
    alarms = format_count(totals.false_alarms, "false alarm")
    counts = (
        f"It finds {totals.sensitivity:.0%} of {seizures}, with {alarms} in "
        f"{totals.hours:.1f} hours"
    )
    if totals.hours < MIN_HOURS:
        return f"{counts}, which is too little signal to give a rate for a day."
    return f"{counts}, which is {totals.false_alarms_per_day:.1f} a day."
