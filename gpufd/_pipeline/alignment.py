"""Windows that start afresh at each event, as --align events asks, and the advice to use it."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from gpufd._pipeline.settings import Settings
from gpufd._pipeline.windowing import ProcessedSegment
from gpufd._preprocessing.chain import list_rates
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels.events import MAX_DRIFT, SLACK_S, Period
from gpufd._readers.labels.patients import digest
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.stages import may_be_stage
from gpufd._utils.text import format_list

CUTS_MARK = "@"  # between the fingerprint of a recording's channels and that of its cuts
NOTHING_TO_ALIGN = "it has no events with a duration, so --align events changes nothing"


def _choose_periods(periods: Sequence[Period]) -> list[Period]:
    """Return the stages, if they are most of the events' time, or else all the events.

    An arousal or an apnoea starts at any time, and must not take windows off the scoring grid.
    """
    stages = [period for period in periods if may_be_stage(period.name)]
    if stages and 2 * sum(end - start for start, end, _ in stages) > _span_of(periods):
        return stages
    return list(periods)


def _span_of(periods: Sequence[Period]) -> float:
    """Return the seconds from the earliest start to the latest end."""
    return max(period.end for period in periods) - min(period.start for period in periods)


def find_cuts(periods: Sequence[Period]) -> tuple[float, ...]:
    """Return the times at which windows start afresh: each event's onset, and its end."""
    cuts: list[float] = []
    for time in sorted(time for period in _choose_periods(periods) for time in period[:2]):
        if not cuts or time - cuts[-1] > SLACK_S:
            cuts.append(float(time))
    return tuple(cuts)


def format_cuts(cuts: Sequence[float]) -> str:
    """Return what follows the fingerprint of a recording's channels, if its windows are aligned."""
    return CUTS_MARK + digest(" ".join(f"{cut:.6f}" for cut in cuts)) if cuts else ""


def with_cuts(entry: Entry, labels: RecordingLabels) -> Entry:
    """Return a recording whose windows are to follow the events of these labels."""
    return replace(entry, source=replace(entry.source, cuts=find_cuts(labels.events)))


def cut_segments(
    segments: Sequence[ProcessedSegment], cuts: Sequence[float], rate: float
) -> Iterator[ProcessedSegment]:
    """Yield the pieces of the segments between the cuts.

    A piece starts at the sample nearest to its cut, and that sample is given the cut's time.
    """
    for segment in segments:
        n_samples = len(segment.samples)
        end_s = segment.start_s + n_samples / rate
        first_cut = bisect_right(cuts, segment.start_s + SLACK_S / 2)
        inner_cuts = cuts[first_cut : bisect_left(cuts, end_s - SLACK_S / 2)]
        if not inner_cuts:
            yield segment
            continue
        for start_s, stop_s in pairwise([segment.start_s, *inner_cuts, end_s]):
            first = round((start_s - segment.start_s) * rate)
            stop = min(first + math.floor((stop_s - start_s) * rate + 1e-3), n_samples)
            if stop > first:
                yield segment._replace(
                    start_s=start_s - first / rate,
                    samples=range(first, stop),
                    is_piece=True,
                    overrun=min(math.ceil(MAX_DRIFT * (stop - first)), n_samples - stop),
                )


def _find_lost_events(periods: list[Period], window_s: float, step_s: float) -> list[str]:
    """Return the names of the events that have too few windows unless those are aligned.

    That is any fewer where windows would tile the event, and otherwise under half as many.
    """
    n_plain: Counter[str] = Counter()
    n_aligned: Counter[str] = Counter()
    are_tiled = math.isclose(window_s, step_s)
    for start, end, name in periods:
        first = math.ceil((start - SLACK_S) / step_s)
        n_plain[name] += max(0, math.floor((end + SLACK_S - window_s) / step_s) - first + 1)
        length = (end - start) * (1 + MAX_DRIFT)
        n_aligned[name] += max(0, math.floor((length - window_s) / step_s) + 1)
    n_tiled = sum(
        abs(math.remainder(end - start, window_s)) <= MAX_DRIFT * (end - start)
        for start, end, _ in periods
    )
    share_needed = 1 if are_tiled and 2 * n_tiled >= len(periods) else 0.5
    return sorted(name for name in n_aligned if n_plain[name] < share_needed * n_aligned[name])


def note_alignment(entry: Entry, labels: RecordingLabels, settings: Settings) -> list[str]:
    """Return a note if --align events has nothing to follow, or is absent and would save events."""
    if settings.aligns_to_events:
        return [] if labels.events else [NOTHING_TO_ALIGN]
    if not labels.events or entry.has_pauses:
        return []
    periods = [
        Period(max(start, 0), min(end, labels.end_s), name)
        for start, end, name in _choose_periods(labels.events)
        if start < labels.end_s and end > 0
    ]
    lost: set[str] = set()
    for request in settings.requests:
        if request.window == "all":
            continue
        try:
            rate = list_rates(settings.preprocess, entry.rate)[-1]
            window, step = request.count_samples(rate, round(rate * labels.seconds))
        except ValueError:  # which computing it will report
            continue
        if window and step:
            lost.update(_find_lost_events(periods, window / rate, step / rate))
    note = (
        "windows are not aligned to its events, so these events lose the windows that cross "
        "their edges (to keep them, use --align events with another output or --overwrite)"
    )
    return [f"{note}: {format_list(sorted(lost), 12)}"] if lost else []
