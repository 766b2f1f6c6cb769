"""The trend study's conclusion, in words."""

import numpy as np

from gpufd._inference.intervals import MIN_PATIENTS
from gpufd._plotting.drawing import finite_mean
from gpufd.studies._report import Comparison
from gpufd.studies._seizures import AroundOnset
from gpufd.studies._trend import statistics
from gpufd.studies._trend.statistics import PAPER_RISING, ArmResult, ChangesByArm

TITLE = "The trend of D in seizures (Li et al. 2021)"


def describe_protocol(window_s: float, around: AroundOnset) -> str:
    """Say what was done."""
    return (
        f"The paper's protocol: D in {window_s} s windows {around.in_words()}, averaged over "
        "channels. Denoised means a 0.7–45 Hz band-pass, then five levels of wavelet "
        "thresholding. The windows, the thresholds and the two controls are ours."
    )


def state_verdict(
    results: list[ArmResult], by_arm: ChangesByArm, n_patients: int, rng: np.random.Generator
) -> str:
    """Say whether D changes in seizures by more than their amplitude explains.

    It rests on the mean change of all five estimators, so that it is one test and not five.
    """
    rising = statistics.average_shares_rising(results)
    shares = (
        f"D rises in {rising['raw']:.0%} of the seizures raw, and {rising['denoised']:.0%} denoised"
    )
    # The "levelled" signal has the seizure scaled to the background's amplitude.
    levelled = []
    for arm, changes in by_arm.items():
        if arm.signal == "levelled":
            levelled += changes
    if not levelled:
        return f"{shares}, but without the recordings that cannot be told from their amplitude."

    interval = statistics.compute_interval(levelled, rng)
    if np.isnan(interval.low):
        lead = f"Fewer than {MIN_PATIENTS} patients cannot show what D does in seizures"
    else:
        change = {-1: "a fall", 0: "no change", 1: "a rise"}[interval.sign]
        lead = (
            f"These data show {change} in denoised D beyond what a seizure's amplitude gives (from "
            f"{interval.low:+.3f} to {interval.high:+.3f}, across {n_patients} patients)"
        )
    return (
        f"{lead}. {shares}. It rises in {rising['levelled']:.0%} with the seizure scaled to the "
        f"background's amplitude, and in {rising['louder']:.0%} with the background scaled to the "
        "seizure's."
    )


def compare_with_paper(
    n_seizures: int, results: list[ArmResult], shares_with_region: list[float]
) -> list[Comparison]:
    """Set our results beside the paper's."""
    rows = [Comparison("seizures", "109 of CHB-MIT's 198", f"{n_seizures} of those given")]
    for signal, mean in statistics.average_shares_rising(results).items():
        shares = statistics.list_shares_rising(results, signal)
        if shares:
            ours = f"in {mean:.0%} ({min(shares):.0%} to {max(shares):.0%} by estimator)"
            paper = f"in {PAPER_RISING[signal]:.0%}" if signal in PAPER_RISING else "not tried"
            rows.append(Comparison(f"D rises, {signal}", paper, ours))

    with_region = finite_mean(np.array(shares_with_region))
    if np.isfinite(with_region):
        ours = f"in {with_region:.0%} of windows, and the rest are fitted on all lengths"
    else:
        ours = "not stored: run gpufd on the recordings again"
    rows.append(Comparison("RSE finds a scaling region", "not stated", ours))
    return rows
