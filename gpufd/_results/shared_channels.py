"""The channels that recordings share, however each spells them."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache

from gpufd._readers.channels import electrodes
from gpufd._results.series import PAIR_SEPARATOR
from gpufd._utils.text import format_list

# What stands for a row in every recording: its electrodes, or else its name.
RowKey = Hashable


def is_common(count: int, n_recordings: int) -> bool:
    """Return whether so many are at least nine in ten of the recordings."""
    return 10 * count >= 9 * n_recordings


def _make_key(row: str, naming: electrodes.Naming) -> RowKey:
    """Return the electrodes of a channel, or those of a pair of channels in either order."""
    if PAIR_SEPARATOR in row:
        return frozenset(map(naming.pair, row.split(PAIR_SEPARATOR)))
    return naming.pair(row)


@lru_cache(maxsize=64)  # most recordings of a corpus are alike
def _index_rows(rows: tuple[str, ...]) -> dict[RowKey, int]:
    """Return the index of each of a recording's rows by its key.

    Of two rows with the same electrodes, the second goes by its name.
    """
    channels = {channel for row in rows for channel in row.split(PAIR_SEPARATOR)}
    naming = electrodes.detect_naming(list(channels), inside_the_skull=False)
    indices: dict[RowKey, int] = {}
    for index, row in enumerate(rows):
        key = _make_key(row, naming)
        indices[row if key in indices else key] = index
    return indices


class SharedChannels:
    """Matches the rows of several recordings. T3, T7 and "EEG T3-Ref" are one channel."""

    def __init__(self, rows_by_recording: Mapping[str, Sequence[str]]) -> None:
        """Index each recording's channel names, and count how each channel is spelt."""
        self._indices = {name: _index_rows(tuple(rows)) for name, rows in rows_by_recording.items()}
        self._spellings: dict[RowKey, Counter[str]] = defaultdict(Counter)
        for recording, rows in rows_by_recording.items():
            for key, index in self._indices[recording].items():
                self._spellings[key][rows[index]] += 1

    @property
    def keys(self) -> list[RowKey]:
        """Every channel, in the order in which they first come."""
        return list(self._spellings)

    def name_of(self, key: RowKey) -> str:
        """Return a channel's commonest spelling."""
        spelling, _ = self._spellings[key].most_common(1)[0]
        return spelling

    def describe(self) -> str:
        """List the channels, the commonest first, each with how many recordings have it."""
        counts = Counter({key: spellings.total() for key, spellings in self._spellings.items()})
        listed = [f"{self.name_of(key)} ({count})" for key, count in counts.most_common()]
        return f"its {len(self._indices):,} recordings have {format_list(listed, 80)}"

    def find_common(self) -> list[RowKey]:
        """Return the channels that nine in ten recordings have."""
        n_recordings = len(self._indices)
        return [key for key in self.keys if is_common(self._spellings[key].total(), n_recordings)]

    def find_named(self, names: Sequence[str]) -> list[RowKey]:
        """Return the channels for names of channels or montages, or raise a ValueError."""
        keys = []
        for item in names:
            for name in electrodes.find_montage(item) or [item]:
                key = self._find(name)
                if key in keys:
                    raise ValueError(f"channels names {self.name_of(key)} twice: name it once")
                keys.append(key)
        return keys

    def _find(self, name: str) -> RowKey:
        """Return the channel with this spelling, these electrodes, or this one and a reference."""
        matches = [key for key, spellings in self._spellings.items() if name in spellings]
        for is_scalp in (False, True):
            key = _make_key(name, electrodes.Naming(is_scalp, frozenset()))
            if not matches and key in self._spellings:
                matches = [key]
        electrode, reference = electrodes.SCALP_NAMING.pair(name)
        if not matches and reference == electrodes.COMMON_REFERENCE:
            candidates = [(electrode, other) for other in sorted(electrodes.REFERENCES)]
            matches = [key for key in candidates if key in self._spellings]
        if not matches:
            raise ValueError(f"it has no channel {name!r}: {self.describe()}")
        if len(matches) > 1:
            choices = format_list([self.name_of(key) for key in matches])
            raise ValueError(f"{name} could be any of {choices}: give the whole name")
        return matches[0]

    def find_rows(self, recording: str, keys: Sequence[RowKey]) -> list[int] | None:
        """Return the index of each of these channels in a recording, or None if it lacks any."""
        indices = self._indices[recording]
        return [indices[key] for key in keys] if all(key in indices for key in keys) else None
