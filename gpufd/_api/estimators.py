"""The public function of each declared estimator.

Editors and type checkers cannot see functions that are made at import, so they read estimators.pyi
instead. `python -m building.stub` writes that file from these functions.
"""

from gpufd._api.functions import make_public_function
from gpufd._estimators import ESTIMATORS

__all__ = list(ESTIMATORS)

globals().update({name: make_public_function(estimator) for name, estimator in ESTIMATORS.items()})
