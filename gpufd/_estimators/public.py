"""Each declaration's public function. public.pyi spells them out for editors."""

from gpufd._estimators import ESTIMATORS
from gpufd._estimators.functions import as_function

globals().update({name: as_function(estimator) for name, estimator in ESTIMATORS.items()})
