"""Limits, and checks of parameters whose errors say what would be accepted.

Each check takes the parameter's name as users know it, and returns the value in its plain type.
"""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, TypeGuard, TypeVar

import numpy as np

from gpufd._utils.text import suggest

Number = TypeVar("Number", int, float)
Choice = TypeVar("Choice")

MAX_SAMPLES = 2**28  # in one window or one filtered row: kernels count them in 32 bits
MAX_SCALES = 4096
MAX_JOINT_CHANNELS = 512  # the eigensolver's shared memory


class WindowTooShort(ValueError):
    """The parameters would be fine on a longer window."""


def _is_finite_number(value: object) -> TypeGuard[float]:
    """Return whether a value is a real number of any type. True and False are none."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return bool(abs(value) < 1e300)  # type: ignore[operator]


def check_int(name: str, value: object, low: int, high: int = MAX_SAMPLES) -> int:
    """Return a whole number from `low` to `high` as an int. 3.0 counts as whole."""
    if not (_is_finite_number(value) and value == int(value) and low <= value <= high):
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def check_positive(name: str, value: object, high: float = math.inf) -> float:
    """Return a finite number above 0, and at most `high`, as a float."""
    if not (_is_finite_number(value) and 0 < value <= high):
        limit = f" and at most {high:g}" if high < math.inf else ""
        raise ValueError(f"{name} must be a number above 0{limit}, not {value!r}")
    return float(value)


def check_finite(name: str, value: object, max_magnitude: float = math.inf) -> float:
    """Return a finite number of either sign as a float."""
    if not (_is_finite_number(value) and abs(value) <= max_magnitude):
        limit = f" from {-max_magnitude:g} to {max_magnitude:g}" if max_magnitude < math.inf else ""
        raise ValueError(f"{name} must be a number{limit}, not {value!r}")
    return float(value)


def check_choice(name: str, value: Choice, choices: Collection[object]) -> Choice:
    """Return a value that is one of the choices."""
    is_array = getattr(value, "ndim", 0) > 0
    if is_array or value not in list(choices):  # a list, since the value may have no hash
        listed = ", ".join(map(repr, choices))
        rule = f"{name} must be one of {listed}"
        if hint := suggest(value, choices):  # it comes first, since the list may be long
            raise ValueError(f"{value!r} is unknown{hint}: {rule}")
        raise ValueError(f"{rule}, not {value!r}")
    return value


def as_list(value: object) -> list[Any]:
    """Return a collection as a list, and any other value as a list of that one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, (str, bytes, Mapping)):
        return list(value)
    return [value]


def check_texts(name: str, value: object) -> list[str]:
    """Return None, one text or several as a list. A number counts as its text."""
    texts = [] if value is None else as_list(value)
    for text in texts:
        if isinstance(text, bool) or not isinstance(text, (str, numbers.Real)):
            raise ValueError(f"{name} must be text, or a list of texts, not {value!r}")
    return [str(text) for text in texts]


def check_names(name: str, value: object) -> list[str]:
    """Return the names in a list, or in one text with commas between them."""
    texts = check_texts(name, value.split(",") if isinstance(value, str) else value)
    return [text.strip() for text in texts if text.strip()]


def check_sorted_list(
    name: str,
    values: object,
    check: Callable[[Any], Number],
    fewest: int,
    most: int,
    unit: str = "",
) -> tuple[Number, ...]:
    """Return one number or several in ascending order, each checked, and none repeated."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        items = list(values)
    else:
        items = [values]
    if not fewest <= len(items) <= most:
        description = f"{name}, in {unit}" if unit else name
        raise ValueError(f"give {fewest} to {most} {description}, not {len(items)}")
    checked = sorted(map(check, items))
    if len(set(checked)) < len(checked):
        raise ValueError(f"{name} has a repeated value: give each once")
    return tuple(checked)


def check_scales(name: str, values: object, low: int, fewest: int = 2) -> tuple[int, ...]:
    """Return whole scales of at least `low`, in ascending order."""
    check_one = partial(check_int, f"each of {name}", low=low)
    return check_sorted_list(name, values, check_one, fewest, MAX_SCALES)


def check_taus(taus: object) -> tuple[int, ...]:
    """Return the factors of coarse-graining: those listed, or for a number all from 1 to that."""
    if isinstance(taus, Iterable):
        return check_scales("taus", taus, 1, fewest=1)
    return tuple(range(1, check_int("taus", taus, 1, MAX_SCALES) + 1))


def check_window_length(n: int, needed: int, what: str, remedy: str = "") -> None:
    """Raise WindowTooShort if a window of n samples has fewer than `what` needs."""
    if n < needed:
        other_remedy = f" or {remedy}" if remedy else ""
        raise WindowTooShort(
            f"{what} needs at least {needed:,} samples, and the window has {n:,}: "
            f"use a longer window{other_remedy}"
        )


def import_optional(module: str, extra: str) -> ModuleType:
    """Import a module that one of the extras installs, or say which extra that is."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, from gpufd's {extra!r} extra: "
            f'run pip install ".[{extra}]" in the gpufd folder'
        ) from error
