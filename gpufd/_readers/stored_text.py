"""The texts that fingerprints are digests of.

Results files hold those digests, so a change to any of these texts makes a rerun compute stored
recordings again. They look like Python's repr, but must not follow a class that is renamed.
"""

from collections.abc import Iterable, Sequence

from gpufd._readers.recording import MARKED_BAD, NOT_EEG, Placement, Segment, Signal

# All that a signal of an MNE object can have in these fields. Never reword them.
_STORED_REASONS = {None: "", NOT_EEG: "not EEG", MARKED_BAD: "marked bad"}
_STORED_PLACEMENTS = {None: "", Placement.INTRACRANIAL: "depth"}


def _list_text(items: Iterable[str]) -> str:
    """Join texts as a list's repr does, for a stored digest: never change the format."""
    return f"[{', '.join(items)}]"


def _segment_text(segment: Segment) -> str:
    """Describe one segment, for a stored digest: never change the format."""
    return f"Segment(samples={segment.samples!r}, start_s={segment.start_s!r})"


def _mne_signal_text(signal: Signal) -> str:
    """Describe one signal of an MNE object, for a stored digest: never change the format."""
    reason = _STORED_REASONS[signal.drop_reason]
    placement = _STORED_PLACEMENTS[signal.placement]
    return (
        f"Signal(label={signal.label!r}, rate={signal.rate!r}, gain={signal.gain!r}, "
        f"unfit={reason!r}, kind={placement!r}, zero={signal.zero!r})"
    )


def channel_text(name: str, electrodes: tuple[str, str], terms: list[tuple[int, int]]) -> str:
    """Describe one channel, where `terms` has each signal in it with its sign.

    Results files hold digests that include this text, so its format must never change.
    """
    return f"Channel(name={name!r}, pair={electrodes!r}, terms={terms!r})"


def selection_text(
    channel_texts: Iterable[str], segments: Sequence[Segment], gains: list[float], rate: float
) -> str:
    """Return the text that identifies which samples of a recording are measured.

    Results files hold a digest of this text, so its format must never change. A rerun would take
    every stored recording for changed, and compute it again.
    """
    channel_list = _list_text(channel_texts)
    segment_list = _list_text(map(_segment_text, segments))
    return f"({channel_list}, {segment_list}, {gains!r}, {rate!r})"


def mne_object_text(signals: Sequence[Signal], segments: Sequence[Segment]) -> str:
    """Describe an MNE object, apart from its samples.

    Results files hold a digest of this text, so its format must never change.
    """
    channel_list = _list_text(map(_mne_signal_text, signals))
    segment_list = _list_text(map(_segment_text, segments))
    return f"({channel_list}, {segment_list})"
