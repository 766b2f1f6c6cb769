"""Choosing the channels of a recording, and deriving those that it does not hold as such."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import real_type
from gpufd._errors import BadFile
from gpufd._readers import electrodes
from gpufd._readers.recording import Recording, Records, Signal


class Channel(NamedTuple):
    name: str
    pair: electrodes.Pair
    terms: list[tuple[int, int]]  # the signals that add up to it, each with a sign


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")


@lru_cache(maxsize=16)
def _as_recorded(signals: tuple[Signal, ...]) -> list[Channel]:
    """One channel per signal. A label that comes again gets #2, #3, ..."""
    labels = [signal.label or f"ch{i}" for i, signal in enumerate(signals, 1)]
    channels, taken = [], set()
    for i, label in enumerate(labels):
        name, copy = label, 1
        while name in taken:
            copy += 1
            name = f"{label}#{copy}"
        taken.add(name)
        channels.append(Channel(name, electrodes.pair(label), [(i, 1)]))
    return channels


class Selection:
    """The channels named, or else all EEG at the recording's main rate."""

    def __init__(self, recording: Recording, wanted: Sequence[str] | None) -> None:
        self.recording = recording
        self.notes: list[str] = []
        self._recorded = _as_recorded(tuple(recording.signals))
        self.channels = self._named(wanted) if wanted else self._all_eeg()
        self.names = [channel.name for channel in self.channels]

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

    def _all_eeg(self) -> list[Channel]:
        dropped, eeg = defaultdict(list), []
        for channel, signal in zip(self._recorded, self.recording.signals, strict=True):
            if electrodes.is_dummy(signal.label):
                dropped["dummies"].append(signal.label)
            elif signal.unfit or electrodes.is_not_eeg(signal.label):
                dropped[signal.unfit or "not EEG"].append(channel.name)
            else:
                eeg.append((channel, signal.rate))
        if not eeg:
            names = _listed([channel.name for channel in self._recorded])
            raise BadFile(
                self.recording.path, f"no channel looks like EEG: pick from {names} with --channels"
            )
        counts = Counter(rate for _, rate in eeg)
        main = max(counts, key=lambda rate: (counts[rate], rate))
        for channel, rate in eeg:
            if rate != main:
                dropped[f"not at {main:g} Hz (--channels reaches them)"].append(
                    f"{channel.name} ({rate:g} Hz)"
                )
        for why, labels in dropped.items():
            names = _listed(list(dict.fromkeys(labels)))
            self.notes.append(f"dropped channels that are {why}: {names}")
        return [channel for channel, rate in eeg if rate == main]

    def _named(self, wanted: Sequence[str]) -> list[Channel]:
        channels: list[Channel] = []
        for name in wanted:
            montage = electrodes.MONTAGES.get(name.lower().replace("-", "_").replace(" ", "_"))
            channels += (
                [self._find(each)._replace(name=each) for each in montage]
                if montage
                else [self._find(name)]
            )
        for name, count in Counter(channel.name for channel in channels).items():
            if count > 1:
                raise BadFile(self.recording.path, f"--channels names {name} twice: name it once")
        return channels

    def _find(self, name: str) -> Channel:
        recorded, pair = self._recorded, electrodes.pair(name)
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
            names = _listed([match.name for match in matches])
            raise BadFile(
                self.recording.path, f"{name} could be any of {names}: give the whole name"
            )
        if not matches and name.upper() == "ECG":
            matches = [c for c in recorded if electrodes.HEART.search(c.name)]
        if matches:
            return matches[0]
        usable = [i for i, signal in enumerate(self.recording.signals) if not signal.unfit]
        if route := electrodes.route(pair, [recorded[i].pair for i in usable]):
            self.notes[:] = ["derived channels from others that share their electrodes"]
            return Channel("-".join(pair), pair, [(usable[i], sign) for i, sign in route])
        names = _listed([c.name for c in recorded if not electrodes.is_dummy(c.name.split("#")[0])])
        raise BadFile(self.recording.path, f"it has no channel {name}: pick from {names}")

    def read(self, channels: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Counts, which `gains` turns into the signal's unit."""
        terms = [self.channels[c].terms for c in channels]
        if all(len(channel.terms) == 1 for channel in self.channels):
            return self.recording.read([each[0][0] for each in terms], start, stop)
        signals = sorted({i for each in terms for i, _ in each})
        samples = self.recording.read(signals, start, stop)
        out = np.empty((len(terms), stop - start), real_type(samples.dtype))
        for row, each, gain in zip(out, terms, self.gains[list(channels)], strict=True):
            row[:] = sum(
                samples[signals.index(i)] * np.float64(sign * self.recording.signals[i].gain / gain)
                for i, sign in each
            )
        return out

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
                f"left redundant channels out of multivariate estimates: {_listed(redundant)}"
            )
        return kept

    def _same_samples(self, one: int, other: int) -> bool:
        end = self.segments[-1].samples.stop
        probes = (
            self.read([one, other], at, min(at + 512, end)) for at in range(0, end, end // 4 + 1)
        )
        return all(np.array_equal(*probe, equal_nan=True) for probe in probes)  # type: ignore[misc]
