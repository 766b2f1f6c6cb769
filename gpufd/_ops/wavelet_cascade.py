"""The discrete wavelet transform on a device (kernels/cascade.cu), for estimators and denoising."""

from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array, Device, compute_dtype
from gpufd._engine.batch import PIECE_SAMPLES, int32_arrays
from gpufd._utils.arithmetic import ceil_div, round_up

Wavelet = Any  # pywt.Wavelet, which has no type annotations

ALIGNMENT = 32  # rows start at multiples of this many values, so that stores fill whole cache lines
MAX_SAMPLES_FOR_ONE_TEAM = 2**15


def get_wavelet(wavelet: object) -> Wavelet:
    """Return PyWavelets' wavelet of a name that the user gave, or raise ValueError."""
    return _load_wavelet(str(wavelet))


@cache
def _load_wavelet(name: str) -> Wavelet:
    """Return the wavelet of this name, if gpufd can use it."""
    import pywt

    # dmey's high-pass filter lets a constant through, so results would depend on the offset.
    if name not in pywt.wavelist(kind="discrete") or name == "dmey":
        raise ValueError(
            "wavelet must be a discrete wavelet of PyWavelets other than 'dmey', such as 'haar', "
            f"'db2' or 'sym4', not {name!r}"
        )
    return pywt.Wavelet(name)


def count_details(n: int, wavelet: str, levels: int, mirrored: bool = False) -> list[int]:
    """Return the number of details at each level. Only if `mirrored` may any overhang the ends."""
    n_taps = get_wavelet(wavelet).dec_len
    counts = []
    for _ in range(levels):
        n = (n + n_taps - 1) // 2 if mirrored else max(0, (n - n_taps) // 2 + 1)
        counts.append(n)
    return counts


class Coefficients(NamedTuple):
    """The wavelet transforms of some windows, on a device."""

    rows: Array  # one for each window that is resident
    edges: list[int]  # where each level starts in a row, then the approximation, then the end
    edge_table: Array  # the same, on the device


class StepGroup(NamedTuple):
    """The steps that one launch takes, of those that each need the one before."""

    teams_per_row: int
    first: int
    end: int


def group_steps(device: Device, n: int, n_steps: int) -> list[StepGroup]:
    """Share out among launches some steps, such as a transform's levels, on rows of `n` samples.

    A GPU gives a long row many teams, or a few channels would leave most of it idle. Teams cannot
    wait for each other, so each step then takes a launch.
    """
    teams = device.slots(ceil_div(n, PIECE_SAMPLES)) if n > MAX_SAMPLES_FOR_ONE_TEAM else 1
    if teams == 1:
        return [StepGroup(1, 0, n_steps)]
    return [StepGroup(teams, step, step + 1) for step in range(n_steps)]


def _make_filters(wavelet: str, dtype: np.dtype) -> tuple[np.ndarray]:
    """Return the low-pass and the high-pass taps, both reversed, and the sum of the low-pass."""
    bank = get_wavelet(wavelet)
    return (np.array([*bank.dec_lo[::-1], *bank.dec_hi[::-1], sum(bank.dec_lo)], dtype),)


def launch_wavelet_transform(
    device: Device,
    samples: Array,
    starts: Array,
    *,
    n: int,
    wavelet: str,
    n_levels: int,
    mirrored: bool,
    resident_rows: int,
) -> Coefficients:
    """Transform the windows of `n` samples that begin at `starts`.

    A `mirrored` transform extends the windows at both ends, and can be inverted. The other kind,
    for estimates, has no details that overhang the ends, and leaves out the windows' offset.
    Only the last `resident_rows` windows have room for their coefficients.
    """
    dtype = compute_dtype(samples.dtype)
    n_windows = starts.shape[0]
    n_taps = get_wavelet(wavelet).dec_len
    counts = count_details(n, wavelet, n_levels, mirrored)
    edges = [0, *accumulate([*counts, counts[-1]])]
    edges[-1] = round_up(edges[-1], ALIGNMENT)
    (edge_table,) = device.constants(int32_arrays, tuple(edges))
    (filters,) = device.constants(_make_filters, wavelet, dtype)
    rows = device.empty((resident_rows, edges[-1]), dtype)
    scratch_size = 2 * round_up(max(counts), ALIGNMENT)
    scratch = device.empty((device.slots(n_windows), scratch_size), dtype)
    for levels in group_steps(device, n, n_levels):
        device.launch(
            "wavelet_cascade",
            samples.dtype,
            teams=n_windows * levels.teams_per_row,
            windows_per_team=1,
            teams_per_row=levels.teams_per_row,
            first_level=levels.first,
            end_level=levels.end,
            samples=samples,
            starts=starts,
            n=n,
            subtract_first=not mirrored,
            filters=filters,
            n_taps=n_taps,
            overhang=n_taps - 2 if mirrored else 0,
            edges=edge_table,
            n_levels=n_levels,
            scratch=scratch,
            scratch_size=scratch_size,
            resident_rows=resident_rows,
            coefficients=rows,
        )
    return Coefficients(rows, edges, edge_table)
