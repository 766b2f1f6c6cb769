"""Statistics of a window that is first turned into symbols (kernels/symbols.cu, phrases.cu)."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._ops.power import shannon_entropy, templates
from gpufd._ops.templates import deviations, launch_moments

CUTS = "median", "mean"
# A search's work grows as the square of a window. Lanes share it, and with more samples than this
# for each of them, an automaton is faster.
MAX_SEARCHED_BY_A_LANE = 256
LONGEST_FOR_NUMPY = 2**18  # which always searches


def _entropies(codes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Of each window's patterns, given as (window, template)."""
    weights = np.ones(codes.shape) if weights is None else weights
    totals = (
        np.bincount(np.unique_inverse(own).inverse_indices, weight)
        for own, weight in zip(codes, weights, strict=True)
    )
    return np.array([[shannon_entropy(each) for each in totals]])


def _launch_entropies(batch: DeviceBatch, kernel: str, patterns: int, *arguments: Any) -> Array:
    scratch = batch.scratch(2 * batch.n, batch.real), batch.scratch(patterns, np.float64)
    found = batch.rows(1)
    batch.launch_each(kernel, *arguments, patterns, batch.facts, *scratch, found, batch.stride)
    return found


def _ranks_reference(batch: HostBatch, m: int, delay: int, weighted: bool) -> np.ndarray:
    x = templates(batch.scaled, m, delay)
    codes = np.zeros(x.shape[:2], int)
    for a, b in combinations(range(m), 2):
        codes = 2 * codes + (x[..., a] <= x[..., b])
    weights = (x - x[..., :1]).var(axis=2) if weighted else None
    return _entropies(codes, weights) + 0 * batch.scale


def _launch_ranks(batch: DeviceBatch, m: int, delay: int, weighted: bool) -> Array:
    return _launch_entropies(batch, "rank_patterns", math.factorial(m), m, delay, weighted)


def _class_edges(classes: int) -> tuple[np.ndarray]:
    """In SDs from the mean. A sample that is the mean lies above it, however either was rounded."""
    from statistics import NormalDist

    return (np.array([NormalDist().inv_cdf(k / classes) for k in range(1, classes)]) - 1e-10,)


def _classes_reference(batch: HostBatch, m: int, delay: int, classes: int) -> np.ndarray:
    x, deviation = (
        batch.scaled - batch.scaled[:, :1],
        batch.whole.shared(deviations) / abs(batch.unit),
    )
    reached = np.digitize(
        (x - x.mean(axis=1, keepdims=True)) / deviation[:, None], *_class_edges(classes)
    )
    return _entropies(templates(reached, m, delay) @ classes ** np.arange(m)) + 0 * batch.scale


def _launch_classes(batch: DeviceBatch, m: int, delay: int, classes: int) -> Array:
    (edges,) = batch.device.constants(_class_edges, classes)
    moments = batch.shared(launch_moments), batch.whole.shared(launch_moments)
    return _launch_entropies(
        batch, "class_patterns", classes**m, m, delay, classes, edges, *moments
    )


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
    by_search = batch.n <= MAX_SEARCHED_BY_A_LANE * batch.device.lanes(4)
    size = 2 * ((batch.n + 64) // 32 * 32) if by_search else 8 * batch.n
    scratch, phrases = batch.scratch(size, np.int32), batch.rows(1)
    method = by_search, scratch, size
    batch.launch_each("count_phrases", *cut, levels, batch.facts, *method, phrases, batch.stride)
    return phrases


RANK_ENTROPY = Statistic(_ranks_reference, _launch_ranks)
CLASS_ENTROPY = Statistic(_classes_reference, _launch_classes)
SIGN_CHANGES = Statistic(_signs_reference, _launch_signs)
PHRASES = Statistic(_phrases_reference, _launch_phrases)
