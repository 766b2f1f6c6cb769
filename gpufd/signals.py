"""Signals whose fractal measures are known, and surrogates of real ones.

A path with the Hurst exponent H has the fractal dimension D = 2 - H.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpufd._inputs.arrays import Rows
from gpufd._inputs.labelled import Axis
from gpufd._utils.checks import check_choice, check_int, check_positive, check_window_length

__all__ = [
    "binomial_cascade",
    "fbm",
    "fgn",
    "levy_stable_motion",
    "multifractal_random_walk",
    "multivariate_fbm",
    "surrogates",
    "weierstrass_mandelbrot",
]

_MAX_IAAFT_ROUNDS = 1000

_Seed = int | np.random.Generator | None
_Size = int | tuple[int, ...]


def fgn(n: int, hurst: float, size: _Size = (), seed: _Seed = None) -> np.ndarray:
    """Draw fractional Gaussian noise (fGn) of unit variance.

    This noise is the steps of fractional Brownian motion. It is white for H = 0.5, and persistent
    above that. The draws are exact, by the circulant embedding of Davies and Harte (1987).

    Parameters
    ----------
    n : int
        The number of samples in each signal, at least 2.
    hurst : float
        The Hurst exponent H, between 0 and 1.
    size : int or tuple of int, default ()
        The shape of an array of independent draws. By default there is a single one.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, or their generator. By default every call differs.

    Returns
    -------
    noise : ndarray, shape (*size, n)
        The signals.

    Examples
    --------
    >>> noise = gpufd.signals.fgn(4096, hurst=0.3, size=5, seed=0)
    >>> print(noise.shape, noise.std().round(1))
    (5, 4096) 1.0
    """
    spectrum = _compute_fgn_spectrum(check_int("n", n, 2), 2 * _check_hurst(hurst))
    white = np.random.default_rng(seed).standard_normal((*_as_shape(size), 2 * n))
    return _colour_noise(white, spectrum)[..., :n].copy()


def fbm(n: int, hurst: float, size: _Size = (), seed: _Seed = None) -> np.ndarray:
    """Draw fractional Brownian motion (fBm).

    It is the running sum of `fgn`, and is a path with the fractal dimension 2 - H.

    Parameters
    ----------
    n : int
        The number of samples in each signal, at least 2.
    hurst : float
        The Hurst exponent H, between 0 and 1.
    size : int or tuple of int, default ()
        The shape of an array of independent draws. By default there is a single one.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, or their generator. By default every call differs.

    Returns
    -------
    paths : ndarray, shape (*size, n)
        The signals, whose steps have unit variance.

    Examples
    --------
    >>> path = gpufd.signals.fbm(8192, hurst=0.7, seed=0)
    >>> round(gpufd.higuchi(path), 1)
    1.3
    """
    return fgn(n, hurst, size, seed).cumsum(axis=-1)


def weierstrass_mandelbrot(
    n: int, hurst: float, size: _Size = (), seed: _Seed = None, gamma: float = 1.5
) -> np.ndarray:
    """Draw a Weierstrass–Mandelbrot function with random phases.

    It is the sum over k of gamma^(-k·H) · cos(2π · gamma^k · t + phase), sampled at n times t in
    [0, 1), and is a path with the fractal dimension 2 - H. The frequencies run from a thirtieth of
    a cycle in the whole signal to a million times the sampling rate.

    Parameters
    ----------
    n : int
        The number of samples in each signal, at least 2.
    hurst : float
        The Hurst exponent H, between 0 and 1.
    size : int or tuple of int, default ()
        The shape of an array of independent draws. By default there is a single one.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, or their generator. By default every call differs.
    gamma : float, default 1.5
        The ratio of each frequency to the one before, at least 1.01.

    Returns
    -------
    paths : ndarray, shape (*size, n)
        The signals.

    Examples
    --------
    >>> path = gpufd.signals.weierstrass_mandelbrot(8192, hurst=0.5, seed=0)
    >>> round(gpufd.higuchi(path), 1)
    1.5
    """
    if check_positive("gamma", gamma) < 1.01:
        raise ValueError(f"gamma must be at least 1.01, not {gamma!r}")
    rng = np.random.default_rng(seed)
    time = np.arange(check_int("n", n, 2)) / n
    shape = _as_shape(size)
    paths = np.zeros((*shape, n))
    _check_hurst(hurst)
    frequency_range = [1 / 30, 1e6 * n]  # in cycles in the whole signal
    first_k, stop_k = np.round(np.log(frequency_range) / np.log(gamma))
    for k in np.arange(first_k, stop_k):
        phase = rng.random((*shape, 1))  # in cycles
        cycles = gamma**k * time % 1 + phase
        paths += gamma ** (-k * hurst) * np.cos(2 * np.pi * cycles)
    return paths


def levy_stable_motion(n: int, alpha: float, size: _Size = (), seed: _Seed = None) -> np.ndarray:
    """Draw Lévy stable motion, which is self-similar but has no memory.

    It is the running sum of independent, symmetric α-stable steps, and has H = 1/α. So `gm2` and
    `fd1` of the path give 1/α, while `rescaled_range` and `dfa` of its steps give 0.5.

    Parameters
    ----------
    n : int
        The number of samples in each signal, at least 2.
    alpha : float
        The stability index α, above 0 and at most 2. With 2, the steps are Gaussian.
    size : int or tuple of int, default ()
        The shape of an array of independent draws. By default there is a single one.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, or their generator. By default every call differs.

    Returns
    -------
    paths : ndarray, shape (*size, n)
        The signals.

    References
    ----------
    Roca, Rodríguez-Bermúdez and Fernández-Martínez (2018). doi:10.1515/phys-2018-0093

    Examples
    --------
    >>> paths = gpufd.signals.levy_stable_motion(2048, alpha=1.5, size=20, seed=0)
    >>> print(gpufd.gm2(paths).mean().round(1), gpufd.dfa(np.diff(paths)).mean().round(1))
    0.7 0.5
    """
    from scipy.stats import levy_stable

    shape = (*_as_shape(size), check_int("n", n, 2))
    rng = np.random.default_rng(seed)
    alpha = check_positive("alpha", alpha, 2)
    skewness = 0
    steps = levy_stable.rvs(alpha, skewness, size=shape, random_state=rng)
    return steps.cumsum(axis=-1)


def binomial_cascade(n: int, a: float = 0.75) -> np.ndarray:
    """Make a binomial cascade, a multifractal noise whose exponents are known.

    A mass of 1 is split into two halves, with the shares 1 - a and a, and each half is split in
    the same way, down to single samples. Nothing is random. The generalized Hurst exponents are
    h(q) = (1 - log2(a^q + (1 - a)^q)) / q.

    Parameters
    ----------
    n : int
        The number of samples, a power of two from 2.
    a : float, default 0.75
        The share of the mass that goes to the later half, between 0 and 1.

    Returns
    -------
    noise : ndarray, shape (n,)
        The mass of each sample.

    References
    ----------
    Kantelhardt et al. (2002), Physica A 316, 87. doi:10.1016/S0378-4371(02)01383-3

    Examples
    --------
    >>> gpufd.signals.binomial_cascade(4) * 16
    array([1., 3., 3., 9.])
    """
    if check_int("n", n, 2).bit_count() != 1 or not 0 < a < 1:
        raise ValueError(f"n must be a power of two and a between 0 and 1, not {n} and {a}")
    n_splits = int(n).bit_length() - 1
    # Each 1 among the bits of a sample's index is a split at which it lay in the later half.
    n_later = np.bitwise_count(np.arange(n)).astype(int)
    return a**n_later * (1 - a) ** (n_splits - n_later)


def multifractal_random_walk(
    n: int, intermittency: float = 0.05, size: _Size = (), seed: _Seed = None
) -> np.ndarray:
    """Draw a multifractal random walk, a path whose log-cumulants are known.

    Its steps are white noise times exp(ω), where ω is Gaussian with the covariance
    λ²·ln(n/(lag + 1)). Its log-cumulants, which `wavelet_leaders` estimates, are c1 = 1/2 + λ²
    and c2 = -λ².

    Parameters
    ----------
    n : int
        The number of samples in each signal, at least 2.
    intermittency : float, default 0.05
        λ², above 0 and at most 0.5.
    size : int or tuple of int, default ()
        The shape of an array of independent draws. By default there is a single one.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, or their generator. By default every call differs.

    Returns
    -------
    paths : ndarray, shape (*size, n)
        The signals.

    Examples
    --------
    >>> paths = gpufd.signals.multifractal_random_walk(30720, 0.05, size=19, seed=0)
    >>> gpufd.wavelet_leaders(paths, j2=9, gamma=0).mean(axis=0)[:2].round(2)
    array([ 0.53, -0.05])
    """
    rng = np.random.default_rng(seed)
    shape = _as_shape(size)
    intermittency = check_positive("intermittency", intermittency, 0.5)
    lags = np.arange(check_int("n", n, 2))
    covariance = intermittency * np.log(n / (lags + 1))
    spectrum = np.fft.hfft(np.append(covariance, 0))[: n + 1]
    omega = _colour_noise(rng.standard_normal((*shape, 2 * n)), spectrum)[..., :n]
    # With a mean of minus its variance, omega leaves the steps a variance of 1.
    steps = rng.standard_normal((*shape, n)) * np.exp(omega - covariance[0])
    return steps.cumsum(axis=-1)


def multivariate_fbm(
    n: int,
    hurst: Sequence[float],
    correlation: ArrayLike = 0.0,
    mixing: ArrayLike | None = None,
    size: _Size = (),
    seed: _Seed = None,
) -> np.ndarray:
    """Draw correlated fractional Brownian motions, and mix them into channels.

    There is one path for each exponent, and the draws are exact. This is the model whose exponents
    `eigen_wavelet` estimates.

    Parameters
    ----------
    n : int
        The number of samples in each signal, at least 2.
    hurst : sequence of float, of length n_paths
        The Hurst exponent of each path, between 0 and 1.
    correlation : float or array_like of shape (n_paths, n_paths), default 0.0
        The correlation of the paths' steps: one number for every pair, or a symmetric matrix.
        Paths with unlike exponents cannot be strongly correlated, and that raises a ValueError.
    mixing : array_like of shape (n_channels, n_paths), optional
        The matrix that multiplies the paths. By default each channel is one path.
    size : int or tuple of int, default ()
        The shape of an array of independent draws. By default there is a single one.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, or their generator. By default every call differs.

    Returns
    -------
    channels : ndarray, shape (*size, n_channels, n)
        The signals.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> paths = gpufd.signals.multivariate_fbm(8192, [0.3, 0.6], correlation=0.5, seed=0)
    >>> gpufd.higuchi(paths).round(1)
    array([1.7, 1.4])
    """
    exponents = np.array([_check_hurst(exponent) for exponent in hurst])
    n_paths = len(exponents)
    correlations = _make_correlation_matrix(correlation, n_paths)
    exponent_sums = exponents + exponents[:, None]
    spectra = correlations[..., None] * _compute_fgn_spectrum(check_int("n", n, 2), exponent_sums)

    # White noise is coloured by the square root of the matrix of spectra at each frequency.
    eigenvalues, eigenvectors = np.linalg.eigh(np.moveaxis(spectra, -1, 0))
    if eigenvalues.min() < -1e-9 * eigenvalues.max():
        raise ValueError(
            "these Hurst exponents and correlations are impossible together: weaken the "
            "correlations"
        )
    roots = (eigenvectors * np.sqrt(eigenvalues.clip(0))[:, None]) @ eigenvectors.swapaxes(1, 2)
    white = np.random.default_rng(seed).standard_normal((*_as_shape(size), n_paths, 2 * n))
    steps = np.fft.irfft(np.einsum("fij,...jf->...if", roots, np.fft.rfft(white)))[..., :n]

    paths = steps.cumsum(axis=-1)
    return paths if mixing is None else np.asarray(mixing, float) @ paths


def surrogates(
    x: Any,
    size: int,
    method: str = "iaaft",
    seed: int | np.random.Generator | None = None,
    *,
    axis: Axis = None,
) -> Any:
    """Draw random signals with the power spectrum of a given one.

    A measure that differs between a signal and its surrogates shows that the signal is not just
    filtered Gaussian noise. Each series is drawn on its own, so channels lose their correlation.

    Surrogates take the signal for one period of a signal that repeats. A narrow rhythm whose two
    ends do not meet therefore differs from its surrogates even if it is only filtered noise.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas.
    size : int
        The number of surrogates of each series. 19 allow a one-sided test at the 5% level.
    method : {"iaaft", "phase"}, default "iaaft"
        "phase" keeps the spectrum exactly, and draws new phases. "iaaft", the iterated
        amplitude-adjusted Fourier transform, keeps the samples' values exactly, and the spectrum
        as nearly as it can.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers, or their generator. By default every call differs.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.

    Returns
    -------
    surrogates : ndarray, shape (size, *x.shape)
        The surrogates, in float64. Those of a series that is not finite are NaN.

    References
    ----------
    Schreiber and Schmitz (1996), Improved surrogate data for nonlinearity tests.

    Examples
    --------
    >>> x = gpufd.signals.fgn(256, hurst=0.8, seed=0)
    >>> like_x = gpufd.signals.surrogates(x, 19, seed=0)
    >>> like_x.shape, np.array_equal(np.sort(like_x[0]), np.sort(x))
    ((19, 256), True)
    """
    draw = METHODS[check_choice("method", method, METHODS)]
    rng = np.random.default_rng(seed)
    rows = Rows(x, axis, multivariate=False)
    rows.place("numpy", is_small=True)
    check_window_length(rows.n_times, 3, "a surrogate")
    size = check_int("size", size, 1)

    drawn = np.full((size, rows.n_rows, rows.n_times), np.nan)
    for row in range(rows.n_rows):
        series = rows.block(range(row, row + 1), 0, rows.n_times).ravel().astype(float)
        if not np.isfinite(series).all():
            continue
        is_flat = series.min() == series.max()
        for index in range(size):
            drawn[index, row] = series if is_flat else draw(series, rng)

    drawn = drawn.reshape(size, *rows.lead_shape, rows.n_times)
    time_axis_of_x = rows.axis % (drawn.ndim - 1)
    return rows.result(np.moveaxis(drawn, -1, 1 + time_axis_of_x))


def _check_hurst(hurst: float) -> float:
    if not 0 < hurst < 1:
        raise ValueError(f"hurst must lie between 0 and 1, not {hurst!r}")
    return hurst


def _as_shape(size: _Size) -> tuple[int, ...]:
    return size if isinstance(size, tuple) else (size,)


def _compute_fgn_spectrum(n: int, twice_hurst: ArrayLike) -> np.ndarray:
    """Return the eigenvalues of fGn's covariance, wrapped around a circle of 2n points.

    The shape is that of `twice_hurst`, with a last axis of n + 1 frequencies.
    """
    lag = np.arange(n + 1.0)
    power = np.asarray(twice_hurst)[..., None]
    covariance = ((lag + 1) ** power - 2 * lag**power + abs(lag - 1) ** power) / 2
    # That second difference cancels badly at long lags, where two terms of its series are exact.
    nonzero_lag = np.maximum(lag, 1)
    first_term = power * (power - 1) / 2 * nonzero_lag ** (power - 2)
    two_terms = first_term * (1 + (power - 2) * (power - 3) / (12 * nonzero_lag**2))
    return np.fft.hfft(np.where(lag > 1000, two_terms, covariance), 2 * n)[..., : n + 1]


def _colour_noise(white: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Filter white noise of 2n samples to a power spectrum of n + 1 frequencies."""
    return np.fft.irfft(np.fft.rfft(white) * np.sqrt(spectrum.clip(0)))


def _make_correlation_matrix(correlation: ArrayLike, n_paths: int) -> np.ndarray:
    """Return the user's matrix, or make one from a single correlation for every pair."""
    matrix = np.asarray(correlation, float)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(n_paths, dtype=bool), 1, matrix)
    if matrix.shape != (n_paths, n_paths) or not np.allclose(matrix, matrix.T):
        raise ValueError(
            "correlation must be a number, or a symmetric matrix with a row per exponent"
        )
    return matrix


def _draw_phase_surrogate(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a series with the same mean and power spectrum, and random phases."""
    mean = series.mean()
    spectrum = np.fft.rfft(series - mean)
    rotations = np.exp(2j * np.pi * rng.random(len(spectrum)))
    if len(series) % 2 == 0:  # the highest frequency's term is real, and can only change its sign
        rotations[-1] = rng.choice([-1, 1])
    return np.fft.irfft(spectrum * rotations, len(series)) + mean


def _draw_iaaft_surrogate(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the series' values in a random order that has nearly its power spectrum.

    A shuffle is given the series' spectrum and then its values, in turn, until it stops changing.
    """
    mean = series.mean()
    sorted_values = np.sort(series)
    amplitudes = abs(np.fft.rfft(series - mean))
    surrogate = rng.permutation(series)
    for _ in range(_MAX_IAAFT_ROUNDS):
        spectrum = np.fft.rfft(surrogate - mean)
        spectrum[spectrum == 0] = 1  # a zero has no phase
        filtered = np.fft.irfft(spectrum / abs(spectrum) * amplitudes, len(series))
        previous = surrogate
        surrogate = np.empty(len(series))
        surrogate[filtered.argsort()] = sorted_values
        if np.array_equal(surrogate, previous):
            break
    return surrogate


METHODS = {"iaaft": _draw_iaaft_surrogate, "phase": _draw_phase_surrogate}
