"""Bias ± SD of every estimator's H (2 - D) on signals of known H: python benchmarks/accuracy.py

Noise is white, at a tenth of the SD of the path's steps (20 dB) or equal to it (0 dB).
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

from common import header, row

# isort: split
import warnings

import numpy as np

import gpufd
from gpufd._estimators import ESTIMATORS
from gpufd.signals import fbm, multivariate_fbm, weierstrass_mandelbrot

PATHS = 200
TAKE_A_NOISE = ("rescaled_range", "dfa")
VARIANTS = {"rse": [{"order": 2}, {"region": "auto"}], "rescaled_range": [{"corrected": True}]}


def noisy(decibels: float) -> np.ndarray:
    noise = np.random.default_rng(1).standard_normal((PATHS, 2048))
    return fbm(2048, 0.5, PATHS, seed=0) + noise * 10 ** (-decibels / 20)


def estimators() -> Iterator[tuple[str, Callable[[np.ndarray], np.ndarray]]]:
    def exponent(name: str, options: dict[str, Any], paths: np.ndarray) -> np.ndarray:
        x = np.diff(paths, prepend=0) if name in TAKE_A_NOISE else paths
        values = getattr(gpufd, name)(x, **options)
        return 2 - values if ESTIMATORS[name].symbol == "D" else values

    for name in (
        name
        for name, estimator in ESTIMATORS.items()
        if estimator.symbol in ("D", "H") and not estimator.axes
    ):
        for options in [{}, *VARIANTS.get(name, [])]:
            label = name + "".join(f":{key}={value}" for key, value in options.items())
            yield f"`{label}`", partial(exponent, name, options)


def cell(errors: np.ndarray) -> str:
    bias = round(np.nanmean(errors), 2)
    return f"{f'{bias:+.2f}' if bias else '0.00'} ± {np.nanstd(errors):.2f}".replace("-", "−")


def table(title: str, cases: dict[str, tuple[float, np.ndarray]]) -> None:
    header(title, *cases)
    for label, estimate in estimators():
        row(label, *(cell(estimate(paths) - hurst) for hurst, paths in cases.values()))


def mixed() -> None:
    hurst = np.array([0.2, 0.5, 0.8])
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    header("Three mixed fBm", "Samples", "Octaves", *(f"H = {h}" for h in hurst))
    for n, j1, j2 in ((30720, 1, 4), (30720, 4, 8), (2**17, 5, 9)):
        x = multivariate_fbm(n, hurst, 0.3, rotation, size=50, seed=0)
        diagonal = np.sort(np.diagonal(gpufd.cross_wavelet(x, j1, j2), axis1=1, axis2=2))
        found = {"`eigen_wavelet`": gpufd.eigen_wavelet(x, j1, j2), "`cross_wavelet`": diagonal}
        for name, values in found.items():
            row(name, f"{n:,}", f"{j1} to {j2}", *map(cell, (values - hurst).T))


def generally_mixed() -> None:
    """The error of the worst component, averaged over the paths of each mixing matrix."""
    hurst, rng = np.array([0.2, 0.5, 0.8]), np.random.default_rng(0)
    paths = multivariate_fbm(30720, hurst, 0.3, size=10, seed=0)
    header("100 Gaussian mixing matrices", "Lower quartile", "Median", "Upper quartile", "Worst")
    for octaves in ((1, 4), (4, 8)):
        found = [gpufd.eigen_wavelet(m @ paths, *octaves) for m in rng.normal(size=(100, 3, 3))]
        errors = abs(np.mean(found, axis=1) - hurst).max(axis=1)
        row(
            "Octaves {} to {}".format(*octaves),
            *(f"{e:.2f}" for e in np.quantile(errors, [0.25, 0.5, 0.75, 1])),
        )


def stable() -> None:
    paths = gpufd.signals.levy_stable_motion(16384, 1.5, PATHS, seed=0)
    header("Lévy stable motion, α = 1.5", "Estimate")
    for label, estimate in estimators():
        row(label, cell(estimate(paths)).lstrip("+"))


def bootstrap() -> None:
    """Each coverage is that of the value ± 1.96 stderr, as a range over the components."""
    header("H", "Octaves", "Covers the true H", "Covers the mean estimate", "p_equal below 0.05")
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    for hurst, octaves in product(([0.2, 0.5, 0.8], [0.6] * 3), ((1, 4), (4, 8))):
        x = multivariate_fbm(30720, hurst, 0.3, rotation, size=100, seed=0)
        found = gpufd.eigen_wavelet_bootstrap(x, 200, 0, *octaves)
        truths = hurst, found.value.mean(axis=0)
        shares = [(abs(found.value - h) < 1.96 * found.stderr).mean(axis=0) for h in truths]
        cells = [f"{each.min():.0%} to {each.max():.0%}" for each in shares]
        row(
            ", ".join(map(str, hurst)),
            "{} to {}".format(*octaves),
            *cells,
            f"{(found.p_equal < 0.05).mean():.0%}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # some random mixings are nearly singular
    by_hurst = {
        f"{kind}, H = {h}": (h, make(2048, h, PATHS, seed=0))
        for kind, make in (("fBm", fbm), ("WM", weierstrass_mandelbrot))
        for h in (0.2, 0.5, 0.8)
    }
    table("2,048 samples", by_hurst)
    by_length = {f"{n:,} samples": (0.5, fbm(n, 0.5, PATHS, seed=0)) for n in (256, 16384)}
    wavy = {f"WM, {n:,}": (0.5, weierstrass_mandelbrot(n, 0.5, PATHS, 0)) for n in (256, 16384)}
    table("H = 0.5", by_length | wavy | {f"noise at {db} dB": (0.5, noisy(db)) for db in (20, 0)})
    mixed()
    generally_mixed()
    stable()
    bootstrap()
