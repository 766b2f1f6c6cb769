"""Fractal dimensions and Hurst exponents of multichannel EEG, on CUDA and on the CPU."""

import typing as _typing
from importlib import import_module as _import_module

from gpufd._old_modules import forward_old_modules as _forward_old_modules
from gpufd._version import __version__ as __version__

_forward_old_modules()

# The public names are imported when one is first used, so that __main__.py can act before NumPy
# loads. Editors and type checkers read these imports instead.
if _typing.TYPE_CHECKING:
    from gpufd import plots as plots
    from gpufd import studies as studies
    from gpufd._api.estimators import *  # noqa: F403
    from gpufd._api.transformer import FractalFeatures as FractalFeatures
    from gpufd._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Fetch a public name from gpufd._public, and keep it here for its next use."""
        if name.startswith("_") and name != "__all__":
            raise AttributeError(f"module 'gpufd' has no attribute {name!r}")
        value = getattr(_import_module("gpufd._public"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return list({*globals(), *__getattr__("__all__")})
