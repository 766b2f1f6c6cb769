"""The estimators. Importing their modules declares them."""

from gpufd._estimators import dimension, hurst, wavelet
from gpufd._estimators.declare import ESTIMATORS, Estimator, look_up

__all__ = ["ESTIMATORS", "Estimator", "dimension", "hurst", "look_up", "wavelet"]
