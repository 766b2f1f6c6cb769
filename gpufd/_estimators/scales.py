"""Default and explicit scales."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpufd._utils.checks import check_scales, check_window_length

Scales = Sequence[int] | None


def blocks(
    n: int, scales: Scales, smallest: int, default_from: int, fewest: int
) -> tuple[int, ...]:
    """Lengths of blocks: explicit, or powers of two for which `fewest` blocks fit in n samples."""
    return _lengths(n, 0, scales, smallest, default_from, fewest)


def spans(n: int, scales: Scales, default_from: int, fewest: int) -> tuple[int, ...]:
    """The same for spans, which count steps, and so have one sample more."""
    return _lengths(n, 1, scales, 1, default_from, fewest)


def _lengths(
    n: int, spare: int, scales: Scales, smallest: int, default_from: int, fewest: int
) -> tuple[int, ...]:
    if scales is not None:
        explicit = check_scales("scales", scales, smallest)
        check_window_length(n, explicit[-1] + spare, f"a scale of {explicit[-1]}", "smaller scales")
        return explicit
    check_window_length(
        n, 2 * default_from * fewest + spare, "the default range", "give smaller scales"
    )
    return tuple(2**j for j in range(31) if default_from <= 2**j <= (n - spare) / fewest)


def slopes(x: np.ndarray, y: np.ndarray, weights: Any = None) -> np.ndarray:
    """By least squares along y's first axis. Adding row by row gives the same bits in any batch."""
    x = x.reshape(-1, *[1] * (y.ndim - 1))
    weights = np.ones_like(x) if weights is None else weights
    centred = x - sum(weights * x) / sum(weights)
    return np.divide(sum(weights * centred * y), sum(weights * centred**2))
