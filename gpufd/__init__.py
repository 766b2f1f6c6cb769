"""Fractal dimensions and Hurst exponents of multichannel EEG, on CUDA and on the CPU."""

from gpufd import signals
from gpufd._backends.base import BackendUnavailable
from gpufd._estimators import dimension as _dimension
from gpufd._estimators import hurst as _hurst
from gpufd._estimators import wavelet as _wavelet
from gpufd._estimators.functions import Fit, fit, multiscale
from gpufd._estimators.functions import as_function as _function
from gpufd._version import __version__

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
