"""The labels of sidecar files that have gone, which the results keep."""

from dataclasses import replace

from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    Annotations,
    Spans,
    last_known,
    merged,
)
from gpufd._readers.labels.events import join_periods
from gpufd._readers.labels.recording_labels import RecordingLabels, SidecarLabels

# Stands for whichever sidecars an earlier release read. Results files hold it: never reword it.
UNKNOWN_SIDECAR = "(unknown)"


def with_inferred_sidecar(old: RecordingLabels, new: RecordingLabels) -> RecordingLabels:
    """Return stored labels that do not list their sidecars, with one for all that `new` lacks.

    The recording's own file must be unchanged, so that only a sidecar can explain the difference.
    """
    if old.sidecars is not None or new.sidecars:
        return old
    are_own_marks = old.annotations.source == OWN_MARKS
    seizures = old.annotations.seizures if are_own_marks else []
    lost = SidecarLabels(
        events=tuple(period for period in old.events if period not in new.events),
        seizures=Spans(new.annotations.seizures).missing(seizures),
        doubts=[],
        bad=[span for span in old.annotations.bad if span not in new.annotations.bad],
    )
    return replace(old, sidecars={UNKNOWN_SIDECAR: lost}) if any(lost) else old


def _with_spans(annotations: Annotations, sidecar: SidecarLabels) -> Annotations:
    """Add a sidecar's spans, as reading it would. Return `annotations` itself if it has them."""
    bad = merged(annotations.bad + sidecar.bad)
    if bad != merged(annotations.bad):
        annotations = replace(annotations, bad=bad)

    known = Spans(annotations.seizures)
    seizures = known.missing(sidecar.seizures)
    has_better_source = annotations.source != OWN_MARKS and (
        annotations.source != EVENTS_FILE or annotations.seizures
    )
    if has_better_source:
        doubts = [(span[0], last_known(span)) for span in seizures]
    else:
        doubts = known.missing(sidecar.doubts)
        if seizures:
            seizures = merged(annotations.seizures + seizures)
            annotations = replace(annotations, source=OWN_MARKS, seizures=seizures, complete=True)
    if doubts := [span for span in doubts if span not in annotations.doubts]:
        annotations = replace(annotations, doubts=annotations.doubts + doubts)
    return annotations


def with_lost_sidecars(old: RecordingLabels, new: RecordingLabels) -> RecordingLabels:
    """Return the new labels, with all that a sidecar gave the old ones if that sidecar has gone."""
    present = new.sidecars or {}
    lost = {name: labels for name, labels in (old.sidecars or {}).items() if name not in present}
    if present:  # one of those may be the unknown one, which has come back
        lost.pop(UNKNOWN_SIDECAR, None)
    if not lost:
        return new

    sidecars = present | lost
    annotations = new.annotations
    events = list(new.events)
    for sidecar in lost.values():
        annotations = _with_spans(annotations, sidecar)
        events += sidecar.events
    if EVENTS_FILE in sidecars and sidecars[EVENTS_FILE].events:  # which come before all others
        events = list(sidecars[EVENTS_FILE].events)
    return replace(new, annotations=annotations, events=join_periods(events), sidecars=sidecars)
