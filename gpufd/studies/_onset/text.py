"""The onset study's conclusion, in words."""

import numpy as np
from scipy import stats

from gpufd._inference.intervals import MIN_PATIENTS, mean_interval
from gpufd.studies._onset.troughs import MethodResult, Trough
from gpufd.studies._report import Comparison
from gpufd.studies._seizures import AroundOnset

TITLE = "D at seizure onset (Khoa et al. 2012)"
PAPER_WINDOW_S = 16  # its 2,048 samples, at 128 Hz
ONE_SIDED_ALPHA = 0.025  # as at one end of a 95% interval
MAX_CHANCE = 0.6  # above this, most of the span counts as "at the onset"
TROUGH_FOUND = "These data show a trough of D at the onset"
AMPLITUDE_CAVEAT = (
    "A burst of amplitude above steady noise lowers D too, and this study has no control for that."
)


def describe_protocol(window_length: str, around: AroundOnset) -> str:
    """Say what was done. `window_length` includes its unit."""
    return (
        f"The paper's protocol: Higuchi's D (kmax 10, our choice) in windows of {window_length} "
        f"(the paper's last {PAPER_WINDOW_S} s), {around.in_words()}, or half-way to another "
        "seizure. ICA is fitted on the whole recording, with and without a 7-sample moving average "
        "first. The component of highest mean D is used."
    )


def _beats(hits: np.ndarray, chances: np.ndarray, patients: list[str]) -> bool:
    """Return whether more troughs are at the onset than these chances of it explain.

    The interval across patients has no width if a few all agree, so the count must be unlikely too.
    """
    p = stats.poisson_binom.sf(hits.sum() - 1, chances)
    return mean_interval(hits - chances, patients).sign > 0 and p <= ONE_SIDED_ALPHA


def state_verdict(troughs: list[Trough], window_s: float) -> str:
    """Say whether D is lowest at the onset.

    A trough must beat chance, and also a step, which puts the lowest D anywhere in the seizure.
    """
    hits = np.array([trough.is_at_onset for trough in troughs], float)
    chance = np.array([trough.chance for trough in troughs], float)
    chance_by_a_step = np.array([trough.chance_by_a_step for trough in troughs], float)
    patients = [trough.seizure.patient for trough in troughs]
    # A D that only drifts is lowest at one end of the span.
    ends_at_onset = np.mean([min(-x.times[0], x.times[-1]) <= window_s for x in troughs]) > 0.5
    longest_seizure_s = max(trough.seizure.offset - trough.seizure.onset for trough in troughs)

    if chance.mean() > MAX_CHANCE:
        lead = "The span is too short to tell whether D is lowest at the onset: lengthen --span"
    elif len(set(patients)) < MIN_PATIENTS:
        lead = f"Fewer than {MIN_PATIENTS} patients cannot show whether D is lowest at the onset"
    elif not _beats(hits, chance, patients):
        lead = "These data show no trough of D at the onset beyond chance"
    elif ends_at_onset:
        lead = (
            "The span ends too near the onset to tell a trough there from a drift of D: lengthen "
            "--span or --after"
        )
    elif _beats(hits, chance_by_a_step, patients):
        lead = f"{TROUGH_FOUND} beyond chance"
    elif longest_seizure_s <= window_s:
        lead = f"{TROUGH_FOUND}, but no seizure is longer than one window"
    else:
        lead = (
            "These data show no trough of D at the onset beyond what a step gives, in which D "
            "stays low throughout the seizure"
        )
        if chance_by_a_step.mean() > MAX_CHANCE:
            lead += ". A shorter --window or a longer --after may tell the two apart"
    caveat = f" {AMPLITUDE_CAVEAT}" if lead.startswith(TROUGH_FOUND) else ""
    return (
        f"{lead}. It is lowest there in {hits.mean():.0%} of {len(troughs)} seizures, where chance "
        f"gives {chance.mean():.0%}, and a step {chance_by_a_step.mean():.0%}.{caveat}"
    )


def compare_with_paper(results: list[MethodResult]) -> list[Comparison]:
    """Set each method's results beside the paper's."""
    rows = []
    for result in results:
        ours = (
            f"at the onset in {result.share_at_onset:.0%} of {result.seizures} seizures "
            f"(chance: {result.share_by_chance:.0%}); median {result.median_trough_s:+.0f} s"
        )
        paper = "at the onset, in the recording shown"
        rows.append(Comparison(f"the trough of D, {result.method}", paper, ours))
    for result in results:
        if np.isfinite(result.mean_change):
            ours = f"{result.mean_change:+.2f} on average; a fall in {result.share_falling:.0%}"
            rows.append(Comparison(f"D in the seizure, {result.method}", "a fall", ours))
    if all(result.method != "ecg" for result in results):
        rows.append(Comparison("the trough of D, ecg", "at the onset", "no ECG channel"))
    return rows
