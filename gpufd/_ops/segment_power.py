"""Two ways to the power spectra of tapered segments: a library's FFT, and kernels/cpu/fft.cu."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import ClassVar

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import DeviceBatch
from gpufd._utils.arithmetic import ceil_div, round_up

RADICES = (4, 2, 3, 5)  # that the CPU's kernel has, the fastest first
MAX_LENGTH_IN_LANES = 4096  # beyond this, a vector of segments outgrows the cache


def make_taper(length: int, hann: bool, dtype: np.dtype) -> tuple[np.ndarray]:
    """Return a periodic Hann window, or else ones."""
    if not hann:
        return (np.ones(length, dtype),)
    taper = 1 - (1 + np.cos(2 * np.pi * np.arange(length) / length)) / 2
    return (taper.astype(dtype),)


class Transformer(ABC):
    """Room for the spectra of up to `capacity` segments of a batch, and the launches that fill it.

    `power` has the first `n_bins` of each spectrum. Each segment was divided by its `sizes` entry.
    """

    samples_in_cache: ClassVar[int]  # how many samples of segments a CPU should take at once

    def __init__(
        self, batch: DeviceBatch, length: int, hann: bool, n_bins: int, capacity: int
    ) -> None:
        self.batch = batch
        self.length = length
        self.n_bins = n_bins
        self.hann = hann
        self.power = batch.device.empty((capacity, n_bins), batch.real_dtype)
        self.sizes = batch.device.empty((capacity,), np.float64)

    @abstractmethod
    def launch(self, starts: Array) -> None:
        """Fill the first rows of `power` and `sizes`, for the segments with these starts."""


class _LibraryTransformer(Transformer):
    """Tapers the segments, and has SciPy or cuFFT transform them."""

    samples_in_cache = 2**17

    def __init__(
        self, batch: DeviceBatch, length: int, hann: bool, n_bins: int, capacity: int
    ) -> None:
        super().__init__(batch, length, hann, n_bins, capacity)
        (self._taper,) = batch.device.constants(make_taper, length, hann, batch.real_dtype)
        self._tapered = batch.device.empty((capacity, length), batch.real_dtype)
        self._transforms = batch.device.empty((capacity, 2 * (length // 2 + 1)), batch.real_dtype)

    def launch(self, starts: Array) -> None:
        """Taper, transform and square the segments."""
        batch = self.batch
        n_segments = starts.shape[0]
        batch.launch_warps(
            "taper_segments",
            warps=n_segments,
            samples=batch.samples,
            starts=starts,
            n_segments=n_segments,
            length=self.length,
            taper=self._taper,
            out=self._tapered,
            sizes=self.sizes,
        )
        batch.device.rfft(self._tapered[:n_segments], self._transforms[:n_segments])
        batch.launch_warps(
            "square_transforms",
            warps=n_segments,
            transforms=self._transforms,
            n_segments=n_segments,
            length=self.length,
            n_bins=self.n_bins,
            segment_power=self.power,
        )


@lru_cache(maxsize=64)
def _find_radices(length: int) -> tuple[int, ...] | None:
    """Return the stages in which the CPU's kernel transforms this length, or None if it cannot."""
    if length % 2 or length > MAX_LENGTH_IN_LANES:
        return None
    radices = []
    rest = length // 2
    for radix in RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return tuple(radices) if rest == 1 else None


def _make_fft_tables(length: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the kernel's `radices`, `twiddles` and `places`."""
    radices = _find_radices(length) or ()
    twiddles = np.exp(-2j * np.pi * np.arange(length) / length).view(float)
    # A frequency ends at the place whose digits, in these radices, are its own in reverse.
    places = np.arange(length // 2).reshape(radices).T.ravel()
    places = np.append(places, 0)  # the transform is periodic
    return np.array(radices, np.int32), twiddles.astype(dtype), places.astype(np.int32)


class _LaneTransformer(Transformer):
    """Transforms a segment in each lane of a CPU's vectors."""

    samples_in_cache = 2**19  # only the power leaves the kernel

    def __init__(
        self, batch: DeviceBatch, length: int, hann: bool, n_bins: int, capacity: int
    ) -> None:
        super().__init__(batch, length, hann, n_bins, round_up(capacity, batch.tile_width))
        self._scratch = batch.device.empty(
            (length + 2 * n_bins, batch.tile_width), batch.real_dtype
        )

    def launch(self, starts: Array) -> None:
        """Launch a team for each vector of segments."""
        batch = self.batch
        tables = batch.device.constants(_make_fft_tables, self.length, batch.real_dtype)
        radices, twiddles, places = tables
        batch.launch(
            "transform_segments",
            teams=ceil_div(len(starts), batch.tile_width),
            samples=batch.samples,
            starts=starts,
            n_segments=len(starts),
            length=self.length,
            hann=self.hann,
            radices=radices,
            n_stages=len(radices),
            twiddles=twiddles,
            places=places,
            n_bins=self.n_bins,
            scratch=self._scratch,
            segment_power=self.power,
            sizes=self.sizes,
        )


def choose_transformer(device: Device, length: int) -> type[Transformer]:
    """Return the faster way to transform segments of this length."""
    is_served = device.is_cpu and _find_radices(length) is not None
    return _LaneTransformer if is_served else _LibraryTransformer
