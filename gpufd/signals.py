"""Signals of known dimension, and surrogates. A path with Hurst exponent H has D = 2 - H."""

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

_MAX_ROUNDS = 1000

_Seed = int | np.random.Generator | None
_Size = int | tuple[int, ...]


def _exponent(hurst: float) -> float:
    if not 0 < hurst < 1:
        raise ValueError(f"hurst must lie between 0 and 1, not {hurst!r}")
    return hurst


def _shape(size: _Size) -> tuple[int, ...]:
    return size if isinstance(size, tuple) else (size,)


def _circulant_spectrum(n: int, twice_hurst: ArrayLike) -> np.ndarray:
    """The eigenvalues of fGn's covariance wrapped around a circle of 2n points."""
    lag, power = np.arange(n + 1.0), np.asarray(twice_hurst)[..., None]
    covariance = ((lag + 1) ** power - 2 * lag**power + abs(lag - 1) ** power) / 2
    # That second difference cancels badly at long lags, where two terms of its series are exact.
    far = np.maximum(lag, 1)
    series = power * (power - 1) / 2 * far ** (power - 2)
    series = series * (1 + (power - 2) * (power - 3) / (12 * far**2))
    return np.fft.hfft(np.where(lag > 1000, series, covariance), 2 * n)[..., : n + 1]


def fgn(n: int, hurst: float, size: _Size = (), seed: _Seed = None) -> np.ndarray:
    """Exact fractional Gaussian noise of unit variance, as (*size, n) (Davies and Harte 1987)."""
    spectrum = _circulant_spectrum(check_int("n", n, 2), 2 * _exponent(hurst))
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal((*_shape(size), 2 * n)))
    return np.fft.irfft(white * np.sqrt(spectrum.clip(0)))[..., :n].copy()


def fbm(n: int, hurst: float, size: _Size = (), seed: _Seed = None) -> np.ndarray:
    """Exact fractional Brownian motion: the running sum of fgn."""
    return fgn(n, hurst, size, seed).cumsum(axis=-1)


def weierstrass_mandelbrot(
    n: int, hurst: float, size: _Size = (), seed: _Seed = None, gamma: float = 1.5
) -> np.ndarray:
    """The sum over k of gamma^(-k·H) · cos(2π · gamma^k · t + a random phase), for t in [0, 1).

    Terms run from a thirtieth of a cycle to far beyond the sampling rate.
    """
    if not check_positive("gamma", gamma) >= 1.01:
        raise ValueError(f"gamma must be at least 1.01, not {gamma!r}")
    rng, time = np.random.default_rng(seed), np.arange(check_int("n", n, 2)) / n
    path = np.zeros((*_shape(size), n))
    for k in np.arange(*np.round(np.log([1 / 30, 1e6 * n]) / np.log(gamma))):
        phase = rng.random((*_shape(size), 1))
        path += gamma ** (-k * _exponent(hurst)) * np.cos(2 * np.pi * (gamma**k * time % 1 + phase))
    return path


def levy_stable_motion(n: int, alpha: float, size: _Size = (), seed: _Seed = None) -> np.ndarray:
    """The running sum of independent symmetric α-stable steps, which is self-similar with H = 1/α.

    It has no memory, so R/S and DFA of its steps give 0.5, while gm2 and fd1 give 1/α.
    """
    from scipy.stats import levy_stable

    shape, rng = (*_shape(size), check_int("n", n, 2)), np.random.default_rng(seed)
    return levy_stable.rvs(
        check_positive("alpha", alpha, 2), 0, size=shape, random_state=rng
    ).cumsum(-1)


def binomial_cascade(n: int, a: float = 0.75) -> np.ndarray:
    """A noise of n samples, a power of two, with h(q) = (1 - log2(a^q + (1 - a)^q)) / q."""
    if check_int("n", n, 2).bit_count() != 1 or not 0 < a < 1:
        raise ValueError(f"n must be a power of two and a between 0 and 1, not {n} and {a}")
    ones = np.bitwise_count(np.arange(n)).astype(int)
    return a**ones * (1 - a) ** (int(n).bit_length() - 1 - ones)


def multifractal_random_walk(
    n: int, intermittency: float = 0.05, size: _Size = (), seed: _Seed = None
) -> np.ndarray:
    """A path whose cumulants are c1 = 1/2 + λ² and c2 = -λ², for an `intermittency` of λ².

    Its steps are white noise times exp(ω), where ω has the covariance λ²·ln(n/(lag + 1)).
    """
    rng, shape = np.random.default_rng(seed), _shape(size)
    covariance = check_positive("intermittency", intermittency, 0.5) * np.log(
        n / np.arange(1, check_int("n", n, 2) + 1)
    )
    spectrum = np.fft.hfft(np.append(covariance, 0))[: n + 1].clip(0)
    omega = np.fft.irfft(np.fft.rfft(rng.standard_normal((*shape, 2 * n))) * np.sqrt(spectrum))
    return (rng.standard_normal((*shape, n)) * np.exp(omega[..., :n] - covariance[0])).cumsum(-1)


def multivariate_fbm(
    n: int,
    hurst: Sequence[float],
    correlation: ArrayLike = 0.0,
    mixing: ArrayLike | None = None,
    size: _Size = (),
    seed: _Seed = None,
) -> np.ndarray:
    """Exact correlated fBm, one path per exponent, then mixed: shaped (*size, channel, n).

    `correlation` is that of the increments: one number for every pair, or a matrix. `mixing` is
    a matrix that multiplies the paths.
    """
    exponents = np.array([_exponent(h) for h in hurst])
    matrix = np.asarray(correlation, float)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(len(exponents), dtype=bool), 1, matrix)
    if matrix.shape != (len(exponents),) * 2 or not np.allclose(matrix, matrix.T):
        raise ValueError(
            "correlation must be a number, or a symmetric matrix with a row per exponent"
        )
    spectra = matrix[..., None] * _circulant_spectrum(
        check_int("n", n, 2), exponents + exponents[:, None]
    )
    values, vectors = np.linalg.eigh(np.moveaxis(spectra, -1, 0))
    if values.min() < -1e-9 * values.max():
        raise ValueError("no process has these exponents and correlations: weaken the correlations")
    roots = vectors * np.sqrt(values.clip(0))[:, None] @ vectors.swapaxes(1, 2)

    white = np.random.default_rng(seed).standard_normal((*_shape(size), len(exponents), 2 * n))
    noise = np.fft.irfft(np.einsum("fij,...jf->...if", roots, np.fft.rfft(white)))[..., :n]
    paths = noise.cumsum(axis=-1)
    return paths if mixing is None else np.asarray(mixing, float) @ paths


def _with_new_phases(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    spectrum = np.fft.rfft(x - x.mean())
    turns = np.exp(2j * np.pi * rng.random(len(spectrum)))
    if len(x) % 2 == 0:  # the highest frequency's term is real, and can only change its sign
        turns[-1] = rng.choice([-1, 1])
    return np.fft.irfft(spectrum * turns, len(x)) + x.mean()


def _amplitude_adjusted(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From a shuffle, it takes x's spectrum and x's values by turns, until that changes nothing."""
    mean, values, surrogate = x.mean(), np.sort(x), rng.permutation(x)
    amplitudes = abs(np.fft.rfft(x - mean))
    for _ in range(_MAX_ROUNDS):
        spectrum = np.fft.rfft(surrogate - mean)
        spectrum[spectrum == 0] = 1  # which has no phase
        filtered = np.fft.irfft(spectrum / abs(spectrum) * amplitudes, len(x))
        before, surrogate = surrogate, np.empty(len(x))
        surrogate[filtered.argsort()] = values
        if np.array_equal(surrogate, before):
            break
    return surrogate


METHODS = {"iaaft": _amplitude_adjusted, "phase": _with_new_phases}


def surrogates(
    x: Any,
    size: int,
    method: str = "iaaft",
    seed: int | np.random.Generator | None = None,
    *,
    axis: Axis = None,
) -> Any:
    """Random signals with the power spectrum of x, as an array of (size, *x.shape).

    "phase" keeps the spectrum exactly, and draws new phases. "iaaft" (Schreiber and Schmitz 1996)
    keeps the samples' values exactly, and the spectrum as nearly as it can. Time is along `axis`,
    as for the estimators. Each series is drawn alone, so channels lose their correlation. One that
    is not finite gives NaN.

    Surrogates take x for one period of a signal that repeats. A narrow rhythm whose two ends do not
    meet therefore differs from its surrogates even if it is only filtered noise.

    >>> x = gpufd.signals.fgn(256, hurst=0.8, seed=0)
    >>> like_x = gpufd.signals.surrogates(x, 19, seed=0)
    >>> like_x.shape, np.array_equal(np.sort(like_x[0]), np.sort(x))
    ((19, 256), True)
    """
    draw, rng = METHODS[check_choice("method", method, METHODS)], np.random.default_rng(seed)
    rows = Rows(x, axis, multivariate=False)
    rows.place("numpy", is_small=True)
    check_window_length(rows.length, 3, "a surrogate")
    drawn = np.full((check_int("size", size, 1), rows.count, rows.length), np.nan)
    for row in range(rows.count):
        series = rows.block(range(row, row + 1), 0, rows.length).ravel().astype(float)
        if np.isfinite(series).all():
            is_flat = series.min() == series.max()
            drawn[:, row] = series if is_flat else [draw(series, rng) for _ in drawn]
    shaped = drawn.reshape(len(drawn), *rows.lead, rows.length)
    return rows.result(np.moveaxis(shaped, -1, rows.axis % (shaped.ndim - 1) + 1))
