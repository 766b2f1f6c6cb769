"""The discrete wavelet transform on a device (kernels/cascade.cu), for estimators and denoising."""

from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array, Device, compute_dtype
from gpufd._engine.batch import PIECE_SAMPLES, int32_arrays

ALIGNED = 32  # rows start at multiples of this many values, so that stores fill whole cache lines
LONGEST_FOR_ONE_TEAM = 2**15


def filter_bank(wavelet: object) -> Any:
    """Return PyWavelets' wavelet of a name that the user gave."""
    return _filter_bank(str(wavelet))


@cache
def _filter_bank(wavelet: str) -> Any:
    import pywt

    known = wavelet in pywt.wavelist(kind="discrete")
    # dmey's high-pass filter lets a constant through, so results would depend on the offset.
    if not known or wavelet == "dmey":
        raise ValueError(
            "wavelet must be a discrete wavelet of PyWavelets other than 'dmey', such as 'haar', "
            f"'db2' or 'sym4', not {wavelet!r}"
        )
    return pywt.Wavelet(wavelet)


def detail_counts(n: int, wavelet: str, levels: int, mirrored: bool = False) -> list[int]:
    """The number of details at each level, with or without those that overhang the ends."""
    taps, counts = filter_bank(wavelet).dec_len, []
    for _ in range(levels):
        n = (n + taps - 1) // 2 if mirrored else max(0, (n - taps) // 2 + 1)
        counts.append(n)
    return counts


class Coefficients(NamedTuple):
    rows: Array
    edges: list[int]  # where each level starts in a row, then the approximation, then the end
    edge_table: Array


def _filters(wavelet: str, real: np.dtype) -> tuple[np.ndarray]:
    bank = filter_bank(wavelet)
    return (np.array([*bank.dec_lo[::-1], *bank.dec_hi[::-1], sum(bank.dec_lo)], real),)


def row_launches(device: Device, n: int, steps: int) -> list[tuple[int, int, int]]:
    """For steps that each need the one before: the teams in a row, the first step, and the end.

    A GPU gives a long row many teams, or a few channels would leave most of it idle.
    """
    teams = device.slots(-(-n // PIECE_SAMPLES)) if n > LONGEST_FOR_ONE_TEAM else 1
    return [(1, 0, steps)] if teams == 1 else [(teams, step, step + 1) for step in range(steps)]


def launch_wavelet_transform(
    device: Device,
    samples: Array,
    starts: Array,
    n: int,
    wavelet: str,
    levels: int,
    kept_rows: int = 0,
) -> Coefficients:
    """With `kept_rows` it is for an estimate, and has no details that overhang the ends."""
    real, count, taps = compute_dtype(samples.dtype), starts.shape[0], filter_bank(wavelet).dec_len
    mirrored = not kept_rows
    counts = detail_counts(n, wavelet, levels, mirrored)
    edges = [0, *accumulate([*counts, counts[-1]])]
    edges[-1] += -edges[-1] % ALIGNED
    (edge_table,) = device.constants(int32_arrays, tuple(edges))
    rows = device.empty((kept_rows or count, edges[-1]), real)
    scratch = device.empty((device.slots(count), 2 * (max(counts) + -max(counts) % ALIGNED)), real)
    source = samples, starts, n, not mirrored
    filters = *device.constants(_filters, wavelet, real), taps, taps - 2 if mirrored else 0
    results = edge_table, levels, scratch, scratch.shape[1], rows.shape[0], rows
    for teams, first, end in row_launches(device, n, levels):
        arguments = teams, first, end, *source, *filters, *results
        device.launch(
            "wavelet_cascade", samples.dtype, count * teams, *arguments, windows_per_team=1
        )
    return Coefficients(rows, edges, edge_table)
