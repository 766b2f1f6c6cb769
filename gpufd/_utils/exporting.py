"""Public classes and functions under their public names."""

from collections.abc import Callable
from typing import TypeVar

Public = TypeVar("Public", bound=Callable[..., object])


def exported(public: Public) -> Public:
    """Mark a class or function as one that `gpufd` exports, so that pickles name it as that."""
    public.__module__ = "gpufd"
    return public
