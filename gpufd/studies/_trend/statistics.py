"""The change of D in each seizure, and the tests of Li et al. (2021) and ours on those changes."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import stats

from gpufd._inference.intervals import Interval, mean_interval, patient_means, signed_rank_p
from gpufd._plotting.drawing import finite_mean
from gpufd._plotting.pages import Row
from gpufd.studies._seizures import Course, Seizure
from gpufd.studies._trend.arms import CONTROLS, ESTIMATORS, SIGNALS, Arm, MeasuredSeizure

# From the paper's Figure 6, Table 2 and Table 3. It gives four of the last only as below 2.2e-16.
PAPER_RISING = {"raw": 0.72, "denoised": 0.99}
PAPER_SHAPIRO_P = {
    "raw": (0.558, 0.518, 0.468, 0.452, 0.166),
    "denoised": (0.539, 0.00265, 0.00868, 0.00174, 0.0395),
}
PAPER_RANK_SUM_P = ("2.02e-09", *["under 2.2e-16"] * 4)
MIN_WINDOWS_FOR_A_SLOPE = 3


class Change(NamedTuple):
    """The mean D outside one seizure and in it, over all channels."""

    seizure: Seizure
    arm: Arm
    normal: float
    ictal: float
    drift: float = np.nan  # the difference that D's slope before the onset would give by itself

    @property
    def difference(self) -> float:
        """D in the seizure minus D outside it. It is NaN if either has no window."""
        return self.ictal - self.normal

    def as_row(self) -> Row:
        """Return its row of seizures.csv."""
        means = {"normal": self.normal, "seizure": self.ictal, "change": self.difference}
        return self.seizure.describe() | self.arm._asdict() | means


ChangesByArm = dict[Arm, list[Change]]


class ArmResult(NamedTuple):
    """One estimator's changes on one signal. The fields are the columns of estimators.csv."""

    signal: str
    estimator: str
    normal: float  # the mean D outside the seizures
    seizure: float  # and in them
    change_from: float  # the ends of the mean change's 95% interval
    change_to: float
    share_rising: float
    shapiro_w: float
    shapiro_p: float
    paper_shapiro_p: float | None


def _extrapolate_drift(course: Course) -> float:
    """Return the change of D in a seizure if it only kept its slope from before the onset."""
    has_values = np.isfinite(course.values)
    counts = has_values.sum(axis=0)
    means = np.where(has_values, course.values, 0).sum(axis=0) / np.maximum(counts, 1)
    is_normal = course.is_normal & (counts > 0)
    is_ictal = course.is_ictal & (counts > 0)
    is_before = is_normal & (course.times < 0)
    if is_before.sum() < MIN_WINDOWS_FOR_A_SLOPE or not is_ictal.any():
        return np.nan
    slope, _ = np.polyfit(course.times[is_before], means[is_before], 1)
    return slope * (course.times[is_ictal].mean() - course.times[is_normal].mean())


def compute_changes(measured: MeasuredSeizure) -> list[Change]:
    """Return the mean D outside and inside a seizure, for each estimator and form of the signal."""
    return [
        Change(
            seizure=measured.seizure,
            arm=arm,
            normal=finite_mean(course.values[:, course.is_normal]),
            ictal=finite_mean(course.values[:, course.is_ictal]),
            drift=_extrapolate_drift(course),
        )
        for arm, course in measured.courses.items()
    ]


def group_by_arm(changes: list[Change]) -> ChangesByArm:
    """Group the changes that have a value by arm: their estimator and form of the signal."""
    by_arm = defaultdict(list)
    for change in changes:
        if np.isfinite(change.difference):
            by_arm[change.arm].append(change)
    return dict(by_arm)


def _list_differences(changes: list[Change]) -> np.ndarray:
    """Return, for each seizure, the mean D in it minus the mean D outside it."""
    return np.array([change.difference for change in changes])


def _list_patients(changes: list[Change]) -> list[str]:
    """Return the patient of each change, in order and with repeats."""
    return [change.seizure.patient for change in changes]


def compute_interval(changes: list[Change]) -> Interval:
    """Return the 95% interval of the mean change, across patients."""
    return mean_interval(_list_differences(changes), _list_patients(changes))


def compute_share_of_drift(changes: list[Change]) -> float:
    """Return the share of the mean change that the slopes before the onsets give, or NaN."""
    with_drift = [change for change in changes if np.isfinite(change.drift)]
    total = _list_differences(with_drift).sum()
    return sum(change.drift for change in with_drift) / total if total else np.nan


def list_changes_at_one_amplitude(by_arm: ChangesByArm) -> tuple[list[Change], list[Change]]:
    """Return all changes of D with both parts at the background's amplitude, and at the seizure's.

    Scaling a part up raises its D by more than scaling it down lowers it. So on EEG whose amplitude
    varies, the first set leans to a rise where there is none, and cannot stand alone.
    """
    at_background = []
    at_seizure = []
    for estimator in ESTIMATORS:
        at_background += by_arm.get(Arm("levelled", estimator), [])
        louder = {
            (change.seizure.recording, change.seizure.onset): change.ictal
            for change in by_arm.get(Arm("louder", estimator), [])
        }
        for change in by_arm[Arm("denoised", estimator)]:
            key = change.seizure.recording, change.seizure.onset
            if key in louder:
                at_seizure.append(change._replace(normal=louder[key]))
    return at_background, at_seizure


def summarise_arm(arm: Arm, changes: list[Change]) -> ArmResult:
    """Sum up one arm's changes, and test them for normality as the paper does.

    An arm is one estimator on one form of the signal. Each change is that of D in one seizure.
    """
    differences = _list_differences(changes)
    interval = compute_interval(changes)
    is_testable = len(changes) >= 3 and np.ptp(differences) > 0
    shapiro_w, shapiro_p = stats.shapiro(differences) if is_testable else (np.nan, np.nan)
    paper_p = PAPER_SHAPIRO_P.get(arm.signal)
    return ArmResult(
        signal=arm.signal,
        estimator=arm.estimator,
        normal=float(np.mean([change.normal for change in changes])),
        seizure=float(np.mean([change.ictal for change in changes])),
        change_from=interval.low,
        change_to=interval.high,
        share_rising=float(np.mean(differences > 0)),
        shapiro_w=shapiro_w,
        shapiro_p=shapiro_p,
        paper_shapiro_p=paper_p[ESTIMATORS.index(arm.estimator)] if paper_p else None,
    )


def compare_denoised_with_raw(estimator: str, by_arm: ChangesByArm) -> Row:
    """Return a row of rank_sum.csv: the paper's unpaired test, and two paired ones.

    Both signals must have the same seizures in the same order, for the pairs to match.
    """
    raw = _list_differences(by_arm[Arm("raw", estimator)])
    denoised = _list_differences(by_arm[Arm("denoised", estimator)])
    patients = _list_patients(by_arm[Arm("raw", estimator)])
    statistic, p = stats.mannwhitneyu(denoised, raw)
    return {
        "estimator": estimator,
        "w": statistic,
        "p": p,
        "paper_p": PAPER_RANK_SUM_P[ESTIMATORS.index(estimator)],
        "paired_p": signed_rank_p(denoised - raw),
        "paired_p_by_patient": signed_rank_p(patient_means(denoised - raw, patients)),
    }


def list_shares_rising(results: list[ArmResult], signal: str) -> list[float]:
    """Return the share of seizures in which D rises, for each estimator on one signal."""
    return [result.share_rising for result in results if result.signal == signal]


def average_shares_rising(results: list[ArmResult]) -> dict[str, float]:
    """Return each signal's share rising as a mean over the estimators, or NaN if it has none."""
    means = {}
    for signal in (*SIGNALS, *CONTROLS):
        shares = list_shares_rising(results, signal)
        means[signal] = float(np.mean(shares)) if shares else np.nan
    return means
