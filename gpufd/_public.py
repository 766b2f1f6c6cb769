"""The names that `import gpufd` offers. An estimator becomes one of them by being declared."""

from importlib import import_module
from typing import TYPE_CHECKING

from gpufd._api import estimators as _estimator_functions
from gpufd._api.estimators import *  # noqa: F403
from gpufd._api.functions import Fit, fit, multiscale
from gpufd._api.stream import Stream
from gpufd._backends import free_gpu_memory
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
from gpufd._utils.peer_names import find_equivalent_estimators
from gpufd._utils.text import suggest
from gpufd._version import __version__

# These are slow to import or need an extra, so they are imported when first used.
_LAZY_SUBMODULES = ("plots", "signals", "studies")
_MODULES_OF_LAZY_NAMES = {
    "run": "gpufd._pipeline.job",
    "RunSummary": "gpufd._pipeline.job",
    "open_results": "gpufd._results.read",
    "read_table": "gpufd._results.tables",
    "read_features": "gpufd._results.features",
    "FeatureSet": "gpufd._results.features",
    "read_seizures": "gpufd._results.seizures",
    "extract_features": "gpufd._pipeline.extracting",
    "FractalFeatures": "gpufd._api.transformer",
}

if TYPE_CHECKING:
    from gpufd import signals
    from gpufd._pipeline.extracting import extract_features
    from gpufd._pipeline.job import RunSummary, run
    from gpufd._results.features import FeatureSet, read_features
    from gpufd._results.read import open_results
    from gpufd._results.seizures import read_seizures
    from gpufd._results.tables import read_table
else:

    def __getattr__(name: str) -> object:
        """Import one of the lazy names."""
        if name in _LAZY_SUBMODULES:
            return import_module(f"gpufd.{name}")
        if name in _MODULES_OF_LAZY_NAMES:
            return getattr(import_module(_MODULES_OF_LAZY_NAMES[name]), name)
        problem = f"module 'gpufd' has no attribute {name!r}"
        if equivalents := find_equivalent_estimators(name):
            problem += f": use gpufd.{' or gpufd.'.join(equivalents)}"
        else:
            problem += suggest(name, [*__all__, *_MODULES_OF_LAZY_NAMES])
        raise AttributeError(problem)


# The names that need an extra are left out, so that "from gpufd import *" works on any install.
__all__ = [
    "BackendUnavailable",
    "Bootstrap",
    "FeatureSet",
    "Fit",
    "MultifractalSpectrum",
    "RunSummary",
    "Stream",
    "__version__",
    "average_reference",
    "bandpass",
    "coarse_grain",
    "envelope",
    "extract_features",
    "fit",
    "free_gpu_memory",
    "highpass",
    "ica",
    "lowpass",
    "moving_average",
    "multiscale",
    "notch",
    "open_results",
    "read_features",
    "read_seizures",
    "read_table",
    "resample",
    "run",
    "signals",
    "wavelet_denoise",
]
__all__ += _estimator_functions.__all__
__all__.sort()
