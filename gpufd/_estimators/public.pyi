# What editors and type checkers see of public.py. A test holds it to the declarations.

from collections.abc import Sequence
from typing import Any, Unpack

from gpufd._estimators.dimension import Region
from gpufd._estimators.functions import Estimate, Windowing
from gpufd._estimators.scales import Scales

def higuchi(
    x: Any, kmax: int = 10, *, scales: Scales = None, **windowing: Unpack[Windowing]
) -> Estimate:
    """Higuchi's (1988) fractal dimension."""

def rse(
    x: Any,
    order: int = 1,
    region: Region = None,
    ratio: float = 0.85,
    min_length: int = 10,
    segments: int = 50,
    *,
    scales: Scales = None,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """Roughness scaling extraction (Li et al. 2021)."""

def katz(x: Any, distance: str = "amplitude", **windowing: Unpack[Windowing]) -> Estimate:
    """Katz's (1988) dimension: ln n / (ln n + ln(d/L)), with n = N - 1."""

def sevcik(x: Any, normalize: bool = True, **windowing: Unpack[Windowing]) -> Estimate:
    """Sevcik's (1998) dimension: 1 + ln L / ln 2(N - 1), L the curve's length in the unit square."""

def petrosian(x: Any, variant: str = "c", **windowing: Unpack[Windowing]) -> Estimate:
    """Petrosian's (1995) dimension: ln N / (ln N + ln(N / (N + 0.4·c)))."""

def box_counting(x: Any, *, scales: Scales = None, **windowing: Unpack[Windowing]) -> Estimate:
    """The box-counting dimension of the curve drawn in a square of side N - 1."""

def variance_fd(
    x: Any,
    lags: Sequence[int] = (1, 2, 4, 8, 16),
    dt: float | None = None,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The variance dimension: 2 - slope/2 of Var(x[t + k] - x[t]) over the `lags` k."""

def rescaled_range(
    x: Any, corrected: bool = False, *, scales: Scales = None, **windowing: Unpack[Windowing]
) -> Estimate:
    """Hurst's (1951) R/S exponent of a noise, over blocks of 16, 32, ... N/2 samples."""

def dfa(
    x: Any, order: int = 1, *, scales: Scales = None, **windowing: Unpack[Windowing]
) -> Estimate:
    """Detrended fluctuation analysis (Peng et al. 1994) of a noise, over blocks of 16, 32, ... N/4."""

def generalized_hurst(
    x: Any, q: float = 2, *, lags: Scales = None, **windowing: Unpack[Windowing]
) -> Estimate:
    """The generalized Hurst exponent: slope/q of the mean |x[t + k] - x[t]|^q over lags 1..19."""

def gm1(x: Any, *, scales: Scales = None, **windowing: Unpack[Windowing]) -> Estimate:
    """Geometric method 1 (Roca 2018): the slope of the mean |last - first| of spans 1, 2, ... N/8."""

def gm2(x: Any, *, scales: Scales = None, **windowing: Unpack[Windowing]) -> Estimate:
    """Geometric method 2 (Roca 2018): the slope of the mean range of spans 16, 32, ... N/4."""

def fd1(x: Any, *, scales: Scales = None, **windowing: Unpack[Windowing]) -> Estimate:
    """FD1 (Roca 2018): -log2 of the mean ratio of each of gm2's mean ranges to the next coarser."""

def fd2(x: Any, *, scales: Scales = None, **windowing: Unpack[Windowing]) -> Estimate:
    """FD2 (Roca 2018): 1/s, where the s-th moment of the ranges doubles, on average, per octave."""

def fd3(x: Any, *, scales: Scales = None, **windowing: Unpack[Windowing]) -> Estimate:
    """FD3 (Roca 2018): 1/s, where the s-th moment of the ranges has a slope of 1."""

def eigen_wavelet(
    x: Any,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    debias: bool = True,
    *,
    scales: Scales = None,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The M Hurst exponents of M mixed channels, from the wavelet spectrum's eigenvalues."""

def cross_wavelet(
    x: Any,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    *,
    scales: Scales = None,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """eigen_wavelet's regression on each |S[m, m']| of the spectrum (Lucas et al. 2023)."""

def wavelet_hurst(
    x: Any,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    *,
    scales: Scales = None,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The Hurst exponent of each series from its wavelet variance: cross_wavelet's diagonal."""
