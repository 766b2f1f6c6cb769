"""The scales at which an estimator measures a window, and slopes across them."""

from collections.abc import Sequence

import numpy as np

from gpufd._utils.checks import check_scales, check_window_length

Scales = Sequence[int] | None


def choose_block_lengths(
    n: int, scales: Scales, *, min_length: int, default_start: int, min_count: int
) -> tuple[int, ...]:
    """Return the lengths, in samples, of the blocks into which a window of `n` samples is cut.

    They are the user's `scales`, which must be at least `min_length`. Without those, they are the
    powers of two from `default_start` of which `min_count` blocks fit in the window.
    """
    if scales is None:
        return _list_default_lengths(n, default_start, min_count, extra_samples=0)
    return _check_lengths(n, scales, min_length, extra_samples=0)


def choose_span_lengths(
    n: int, scales: Scales, *, default_start: int, min_count: int
) -> tuple[int, ...]:
    """Return the lengths of spans, in the way that `choose_block_lengths` does for blocks.

    A span's length counts the steps between its samples, so it holds one sample more than that.
    """
    if scales is None:
        return _list_default_lengths(n, default_start, min_count, extra_samples=1)
    return _check_lengths(n, scales, min_length=1, extra_samples=1)


def _check_lengths(
    n: int, scales: Sequence[int], min_length: int, extra_samples: int
) -> tuple[int, ...]:
    """Return the user's scales in ascending order, if the longest fits in the window.

    `extra_samples` is what a piece holds beyond its length: 0 for a block, and 1 for a span.
    """
    lengths = check_scales("scales", scales, min_length)
    longest = lengths[-1]
    check_window_length(n, longest + extra_samples, f"a scale of {longest}", "smaller scales")
    return lengths


def _list_default_lengths(
    n: int, start: int, min_count: int, extra_samples: int
) -> tuple[int, ...]:
    """Return the powers of two from `start` that fit in the window `min_count` times.

    `extra_samples` is what a piece holds beyond its length: 0 for a block, and 1 for a span.
    """
    needed_for_two_lengths = 2 * start * min_count + extra_samples
    check_window_length(n, needed_for_two_lengths, "the default range", "give smaller scales")
    max_length = (n - extra_samples) / min_count
    return tuple(2**octave for octave in range(31) if start <= 2**octave <= max_length)


def fit_slopes(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the least-squares slopes of `y`, shaped (n_points, ...), on `x`, shaped (n_points,).

    The `weights` must broadcast against `y`. Python's `sum` adds row by row, which gives a window
    the same bits in a batch of any size. NumPy's would not.
    """
    x = x.reshape(-1, *[1] * (y.ndim - 1))
    if weights is None:
        weights = np.ones_like(x)
    centred = x - sum(weights * x) / sum(weights)
    return np.divide(sum(weights * centred * y), sum(weights * centred**2))
