"""Entropies, and Lempel–Ziv complexity."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from gpufd._engine.plan import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._ops.pairs import FUZZY_SIMILARITY, MAX_PAIR_WINDOW, Embedding
from gpufd._ops.power import SQUARED_SINGULAR_VALUES, shannon_entropy
from gpufd._ops.symbols import CLASS_ENTROPY, CUTS, PHRASES, RANK_ENTROPY
from gpufd._ops.templates import TEMPLATE_MATCHES, sum_template_pieces
from gpufd._ops.welch import SPECTRAL_ENTROPY, Segments
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import (
    check_choice,
    check_finite,
    check_int,
    check_positive,
    check_window_length,
)

# The work of matching vectors grows as the square of the window. This is 17 minutes at 256 Hz.
MAX_MATCHING_WINDOW = 2**18
MAX_PATTERNS = 2**16


@declare("entropy", longest=MAX_MATCHING_WINDOW)
def sample_entropy(
    n: int,
    whole_n: int,
    m: int = 2,
    r: float = 0.2,
    ddof: int = 0,
    strict: bool = True,
    tolerance: float | None = None,
) -> EstimatorPlan:
    """Compute the sample entropy.

    An embedding vector is m consecutive samples. Two match if all their corresponding samples are
    closer than the tolerance. The entropy is ln(B/A), where B counts the pairs that match, and A
    those that still match with one more sample. A window may have up to 2¹⁸ samples.

    With `gpufd.multiscale`, or `taus` in a run, this is the multiscale entropy of Costa et al. The
    standard deviation (SD) is then taken before coarse-graining.

    Parameters
    ----------
    m : int, default 2
        The embedding dimension, from 1 to 32.
    r : float, default 0.2
        The tolerance, in SDs of the window.
    ddof : {0, 1}, default 0
        The variance behind the SD is a sum of squares over the number of samples minus `ddof`.
    strict : bool, default True
        Whether a difference must be below the tolerance. If not, it may also equal it.
    tolerance : float, optional
        The tolerance in the signal's unit, to use in place of `r`.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in nats, or NaN if no vectors match.

    References
    ----------
    Richman and Moorman (2000), American Journal of Physiology 278, H2039.
    doi:10.1152/ajpheart.2000.278.6.H2039

    Costa, Goldberger and Peng (2002), Physical Review Letters 89, 068102.
    doi:10.1103/PhysRevLett.89.068102

    Examples
    --------
    >>> round(gpufd.sample_entropy(gpufd.signals.fgn(8192, hurst=0.5, seed=0)), 1)
    2.2
    """
    m = _check_matching_dimension(n, m)
    tolerance_in_sds = _scale_tolerance(r, whole_n, ddof)
    tolerance_in_units = 0.0
    if tolerance is not None:
        tolerance_in_sds = 0.0
        tolerance_in_units = check_positive("tolerance", tolerance)
    strict = bool(check_choice("strict", strict, (True, False)))
    sums_logarithms = False

    def estimate(matches: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return ln(B/A), from the numbers of pairs that match over m samples and over m + 1.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        matches_of_m, matches_of_m_plus_1 = sum_template_pieces(matches)
        return np.log(matches_of_m / matches_of_m_plus_1)

    return EstimatorPlan(
        TEMPLATE_MATCHES,
        (m, sums_logarithms, strict, tolerance_in_sds, tolerance_in_units),
        estimate,
        check=_make_tolerance_check("sample_entropy", r) if tolerance is None else None,
        depends_on="" if tolerance is None else "unit",
    )


@declare("entropy", longest=MAX_MATCHING_WINDOW)
def approximate_entropy(
    n: int, whole_n: int, m: int = 2, r: float = 0.2, ddof: int = 0
) -> EstimatorPlan:
    """Compute the approximate entropy.

    For each embedding vector of k consecutive samples, take the share of all such vectors, itself
    included, that match it within the tolerance at every sample. Φ(k) is the mean logarithm of
    these shares, and the entropy is Φ(m) - Φ(m + 1). A window may have up to 2¹⁸ samples.

    Parameters
    ----------
    m : int, default 2
        The embedding dimension, from 1 to 32.
    r : float, default 0.2
        The tolerance, in standard deviations (SDs) of the window before any coarse-graining.
    ddof : {0, 1}, default 0
        The variance behind the SD is a sum of squares over the number of samples minus `ddof`.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in nats.

    References
    ----------
    Pincus (1991), PNAS 88, 2297. doi:10.1073/pnas.88.6.2297

    Examples
    --------
    >>> round(abs(gpufd.approximate_entropy([1.0, 2, 3] * 100)), 3)
    0.0
    """
    m = _check_matching_dimension(n, m)
    n_vectors = n - m + 1
    tolerance_in_sds = _scale_tolerance(r, whole_n, ddof)
    tolerance_in_units = 0.0
    sums_logarithms = True
    strict = False

    def estimate(log_counts: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return Φ(m) - Φ(m + 1), from the sums of the logarithms of each vector's matches.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        sum_m, sum_m_plus_1 = sum_template_pieces(log_counts)
        # The last term turns counts into shares, of n_vectors and of one fewer.
        return sum_m / n_vectors - sum_m_plus_1 / (n_vectors - 1) + math.log(1 - 1 / n_vectors)

    arguments = (m, sums_logarithms, strict, tolerance_in_sds, tolerance_in_units)
    check = _make_tolerance_check("approximate_entropy", r)
    return EstimatorPlan(TEMPLATE_MATCHES, arguments, estimate, check=check)


@declare("entropy", longest=MAX_PAIR_WINDOW)
def fuzzy_entropy(n: int, m: int = 2, r: float = 0.2, power: float = 2) -> EstimatorPlan:
    """Compute the fuzzy entropy.

    Each embedding vector of k consecutive samples has its own mean removed. The similarity of two
    is exp(-d^power / r), where d is the largest difference between their corresponding samples, in
    standard deviations of the window before any coarse-graining. Φ(k) is the mean similarity of
    all pairs, and the entropy is ln(Φ(m) / Φ(m + 1)). A window may have up to 2¹⁷ samples.

    Parameters
    ----------
    m : int, default 2
        The embedding dimension, from 1 to 16.
    r : float, default 0.2
        The width of the similarity function, above 0 and at most 1e6.
    power : float, default 2
        The steepness of the similarity function, above 0 and at most 16.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in nats.

    References
    ----------
    Chen et al. (2007), IEEE Transactions on Neural Systems and Rehabilitation Engineering 15, 266.

    Examples
    --------
    >>> round(gpufd.fuzzy_entropy(gpufd.signals.fgn(2048, hurst=0.5, seed=0)), 1)
    1.4
    """
    m = check_int("m", m, 1, 16)
    r = check_positive("r", r, 1e6)
    power = check_positive("power", power, 16)
    check_window_length(n, m + 2, f"m={m}", "a smaller m")
    embedding = Embedding(n - m, m, delay=1, theiler=0)

    def estimate(similarities: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return ln(Φ(m) / Φ(m + 1)), from the mean similarities at those two dimensions.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        return np.log(similarities[0] / similarities[1])

    check = _make_tolerance_check("fuzzy_entropy", r)
    return EstimatorPlan(FUZZY_SIMILARITY, (embedding, r, power), estimate, check=check)


@declare("entropy", longest=2**24, added=("weighted",))
def permutation_entropy(
    n: int, m: int = 3, delay: int = 1, normalize: bool = False, weighted: bool = False
) -> EstimatorPlan:
    """Compute the permutation entropy.

    An embedding vector is m samples that lie `delay` apart, and its pattern is the order of their
    ranks. Of two equal samples, the earlier ranks lower. The result is the Shannon entropy of the
    patterns' frequencies. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    m : int, default 3
        The embedding dimension, from 2 to 8.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    normalize : bool, default False
        Whether to divide by log2(m!), the largest possible entropy.
    weighted : bool, default False
        Whether to weigh each vector by its variance, as Fadlallah et al. do.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.

    References
    ----------
    Bandt and Pompe (2002), Physical Review Letters 88, 174102. doi:10.1103/PhysRevLett.88.174102

    Fadlallah, Chen, Keil and Príncipe (2013), Weighted-permutation entropy, Physical Review E.

    Examples
    --------
    >>> round(gpufd.permutation_entropy([4, 7, 9, 10, 6, 11, 3]), 2)
    1.52
    """
    m, delay = _check_delay_embedding(n, m, delay, min_m=2, max_m=8)
    estimate = _make_nats_converter(normalize, n_symbols=math.factorial(m))
    weighted = bool(check_choice("weighted", weighted, (True, False)))
    return EstimatorPlan(RANK_ENTROPY, (m, delay, weighted), estimate)


@declare("entropy", longest=2**24)
def dispersion_entropy(
    n: int, m: int = 2, classes: int = 6, delay: int = 1, normalize: bool = False
) -> EstimatorPlan:
    """Compute the dispersion entropy.

    Each sample is put in a class by its amplitude. The classes are equally likely under a normal
    distribution with the window's mean and standard deviation, and the latter is taken before any
    coarse-graining. A pattern is the classes of m samples that lie `delay` apart. The result is the
    Shannon entropy of the patterns' frequencies. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    m : int, default 2
        The embedding dimension, from 1 to 16.
    classes : int, default 6
        The number of classes, from 2 to 256. There may be up to 65,536 patterns, which is
        classes^m.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    normalize : bool, default False
        Whether to divide by log2(classes^m), the largest possible entropy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.

    References
    ----------
    Rostaghi and Azami (2016), IEEE Signal Processing Letters 23, 610.

    Examples
    --------
    >>> noise = gpufd.signals.fgn(8192, hurst=0.5, seed=0)
    >>> round(gpufd.dispersion_entropy(noise, normalize=True), 2)
    1.0
    """
    m, delay = _check_delay_embedding(n, m, delay, min_m=1, max_m=16)
    classes = check_int("classes", classes, 2, 256)
    n_patterns = classes**m
    if n_patterns > MAX_PATTERNS:
        raise ValueError(
            f"{classes} classes with m={m} make over {MAX_PATTERNS:,} patterns: use smaller ones"
        )
    estimate = _make_nats_converter(normalize, n_symbols=n_patterns)
    return EstimatorPlan(CLASS_ENTROPY, (m, delay, classes), estimate)


@declare("entropy", longest=2**24)
def spectral_entropy(
    n: int, method: str = "fft", segment: int = 256, normalize: bool = False
) -> EstimatorPlan:
    """Compute the entropy of the power spectrum.

    It is the Shannon entropy of each frequency's share of the power, and needs no sampling rate. A
    window may have up to 2²⁴ samples.

    Parameters
    ----------
    method : {"fft", "welch"}, default "fft"
        Whether the spectrum is that of the whole window, or the mean over Hann-tapered segments
        that overlap by half.
    segment : int, default 256
        The length of the segments for "welch", in samples. A shorter window is one segment.
    normalize : bool, default False
        Whether to divide by log2 of the number of frequencies, the largest possible entropy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.

    Examples
    --------
    >>> round(gpufd.spectral_entropy(np.sin(np.arange(512) * np.pi / 8)), 3)
    0.0
    """
    is_welch = check_choice("method", method, ("fft", "welch")) == "welch"
    segment_length = n
    if is_welch:
        segment_length = min(n, check_int("segment", segment, 2))
    hop = ceil_div(segment_length, 2)
    estimate = _make_nats_converter(normalize, n_symbols=segment_length // 2 + 1)
    return EstimatorPlan(
        SPECTRAL_ENTROPY, (Segments(segment_length, hop, hann=is_welch),), estimate
    )


@declare("entropy")
def svd_entropy(n: int, m: int = 3, delay: int = 1, normalize: bool = False) -> EstimatorPlan:
    """Compute the entropy of the singular values of a signal's embedding.

    The embedding vectors, each of m samples that lie `delay` apart, are the rows of a matrix. The
    result is the Shannon entropy of its singular values, as shares of their sum. No mean is
    removed, so it depends on the signal's offset.

    Parameters
    ----------
    m : int, default 3
        The embedding dimension, from 2 to 64.
    delay : int, default 1
        The distance between the samples of an embedding vector, in samples.
    normalize : bool, default False
        Whether to divide by log2(m), the largest possible entropy.

    Returns
    -------
    entropy : float or ndarray, shape (...)
        The entropy in bits, or from 0 to 1 if it is normalised.

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.5, seed=0)
    >>> round(gpufd.svd_entropy(noise, normalize=True), 2)
    1.0
    """
    m, delay = _check_delay_embedding(n, m, delay, min_m=2, max_m=64)
    divisor = _choose_nats_divisor(normalize, n_symbols=m)

    def estimate(squares: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return the entropy of the singular values, given the m squares of each window's.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        singular_values = np.sqrt(squares.reshape(-1, m))
        return shannon_entropy(singular_values) / divisor

    return EstimatorPlan(
        SQUARED_SINGULAR_VALUES, (m, delay), estimate, per_window=m, depends_on="offset"
    )


@declare("complexity", revision=1, longest=2**22)
def lempel_ziv(n: int, threshold: str | float = "median", normalize: bool = True) -> EstimatorPlan:
    """Compute the Lempel–Ziv complexity.

    The window's N samples become the bits ``x > threshold``. Read from the start, the bits are cut
    into phrases, each the shortest that has not occurred before, and the phrases are counted. A
    window may have up to 2²² samples, or 2¹⁸ with the NumPy backend.

    Parameters
    ----------
    threshold : {"median", "mean"} or float, default "median"
        The window's median or mean, or a number in the signal's unit. If the median is also the
        largest value, as in bits that are mostly 1, that value counts as above it.
    normalize : bool, default True
        Whether to multiply the count by log2(N)/N, so that it tends to 1 for white noise.

    Returns
    -------
    complexity : float or ndarray, shape (...)
        The number of phrases, normalised or not.

    References
    ----------
    Lempel and Ziv (1976), IEEE Transactions on Information Theory 22, 75.
    doi:10.1109/TIT.1976.1055501

    Examples
    --------
    >>> bits = [1, 0, 0, 1, 1, 1, 1, 0, 1, 1, 0, 0, 0, 0, 1, 0]
    >>> gpufd.lempel_ziv(bits, threshold=0.5, normalize=False)
    6.0
    """
    if isinstance(threshold, str):
        check_choice("threshold, unless a number,", threshold, CUTS)
        depends_on = ""
    else:
        threshold = check_finite("threshold", threshold)
        depends_on = "unit and offset"
    check_choice("normalize", normalize, (True, False))
    factor = math.log2(n) / n if normalize else 1

    def estimate(phrases: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return each window's number of phrases, normalised if that was asked for.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        return phrases[0] * factor

    return EstimatorPlan(PHRASES, (threshold,), estimate, depends_on=depends_on)


def _check_matching_dimension(n: int, m: int) -> int:
    """Return `m`, if it is allowed and the window holds two vectors of m + 1 samples."""
    dimension = check_int("m", m, 1, 32)
    check_window_length(n, dimension + 2, f"m={m}", "a smaller m")
    return dimension


def _check_delay_embedding(n: int, m: int, delay: int, min_m: int, max_m: int) -> tuple[int, int]:
    """Return `m` and `delay`, if they are allowed and the window holds m of their vectors."""
    m = check_int("m", m, min_m, max_m)
    delay = check_int("delay", delay, 1)
    check_window_length(n, (m - 1) * delay + m, f"m={m} with delay={delay}", "smaller ones")
    return m, delay


def _scale_tolerance(r: float, whole_n: int, ddof: int) -> float:
    """Convert `r` from SDs with `ddof` to SDs with a ddof of 0, which the kernels compute.

    `whole_n` is the window's length before coarse-graining, at which the SD is taken.
    """
    r = check_positive("r", r)
    ddof = check_int("ddof", ddof, 0, 1)
    return r * math.sqrt(whole_n / (whole_n - ddof))


def _make_tolerance_check(name: str, r: float) -> Callable[[np.ndarray], Iterable[str]] | None:
    """Return a plan's check that warns of an `r` above 1, or None for any other.

    Other libraries take the tolerance in the signal's unit, and their users pass 0.2 * x.std().
    """
    if r <= 1:
        return None
    warning = (
        f"{name}'s r is in standard deviations of the window, and {r:g} SDs make nearly all "
        "embedding vectors match: for a tolerance of 0.2 * x.std(), give r=0.2"
    )
    return lambda _: [warning]


def _choose_nats_divisor(normalize: bool, n_symbols: int) -> float:
    """Return what divides nats into bits, or into a share of the most that the symbols allow."""
    check_choice("normalize", normalize, (True, False))
    return math.log(n_symbols if normalize else 2)


def _make_nats_converter(
    normalize: bool, n_symbols: int
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a plan's `estimate` for a statistic whose one row is the entropy in nats."""
    divisor = _choose_nats_divisor(normalize, n_symbols)

    def estimate(nats: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Convert the entropy from nats to bits or, with `normalize`, to a share of its maximum.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        return nats[0] / divisor

    return estimate
