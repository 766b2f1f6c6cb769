"""Which stored values a later release has corrected."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpufd._specs.user_functions import get_stored_estimator
from gpufd._utils.text import format_count, format_list


def compute_revision(description: Mapping[str, Any], has_pauses: bool) -> int:
    """Return the revision that this release gives to the values of a request's description.

    Stored values of a lower revision are wrong or incomplete, and a rerun replaces them. Besides
    the estimator's own corrections, two count only for certain settings: measuring each unbroken
    stretch of a recording that `has_pauses`, and seeking a scaling region.
    """
    revision = get_stored_estimator(description["estimator"]).revision
    if description["window"] == "all" and has_pauses:
        revision += 1
    # This is Request.seeks_region, derived a second time. Readers of results have only the stored
    # description, and must get its revision without planning the estimator.
    if isinstance(description.get("region"), str):
        revision += 1
    return revision


def format_outdated_note(label: str, recordings: Sequence[str]) -> str:
    """Return a note that these recordings have values that gpufd has since corrected."""
    return (
        f"{label} of {format_count(len(recordings), 'recording')} is from an earlier revision, "
        "which gpufd has since corrected, so it may not compare with newer values (run gpufd on "
        f"them again): {format_list(recordings, 10)}"
    )
