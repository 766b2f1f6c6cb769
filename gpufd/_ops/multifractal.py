"""The moments behind multifractal DFA and wavelet leaders (kernels/multifractal.cu)."""

import math

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._ops.wavelet_cascade import filter_bank
from gpufd._ops.wavelet_spectrum import launch_details, reference_details

MAX_TERMS = 4
MAX_DROPPED = 1 / 16  # of a segment. Less hardly changes its fluctuation
SIZE, LEADERS, MEAN, SECOND, THIRD = LEADER_ROWS = range(5)  # of each octave

Scales = tuple[int, ...]
Orders = tuple[float, ...]


def _starts(n: int, scale: int, segments: str) -> np.ndarray:
    if segments == "half":
        return np.arange(0, n - scale, scale // 2)
    forward = np.arange(n // scale) * scale
    # With no remainder, the segments from the end are the same again, and change no mean.
    return np.append(forward, forward + n % scale) if segments == "both" and n % scale else forward


def _basis(scale: int, order: int) -> np.ndarray:
    """Orthonormal polynomials as (time, term), padded with zeros."""
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, scale), order))[0]
    return np.pad(basis, ((0, 0), (0, MAX_TERMS - 1 - order)))


def _fluctuations_reference(
    batch: HostBatch, scales: Scales, qs: Orders, order: int, segments: str, floor: float
) -> np.ndarray:
    """ln F, as (scale and q, window)."""
    from scipy.special import logsumexp

    rows = []
    for scale in scales:
        places = _starts(batch.n, scale, segments)[:, None] + np.arange(scale)
        steps, basis = batch.scaled.take(places, axis=1), _basis(scale, order)
        # Less a constant step, which the polynomial would absorb, a flat segment is exactly zero.
        steps[..., 0] = steps[..., 1]
        profile = (steps - steps[..., :1]).cumsum(axis=2)
        v = ((profile - profile @ basis @ basis.T) ** 2).mean(axis=2)
        kept = v > floor * v.max(axis=1, keepdims=True)
        if batch.dropped is not None:
            kept &= batch.dropped.take(places, axis=1).mean(axis=2) < MAX_DROPPED
        logs, weights = np.log(np.where(kept, v, 1)), kept / kept.sum(axis=1, keepdims=True)
        for q in qs:
            powers = np.where(kept, q / 2 * logs, -np.inf)
            moment = (logsumexp(powers, axis=1) + np.log(weights.max(axis=1))) / (q or 1)
            rows.append(moment if q else (weights * logs).sum(axis=1) / 2)
    return np.array(rows)


def _tables(
    n: int, scales: Scales, qs: Orders, order: int, segments: str
) -> tuple[np.ndarray, ...]:
    starts = [_starts(n, scale, segments) for scale in scales]
    whole = scales, np.hstack(starts), np.cumsum([0, *map(len, starts)])
    bases = np.vstack([_basis(scale, order) for scale in scales])
    return *(np.array(each, np.int32) for each in whole), bases, np.array(qs, float)


def _launch_fluctuations(
    batch: DeviceBatch, scales: Scales, qs: Orders, order: int, segments: str, floor: float
) -> Array:
    device, moments = batch.device, batch.rows(len(scales) * len(qs))
    lengths, *tables, orders = device.constants(_tables, batch.n, scales, qs, order, segments)
    most = batch.n // (scales[0] // 2) + 1
    warps = device.slots(batch.stride // batch.doubles) * device.warps("fluctuation_moments")
    scratch = device.empty((warps, most, batch.doubles), float)
    arguments = lengths, len(scales), *tables, order, orders, len(qs), floor, scratch, most
    batch.launch_tiles("fluctuation_moments", *arguments, moments, batch.stride, in_double=True)
    return moments


def _leaders_reference(
    batch: HostBatch, wavelet: str, j1: int, j2: int, p: float, gamma: float
) -> np.ndarray:
    """The LEADER_ROWS of each octave from j1 on."""
    is_finite, first = p < math.inf, filter_bank(wavelet).dec_len // 2 - 1
    join, power = (np.add, p) if is_finite else (np.maximum, 1)
    rows, sums = [], np.empty(0)
    for j, details in enumerate(batch.shared(reference_details, wavelet, j2), 1):
        sizes = (abs(details / batch.unit[:, None]) * 2 ** (j * (gamma - 0.5))) ** power
        if j > 1:
            children = (sums[:, first + i :: 2][:, : sizes.shape[1]] for i in range(2))
            sums = join(sizes, join(*children) / (2 if is_finite else 1))
        else:
            sums = sizes
        if j >= j1:
            leaders = join(sums[:, :-2], join(sums[:, 1:-1], sums[:, 2:]))
            kept = leaders > 0
            logs, count = np.log(np.where(kept, leaders, 1)) / power, kept.sum(axis=1)
            mean = logs.sum(axis=1) / count
            central = [(kept * (logs - mean[:, None]) ** k).sum(axis=1) / count for k in (2, 3)]
            known = np.isfinite(sizes)
            size = join.reduce(np.where(known, sizes, 0), axis=1) + 0 * mean
            rows += [size / known.sum(axis=1) if is_finite else size, count, mean, *central]
    return np.array(rows)


def _launch_leaders(
    batch: DeviceBatch, wavelet: str, j1: int, j2: int, p: float, gamma: float
) -> Array:
    rows, edges, edge_table = batch.shared(launch_details, wavelet, j2)
    scratch, moments = (
        batch.scratch(2 * edges[1], float),
        batch.rows(len(LEADER_ROWS) * (j2 - j1 + 1)),
    )
    rule = j1, j2, filter_bank(wavelet).dec_len, p if p < math.inf else 0.0, gamma
    arguments = rows, *rows.shape, edge_table, *rule, batch.facts, scratch, moments, batch.stride
    batch.launch("leader_moments", batch.count, *arguments, windows_per_team=1)
    return moments


FLUCTUATION_MOMENTS = Statistic(_fluctuations_reference, _launch_fluctuations)
LEADER_MOMENTS = Statistic(_leaders_reference, _launch_leaders)
