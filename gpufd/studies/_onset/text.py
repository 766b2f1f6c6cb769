"""The onset study's conclusion, in words."""

import numpy as np

from gpufd._inference.intervals import MIN_PATIENTS, mean_interval
from gpufd.studies._onset.troughs import MethodResult, Trough
from gpufd.studies._report import Comparison
from gpufd.studies._seizures import AroundOnset

TITLE = "D at seizure onset (Khoa et al. 2012)"
PAPER_WINDOW_S = 16  # its 2,048 samples, at 128 Hz
MAX_CHANCE = 0.6  # above this, most of the span counts as "at the onset"


def describe_protocol(window_length: str, around: AroundOnset) -> str:
    """Say what was done. `window_length` includes its unit."""
    return (
        f"The paper's protocol: Higuchi's D (kmax 10, our choice) in windows of {window_length} "
        f"(the paper's last {PAPER_WINDOW_S} s), {around.in_words()}, or half-way to another "
        "seizure. ICA is fitted on the whole recording, with and without a 7-sample moving average "
        "first. The component of highest mean D is used."
    )


def state_verdict(troughs: list[Trough], window_s: float, rng: np.random.Generator) -> str:
    """Say whether D is lowest at the onset.

    A trough must beat chance, and also a step, which puts the lowest D anywhere in the seizure.
    """
    hits = np.array([trough.is_at_onset for trough in troughs], float)
    chance = np.array([trough.chance for trough in troughs], float)
    chance_by_a_step = np.array([trough.chance_by_a_step for trough in troughs], float)
    patients = [trough.seizure.patient for trough in troughs]
    beyond_chance = mean_interval(hits - chance, patients, rng)
    beyond_a_step = mean_interval(hits - chance_by_a_step, patients, rng)
    longest_seizure_s = max(trough.seizure.offset - trough.seizure.onset for trough in troughs)

    if chance.mean() > MAX_CHANCE:
        lead = "The span is too short to tell whether D is lowest at the onset: lengthen --span"
    elif np.isnan(beyond_chance.low):
        lead = f"Fewer than {MIN_PATIENTS} patients cannot show whether D is lowest at the onset"
    elif beyond_chance.sign <= 0:
        lead = "These data show no trough of D at the onset beyond chance"
    elif beyond_a_step.sign > 0:
        lead = "These data show a trough of D at the onset beyond chance"
    elif longest_seizure_s <= window_s:
        lead = "These data show a trough of D at the onset, and no seizure outlasts its one window"
    else:
        lead = (
            "These data show no trough of D at the onset beyond what a step gives, in which D "
            "stays low throughout the seizure"
        )
        if chance_by_a_step.mean() > MAX_CHANCE:
            lead += ". A shorter --window or a longer --after may tell the two apart"
    return (
        f"{lead}. It is lowest there in {hits.mean():.0%} of {len(troughs)} seizures, where chance "
        f"gives {chance.mean():.0%}, and a step {chance_by_a_step.mean():.0%}."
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
