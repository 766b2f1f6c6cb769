"""Public classes and functions under their public names."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from gpufd._utils.text import suggest

Public = TypeVar("Public", bound=Callable[..., object])


def exported(public: Public) -> Public:
    """Mark a class or function as one that `gpufd` exports, so that pickles name it as that.

    A function's error for a misspelt keyword also gains a suggestion.
    """
    public.__module__ = "gpufd"
    if inspect.isclass(public):
        return public

    @wraps(public)
    def call(*args: Any, **keywords: Any) -> object:
        """Call the function, and add a hint to the error for a misspelt keyword."""
        try:
            return public(*args, **keywords)
        except TypeError as error:
            # Python 3.13 and later end this message with a suggestion of their own.
            unknown = re.search(r"\(\) got an unexpected keyword argument '(\w+)'$", str(error))
            if not unknown or unknown[1] not in keywords:
                raise
            hint = suggest(
                unknown[1], inspect.signature(public).parameters.keys() - keywords.keys()
            )
            raise TypeError(f"{error}{hint}") from None

    return cast(Public, call)
