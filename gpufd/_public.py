"""The names that `import gpufd` offers."""

from importlib import import_module
from typing import TYPE_CHECKING

from gpufd._api.estimators import (
    approximate_entropy,
    band_power,
    box_counting,
    correlation_dimension,
    cross_wavelet,
    dfa,
    dispersion_entropy,
    eigen_wavelet,
    eigen_wavelet_bootstrap,
    fd1,
    fd2,
    fd3,
    fuzzy_entropy,
    generalized_hurst,
    gm1,
    gm2,
    higuchi,
    hjorth_complexity,
    hjorth_mobility,
    katz,
    lempel_ziv,
    line_length,
    lyapunov,
    mfdfa,
    multifractal_spectrum,
    multifractal_width,
    permutation_entropy,
    petrosian,
    rescaled_range,
    rse,
    sample_entropy,
    sevcik,
    spectral_entropy,
    svd_entropy,
    variance_fd,
    wavelet_hurst,
    wavelet_leaders,
    zero_crossings,
)
from gpufd._api.functions import Fit, fit, multiscale
from gpufd._api.stream import Stream
from gpufd._estimators.multifractal import MultifractalSpectrum
from gpufd._estimators.wavelet import Bootstrap
from gpufd._preprocessing.functions import (
    average_reference,
    bandpass,
    coarse_grain,
    envelope,
    highpass,
    ica,
    lowpass,
    moving_average,
    notch,
    resample,
    wavelet_denoise,
)
from gpufd._utils.errors import BackendUnavailable
from gpufd._version import __version__

if TYPE_CHECKING:
    from gpufd import signals
    from gpufd._pipeline.job import RunSummary, run
    from gpufd._results.read import open_results
    from gpufd._results.tables import read_table

# These are slow to import or need an extra, so they are imported when first used.
_LAZY = {
    "run": "_pipeline.job",
    "RunSummary": "_pipeline.job",
    "open_results": "_results.read",
    "read_table": "_results.tables",
    "FractalFeatures": "_api.transformer",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("plots", "signals", "studies"):
            return import_module(f"gpufd.{name}")
        if name in _LAZY:
            return getattr(import_module(f"gpufd.{_LAZY[name]}"), name)
        raise AttributeError(f"module 'gpufd' has no attribute {name!r}")


# Without the names that need an extra, so that "from gpufd import *" works on any install.
__all__ = [
    "BackendUnavailable",
    "Bootstrap",
    "Fit",
    "MultifractalSpectrum",
    "RunSummary",
    "Stream",
    "__version__",
    "approximate_entropy",
    "average_reference",
    "band_power",
    "bandpass",
    "box_counting",
    "coarse_grain",
    "correlation_dimension",
    "cross_wavelet",
    "dfa",
    "dispersion_entropy",
    "eigen_wavelet",
    "eigen_wavelet_bootstrap",
    "envelope",
    "fd1",
    "fd2",
    "fd3",
    "fit",
    "fuzzy_entropy",
    "generalized_hurst",
    "gm1",
    "gm2",
    "highpass",
    "higuchi",
    "hjorth_complexity",
    "hjorth_mobility",
    "ica",
    "katz",
    "lempel_ziv",
    "line_length",
    "lowpass",
    "lyapunov",
    "mfdfa",
    "moving_average",
    "multifractal_spectrum",
    "multifractal_width",
    "multiscale",
    "notch",
    "open_results",
    "permutation_entropy",
    "petrosian",
    "read_table",
    "resample",
    "rescaled_range",
    "rse",
    "run",
    "sample_entropy",
    "sevcik",
    "signals",
    "spectral_entropy",
    "svd_entropy",
    "variance_fd",
    "wavelet_denoise",
    "wavelet_hurst",
    "wavelet_leaders",
    "zero_crossings",
]
