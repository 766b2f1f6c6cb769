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
from gpufd._readers.channels.signal_types import DUMMIES
from gpufd._readers.recording import DEPTH, MARKED_BAD, Recording, Records, Signal
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list, hdf5_safe


class Channel(NamedTuple):
    name: str
    pair: electrodes.Pair
    terms: list[tuple[int, int]]  # the signals that add up to it, each with a sign


class _Recorded(NamedTuple):
    naming: electrodes.Naming
    channels: list[Channel]  # one for each signal
    reasons: list[str]  # why each is left out by default


def _plain(label: str) -> str:
    """Formats with fields of a fixed width leave NULs in their names."""
    return hdf5_safe(label).strip() if "\0" in label else hdf5_safe(label)


@lru_cache(maxsize=16)
def _as_recorded(signals: tuple[Signal, ...]) -> _Recorded:
    """A label that comes again gets #2, #3, ..."""
    signals = tuple(signal._replace(label=_plain(signal.label)) for signal in signals)
    labels = [signal.label or f"ch{i}" for i, signal in enumerate(signals, 1)]
    given = [signal.label for signal in signals]
    naming = electrodes.naming(given, any(signal.kind == DEPTH for signal in signals))
    channels, taken = [], set()
    for i, label in enumerate(labels):
        name, copy = label, 1
        while name in taken:
            copy += 1
            name = f"{label}#{copy}"
        taken.add(name)
        channels.append(Channel(name, naming.pair(label), [(i, 1)]))
    return _Recorded(naming, channels, signal_types.reasons(signals, naming))


class Selection:
    """The channels named, or else all EEG at the recording's main rate, less those excluded."""

    def __init__(
        self, recording: Recording, wanted: Sequence[str] | None, exclude: Sequence[str] = ()
    ) -> None:
        self.recording, self._exclude = recording, exclude
        self.notes: list[str] = []
        self.dropped: dict[str, list[str]] = defaultdict(list)  # by reason
        self.excluding: set[str] = set()  # the names in `exclude` that the recording has
        self.naming, self._recorded, self._reasons = _as_recorded(tuple(recording.signals))
        self.channels = self._named(wanted) if wanted else self._all_eeg()
        self.names = [channel.name for channel in self.channels]
        for why, labels in self.dropped.items():
            self.notes.append(
                f"dropped channels that are {why}: {format_list([*dict.fromkeys(labels)])}"
            )

        signals = recording.signals
        rates = {signals[i].rate: c.name for c in self.channels for i, _ in c.terms}
        if len(rates) > 1:
            found = ", ".join(f"{name} at {rate:g} Hz" for rate, name in rates.items())
            raise BadFile(
                recording.path, f"the channels differ in rate ({found}): run each rate on its own"
            )
        self.rate = next(iter(rates))
        self.segments = recording.segments(self.channels[0].terms[0][0])
        firsts = (channel.terms[0] for channel in self.channels)
        self.gains = np.array([sign * signals[i].gain for i, sign in firsts], float)
        zeros = [
            sum(s * signals[i].gain * signals[i].zero for i, s in c.terms) for c in self.channels
        ]
        self.zeros = np.round(zeros / self.gains, 6)

    @property
    def is_plain(self) -> bool:
        """Whether the channels' names alone say which samples go into which windows."""
        as_stored = all(len(channel.terms) == 1 for channel in self.channels)
        return (
            as_stored
            and len(self.segments) == 1
            and self.naming.scalp
            and not any(re.search(r"-\d+(-|$)", name) for name in self.names)
        )

    def fingerprint(self) -> str:
        """Return a digest that changes with the channels, their gains, the pauses or the rate."""
        channels = [
            stored_text.channel_text(channel.name, channel.pair, channel.terms)
            for channel in self.channels
        ]
        text = stored_text.selection_text(channels, self.segments, self.gains.tolist(), self.rate)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def _is_excluded(self, channel: Channel) -> bool:
        """By its name, a pattern such as LA*, or the electrode that it is recorded from."""
        for name in self._exclude:
            first, second = self.naming.pair(name)
            is_electrode = second == electrodes.COMMON and first in channel.pair
            by_name = fnmatchcase(channel.name.casefold(), name.casefold().replace("[", "[[]"))
            if by_name or is_electrode or channel.pair == (first, second):
                self.excluding.add(name)
                self.dropped["excluded"].append(channel.name)
        return channel.name in self.dropped.get("excluded", ())

    def _all_eeg(self) -> list[Channel]:
        eeg = []
        for channel, signal, why in zip(
            self._recorded, self.recording.signals, self._reasons, strict=True
        ):
            if self._is_excluded(channel):
                continue
            if why:
                self.dropped[why].append(signal.label if why == DUMMIES else channel.name)
            else:
                eeg.append((channel, signal.rate))
        if not eeg:
            each = "; ".join(f"{why}: {format_list(names)}" for why, names in self.dropped.items())
            problem = f"no channel is left that looks like EEG ({each})"
            raise BadFile(self.recording.path, f"{problem}: pick some with --channels")
        counts = Counter(rate for _, rate in eeg)
        main = max(counts, key=lambda rate: (counts[rate], rate))
        for channel, rate in eeg:
            if rate != main:
                why = f"not at {main:g} Hz (--channels reaches them)"
                self.dropped[why].append(f"{channel.name} ({rate:g} Hz)")
        channels = [channel for channel, rate in eeg if rate == main]
        self._doubt_strangers(channels)
        return channels

    def _doubt_strangers(self, channels: list[Channel]) -> None:
        """No list of other signals' names is complete."""
        strangers = [each.name for each in channels if not electrodes.is_on_the_scalp(each.name)]
        if self.naming.scalp and 0 < len(strangers) <= len(channels) - 2:
            doubt = "took channels for EEG whose names are no electrodes' (--exclude drops them)"
            self.notes.append(f"{doubt}: {format_list(strangers)}")

    def _named(self, wanted: Sequence[str]) -> list[Channel]:
        channels: list[Channel] = []
        for name in wanted:
            montage = electrodes.MONTAGES.get(name.lower().replace("-", "_").replace(" ", "_"))
            for each in montage or [name]:
                if not self._is_excluded(Channel(each, self.naming.pair(each), [])):
                    channels.append(
                        self._find(each)._replace(name=each) if montage else self._find(each)
                    )
        for name, count in Counter(channel.name for channel in channels).items():
            if count > 1:
                raise BadFile(self.recording.path, f"--channels names {name} twice: name it once")
        if not channels:
            raise BadFile(self.recording.path, "--exclude leaves none of --channels: exclude fewer")
        if bad := [c.name for c in channels if self._reasons[c.terms[0][0]] == MARKED_BAD]:
            self.notes.append(f"took channels that are marked bad, as asked: {format_list(bad)}")
        return channels

    def _find(self, name: str) -> Channel:
        recorded, pair = self._recorded, self.naming.pair(name)
        unreferenced = pair[1] == electrodes.COMMON
        matches = (
            [c for c in recorded if c.name == name]
            or [c for c in recorded if c.name.casefold() == name.casefold()]
            or [c for c in recorded if c.pair == pair]
            or [
                c
                for c in recorded
                if unreferenced and c.pair[0] == pair[0] and c.pair[1] in electrodes.REFERENCES
            ]
        )
        if len({match.pair for match in matches}) > 1:
            names = format_list([match.name for match in matches])
            raise BadFile(
                self.recording.path, f"{name} could be any of {names}: give the whole name"
            )
        if not matches and name.upper() in ("ECG", "EKG"):
            matches = [c for c in recorded if signal_types.HEART.search(c.name)]
        if matches:
            return matches[0]
        usable = [i for i, signal in enumerate(self.recording.signals) if not signal.unfit]
        if route := electrodes.route(pair, [recorded[i].pair for i in usable]):
            self.notes[:] = ["derived channels from others that share their electrodes"]
            return Channel("-".join(pair), pair, [(usable[i], sign) for i, sign in route])
        if electrodes.route(pair, [channel.pair for channel in recorded]):
            problem = f"{name} would come from a channel that is marked bad or is not EEG"
            raise BadFile(self.recording.path, f"{problem}: leave it out with --exclude")
        names = format_list(
            [c.name for c, why in zip(recorded, self._reasons, strict=True) if why != DUMMIES]
        )
        raise BadFile(self.recording.path, f"it has no channel {name}: pick from {names}")

    def read(self, channels: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Counts, which less `zeros` and times `gains` are in the signal's unit."""
        terms = [self.channels[c].terms for c in channels]
        if all(len(channel.terms) == 1 for channel in self.channels):
            return self.recording.read([each[0][0] for each in terms], start, stop)
        signals = sorted({i for each in terms for i, _ in each})
        samples = self.recording.read(signals, start, stop)
        out = np.empty((len(terms), stop - start), compute_dtype(samples.dtype))
        for row, each, gain in zip(out, terms, self.gains[list(channels)], strict=True):
            row[:] = sum(
                samples[signals.index(i)] * np.float64(sign * self.recording.signals[i].gain / gain)
                for i, sign in each
            )
        return out

    def calibrated(self, channels: Sequence[int], start: int, stop: int) -> np.ndarray:
        counts, rows = self.read(channels, start, stop), list(channels)
        real = compute_dtype(counts.dtype)
        return (counts - self.zeros[rows, None].astype(real)) * self.gains[rows, None].astype(real)

    @property
    def sample_type(self) -> np.dtype:
        return (
            np.dtype(np.int16)
            if self.records(0, self.segments[-1].samples.stop)
            else self.read([0], 0, 1).dtype
        )

    def records(self, start: int, stop: int) -> Records | None:
        if any(len(channel.terms) > 1 for channel in self.channels):
            return None
        return self.recording.records([c.terms[0][0] for c in self.channels], start, stop)

    @property
    def is_bipolar(self) -> bool:
        """As against referential, where the channels share a reference, or one on each side."""
        return len({channel.pair[1] for channel in self.channels}) > 2

    def independent(self) -> list[int]:
        """The channels for multivariate estimates, with a note that names the rest."""
        pairs = [channel.pair for channel in self.channels]
        for i, pair in enumerate(pairs):
            # One label on two different signals says nothing about their electrodes.
            if (twin := pairs.index(pair)) < i and not self._same_samples(twin, i):
                pairs[i] = self.names[i], ""
        kept = electrodes.independent(pairs)
        if redundant := [name for i, name in enumerate(self.names) if i not in kept]:
            self.notes.append(
                f"left redundant channels out of multivariate estimates: {format_list(redundant)}"
            )
        return kept

    def _same_samples(self, one: int, other: int) -> bool:
        end = self.segments[-1].samples.stop
        probes = (
            self.read([one, other], at, min(at + 512, end)) for at in range(0, end, end // 4 + 1)
        )
        return all(np.array_equal(*probe, equal_nan=True) for probe in probes)  # type: ignore[misc]
