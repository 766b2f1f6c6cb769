"""Statistics of a window that is first turned into symbols (kernels/symbols.cu, phrases.cu)."""

import math
from itertools import combinations

import numpy as np

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic
from gpufd._statistics.power import entropy, templates
from gpufd._statistics.templates import launch_moments

CUTS = "median", "mean"
# A search's work grows as the square of a window. Lanes share it, and with more samples than this
# for each of them, an automaton is faster.
MOST_SEARCHED_BY_A_LANE = 256
LONGEST_FOR_NUMPY = 2**18  # which always searches


def _patterns_reference(batch: HostBatch, m: int, delay: int) -> np.ndarray:
    x = templates(batch.scaled, m, delay)
    pairs = enumerate(combinations(range(m), 2))
    codes = sum((x[..., a] <= x[..., b]).astype(int) << bit for bit, (a, b) in pairs)
    return np.array([[entropy(np.unique_counts(own).counts) for own in codes]]) + 0 * batch.scale  # type: ignore[union-attr]


def _launch_patterns(batch: DeviceBatch, m: int, delay: int) -> Array:
    patterns, found = math.factorial(m), batch.rows(1)
    scratch = batch.scratch(batch.n + patterns, batch.real)
    batch.launch_each(
        "rank_patterns", m, delay, patterns, batch.facts, scratch, found, batch.stride
    )
    return found


def _signs_reference(batch: HostBatch) -> np.ndarray:
    return np.diff(batch.calibrated < 0).sum(axis=1)[None] + 0 * batch.scale


def _launch_signs(batch: DeviceBatch) -> Array:
    changes = batch.rows(1)
    batch.launch_rows("sign_changes", batch.zeros, batch.facts, changes, batch.stride)
    return changes


def _phrases(bits: bytes) -> int:
    count = start = 0
    while start < len(bits):
        end, found = start + 1, 0
        while end <= len(bits) and (found := bits.find(bits[start:end], found, end - 1)) >= 0:
            end += 1
        count, start = count + 1, end
    return count


def _phrases_reference(batch: HostBatch, threshold: str | float) -> np.ndarray:
    if batch.n > LONGEST_FOR_NUMPY:
        raise ValueError(
            f"with NumPy, lempel_ziv takes up to {LONGEST_FOR_NUMPY:,} samples, and the window has "
            f"{batch.n:,}: use a shorter window, or the native backend"
        )
    x = batch.scaled - batch.scaled[:, :1]
    if isinstance(threshold, str):
        cut = getattr(np, threshold)(x, axis=1, keepdims=True)
        bits = (x > cut) | (x == x.max(axis=1, keepdims=True))  # which may be the median itself
    else:
        bits = batch.calibrated > threshold / batch.unit[:, None]
    return np.array([[_phrases(own.tobytes()) for own in bits]]) + 0 * batch.scale


def _launch_phrases(batch: DeviceBatch, threshold: str | float) -> Array:
    cut = (CUTS.index(threshold), 0.0) if isinstance(threshold, str) else (len(CUTS), threshold)
    levels = batch.shared(launch_moments) if threshold == "mean" else batch.zeros
    by_search = batch.n <= MOST_SEARCHED_BY_A_LANE * batch.device.lanes(4)
    size = 2 * ((batch.n + 64) // 32 * 32) if by_search else 8 * batch.n
    scratch, phrases = batch.scratch(size, np.int32), batch.rows(1)
    method = by_search, scratch, size
    batch.launch_each("count_phrases", *cut, levels, batch.facts, *method, phrases, batch.stride)
    return phrases


PATTERN_ENTROPY = Statistic(_patterns_reference, _launch_patterns)
SIGN_CHANGES = Statistic(_signs_reference, _launch_signs)
PHRASES = Statistic(_phrases_reference, _launch_phrases)
