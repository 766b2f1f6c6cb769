"""Entropies, and Lempel–Ziv complexity."""

import math

import numpy as np

from gpufd._engine.measuring import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._ops import pairs
from gpufd._ops.power import SPECTRAL_ENTROPY, SQUARED_SINGULAR_VALUES, shannon_entropy
from gpufd._ops.symbols import CLASS_ENTROPY, CUTS, PHRASES, RANK_ENTROPY
from gpufd._ops.templates import TEMPLATE_MATCHES, sum_template_pieces
from gpufd._utils.checks import (
    check_choice,
    check_finite,
    check_int,
    check_positive,
    check_window_length,
)

LONGEST_FOR_MATCHES = 2**18  # the work grows as the square of a window: 17 minutes at 256 Hz
MAX_PATTERNS = 2**16


def _template(n: int, m: int, delay: int, most: int, least: int = 2) -> tuple[int, int]:
    m, delay = check_int("m", m, least, most), check_int("delay", delay, 1)
    check_window_length(n, (m - 1) * delay + m, f"m={m} with delay={delay}", "smaller ones")
    return m, delay


def _per_deviation(n: int, whole_n: int, m: int, r: float, ddof: int) -> float:
    check_window_length(n, check_int("m", m, 1, 32) + 2, f"m={m}", "a smaller m")
    return check_positive("r", r) * math.sqrt(whole_n / (whole_n - check_int("ddof", ddof, 0, 1)))


def _in_bits(normalize: bool, most_symbols: int) -> float:
    """What nats are divided by."""
    return math.log(most_symbols if check_choice("normalize", normalize, (True, False)) else 2)


@declare("entropy", longest=LONGEST_FOR_MATCHES)
def sample_entropy(
    n: int,
    whole_n: int,
    m: int = 2,
    r: float = 0.2,
    ddof: int = 0,
    strict: bool = True,
    tolerance: float | None = None,
) -> EstimatorPlan:
    """Sample entropy (Richman and Moorman 2000): ln(B/A), or NaN if no templates match.

    B counts the pairs of runs of m samples that stay closer than r times the SD, and A those that
    still do one sample later. `tolerance` gives that distance in the signal's unit instead. Unless
    `strict`, equal to it is close enough. With gpufd.multiscale or taus, this is multiscale entropy
    (Costa et al. 2002): the SD is taken before coarse-graining.

    >>> round(gpufd.sample_entropy(gpufd.signals.fgn(8192, hurst=0.5, seed=0)), 1)
    2.2
    """
    relative = _per_deviation(n, whole_n, m, r, ddof)
    near = (relative, 0.0) if tolerance is None else (0.0, check_positive("tolerance", tolerance))
    arguments = int(m), False, bool(check_choice("strict", strict, (True, False))), *near

    def estimate(matches: np.ndarray, _: np.ndarray) -> np.ndarray:
        shorter, longer = sum_template_pieces(matches)
        return np.log(shorter / longer)

    depends_on = "" if tolerance is None else "unit"
    return EstimatorPlan(TEMPLATE_MATCHES, arguments, estimate, depends_on=depends_on)


@declare("entropy", longest=LONGEST_FOR_MATCHES)
def approximate_entropy(
    n: int, whole_n: int, m: int = 2, r: float = 0.2, ddof: int = 0
) -> EstimatorPlan:
    """Approximate entropy (Pincus 1991): Φ(m) - Φ(m + 1).

    Φ(k) is the mean, over runs of k samples, of the log of the share of runs that stay within r
    times the SD of it, itself included. The SD is taken before any coarse-graining.

    >>> round(abs(gpufd.approximate_entropy([1.0, 2, 3] * 100)), 3)
    0.0
    """
    relative, count = _per_deviation(n, whole_n, m, r, ddof), n - m + 1

    def estimate(logs: np.ndarray, _: np.ndarray) -> np.ndarray:
        shorter, longer = sum_template_pieces(logs)
        return shorter / count - longer / (count - 1) + math.log(1 - 1 / count)

    return EstimatorPlan(TEMPLATE_MATCHES, (int(m), True, False, relative, 0.0), estimate)


@declare("entropy", longest=pairs.MAX_PAIR_WINDOW)
def fuzzy_entropy(n: int, m: int = 2, r: float = 0.2, power: float = 2) -> EstimatorPlan:
    """Fuzzy entropy (Chen et al. 2007): ln(Φ(m) / Φ(m + 1)).

    Φ(k) is the mean of exp(-d^power / r) over pairs of runs of k samples, each less its own mean,
    where d is their largest difference in SDs. The SD is taken before any coarse-graining.

    >>> round(gpufd.fuzzy_entropy(gpufd.signals.fgn(2048, hurst=0.5, seed=0)), 1)
    1.4
    """
    m, shape = (
        check_int("m", m, 1, 16),
        (check_positive("r", r, 1e6), check_positive("power", power, 16)),
    )
    check_window_length(n, m + 2, f"m={m}", "a smaller m")
    arguments = pairs.Embedding(n - m, m, delay=1, theiler=0), *shape
    return EstimatorPlan(pairs.FUZZY_SIMILARITY, arguments, lambda phi, _: np.log(phi[0] / phi[1]))


@declare("entropy", longest=2**24, added=("weighted",))
def permutation_entropy(
    n: int, m: int = 3, delay: int = 1, normalize: bool = False, weighted: bool = False
) -> EstimatorPlan:
    """Permutation entropy (Bandt and Pompe 2002), in bits, of the rank order of m samples.

    Of equal samples the earlier ranks lower. Normalising divides by log2 m!. If `weighted`, each
    run of samples counts by its variance (Fadlallah et al. 2013).

    >>> round(gpufd.permutation_entropy([4, 7, 9, 10, 6, 11, 3]), 2)
    1.52
    """
    m, delay = _template(n, m, delay, most=8)
    divisor = _in_bits(normalize, math.factorial(m))
    arguments = m, delay, bool(check_choice("weighted", weighted, (True, False)))
    return EstimatorPlan(RANK_ENTROPY, arguments, lambda nats, _: nats[0] / divisor)


@declare("entropy", longest=2**24)
def dispersion_entropy(
    n: int, m: int = 2, classes: int = 6, delay: int = 1, normalize: bool = False
) -> EstimatorPlan:
    """Dispersion entropy (Rostaghi and Azami 2016), in bits, of the classes of m samples.

    The classes are equally likely under a normal distribution of the window's mean and SD. The SD
    is taken before any coarse-graining. Normalising divides by log2 of classes^m.

    >>> round(gpufd.dispersion_entropy(gpufd.signals.fgn(8192, 0.5, seed=0), normalize=True), 2)
    1.0
    """
    m, delay = _template(n, m, delay, most=16, least=1)
    classes = check_int("classes", classes, 2, 256)
    if classes**m > MAX_PATTERNS:
        raise ValueError(
            f"{classes} classes with m={m} make over {MAX_PATTERNS:,} patterns: use smaller ones"
        )
    divisor = _in_bits(normalize, classes**m)
    return EstimatorPlan(CLASS_ENTROPY, (m, delay, classes), lambda nats, _: nats[0] / divisor)


@declare("entropy", longest=2**24)
def spectral_entropy(
    n: int, method: str = "fft", segment: int = 256, normalize: bool = False
) -> EstimatorPlan:
    """The entropy of the power spectrum, in bits. It needs no sampling rate.

    The spectrum is the whole window's ("fft"), or the mean of Hann-tapered segments that overlap by
    half ("welch"). Normalising divides by log2 of the number of frequencies.

    >>> round(gpufd.spectral_entropy(np.sin(np.arange(512) * np.pi / 8)), 3)
    0.0
    """
    is_welch = check_choice("method", method, ("fft", "welch")) == "welch"
    length = min(n, check_int("segment", segment, 2) if is_welch else n)
    divisor, arguments = _in_bits(normalize, length // 2 + 1), (length, -(-length // 2), is_welch)
    return EstimatorPlan(SPECTRAL_ENTROPY, arguments, lambda nats, _: nats[0] / divisor)


@declare("entropy")
def svd_entropy(n: int, m: int = 3, delay: int = 1, normalize: bool = False) -> EstimatorPlan:
    """The entropy, in bits, of the singular values of the matrix of runs of m samples.

    No mean is removed, so it depends on the offset. Normalising divides by log2 m.

    >>> round(gpufd.svd_entropy(gpufd.signals.fgn(4096, hurst=0.5, seed=0), normalize=True), 2)
    1.0
    """
    m, delay = _template(n, m, delay, most=64)
    divisor = _in_bits(normalize, m)

    def estimate(squares: np.ndarray, _: np.ndarray) -> np.ndarray:
        return shannon_entropy(np.sqrt(squares.reshape(-1, m))) / divisor

    return EstimatorPlan(
        SQUARED_SINGULAR_VALUES, (m, delay), estimate, per_window=m, depends_on="offset"
    )


@declare("complexity", revision=1, longest=2**22)
def lempel_ziv(n: int, threshold: str | float = "median", normalize: bool = True) -> EstimatorPlan:
    """Lempel and Ziv's (1976) count of new phrases in the bits x > threshold.

    The threshold is the "median", the "mean", or a number in the signal's unit. Where the median is
    the largest value, as in bits that are mostly 1, that value counts as above it. Normalising
    multiplies by log2(N)/N, which tends to 1 for white noise.

    >>> gpufd.lempel_ziv([1, 0, 0, 1, 1, 1, 1, 0, 1, 1, 0, 0, 0, 0, 1, 0], 0.5, normalize=False)
    6.0
    """
    is_named = isinstance(threshold, str)
    cut = (
        check_choice("threshold, unless a number,", threshold, CUTS)
        if is_named
        else check_finite("threshold", threshold)
    )
    factor = math.log2(n) / n if check_choice("normalize", normalize, (True, False)) else 1
    unit = "" if is_named else "unit and offset"
    return EstimatorPlan(PHRASES, (cut,), lambda phrases, _: phrases[0] * factor, depends_on=unit)
