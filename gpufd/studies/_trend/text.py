"""The trend study's conclusion, in words."""

import numpy as np

from gpufd._inference.intervals import MIN_PATIENTS
from gpufd._plotting.drawing import finite_mean
from gpufd.studies._report import Comparison
from gpufd.studies._seizures import AroundOnset
from gpufd.studies._trend import statistics
from gpufd.studies._trend.statistics import PAPER_RISING, ArmResult, ChangesByArm

TITLE = "The trend of D in seizures (Li et al. 2021)"
MIN_SHARE_OF_DRIFT = 1 / 3  # in a change, for the verdict to name it


def describe_protocol(window_s: float, around: AroundOnset) -> str:
    """Say what was done."""
    return (
        f"The paper's protocol: D in {window_s} s windows {around.in_words()}, averaged over "
        "channels. Denoised means a 0.7–45 Hz band-pass, then five levels of wavelet "
        "thresholding. The windows, the thresholds and the two controls are ours."
    )


def state_verdict(results: list[ArmResult], by_arm: ChangesByArm, n_patients: int) -> str:
    """Say whether D changes in seizures by more than their amplitude explains.

    It rests on the mean change of all five estimators, so that it is one test and not five. A
    change at the background's amplitude must also show at the seizure's, or in the raw signal.
    """
    rising = statistics.average_shares_rising(results)
    shares = (
        f"D rises in {rising['raw']:.0%} of the seizures raw, and {rising['denoised']:.0%} denoised"
    )
    at_background, at_seizure = statistics.list_changes_at_one_amplitude(by_arm)
    if not (at_background and at_seizure):
        return f"{shares}, but the recordings are needed to tell that from an effect of amplitude."

    quiet = statistics.compute_interval(at_background)
    loud = statistics.compute_interval(at_seizure)
    if np.isnan([quiet.low, loud.low]).any():
        lead = f"Fewer than {MIN_PATIENTS} patients cannot show what D does in seizures"
    else:
        raw = [change for arm in by_arm if arm.signal == "raw" for change in by_arm[arm]]
        is_confirmed = quiet.sign in (loud.sign, statistics.compute_interval(raw).sign)
        change = {-1: "a fall", 0: "no change", 1: "a rise"}[quiet.sign if is_confirmed else 0]
        lead = (
            f"These data show {change} in denoised D beyond what a seizure's amplitude gives (from "
            f"{quiet.low:+.3f} to {quiet.high:+.3f} at the background's amplitude, and from "
            f"{loud.low:+.3f} to {loud.high:+.3f} at the seizure's, across {n_patients} patients)"
        )
        share_of_drift = statistics.compute_share_of_drift(at_background)
        if is_confirmed and quiet.sign and share_of_drift >= MIN_SHARE_OF_DRIFT:
            lead += (
                ", but it may be only a drift: D's slope before the onsets would give "
                f"{min(share_of_drift, 1):.0%} of it"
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
