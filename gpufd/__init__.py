"""Fractal dimensions and Hurst exponents of multichannel EEG, on CUDA and on the CPU."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from gpufd import signals
from gpufd._backends.base import BackendUnavailable
from gpufd._estimators import dimension as _dimension
from gpufd._estimators import hurst as _hurst
from gpufd._estimators import wavelet as _wavelet
from gpufd._estimators.functions import Fit, fit, multiscale
from gpufd._estimators.functions import as_function as _function
from gpufd._preprocessing.functions import (
    bandpass,
    coarse_grain,
    ica,
    moving_average,
    notch,
    wavelet_denoise,
)
from gpufd._version import __version__

if _TYPE_CHECKING:
    from gpufd import plots as plots
    from gpufd import studies as studies
    from gpufd._pipeline.job import RunSummary, run
    from gpufd._results.read import open_results
    from gpufd._transformer import FractalFeatures as FractalFeatures

higuchi = _function(_dimension.higuchi)
rse = _function(_dimension.rse)
katz = _function(_dimension.katz)
sevcik = _function(_dimension.sevcik)
petrosian = _function(_dimension.petrosian)
box_counting = _function(_dimension.box_counting)
variance_fd = _function(_dimension.variance_fd)
rescaled_range = _function(_hurst.rescaled_range)
dfa = _function(_hurst.dfa)
generalized_hurst = _function(_hurst.generalized_hurst)
gm1 = _function(_hurst.gm1)
gm2 = _function(_hurst.gm2)
fd1 = _function(_hurst.fd1)
fd2 = _function(_hurst.fd2)
fd3 = _function(_hurst.fd3)
eigen_wavelet = _function(_wavelet.eigen_wavelet)
cross_wavelet = _function(_wavelet.cross_wavelet)
wavelet_hurst = _function(_wavelet.wavelet_hurst)

# These need h5py or an extra, so they are imported when first used.
_LAZY = {
    "run": "_pipeline.job",
    "RunSummary": "_pipeline.job",
    "open_results": "_results.read",
    "FractalFeatures": "_transformer",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("plots", "studies"):
            return _import_module(f"gpufd.{name}")
        if name in _LAZY:
            return getattr(_import_module(f"gpufd.{_LAZY[name]}"), name)
        raise AttributeError(f"module 'gpufd' has no attribute {name!r}")


# Without the names that need an extra, so that "from gpufd import *" works on any install.
__all__ = [
    "BackendUnavailable", "Fit", "RunSummary", "__version__", "bandpass", "box_counting",
    "coarse_grain", "cross_wavelet", "dfa", "eigen_wavelet", "fd1", "fd2", "fd3", "fit",
    "generalized_hurst", "gm1", "gm2", "higuchi", "ica", "katz", "moving_average", "multiscale",
    "notch", "open_results", "petrosian", "rescaled_range", "rse", "run", "sevcik", "signals",
    "variance_fd", "wavelet_denoise", "wavelet_hurst",
]  # fmt: skip
