"""A digest of a user's function, which changes when the function or its constants are edited.

A rerun compares digests, so that an edited function never gets the values of the earlier one.
"""

import dis
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from types import CodeType, FunctionType
from typing import Any

import numpy as np

LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
MUTABLE_TYPES = (list, dict, set, np.ndarray)


def describe_function(function: Callable[..., Any]) -> str:
    """Return a function's name. An object that can be called goes by its class."""
    if isinstance(function, partial):
        return describe_function(function.func)
    return getattr(function, "__name__", type(function).__name__)


def _list_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield a function's instructions, with those of its comprehensions and inner functions."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _list_instructions(instruction.argval)
        else:
            yield instruction


def _describe_instruction(instruction: dis.Instruction) -> str:
    """Return a text for an instruction. Comments, lines and the docstring do not show in it."""
    if isinstance(instruction.argval, frozenset):  # whose order changes between processes
        return repr(sorted(map(repr, instruction.argval)))
    return f"{instruction.opname} {instruction.argval!r}"


def _find_outer_variables(function: FunctionType, with_globals: bool) -> dict[str, Any]:
    """Return the variables that a function reads from outside and never assigns to."""
    steps = list(_list_instructions(function.__code__))
    outer = {}
    if with_globals:
        loaded = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
        outer = {name: function.__globals__[name] for name in loaded & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            outer[name] = cell.cell_contents
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    return {name: outer[name] for name in sorted(outer.keys() - assigned)}


def _is_from_library(function: FunctionType) -> bool:
    """Return whether a function is gpufd's, or was installed with a package."""
    package = function.__globals__.get("__name__", "").partition(".")[0]
    folders = PurePath(function.__code__.co_filename).parts
    return package == "gpufd" or not LIBRARY_FOLDERS.isdisjoint(folders)


class _Describer:
    """Lists the texts that define a function, with all that it reads and calls."""

    def __init__(self) -> None:
        # By id. Holding the objects keeps their ids from being used again.
        self._visited: dict[int, object] = {}

    def describe(self, value: Any, module: str | None) -> Iterator[str]:
        """Yield texts for any value. An object of an unknown kind gives only its type.

        `module` is that of the user's function which refers to the value, if one does.
        """
        if isinstance(value, (list, dict)) or callable(value):  # which may refer to themselves
            if id(value) in self._visited:
                yield "visited"
                return
            self._visited[id(value)] = value

        if isinstance(value, (int, float, complex, str, bytes, range, slice, np.generic)):
            yield repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, (set, frozenset)):
            yield from sorted("".join(_Describer().describe(item, module)) for item in value)
        elif isinstance(value, (list, tuple, dict)):
            yield f"{len(value)} items"
            for item in list(value.items() if isinstance(value, dict) else value):
                yield from self.describe(item, module)
        elif isinstance(value, FunctionType):
            yield from self._describe_function(value, module)
        elif callable(value):
            yield describe_function(value)
            yield from self.describe(_list_parts_of_callable(value), module)
        else:
            yield type(value).__name__

    def _describe_function(self, function: FunctionType, module: str | None) -> Iterator[str]:
        """Yield the code of a user's function or the name of another's, and what it reads."""
        is_users = module in (None, function.__module__) and not _is_from_library(function)
        if is_users:
            module = function.__module__
            yield from map(_describe_instruction, _list_instructions(function.__code__))
            yield from self.describe((function.__defaults__, function.__kwdefaults__), module)
        else:
            yield function.__qualname__
        # A library's decorator encloses the user's function, and may enclose a cache too.
        for name, value in _find_outer_variables(function, with_globals=is_users).items():
            if is_users or not isinstance(value, MUTABLE_TYPES):
                yield name
                yield from self.describe(value, module)


def _list_parts_of_callable(value: Callable[..., Any]) -> tuple[Any, ...]:
    """Return what defines a partial, a method, a wrapper such as Numba's, or a callable object."""
    if isinstance(value, partial):
        return value.func, value.args, sorted(value.keywords.items())
    if inspect.ismethod(value):
        return (value.__func__,)
    if isinstance(value, np.vectorize):
        return (value.pyfunc,)
    if hasattr(value, "__wrapped__"):
        return (value.__wrapped__,)
    call = inspect.getattr_static(type(value), "__call__")
    return (call,) if inspect.isfunction(call) else ()


def compute_code_digest(function: Callable[..., Any]) -> str:
    """Return a digest of a function's code, the data that it reads, and its module's helpers."""
    text = "\n".join(_Describer().describe(function, module=None))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
