"""The estimators. Importing their modules declares them."""

from gpufd._estimators import dimension, hurst, wavelet

# isort: split
from gpufd._estimators import entropy, multifractal, shape
from gpufd._estimators.declare import ESTIMATORS, Estimator, look_up

__all__ = [
    "ESTIMATORS",
    "Estimator",
    "dimension",
    "entropy",
    "hurst",
    "look_up",
    "multifractal",
    "shape",
    "wavelet",
]
