"""Prints the bias ± SD of every estimator's H, or 2 - D, on signals of known H.

    python benchmarks/accuracy.py

Noise is white, at a tenth of the SD of the path's steps (20 dB) or equal to it (0 dB).
"""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from common import print_header, print_row

# isort: split
import numpy as np

import gpufd
from gpufd._estimators import ESTIMATORS
from gpufd.signals import fbm, multivariate_fbm, weierstrass_mandelbrot

N_PATHS = 200
TAKE_INCREMENTS = ("rescaled_range", "dfa")  # they expect a noise, and not its running sum
OTHER_OPTIONS = {"rse": [{"order": 2}, {"region": "auto"}], "rescaled_range": [{"corrected": True}]}
THREE_EXPONENTS = np.array([0.2, 0.5, 0.8])


class Variant(NamedTuple):
    """An estimator with some options."""

    name: str
    options: dict[str, object]

    @property
    def label(self) -> str:
        options = "".join(f":{key}={value}" for key, value in self.options.items())
        return f"`{self.name}{options}`"

    def estimate_hurst(self, paths: np.ndarray) -> np.ndarray:
        """Return H for each path, whether the estimator gives H or D."""
        x = np.diff(paths, prepend=0) if self.name in TAKE_INCREMENTS else paths
        values = getattr(gpufd, self.name)(x, **self.options)
        return 2 - values if ESTIMATORS[self.name].symbol == "D" else values


class Case(NamedTuple):
    """A column of a table: paths whose H is known."""

    heading: str
    hurst: float
    paths: np.ndarray


def list_variants() -> Iterator[Variant]:
    """Yield each estimator of one channel's D or H, with its defaults and with other options."""
    for name, estimator in ESTIMATORS.items():
        if estimator.symbol in ("D", "H") and not estimator.axes:
            for options in [{}, *OTHER_OPTIONS.get(name, [])]:
                yield Variant(name, options)


def format_errors(errors: np.ndarray) -> str:
    """Return the mean and SD of errors, as in "+0.02 ± 0.05"."""
    bias = round(np.nanmean(errors), 2)
    bias_text = f"{bias:+.2f}" if bias else "0.00"
    return f"{bias_text} ± {np.nanstd(errors):.2f}".replace("-", "−")


def print_errors(title: str, cases: list[Case]) -> None:
    """Print a table with a row for each variant, and a column for each case."""
    print_header(title, *(case.heading for case in cases))
    for variant in list_variants():
        errors = [variant.estimate_hurst(case.paths) - case.hurst for case in cases]
        print_row(variant.label, *map(format_errors, errors))


def print_errors_by_hurst() -> None:
    """Print the errors on fBm and on Weierstrass-Mandelbrot curves of several H."""
    cases = []
    for kind, make_paths in (("fBm", fbm), ("WM", weierstrass_mandelbrot)):
        for hurst in (0.2, 0.5, 0.8):
            paths = make_paths(2048, hurst, N_PATHS, seed=0)
            cases.append(Case(f"{kind}, H = {hurst}", hurst, paths))
    print_errors("2,048 samples", cases)


def print_errors_by_length_and_noise() -> None:
    """Print the errors at H = 0.5 on short, long and noisy paths."""
    cases = []
    for n in (256, 16384):
        cases.append(Case(f"{n:,} samples", 0.5, fbm(n, 0.5, N_PATHS, seed=0)))
    for n in (256, 16384):
        cases.append(Case(f"WM, {n:,}", 0.5, weierstrass_mandelbrot(n, 0.5, N_PATHS, seed=0)))
    noise = np.random.default_rng(1).standard_normal((N_PATHS, 2048))
    for decibels in (20, 0):
        noisy = fbm(2048, 0.5, N_PATHS, seed=0) + noise * 10 ** (-decibels / 20)
        cases.append(Case(f"noise at {decibels} dB", 0.5, noisy))
    print_errors("H = 0.5", cases)


def make_rotation() -> np.ndarray:
    """Return a fixed random rotation of three channels."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3))).Q


def print_errors_after_rotation() -> None:
    """Print the errors of the multivariate estimators on three fBm that are mixed by a rotation."""
    headings = [f"H = {hurst}" for hurst in THREE_EXPONENTS]
    print_header("Three mixed fBm", "Samples", "Octaves", *headings)
    for n, j1, j2 in ((30720, 1, 4), (30720, 4, 8), (2**17, 5, 9)):
        x = multivariate_fbm(n, THREE_EXPONENTS, 0.3, make_rotation(), size=50, seed=0)
        of_each_channel = np.diagonal(gpufd.cross_wavelet(x, j1, j2), axis1=1, axis2=2)
        estimates = {
            "`eigen_wavelet`": gpufd.eigen_wavelet(x, j1, j2),
            "`cross_wavelet`": np.sort(of_each_channel),
        }
        for name, values in estimates.items():
            errors_by_component = (values - THREE_EXPONENTS).T
            print_row(name, f"{n:,}", f"{j1} to {j2}", *map(format_errors, errors_by_component))


def print_errors_after_any_mixing() -> None:
    """Print the spread, over random mixing matrices, of the worst component's mean error."""
    rng = np.random.default_rng(0)
    paths = multivariate_fbm(30720, THREE_EXPONENTS, 0.3, size=10, seed=0)
    headings = ("Lower quartile", "Median", "Upper quartile", "Worst")
    print_header("100 Gaussian mixing matrices", *headings)
    for j1, j2 in ((1, 4), (4, 8)):
        matrices = rng.normal(size=(100, 3, 3))
        estimates = [gpufd.eigen_wavelet(matrix @ paths, j1, j2) for matrix in matrices]
        worst_errors = abs(np.mean(estimates, axis=1) - THREE_EXPONENTS).max(axis=1)
        quantiles = np.quantile(worst_errors, [0.25, 0.5, 0.75, 1])
        print_row(f"Octaves {j1} to {j2}", *(f"{error:.2f}" for error in quantiles))


def print_estimates_on_stable_motion() -> None:
    """Print each estimator's H on paths with heavy tails, on which the definitions of H differ."""
    paths = gpufd.signals.levy_stable_motion(16384, 1.5, N_PATHS, seed=0)
    print_header("Lévy stable motion, α = 1.5", "Estimate")
    for variant in list_variants():
        print_row(variant.label, format_errors(variant.estimate_hurst(paths)).lstrip("+"))


def format_coverage(result: gpufd.Bootstrap, truth: np.ndarray) -> str:
    """Return how often value ± 1.96 stderr covers the truth, as a range over the components."""
    shares = (abs(result.value - truth) < 1.96 * result.stderr).mean(axis=0)
    return f"{shares.min():.0%} to {shares.max():.0%}"


def print_bootstrap_coverage() -> None:
    """Print how well the bootstrap's intervals and its test of equal exponents keep their level."""
    headings = ("Covers the true H", "Covers the mean estimate", "p_equal below 0.05")
    print_header("H", "Octaves", *headings)
    for hurst, (j1, j2) in product(([0.2, 0.5, 0.8], [0.6] * 3), ((1, 4), (4, 8))):
        x = multivariate_fbm(30720, hurst, 0.3, make_rotation(), size=100, seed=0)
        result = gpufd.eigen_wavelet_bootstrap(x, resamples=200, seed=0, j1=j1, j2=j2)
        print_row(
            ", ".join(map(str, hurst)),
            f"{j1} to {j2}",
            format_coverage(result, np.array(hurst)),
            format_coverage(result, result.value.mean(axis=0)),
            f"{(result.p_equal < 0.05).mean():.0%}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # some random mixings are nearly singular
    print_errors_by_hurst()
    print_errors_by_length_and_noise()
    print_errors_after_rotation()
    print_errors_after_any_mixing()
    print_estimates_on_stable_motion()
    print_bootstrap_coverage()
