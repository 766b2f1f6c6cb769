"""One estimator's values for one recording, as a results file holds them."""

import math
from collections.abc import Iterator

import h5py
import numpy as np

from gpufd._specs.series import SeriesPlace

MOSTLY_FLAT = 0.5  # the share of repeated samples above which a value means little
BLOCK_VALUES = 2**18  # that are read at once
ALL_WINDOWS = slice(None)
PAIR_SEPARATOR = " | "  # between the channels in the name of a pair


class Series:
    """One estimator's values for one recording, at one place on its further axes.

    Its rows are channels, components, or pairs of channels. Nothing is read until it is asked for,
    and most methods take a slice of the windows.
    """

    def __init__(self, group: h5py.Group, dataset: h5py.Dataset, place: SeriesPlace) -> None:
        self.group = group
        self.dataset = dataset
        self.place = place
        self.dtype = dataset.dtype

    @property
    def estimator(self) -> str:
        """The estimator's name, whatever its label."""
        return self.group.attrs["estimator"]

    @property
    def rate(self) -> float:
        """The rate of the samples that were measured, in Hz, after any resampling."""
        return float(self.group.parent.attrs["rate"])

    @property
    def n_windows(self) -> int:
        return self.dataset.shape[-1]

    def _has_components(self) -> bool:
        """Whether its rows are components of all the channels, such as eigenvalues."""
        return "component" in self.group

    def _has_pairs(self) -> bool:
        """Whether its rows are pairs of channels."""
        return "other_channel" in self.group

    def names(self) -> list[str]:
        """Return the name of each row."""
        if self._has_components():
            return [f"component {number}" for number in self.group["component"][:]]
        channels = self.group["channel"].asstr()[:].tolist()
        if not self._has_pairs():
            return channels
        pairs = zip(*np.triu_indices(len(channels)), strict=True)
        return [f"{channels[first]}{PAIR_SEPARATOR}{channels[second]}" for first, second in pairs]

    def values(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return the values as (n_rows, n_windows). A symmetric matrix gives its upper triangle."""
        values = self.dataset[(*self.place.tau_index, ..., *self.place.axis_index, windows)]
        if values.ndim == 3:
            return values[np.triu_indices(len(values))]
        return values

    def repeats(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return for each value the largest share of repeated samples in a channel behind it.

        That is the share of a window's samples that equal the one before, or NaN if the window is
        not finite. A component has all channels behind it, and a pair has two.
        """
        return self._largest_behind_rows(self.group["repeats"][:, windows])

    def rejected(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return for each value whether --reject took out a channel behind it, in such a run."""
        return self._largest_behind_rows(self.group["rejected"][:, windows]) > 0

    def _largest_behind_rows(self, by_channel: np.ndarray) -> np.ndarray:
        """Return for each row the largest of the channels' numbers that are behind it."""
        if self._has_components():
            return np.broadcast_to(by_channel.max(axis=0), by_channel.shape)
        if self._has_pairs():
            first, second = np.triu_indices(len(by_channel))
            return np.maximum(by_channel[first], by_channel[second])
        return by_channel

    def mostly_flat(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return where most samples repeat the one before, as (n_channels, n_windows)."""
        return self.group["repeats"][:, windows] > MOSTLY_FLAT

    def trusted_values(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return the values, with NaN where a window is marked bad or is mostly flat.

        A multivariate window counts as flat if any of its channels is.
        """
        is_flat = self.mostly_flat(windows)
        if self._has_components() or self._has_pairs():
            is_flat = np.logical_or.reduce(is_flat, axis=0)
        return np.where(is_flat | self.bad(windows), np.nan, self.values(windows))

    def has_region(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return for each value 1 if a scaling region was found, 0 if not, and NaN if not known."""
        if "has_region" not in self.group:
            return np.full_like(self.values(windows), np.nan)
        return self.group["has_region"][(*self.place.tau_index, ..., windows)]

    def bad(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return whether each window overlaps a span that is marked bad."""
        if "bad" not in self.group:  # the first release stored none
            return np.zeros(self.n_windows, bool)[windows]
        return self.group["bad"][windows] > 0

    def states(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return each window's state, as text."""
        return self.group["state"].asstr()[windows]

    def events(self, windows: slice = ALL_WINDOWS) -> np.ndarray:
        """Return the names of the events that cover each window, as one text that may be empty."""
        if "event" not in self.group:
            return np.full(self.n_windows, "", object)[windows]
        return self.group["event"].asstr()[windows]

    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each window's seconds to the next seizure's onset, and from the last one's end."""
        return self.group["to_onset_s"][:], self.group["from_offset_s"][:]

    def edges(self, windows: slice = ALL_WINDOWS) -> tuple[np.ndarray, np.ndarray]:
        """Return each window's start and end, in seconds from the recording's start."""
        return self.group["start_s"][windows], self.group["end_s"][windows]

    def between(self, start_s: float, end_s: float) -> slice:
        """Return the windows that lie wholly within these times."""
        starts, ends = self.edges()
        first = int(starts.searchsorted(start_s - 1e-6))
        stop = int(ends.searchsorted(end_s + 1e-6))
        return slice(first, max(first, stop))

    def blocks(self, among: slice = ALL_WINDOWS) -> Iterator[slice]:
        """Yield slices of these windows that are small enough to read at once."""
        values_per_window = math.prod(self.dataset.shape[len(self.place.tau_index) : -1])
        windows_per_block = max(1, BLOCK_VALUES // values_per_window)
        start, stop, _ = among.indices(self.n_windows)
        for first in range(start, stop, windows_per_block):
            yield slice(first, min(first + windows_per_block, stop))
