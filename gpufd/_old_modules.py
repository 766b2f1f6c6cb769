"""The private modules that earlier releases' pickles name, and where their contents are now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A module that still exists is not listed, and must keep the names that pickles seek in it.
# tests/test_releases.py and tests/test_stored_format.py load those pickles.
MOVED = {
    "gpufd._checks": "gpufd._utils.checks",
    "gpufd._errors": "gpufd._utils.errors",
    "gpufd._estimators.engine": __name__,
    "gpufd._estimators.functions": "gpufd",
    "gpufd._pictures": "gpufd.plots",
    "gpufd._pictures.of_a_window": "gpufd.plots",
    "gpufd._pictures.of_results": "gpufd.plots",
    "gpufd._pipeline.specs": __name__,
    "gpufd._stream": "gpufd",
    "gpufd._surrogates": "gpufd.signals",
    "gpufd._transformer": "gpufd",
}


class _Discarded:
    """Stands in for the classes that a pickle of FractalFeatures once held, and no longer needs."""

    def __new__(cls, *fields: Any) -> "_Discarded":
        return super().__new__(cls)


Request = Outline = OwnAxis = _Discarded


class _Forwarder:
    """Imports an old name as a module whose attributes are those of the new one.

    It is a finder and a loader, without their base classes, which are slow to import.
    """

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the import of a module that has moved, and of no other."""
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave the making of the module to Python."""

    def exec_module(self, module: ModuleType) -> None:
        """Make an old module look up each of its attributes in the new one."""

        def forward(name: str) -> Any:
            """Return an attribute of the new module. Those such as `__path__` are not forwarded."""
            if name.startswith("__"):
                raise AttributeError(name)
            return getattr(import_module(MOVED[module.__name__]), name)

        vars(module)["__getattr__"] = forward


def forward_old_modules() -> None:
    """Let the old names be imported."""
    sys.meta_path.append(_Forwarder())
