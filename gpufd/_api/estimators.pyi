# What editors and type checkers see of public.py. A test holds it to the declarations.

from collections.abc import Iterable, Sequence
from typing import Any, Unpack

from gpufd._api.functions import Estimate, Windowing
from gpufd._estimators.bands import Bands
from gpufd._estimators.dimension import Region
from gpufd._estimators.multifractal import DEFAULT_Q, MultifractalSpectrum, Orders
from gpufd._estimators.scales import Scales
from gpufd._estimators.wavelet import Bootstrap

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

def eigen_wavelet_bootstrap(
    x: Any,
    resamples: int = 500,
    seed: int = 0,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    debias: bool = True,
    *,
    scales: Scales = None,
    **windowing: Unpack[Windowing],
) -> Bootstrap:
    """eigen_wavelet's `value`, its `stderr`, and `p_equal`, which tests that all H are equal."""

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

def sample_entropy(
    x: Any,
    m: int = 2,
    r: float = 0.2,
    ddof: int = 0,
    strict: bool = True,
    tolerance: float | None = None,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """Sample entropy (Richman and Moorman 2000): ln(B/A), or NaN if no templates match."""

def approximate_entropy(
    x: Any, m: int = 2, r: float = 0.2, ddof: int = 0, **windowing: Unpack[Windowing]
) -> Estimate:
    """Approximate entropy (Pincus 1991): Φ(m) - Φ(m + 1)."""

def fuzzy_entropy(
    x: Any, m: int = 2, r: float = 0.2, power: float = 2, **windowing: Unpack[Windowing]
) -> Estimate:
    """Fuzzy entropy (Chen et al. 2007): ln(Φ(m) / Φ(m + 1))."""

def permutation_entropy(
    x: Any,
    m: int = 3,
    delay: int = 1,
    normalize: bool = False,
    weighted: bool = False,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """Permutation entropy (Bandt and Pompe 2002), in bits, of the rank order of m samples."""

def dispersion_entropy(
    x: Any,
    m: int = 2,
    classes: int = 6,
    delay: int = 1,
    normalize: bool = False,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """Dispersion entropy (Rostaghi and Azami 2016), in bits, of the classes of m samples."""

def spectral_entropy(
    x: Any,
    method: str = "fft",
    segment: int = 256,
    normalize: bool = False,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The entropy of the power spectrum, in bits. It needs no sampling rate."""

def svd_entropy(
    x: Any, m: int = 3, delay: int = 1, normalize: bool = False, **windowing: Unpack[Windowing]
) -> Estimate:
    """The entropy, in bits, of the singular values of the matrix of runs of m samples."""

def lempel_ziv(
    x: Any,
    threshold: str | float = "median",
    normalize: bool = True,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """Lempel and Ziv's (1976) count of new phrases in the bits x > threshold."""

def mfdfa(
    x: Any,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """Multifractal DFA (Kantelhardt et al. 2002) of a noise: h(q), along an axis of q."""

def multifractal_width(
    x: Any,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The range of alpha in multifractal_spectrum. A short monofractal has some width too."""

def multifractal_spectrum(
    x: Any,
    scales: Scales = None,
    q: Orders = DEFAULT_Q,
    order: int = 1,
    segments: str = "both",
    floor: float = 1e-20,
    **windowing: Unpack[Windowing],
) -> MultifractalSpectrum:
    """mfdfa's `h` with all that follows from it: `q`, `tau`, `alpha`, `f` and `width`."""

def wavelet_leaders(
    x: Any,
    j1: int = 3,
    j2: int = 6,
    p: float = 2,
    gamma: float = 1,
    wavelet: str = "db3",
    weights: str = "count",
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The log-cumulants c1, c2 and c3 of a path's wavelet p-leaders, along an axis of three."""

def hjorth_mobility(x: Any, **windowing: Unpack[Windowing]) -> Estimate:
    """Hjorth's (1970) mobility: the SD of the differences over that of the signal, per sample."""

def hjorth_complexity(x: Any, **windowing: Unpack[Windowing]) -> Estimate:
    """Hjorth's (1970) complexity: the mobility of the differences over that of the signal."""

def line_length(x: Any, **windowing: Unpack[Windowing]) -> Estimate:
    """The mean size of the steps from one sample to the next, in the signal's unit."""

def zero_crossings(x: Any, **windowing: Unpack[Windowing]) -> Estimate:
    """How often the signal changes between negative and not. No mean is removed."""

def band_power(
    x: Any,
    rate: float | None = None,
    bands: Bands = None,
    relative: bool = False,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The power in each band, in the signal's unit squared, along an axis of bands."""

def correlation_dimension(
    x: Any,
    m: int = 5,
    delay: int = 1,
    theiler: int = 50,
    radii: Iterable[float] | None = None,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The correlation dimension (Grassberger and Procaccia 1983)."""

def lyapunov(
    x: Any,
    m: int = 10,
    delay: int = 1,
    theiler: int = 50,
    steps: int = 20,
    **windowing: Unpack[Windowing],
) -> Estimate:
    """The largest Lyapunov exponent (Rosenstein et al. 1993), per sample."""
