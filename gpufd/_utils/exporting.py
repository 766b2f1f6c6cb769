"""Public classes under their public names."""

from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


def exported(cls: _Class) -> _Class:
    """Mark a class as one that `gpufd` exports, so that its pickles name no private module."""
    cls.__module__ = "gpufd"
    return cls
