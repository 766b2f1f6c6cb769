"""Windows that are worked on together, with the intermediate results that their statistics share.

Every statistic works on *scaled* windows: the samples times a power of two that brings their range
near 1. That changes no digit, yet keeps squares within float's range. See kernels/survey.cu.
"""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar
from weakref import proxy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, DTypeLike

from gpufd._backends.base import Array, Backend, Device, KernelArgument, compute_dtype
from gpufd._utils.arithmetic import ceil_div

Result = TypeVar("Result")

# The rows of a DeviceBatch's `window_stats`, as in kernels/survey.cu.
REPEATS, UNIT, SCALE, MEAN, RANGE, GAIN = range(6)
N_WINDOW_STATS = 6

MAX_UNSPLIT_SAMPLES = 2**17  # longer windows are split along time: see long_batch.py
MAX_LONG_WINDOWS = 32  # in a batch, since the host holds the summaries of each one's stretches
MIN_COST_SAMPLES = 256  # results and tables make even the shortest window cost as much as this
PIECE_SAMPLES = 8192  # samples of a row for each team, in kernels that work sample by sample


class Windows(NamedTuple):
    """Windows of one length, given by where they lie in an array of samples."""

    samples: Array  # contiguous, on the backend; int16, float32 or float64
    starts: np.ndarray  # of each window, as an index into the flattened samples
    gains: np.ndarray  # of each window: what one count is worth in the signal's unit
    n: int  # samples in a window
    channels: int = 1  # consecutive windows that form a group, which is one multivariate window
    zeros: np.ndarray | None = None  # of each window: the count that stands for zero, unless 0
    as_read: "Windows | None" = None  # the same windows before any filter hid their flat runs

    @property
    def n_groups(self) -> int:
        """The number of multivariate windows."""
        return len(self.starts) // self.channels

    def select(self, groups: range) -> "Windows":
        """Return the windows of some consecutive groups."""
        part = slice(groups.start * self.channels, groups.stop * self.channels)
        return self._replace(
            starts=self.starts[part],
            gains=self.gains[part],
            zeros=None if self.zeros is None else self.zeros[part],
            as_read=None if self.as_read is None else self.as_read.select(groups),
        )


def windows_per_batch(backend: Backend, samples: int, n: int, channels: int, step: int = 0) -> int:
    """Return how many groups of windows, of `n` samples and `step` apart, make about `samples`.

    A group is the `channels` windows that are measured together. On a device, single channels'
    windows come in whole tiles, unless they are long enough to be split.
    """
    count = max(1, samples // (channels * max(n, step, MIN_COST_SAMPLES)))
    if n > MAX_UNSPLIT_SAMPLES:
        return min(count, MAX_LONG_WINDOWS)
    if channels > 1 or not isinstance(backend, Device):
        return count
    tile_width = backend.lanes(4)  # a tile costs the same however few of its lanes are used
    return max(tile_width, count - count % tile_width)


def count_piece_teams(n_rows: int, n: int, piece: int = PIECE_SAMPLES) -> int:
    """Return the number of teams for a kernel that gives each `piece` of a row's `n` samples."""
    return n_rows * ceil_div(n, piece)


def int32_arrays(*sequences: ArrayLike) -> tuple[np.ndarray, ...]:
    """Return each sequence as an array of a kernel's ints. It suits `Device.constants`."""
    return tuple(np.array(values, np.int32) for values in sequences)


def propagate_nan(values: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Return the values, with NaN wherever the source is not finite."""
    return values + 0 * source


class Statistic(NamedTuple):
    """Three ways to compute the same thing.

    Each function takes its kind of batch and then a plan's arguments. It returns an array of shape
    (n_scales, n_windows), or with other rows if the statistic has no scales.
    """

    reference: Callable[..., np.ndarray]  # takes a HostBatch
    launch: Callable[..., Array]  # takes a DeviceBatch
    # Takes a LongBatch. Without it, long windows are not split.
    in_stretches: Callable[..., np.ndarray] | None = None
    # Whether it compares all pairs of a window's templates, so that its work grows as the square.
    takes_every_pair: bool = False

    def is_serial(self, n: int) -> bool:
        """Return whether windows of this length make a few long tasks, which cannot fill a GPU."""
        return n > MAX_UNSPLIT_SAMPLES and self.in_stretches is None


class Batch:
    """What all kinds of batch have: windows, and a cache of what has been computed from them."""

    def __init__(self, windows: Windows, original: Self | None = None) -> None:
        self.windows = windows
        self.n = windows.n
        self.n_channels = windows.channels
        self.n_windows = len(windows.starts)  # counting each channel's
        self.real_dtype = compute_dtype(windows.samples.dtype)
        self._original: Any = original
        self._results: dict[Hashable, Any] = {}

    @property
    def original(self) -> Self:
        """The batch before any coarse-graining."""
        return self._original or self

    def shared(self, compute: Callable[..., Result], *arguments: Hashable) -> Result:
        """Return compute(self, *arguments), computed once however many estimators ask for it."""
        key = (compute, arguments)
        if key not in self._results:
            self._results[key] = compute(self, *arguments)
        return self._results[key]


def choose_scales(ranges: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return the factor that scales each window, or NaN for one that is flat or not finite.

    It is the power of two that brings the range to between 1/2 and 1, with the sign of the gain.
    """
    is_usable = np.isfinite(ranges) & (ranges > 0)
    powers_of_two = np.ldexp(1.0, np.frexp(ranges)[1])
    return np.where(gains < 0, -1, 1) / np.where(is_usable, powers_of_two, np.nan)


class HostBatch(Batch):
    """A batch for the NumPy references.

    `raw` holds the samples, as (n_windows, n). `repeats`, `unit`, `scale` and `gains` have a value
    for each window, as kernels/survey.cu describes.
    """

    in_dropout: np.ndarray | None = None  # (n_windows, n), if dropouts have been marked

    def __init__(self, windows: Windows, original: Self | None = None) -> None:
        """Copy the windows out of the samples, and find each one's scale and share of repeats.

        A window that is not finite has NaN for its gain, scale, unit and repeats. A flat one has
        NaN for its scale and unit. `original` is the batch before coarse-graining, if this is a
        coarse one.
        """
        super().__init__(windows, original)
        raw = sliding_window_view(windows.samples.reshape(-1), self.n)[windows.starts]
        raw = raw.astype(self.real_dtype, copy=False)
        self.raw = raw

        ranges = raw.max(axis=1).astype(float) - raw.min(axis=1)
        is_finite = np.isfinite(ranges)
        self.gains = np.where(is_finite, windows.gains, np.nan)
        self.scale = choose_scales(ranges, self.gains)
        self.unit = self.gains / self.scale
        self.repeats = np.where(is_finite, (raw[:, 1:] == raw[:, :-1]).mean(axis=1), np.nan)

    @cached_property
    def scaled(self) -> np.ndarray:
        """The scaled windows, as (n_windows, n) in float64."""
        return self.raw * self.scale[:, None]

    @property
    def calibrated(self) -> np.ndarray:
        """The scaled windows, shifted so that they are zero where the signal is."""
        zeros = 0 if self.windows.zeros is None else self.windows.zeros[:, None]
        return (self.raw.astype(float) - zeros) * self.scale[:, None]

    def coarse_grain(self, tau: int, keep_level: bool) -> "HostBatch":
        """Return the batch of the means of blocks of `tau` samples. See `launch_block_sums`."""
        n_blocks = self.n // tau
        shape = (self.n_windows, n_blocks, tau)
        origins = 0 if keep_level else self.raw[:, :1]
        shifted = self.raw[:, : n_blocks * tau].astype(float) - origins
        sums = shifted.reshape(shape).sum(axis=2).astype(self.real_dtype)
        coarse = HostBatch(wrap_block_sums(self.windows, sums, tau), proxy(self))
        if self.in_dropout is not None:
            coarse.in_dropout = self.in_dropout[:, : n_blocks * tau].reshape(shape).max(axis=2)
        return coarse


class DeviceBatch(Batch):
    """A batch for the kernels. Making one launches the survey, which fills `window_stats`.

    Results have a column for each window. Their rows are `stride` long, which fills whole tiles.
    """

    def __init__(self, device: Device, windows: Windows, original: Self | None = None) -> None:
        """Lay the windows out in tiles, and launch the survey of their ranges and repeats.

        A tile is a group of windows with one in each lane. `original` is the batch before
        coarse-graining, if this is a coarse one.
        """
        super().__init__(windows, original)
        self.device = device
        self.samples = windows.samples
        self.sample_dtype = windows.samples.dtype
        self.tile_width = device.lanes(self.real_dtype.itemsize)
        self.double_lanes = device.lanes(8)
        self.n_tiles = ceil_div(self.n_windows, self.tile_width)
        self.stride = self.n_tiles * self.tile_width

        # How many windows need room for their intermediate rows at once. A CPU takes a tile, or one
        # multivariate window, through every kernel before the next.
        self.resident_rows = self.n_windows
        if device.is_cpu:
            windows_per_turn = self.n_channels if self.n_channels > 1 else self.tile_width
            self.resident_rows = min(windows_per_turn, self.n_windows)

        self.starts = device.table(windows.starts)
        self.window_stats = self.new_results(N_WINDOW_STATS)
        self.launch_warp_per_window("survey", gains=device.table(windows.gains))

    @cached_property
    def zeros(self) -> Array:
        """The count that stands for zero in each window, on the device."""
        zeros = self.windows.zeros
        return self.device.table(np.zeros(self.n_windows) if zeros is None else zeros)

    def new_results(self, n_rows: int) -> Array:
        """Return room for this many results of each window, as (n_rows, stride)."""
        return self.device.empty((n_rows, self.stride), np.float64)

    def new_scratch(self, size: int, dtype: DTypeLike) -> Array:
        """Return scratch memory of this size for each team, where the teams are the windows."""
        return self.device.empty((self.device.slots(self.n_windows), size), dtype)

    def new_tiles(self, length: int) -> Array:
        """Return room for tiles. A CPU has one, which holds each tile only during its turn."""
        shape = (self.device.slots(self.n_tiles), length, self.tile_width)
        return self.device.empty(shape, self.real_dtype)

    def launch(self, kernel: str, /, **arguments: KernelArgument) -> None:
        """Call `Device.launch` with this batch's type of sample."""
        self.device.launch(kernel, self.sample_dtype, **arguments)

    def launch_warps(
        self,
        kernel: str,
        /,
        *,
        warps: int,
        windows_per_warp: int | None = None,
        **arguments: KernelArgument,
    ) -> None:
        """Launch enough teams to make this many warps, for a kernel whose warps work alone.

        `windows_per_warp` is as `windows_per_team` in `Device.launch`.
        """
        warps_per_team = self.device.warps(kernel)
        self.device.launch(
            kernel,
            self.sample_dtype,
            teams=ceil_div(warps, warps_per_team),
            windows_per_team=windows_per_warp * warps_per_team if windows_per_warp else None,
            **arguments,
        )

    def launch_warp_per_window(self, kernel: str, /, **arguments: KernelArgument) -> None:
        """Launch a row kernel that gives each warp a window.

        This supplies `samples`, `starts`, `n_windows`, `n`, `window_stats` and `stride`.
        """
        warps_per_team = self.device.warps(kernel)
        self.device.launch(
            kernel,
            self.sample_dtype,
            teams=ceil_div(self.n_windows, warps_per_team),
            windows_per_team=warps_per_team,
            samples=self.samples,
            starts=self.starts,
            n_windows=self.n_windows,
            n=self.n,
            window_stats=self.window_stats,
            stride=self.stride,
            **arguments,
        )

    def launch_team_per_window(self, kernel: str, /, **arguments: KernelArgument) -> None:
        """Launch a row kernel that gives each team a window.

        This supplies `samples`, `starts`, `n`, `window_stats` and `stride`.
        """
        self.device.launch(
            kernel,
            self.sample_dtype,
            teams=self.n_windows,
            windows_per_team=1,
            samples=self.samples,
            starts=self.starts,
            n=self.n,
            window_stats=self.window_stats,
            stride=self.stride,
            **arguments,
        )

    def launch_on_tiles(
        self, kernel: str, /, *, in_double: bool = False, **arguments: KernelArgument
    ) -> None:
        """Launch a tile kernel, which gives each lane a window.

        This supplies `tiles`, `n` and `stride`. `in_double` is for a kernel whose lanes are
        doubles, so that a team may take only part of a tile.
        """
        lanes = self.double_lanes if in_double else self.tile_width
        self.device.launch(
            kernel,
            self.sample_dtype,
            teams=self.stride // lanes,
            windows_per_team=lanes,
            tiles=self.shared(DeviceBatch._pack_tiles),
            n=self.n,
            stride=self.stride,
            **arguments,
        )

    def _pack_tiles(self) -> Array:
        """Copy the scaled windows into time-major tiles."""
        tiles = self.new_tiles(self.n)
        self.device.launch(
            "pack",
            self.sample_dtype,
            teams=self.n_tiles,
            windows_per_team=self.tile_width,
            samples=self.samples,
            starts=self.starts,
            n_windows=self.n_windows,
            n=self.n,
            window_stats=self.window_stats,
            stride=self.stride,
            tiles=tiles,
        )
        return tiles

    def coarse_grain(self, tau: int, keep_level: bool) -> "DeviceBatch":
        """Return the batch of the means of blocks of `tau` samples. See `launch_block_sums`."""
        sums = launch_block_sums(
            self.device, self.samples, self.starts, self.n, tau, keep_level, in_pieces=False
        )
        return DeviceBatch(self.device, wrap_block_sums(self.windows, sums, tau), proxy(self))

    def to_float64(self) -> "DeviceBatch":
        """Return a batch of the same windows, with their samples copied into float64."""
        rows = self.device.empty((self.resident_rows, self.n), np.float64)
        self.launch(
            "widen",
            teams=self.n_windows,
            windows_per_team=1,
            samples=self.samples,
            starts=self.starts,
            n=self.n,
            resident_rows=self.resident_rows,
            rows=rows,
        )
        # A CPU has rows for only a few windows, so later windows use the same rows again.
        starts = np.arange(self.n_windows) % self.resident_rows * self.n
        return DeviceBatch(self.device, self.windows._replace(samples=rows, starts=starts))


def launch_block_sums(
    device: Device,
    samples: Array,
    starts: Array,
    n: int,
    tau: int,
    keep_level: bool = False,
    factor: float = 1.0,
    in_pieces: bool = True,
) -> Array:
    """Return `factor` times the sums of blocks of `tau` samples, as (n_windows, n // tau).

    Without `keep_level`, each sample first loses the window's first, and with it any offset. With
    `in_pieces`, several teams share a long window.
    """
    n_windows = starts.shape[0]
    n_blocks = n // tau
    blocks_per_team = n_blocks
    if in_pieces and n > MAX_UNSPLIT_SAMPLES:
        blocks_per_team = max(PIECE_SAMPLES // tau, 256)
    sums = device.empty((n_windows, n_blocks), compute_dtype(samples.dtype))
    device.launch(
        "coarsen",
        samples.dtype,
        teams=count_piece_teams(n_windows, n_blocks, blocks_per_team),
        # 1 lets a CPU take each window on through the next kernels while it is in the cache. 0 says
        # that teams do not match windows, as when several share one, so this runs by itself.
        windows_per_team=1 if blocks_per_team == n_blocks else None,
        samples=samples,
        starts=starts,
        n_blocks=n_blocks,
        blocks_per_team=blocks_per_team,
        tau=tau,
        subtract_first=not keep_level,
        factor=factor,
        coarse=sums,
    )
    return sums


def wrap_block_sums(windows: Windows, sums: Array, tau: int) -> Windows:
    """Return the coarse-grained windows, given their blocks' sums as (n_windows, n_blocks).

    The gains turn the sums into means. Dividing the samples would round them, and break ties.
    """
    n_windows, n_blocks = sums.shape
    return Windows(
        samples=sums,
        starts=np.arange(n_windows) * n_blocks,
        gains=windows.gains / tau,
        n=n_blocks,
        channels=windows.channels,
        zeros=None if windows.zeros is None else windows.zeros * tau,
    )
