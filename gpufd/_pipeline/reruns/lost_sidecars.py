"""The labels of sidecar files that have gone, which the results keep."""

from collections.abc import Iterable
from dataclasses import replace

from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    Annotations,
    SpanIndex,
    last_known_time,
    merge_spans,
)
from gpufd._readers.labels.events import Period
from gpufd._readers.labels.recording_labels import RecordingLabels, SidecarLabels, choose_events
from gpufd._readers.labels.stages import INSTANT_S

# Stands for whichever sidecars an earlier release read. Results files hold it: never reword it.
UNKNOWN_SIDECAR = "(unknown)"


def without_bad_joins(old: RecordingLabels, new: RecordingLabels) -> RecordingLabels:
    """Return stored labels without the bad spans that earlier releases made of "BAD boundary"."""
    bad = [
        (start, end)
        for start, end in old.annotations.bad
        if not any(abs(start - time) + abs(end - time) < INSTANT_S for time in new.breaks)
    ]
    if bad == old.annotations.bad:
        return old
    return replace(old, annotations=replace(old.annotations, bad=bad))


def with_inferred_sidecar(
    old: RecordingLabels, new: RecordingLabels, is_unchanged: bool
) -> RecordingLabels:
    """Return stored labels that do not list their sidecars, with one for what seems to have gone.

    If the recording's file `is_unchanged` and has no sidecar now, that is all that `new` lacks.
    Otherwise a source may have corrected itself, so only whole kinds of label count as gone.
    """
    # None marks labels from a release that did not list sidecars.
    if old.sidecars is not None:
        return old
    # That release left the channel in the name of a mark such as "spindle@@C3".
    events = [
        period for period in old.events if period not in new.events and "@@" not in period.name
    ]
    bad = [span for span in old.annotations.bad if span not in new.annotations.bad]
    seizures = []
    if not is_unchanged or new.sidecars:
        new_names = {period.name for period in new.events}
        events = [period for period in events if period.name not in new_names]
        events = [period for period in events if not _has_times_of(period, new.events)]
        bad = [] if new.annotations.bad else bad
    elif old.annotations.source == OWN_MARKS:
        seizures = SpanIndex(new.annotations.seizures).find_missing(old.annotations.seizures)
    lost = SidecarLabels(events=tuple(events), seizures=seizures, uncertain_seizures=[], bad=bad)
    sidecars = dict(new.sidecars or {})
    if any(lost):
        sidecars[UNKNOWN_SIDECAR] = lost
    return replace(old, sidecars=sidecars)


def _has_times_of(period: Period, others: Iterable[Period]) -> bool:
    """Return whether any of the others has the same start and end, whatever its name."""
    return any((period.start, period.end) == (other.start, other.end) for other in others)


def _is_version_of(sidecar: SidecarLabels, lost: SidecarLabels) -> bool:
    """Return whether a new sidecar takes the place of a lost one, as when that was renamed.

    It does if they share a bad span, or the name or the times of an event.
    """
    names = {period.name for period in sidecar.events}
    return not set(sidecar.bad).isdisjoint(lost.bad) or any(
        period.name in names or _has_times_of(period, sidecar.events) for period in lost.events
    )


def _with_spans(annotations: Annotations, sidecar: SidecarLabels) -> Annotations:
    """Add a sidecar's spans, as reading it would. Return `annotations` itself if it has them.

    Where the seizures come from a better source, those that only the sidecar has become uncertain.
    """
    bad = merge_spans(annotations.bad + sidecar.bad)
    if bad != merge_spans(annotations.bad):
        annotations = replace(annotations, bad=bad)

    known = SpanIndex(annotations.seizures)
    seizures = known.find_missing(sidecar.seizures)
    has_better_source = annotations.source != OWN_MARKS and (
        annotations.source != EVENTS_FILE or annotations.seizures
    )
    if has_better_source:
        uncertain = [(span[0], last_known_time(span)) for span in seizures]
    else:
        uncertain = known.find_missing(sidecar.uncertain_seizures)
        if seizures:
            seizures = merge_spans(annotations.seizures + seizures)
            annotations = replace(annotations, source=OWN_MARKS, seizures=seizures, complete=True)
    uncertain = [span for span in uncertain if span not in annotations.uncertain_seizures]
    if uncertain:
        annotations = replace(
            annotations, uncertain_seizures=annotations.uncertain_seizures + uncertain
        )
    return annotations


def with_lost_sidecars(old: RecordingLabels, new: RecordingLabels) -> RecordingLabels:
    """Return the new labels, with all that a sidecar gave the old ones if that sidecar has gone.

    A lost sidecar keeps the priority that it had. So the events of a lost events.tsv replace the
    recording's own, and those of --events replace all others. See `choose_events`.
    """
    present = new.sidecars or {}
    earlier = old.sidecars or {}
    added = [labels for name, labels in present.items() if name not in earlier]
    lost = {
        name: labels
        for name, labels in earlier.items()
        if name not in present and not any(_is_version_of(sidecar, labels) for sidecar in added)
    }
    if not lost:
        return new

    sidecars = present | lost
    annotations = new.annotations
    events = list(new.events)
    for sidecar in lost.values():
        annotations = _with_spans(annotations, sidecar)
        events += sidecar.events
    periods = choose_events(events, sidecars)
    return replace(new, annotations=annotations, events=periods, sidecars=sidecars)
