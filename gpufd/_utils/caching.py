"""Caches of arrays, bounded by their bytes. Counting entries would let a few large ones pile up."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from cachetools import LRUCache, cached

MAX_BYTES = 2**25  # in each cache
ENTRY_BYTES = 2**14  # what any entry is taken to cost, so that small ones are bounded too

Function = TypeVar("Function", bound=Callable[..., Sequence[Any]])


def _size(arrays: Sequence[Any]) -> int:
    return ENTRY_BYTES + sum(array.nbytes for array in arrays)


def cached_arrays(function: Function) -> Function:
    """For a function that gives several arrays. A result too large to keep is made anew."""
    cache: LRUCache[Any, Any] = LRUCache(MAX_BYTES, _size)
    remembering = cached(cache, lambda *arguments: arguments, threading.Lock(), info=True)
    wrapper: Any = remembering(function)
    return wrapper
