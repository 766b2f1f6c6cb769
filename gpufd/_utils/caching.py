"""Caches of arrays, bounded by their bytes. Counting entries would let a few large ones pile up."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from cachetools import LRUCache, cached

MAX_BYTES = 2**25  # in each cache
ENTRY_BYTES = 2**14  # what any entry is taken to cost, so that small ones are bounded too

Function = TypeVar("Function", bound=Callable[..., Sequence[Any]])


def _bytes_of_entry(arrays: Sequence[Any]) -> int:
    """Return the size of one cached result: its arrays, and a fixed overhead."""
    return ENTRY_BYTES + sum(array.nbytes for array in arrays)


def cached_arrays(function: Function) -> Function:
    """Cache a function of positional arguments that returns several arrays, for all threads.

    A result that is too large to keep is made anew each time.
    """
    cache: LRUCache[object, Sequence[Any]] = LRUCache(MAX_BYTES, _bytes_of_entry)
    decorator = cached(cache, key=lambda *arguments: arguments, lock=threading.Lock(), info=True)
    return cast(Function, decorator(function))
