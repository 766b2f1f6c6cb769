"""The definitions of the estimators.

Each is declared as a function that checks its parameters and returns a plan for windows of `n`
samples. Its docstring becomes that of the public function, to which `gpufd._api.docstrings` adds
the parameters that all estimators share. After changing a declaration's signature or docstring,
run `python -m building.stub`, so that editors show the change.
"""

# Importing a module registers its estimators. Help and messages list them in this order.
# isort: off
from gpufd._estimators import dimension, hurst, wavelet, entropy, multifractal, leaders
from gpufd._estimators import shape, bands, aperiodic, phase_space

# isort: on
from gpufd._engine.registry import ESTIMATORS, Estimator, get_estimator

__all__ = [
    "ESTIMATORS",
    "Estimator",
    "aperiodic",
    "bands",
    "dimension",
    "entropy",
    "get_estimator",
    "hurst",
    "leaders",
    "multifractal",
    "phase_space",
    "shape",
    "wavelet",
]
