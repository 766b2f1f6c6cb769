"""Which stored values a later release has corrected."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpufd._estimators import ESTIMATORS
from gpufd._utils.text import format_count, format_list


def current_revision(described: Mapping[str, Any], has_pauses: bool) -> int:
    """Return the revision that this release gives to values of these stored settings.

    Stored values of a lower one are wrong or incomplete, and a rerun replaces them.
    """
    takes_each_stretch = described["window"] == "all" and has_pauses
    seeks_region = isinstance(described.get("region"), str)
    return ESTIMATORS[described["estimator"]].revision + takes_each_stretch + seeks_region


def outdated_note(label: str, recordings: Sequence[str]) -> str:
    """Say which recordings have values of an estimator that gpufd has since corrected."""
    return (
        f"{label} of {format_count(len(recordings), 'recording')} is from an earlier revision, "
        "which gpufd has since corrected, so it may not compare with newer values (run gpufd on "
        f"them again): {format_list(recordings, 10)}"
    )
