"""Each declaration's public function. public.pyi spells them out for editors."""

from gpufd._api.functions import as_function
from gpufd._estimators import ESTIMATORS

globals().update({name: as_function(estimator) for name, estimator in ESTIMATORS.items()})
