"""Statistics of a window that is first turned into symbols (kernels/symbols.cu, phrases.cu).

Each has one row.
"""

import math
from itertools import combinations

import numpy as np

from gpufd._backends.base import Array, KernelArgument
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, propagate_nan
from gpufd._ops.power import shannon_entropy
from gpufd._ops.templates import get_original_deviations, launch_moments, view_templates

# The named thresholds between bits. The kernel's `cut_kind` is an index into these, or FIXED_CUT.
CUTS = ("median", "mean")
FIXED_CUT = len(CUTS)
# A search's work grows as the square of a window. Lanes share it, and with more samples than this
# for each of them, an automaton is faster.
MAX_SEARCHED_BY_A_LANE = 256
MAX_SAMPLES_FOR_NUMPY = 2**18  # which always searches


def _compute_pattern_entropies(codes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the entropy of each window's patterns, given as (n_windows, n_templates) codes."""
    if weights is None:
        weights = np.ones(codes.shape)
    entropies = []
    for window_codes, window_weights in zip(codes, weights, strict=True):
        totals = np.bincount(np.unique_inverse(window_codes).inverse_indices, window_weights)
        entropies.append(shannon_entropy(totals))
    return np.array([entropies])


def _launch_pattern_entropies(
    batch: DeviceBatch, kernel: str, n_patterns: int, n_rows: int, **arguments: KernelArgument
) -> Array:
    """Launch a kernel that gives the entropy of patterns, with `n_rows` rows of scratch memory."""
    entropy = batch.new_results(1)
    batch.launch_team_per_window(
        kernel,
        n_patterns=n_patterns,
        rows=batch.new_scratch(n_rows * batch.n, batch.real_dtype),
        totals=batch.new_scratch(n_patterns, np.float64),
        entropy=entropy,
        **arguments,
    )
    return entropy


def _compute_rank_entropy(batch: HostBatch, m: int, delay: int, weighted: bool) -> np.ndarray:
    """Return the entropy of templates' rank patterns. A `weighted` one counts by its variance."""
    templates = view_templates(batch.scaled, m, delay)
    # A pattern's code has a bit for each pair of samples, which says whether they are in order.
    codes = np.zeros(templates.shape[:2], int)
    for earlier, later in combinations(range(m), 2):
        codes = 2 * codes + (templates[..., earlier] <= templates[..., later])
    weights = (templates - templates[..., :1]).var(axis=2) if weighted else None
    return propagate_nan(_compute_pattern_entropies(codes, weights), batch.scale)


def _launch_rank_entropy(batch: DeviceBatch, m: int, delay: int, weighted: bool) -> Array:
    """Launch the entropy of each window's rank patterns, as in permutation entropy."""
    return _launch_pattern_entropies(
        batch,
        "rank_patterns",
        math.factorial(m),
        n_rows=2 if weighted else 1,  # the codes, and any weights
        m=m,
        delay=delay,
        weighted=weighted,
    )


def _make_class_edges(n_classes: int) -> tuple[np.ndarray]:
    """Return the edges between classes that are equally likely for a Gaussian, in SDs.

    They are lowered a little, so that a sample that equals the mean lies above it, however either
    was rounded.
    """
    from statistics import NormalDist

    edges = [NormalDist().inv_cdf(k / n_classes) for k in range(1, n_classes)]
    return (np.array(edges) - 1e-10,)


def _compute_class_entropy(batch: HostBatch, m: int, delay: int, n_classes: int) -> np.ndarray:
    """Return the entropy of the patterns of classes in templates, as in dispersion entropy."""
    x = batch.scaled - batch.scaled[:, :1]
    deviations = get_original_deviations(batch) / abs(batch.unit)
    (edges,) = _make_class_edges(n_classes)
    classes = np.digitize((x - x.mean(axis=1, keepdims=True)) / deviations[:, None], edges)
    codes = view_templates(classes, m, delay) @ n_classes ** np.arange(m)
    return propagate_nan(_compute_pattern_entropies(codes), batch.scale)


def _launch_class_entropy(batch: DeviceBatch, m: int, delay: int, n_classes: int) -> Array:
    """Launch the entropy of each window's patterns of classes, as in dispersion entropy."""
    (edges,) = batch.device.constants(_make_class_edges, n_classes)
    return _launch_pattern_entropies(
        batch,
        "class_patterns",
        n_classes**m,
        n_rows=1,
        m=m,
        delay=delay,
        n_classes=n_classes,
        edges=edges,
        moments=batch.shared(launch_moments),
        whole_moments=batch.original.shared(launch_moments),
    )


def _count_sign_changes(batch: HostBatch) -> np.ndarray:
    """Return one row: how often the signal crosses zero, or NaN if it is flat or not finite."""
    return propagate_nan(np.diff(batch.calibrated < 0).sum(axis=1)[None], batch.scale)


def _launch_sign_changes(batch: DeviceBatch) -> Array:
    """Launch one row: how often each window's signal crosses zero."""
    changes = batch.new_results(1)
    batch.launch_warp_per_window("sign_changes", zeros=batch.zeros, changes=changes)
    return changes


def _count_phrases_in(bits: bytes) -> int:
    """Return the number of phrases in the parsing of Lempel and Ziv (1976).

    A phrase grows until it no longer occurs earlier in the sequence.
    """
    n_phrases = 0
    start = 0
    while start < len(bits):
        end = start + 1
        occurrence = 0  # a longer phrase cannot occur before the shorter one does
        while end <= len(bits):
            occurrence = bits.find(bits[start:end], occurrence, end - 1)
            if occurrence < 0:
                break
            end += 1
        n_phrases += 1
        start = end
    return n_phrases


def _count_phrases(batch: HostBatch, threshold: str | float) -> np.ndarray:
    """Return the number of phrases in the bits that say which samples lie above the threshold."""
    if batch.n > MAX_SAMPLES_FOR_NUMPY:
        raise ValueError(
            f"with NumPy, lempel_ziv takes up to {MAX_SAMPLES_FOR_NUMPY:,} samples, and the window "
            f"has {batch.n:,}: use a shorter window, or the native backend"
        )
    if isinstance(threshold, str):
        x = batch.scaled - batch.scaled[:, :1]
        cut = getattr(np, threshold)(x, axis=1, keepdims=True)
        bits = (x > cut) | (x == x.max(axis=1, keepdims=True))  # the largest may be the median
    else:
        bits = batch.calibrated > threshold / batch.unit[:, None]
    counts = [_count_phrases_in(row.tobytes()) for row in bits]
    return propagate_nan(np.array([counts]), batch.scale)


def _launch_phrases(batch: DeviceBatch, threshold: str | float) -> Array:
    """Return the number of Lempel-Ziv phrases in each window, on the device.

    A short window is searched for each phrase, and a long one goes through an automaton.
    """
    by_search = batch.n <= MAX_SEARCHED_BY_A_LANE * batch.device.lanes(4)
    scratch_size = 2 * ((batch.n + 64) // 32 * 32) if by_search else 8 * batch.n
    counts = batch.new_results(1)
    batch.launch_team_per_window(
        "count_phrases",
        cut_kind=CUTS.index(threshold) if isinstance(threshold, str) else FIXED_CUT,
        threshold=0.0 if isinstance(threshold, str) else threshold,
        # The means for a cut at the mean, and the zeros for a fixed one. The median needs neither.
        levels=batch.shared(launch_moments) if threshold == "mean" else batch.zeros,
        by_search=by_search,
        scratch=batch.new_scratch(scratch_size, np.int32),
        scratch_size=scratch_size,
        counts=counts,
    )
    return counts


RANK_ENTROPY = Statistic(_compute_rank_entropy, _launch_rank_entropy)
CLASS_ENTROPY = Statistic(_compute_class_entropy, _launch_class_entropy)
SIGN_CHANGES = Statistic(_count_sign_changes, _launch_sign_changes)
PHRASES = Statistic(_count_phrases, _launch_phrases)
