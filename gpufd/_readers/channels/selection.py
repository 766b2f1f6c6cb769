"""Choosing the channels of a recording, and deriving those that it does not hold as such."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import compute_dtype
from gpufd._readers import stored_text
from gpufd._readers.channels import electrodes, signal_types
from gpufd._readers.channels.signal_types import DUMMY
from gpufd._readers.recording import (
    MARKED_BAD,
    DropReason,
    Placement,
    Recording,
    Records,
    Signal,
)
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list, hdf5_safe

HYPHENATED_NUMBER = re.compile(r"-\d+(-|$)")  # as in LA-1 or LA1-2


class Channel(NamedTuple):
    """A series to be measured: one of the file's signals, or a sum of several."""

    name: str
    pair: electrodes.Pair
    terms: list[electrodes.Term]  # the signals that add up to it, each with a sign

    @property
    def first_signal(self) -> int:
        """The index of its first signal, which is the only one unless it is derived."""
        return self.terms[0][0]


class _RecordedChannels(NamedTuple):
    """A recording's signals as channels, before any is chosen."""

    naming: electrodes.Naming
    channels: list[Channel]  # one for each signal
    drop_reasons: list[DropReason | None]  # why each is left out by default


def _clean_label(label: str) -> str:
    """Make a label fit to be stored. Formats with fields of a fixed width pad it with NULs."""
    return hdf5_safe(label).strip() if "\0" in label else hdf5_safe(label)


@lru_cache(maxsize=16)
def _describe_signals(signals: tuple[Signal, ...]) -> _RecordedChannels:
    """Make a channel of each signal. A label that comes again gets #2, #3 and so on."""
    signals = tuple(signal._replace(label=_clean_label(signal.label)) for signal in signals)
    is_intracranial = any(signal.placement is Placement.INTRACRANIAL for signal in signals)
    naming = electrodes.detect_naming([signal.label for signal in signals], is_intracranial)
    channels = []
    used_names = set()
    for index, signal in enumerate(signals):
        label = signal.label or f"ch{index + 1}"
        name = label
        copy = 1
        while name in used_names:
            copy += 1
            name = f"{label}#{copy}"
        used_names.add(name)
        channels.append(Channel(name, naming.pair(label), [(index, 1)]))
    return _RecordedChannels(naming, channels, signal_types.find_drop_reasons(signals, naming))


class Selection:
    """The channels named, or else all EEG at the recording's main rate, minus those excluded.

    Its methods refer to channels by their indices in `channels`.
    """

    def __init__(
        self, recording: Recording, wanted: Sequence[str] | None, exclude: Sequence[str] = ()
    ) -> None:
        """Choose the channels, note those that were dropped, and find their common rate."""
        self.recording = recording
        self.notes: list[str] = []
        self.dropped: dict[str, list[str]] = defaultdict(list)  # for display, by the reason's text
        self.matched_exclusions: set[str] = set()  # the items of `exclude` that fit a channel
        self._exclude = exclude
        self._excluded_names: set[str] = set()
        recorded = _describe_signals(tuple(recording.signals))
        self.naming = recorded.naming
        self._recorded = recorded.channels
        self._drop_reasons = recorded.drop_reasons

        self.channels = self._select_named(wanted) if wanted else self._select_all_eeg()
        self.names = [channel.name for channel in self.channels]
        for reason, names in self.dropped.items():
            distinct = list(dict.fromkeys(names))
            self.notes.append(f"dropped channels that are {reason}: {format_list(distinct)}")

        self._has_derived = any(len(channel.terms) > 1 for channel in self.channels)
        self.rate = self._find_common_rate()
        self.segments = recording.segments(self.channels[0].first_signal)
        self.gains, self.zeros = self._find_gains_and_zeros()

    def _refusal(self, problem: str) -> BadFile:
        """Return the error to raise for a problem with this recording's channels."""
        return BadFile(self.recording.path, problem)

    def _find_common_rate(self) -> float:
        """Return the rate of the channels in Hz, and refuse them if they have several."""
        name_by_rate = {}
        for channel in self.channels:
            for signal, _ in channel.terms:
                name_by_rate[self.recording.signals[signal].rate] = channel.name
        if len(name_by_rate) > 1:
            examples = ", ".join(f"{name} at {rate:g} Hz" for rate, name in name_by_rate.items())
            raise self._refusal(
                f"the channels differ in rate ({examples}): run each rate on its own"
            )
        return next(iter(name_by_rate))

    def _find_gains_and_zeros(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each channel's gain, and the count that stands for zero volts.

        A derived channel is in the counts of its first signal.
        """
        signals = self.recording.signals
        gains = []
        offsets = []
        for channel in self.channels:
            first_signal, first_sign = channel.terms[0]
            gains.append(first_sign * signals[first_signal].gain)
            offsets.append(
                sum(sign * signals[i].gain * signals[i].zero for i, sign in channel.terms)
            )
        gain_array = np.array(gains, float)
        return gain_array, np.round(offsets / gain_array, 6)

    def _apply_exclusions(self, channel: Channel) -> bool:
        """Return whether a channel is excluded, and record it as dropped if so.

        It may be excluded by its name, by a pattern such as LA*, or by one of its electrodes.
        """
        for exclusion in self._exclude:
            first, second = self.naming.pair(exclusion)
            pattern = exclusion.casefold().replace("[", "[[]")  # a bracket stands for itself
            fits_name = fnmatchcase(channel.name.casefold(), pattern)
            fits_electrode = second == electrodes.COMMON_REFERENCE and first in channel.pair
            if fits_name or fits_electrode or channel.pair == (first, second):
                self.matched_exclusions.add(exclusion)
                self._excluded_names.add(channel.name)
                self.dropped["excluded"].append(channel.name)
        return channel.name in self._excluded_names

    def _select_all_eeg(self) -> list[Channel]:
        """Return the EEG channels that are not excluded, at the rate that most of them have.

        On the scalp, only those that are named as EEG count for that, if any is. The other channels
        are listed in `dropped`, each under its reason.
        """
        eeg = []
        for channel, signal, reason in zip(
            self._recorded, self.recording.signals, self._drop_reasons, strict=True
        ):
            if self._apply_exclusions(channel):
                continue
            if reason is None:
                eeg.append((channel, signal.rate))
            else:
                name = signal.label if reason == DUMMY else channel.name
                self.dropped[reason.describe()].append(name)
        if not eeg:
            details = "; ".join(
                f"{text}: {format_list(names)}" for text, names in self.dropped.items()
            )
            problem = f"no channel is left that looks like EEG ({details})"
            raise self._refusal(f"{problem}: pick some with --channels")

        named_rates = [rate for channel, rate in eeg if signal_types.is_named_as_eeg(channel.name)]
        voting_rates = named_rates if self._is_scalp_montage() else []
        counts = Counter(voting_rates or [rate for _, rate in eeg])
        main_rate = max(counts, key=lambda rate: (counts[rate], rate))
        channels = []
        for channel, rate in eeg:
            if rate == main_rate:
                channels.append(channel)
            else:
                text = f"not at {main_rate:g} Hz (pick them with --channels)"
                self.dropped[text].append(f"{channel.name} ({rate:g} Hz)")
        self._note_unknown_names(channels)
        return channels

    def _is_scalp_montage(self) -> bool:
        """Return whether the labels are the scalp's, as any with a mastoid for reference shows."""
        names = [channel.name for channel in self._recorded]
        return self.naming.scalp or any(map(electrodes.is_against_a_mastoid, names))

    def _note_unknown_names(self, channels: list[Channel]) -> None:
        """Note the channels that were taken for EEG, and whose names leave that in doubt.

        No list of other signals' names is complete, and a data set may call all its channels EEG.
        """
        names = [channel.name for channel in channels]
        unknown = [name for name in names if not signal_types.is_named_as_eeg(name)]
        if not (self._is_scalp_montage() and len(unknown) < len(names)):
            unknown = []
        doubtful = [
            name
            for name in names
            if name in unknown or signal_types.names_another_signal(name, self.naming)
        ]
        if doubtful:
            note = (
                "treated channels as EEG although their names are not electrode names (--exclude "
                "drops them)"
            )
            self.notes.append(f"{note}: {format_list(doubtful)}")

    def _select_named(self, wanted: Sequence[str]) -> list[Channel]:
        """Return the channels for names of channels or of montages, minus those excluded."""
        channels: list[Channel] = []
        for item in wanted:
            montage = electrodes.find_montage(item)
            for name in montage or [item]:
                if self._apply_exclusions(Channel(name, self.naming.pair(name), [])):
                    continue
                channel = self._find_recorded(name) or self._derive(name)
                channels.append(channel._replace(name=name) if montage else channel)

        for name, count in Counter(channel.name for channel in channels).items():
            if count > 1:
                raise self._refusal(f"--channels names {name} twice: name it once")
        if not channels:
            raise self._refusal("--exclude leaves none of --channels: exclude fewer")
        bad = [
            channel.name
            for channel in channels
            if self._drop_reasons[channel.first_signal] == MARKED_BAD
        ]
        if bad:
            self.notes.append(f"used channels that are marked bad, as asked: {format_list(bad)}")
        return channels

    def _find_recorded(self, name: str) -> Channel | None:
        """Return the recorded channel that fits a name best, if any does.

        The exact name is tried first, then any letter case, then the same electrodes, and then the
        electrode against any reference. ECG or EKG finds any channel of the heart.
        """
        recorded = self._recorded
        pair = self.naming.pair(name)
        matches = (
            [channel for channel in recorded if channel.name == name]
            or [channel for channel in recorded if channel.name.casefold() == name.casefold()]
            or [channel for channel in recorded if channel.pair == pair]
        )
        if not matches and pair[1] == electrodes.COMMON_REFERENCE:  # so any reference will do
            matches = [
                channel
                for channel in recorded
                if channel.pair[0] == pair[0] and channel.pair[1] in electrodes.REFERENCES
            ]
        if len({match.pair for match in matches}) > 1:
            names = format_list([match.name for match in matches])
            raise self._refusal(f"{name} could be any of {names}: give the whole name")
        if not matches and name.upper() in ("ECG", "EKG"):
            matches = [channel for channel in recorded if signal_types.HEART.search(channel.name)]
        return matches[0] if matches else None

    def _derive(self, name: str) -> Channel:
        """Return a channel as a sum of recorded ones, or refuse its name."""
        recorded = self._recorded
        pair = self.naming.pair(name)
        usable = [i for i, signal in enumerate(self.recording.signals) if not signal.drop_reason]
        if terms := electrodes.find_derivation(pair, [recorded[i].pair for i in usable]):
            note = "derived channels from others that share their electrodes"
            if note not in self.notes:
                self.notes.append(note)
            return Channel("-".join(pair), pair, [(usable[i], sign) for i, sign in terms])
        if electrodes.find_derivation(pair, [channel.pair for channel in recorded]):
            problem = f"{name} would come from a channel that is marked bad or is not EEG"
            raise self._refusal(f"{problem}: leave it out with --exclude")
        available = [
            channel.name
            for channel, reason in zip(recorded, self._drop_reasons, strict=True)
            if reason != DUMMY
        ]
        raise self._refusal(f"it has no channel {name}: pick from {format_list(available)}")

    @property
    def is_plain(self) -> bool:
        """Whether the channels' names alone say which samples go into which windows.

        Results that stored only the names, and no fingerprint, can then be taken as up to date.
        """
        return (
            not self._has_derived
            and len(self.segments) == 1
            and self.naming.scalp
            and not any(map(HYPHENATED_NUMBER.search, self.names))
        )

    @property
    def is_bipolar(self) -> bool:
        """Whether the montage is bipolar. A referential one has one reference, or one a side."""
        return len({channel.pair[1] for channel in self.channels}) > 2

    @property
    def sample_type(self) -> np.dtype:
        """The type of the counts that `read` returns.

        Where the file's 16-bit records can be used as they are, no sample is read to find out.
        """
        if self.records(0, self.segments[-1].samples.stop):
            return np.dtype(np.int16)
        return self.read([0], 0, 1).dtype

    def fingerprint(self) -> str:
        """Return a digest that changes with the channels, their gains, the pauses or the rate."""
        channels = [
            stored_text.channel_text(channel.name, channel.pair, channel.terms)
            for channel in self.channels
        ]
        text = stored_text.selection_text(channels, self.segments, self.gains.tolist(), self.rate)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def read(self, channels: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read counts, as (n_channels, n_times). (counts - zeros) * gains is in physical units."""
        chosen = [self.channels[index] for index in channels]
        if not self._has_derived:
            return self.recording.read([channel.first_signal for channel in chosen], start, stop)

        signals = self.recording.signals
        needed = sorted({signal for channel in chosen for signal, _ in channel.terms})
        samples = self.recording.read(needed, start, stop)
        counts = np.empty((len(chosen), stop - start), compute_dtype(samples.dtype))
        for row, channel, gain in zip(counts, chosen, self.gains[list(channels)], strict=True):
            row[:] = sum(
                samples[needed.index(signal)] * np.float64(sign * signals[signal].gain / gain)
                for signal, sign in channel.terms
            )
        return counts

    def read_calibrated(self, channels: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read samples in physical units, usually microvolts, as (n_channels, n_times)."""
        counts = self.read(channels, start, stop)
        dtype = compute_dtype(counts.dtype)
        zeros = self.zeros[list(channels), None].astype(dtype)
        gains = self.gains[list(channels), None].astype(dtype)
        return (counts - zeros) * gains

    def records(self, start: int, stop: int) -> Records | None:
        """Return the file's 16-bit records that hold these samples, for a device to unpack.

        None means that the samples must come from `read`.
        """
        if self._has_derived:
            return None
        signals = [channel.first_signal for channel in self.channels]
        return self.recording.records(signals, start, stop)

    def find_independent(self) -> list[int]:
        """Return the channels that are no sums of others, and add a note that names the rest."""
        pairs = [channel.pair for channel in self.channels]
        for index, pair in enumerate(pairs):
            # One label on two different signals says nothing about their electrodes.
            twin = pairs.index(pair)
            if twin < index and not self._have_same_samples(twin, index):
                pairs[index] = (self.names[index], "")
        independent = electrodes.find_independent(pairs)
        redundant = [name for index, name in enumerate(self.names) if index not in independent]
        if redundant:
            self.notes.append(
                f"left redundant channels out of multivariate estimates: {format_list(redundant)}"
            )
        return independent

    def _have_same_samples(self, channel: int, other: int) -> bool:
        """Return whether two channels agree in a short piece of each quarter of the recording."""
        n_times = self.segments[-1].samples.stop
        for start in range(0, n_times, n_times // 4 + 1):
            samples, other_samples = self.read([channel, other], start, min(start + 512, n_times))
            if not np.array_equal(samples, other_samples, equal_nan=True):
                return False
        return True
