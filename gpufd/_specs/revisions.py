"""Which stored values a later release has corrected."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpufd._specs.user_functions import get_stored_estimator
from gpufd._utils.text import format_count, format_list

# A step's revision counts towards that of all values that follow it. Raise it as an estimator's.
STEP_REVISIONS = {"resample": 1, "average_reference": 1}


class Circumstances(NamedTuple):
    """What decides, besides an estimator's settings, whether a correction concerns a recording."""

    has_pauses: bool
    rate: float  # after preprocessing
    step_names: Collection[str]  # of the preprocessing


def compute_revision(description: Mapping[str, Any], circumstances: Circumstances) -> int:
    """Return the revision that this release gives to the values of a request's description.

    Stored values of a lower revision are wrong or incomplete, and a rerun replaces them. Besides
    the corrections of the estimator and of the steps, some count only in certain circumstances.
    """
    revision = get_stored_estimator(description["estimator"]).revision
    revision += sum(STEP_REVISIONS.get(name, 0) for name in circumstances.step_names)
    # Each unbroken stretch is a window of its own.
    if description["window"] == "all" and circumstances.has_pauses:
        revision += 1
    # This is Request.seeks_region, derived a second time. Readers of results have only the stored
    # description, and must get its revision without planning the estimator.
    if isinstance(description.get("region"), str):
        revision += 1
    # Band edges keep to their bins at a rate that is not whole, as coarse-graining may leave it.
    if description["estimator"] == "band_power":
        revision += bool(np.remainder(circumstances.rate, description["tau"]).any())
    return revision


def format_outdated_note(label: str, recordings: Sequence[str]) -> str:
    """Return a note that these recordings have values that gpufd has since corrected."""
    return (
        f"{label} of {format_count(len(recordings), 'recording')} is from an earlier revision, "
        "which gpufd has since corrected, so it may not compare with newer values (run gpufd on "
        f"them again): {format_list(recordings, 10)}"
    )
