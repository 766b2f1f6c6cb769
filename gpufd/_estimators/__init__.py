"""The estimators. Importing their modules declares them."""

from gpufd._estimators import dimension, hurst, wavelet

# isort: split
from gpufd._estimators import entropy, multifractal, shape

# isort: split
from gpufd._engine.registry import ESTIMATORS, Estimator, get_estimator
from gpufd._estimators import bands, phase_space

__all__ = [
    "ESTIMATORS",
    "Estimator",
    "bands",
    "dimension",
    "entropy",
    "get_estimator",
    "hurst",
    "multifractal",
    "phase_space",
    "shape",
    "wavelet",
]
