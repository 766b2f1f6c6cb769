"""The trend study's arms: each estimator on each form of the signal."""

from typing import NamedTuple

import numpy as np

from gpufd._pipeline.settings import Settings
from gpufd._preprocessing.functions import apply_to_each_series
from gpufd._preprocessing.step import Step
from gpufd.studies._seizures import Course, Seizure

ESTIMATORS = ("higuchi", "rse_f1", "rse_f1sc", "rse_f2", "rse_f2sc")
SIGNALS = ("raw", "denoised")  # the paper's
CONTROLS = ("levelled", "louder")  # ours, for the seizure's amplitude


class Arm(NamedTuple):
    """One estimator on one form of the signal."""

    signal: str  # one of SIGNALS or CONTROLS
    estimator: str


class MeasuredSeizure(NamedTuple):
    """A seizure with D against time around it, for each estimator and form of the signal."""

    seizure: Seizure
    courses: dict[Arm, Course]


def apply_step(step: Step, x: np.ndarray, rate: float, backend: str) -> np.ndarray:
    """Apply one of the preset's preprocessing steps along the last axis of x."""
    return apply_to_each_series(step, x, None, backend, rate)


def window_length(settings: Settings, rate: float) -> int:
    """Return the number of samples in a window, which all the study's estimators share."""
    # `longest` matters only for a window of "all", and this study's is in seconds.
    n_samples, _ = settings.requests[0].count_samples(rate, longest=0)
    return n_samples
