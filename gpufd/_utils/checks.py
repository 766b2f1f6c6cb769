"""Limits, and checks of parameters whose errors say what would be accepted."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

Number = TypeVar("Number", int, float)

MAX_SAMPLES = 2**28  # in one window or one filtered row: kernels count them in 32 bits
MAX_SCALES = 4096
MAX_JOINT_CHANNELS = 512  # the eigensolver's shared memory


class WindowTooShort(ValueError):
    """The parameters would be fine on a longer window."""


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and abs(value) < 1e300


def check_int(name: str, value: Any, low: int, high: int = MAX_SAMPLES) -> int:
    if not (_is_number(value) and value == int(value) and low <= value <= high):
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def check_positive(name: str, value: Any, high: float = math.inf) -> float:
    if not (_is_number(value) and 0 < value <= high):
        limit = f" and at most {high:g}" if high < math.inf else ""
        raise ValueError(f"{name} must be a number above 0{limit}, not {value!r}")
    return float(value)


def check_finite(name: str, value: Any, reach: float = math.inf) -> float:
    if not (_is_number(value) and abs(value) <= reach):
        limit = f" from {-reach:g} to {reach:g}" if reach < math.inf else ""
        raise ValueError(f"{name} must be a number{limit}, not {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    is_array = getattr(value, "ndim", 0) > 0
    if is_array or value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def as_list(value: Any) -> list[Any]:
    """Return a collection as a list, and any other value as a list of that one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    is_several = isinstance(value, Iterable) and not isinstance(value, (str, bytes, Mapping))
    return list(value) if is_several else [value]


def check_texts(name: str, value: Any) -> list[str]:
    """Return None, one text or several as a list. A number counts as its text."""
    texts = [] if value is None else as_list(value)
    for text in texts:
        if isinstance(text, bool) or not isinstance(text, (str, numbers.Real)):
            raise ValueError(f"{name} must be text, or a list of texts, not {value!r}")
    return [str(text) for text in texts]


def check_names(name: str, value: Any) -> list[str]:
    """Return the names in a list, or in one text with commas between them."""
    texts = check_texts(name, value.split(",") if isinstance(value, str) else value)
    return [text.strip() for text in texts if text.strip()]


def check_sorted_list(
    name: str,
    values: Any,
    check: Callable[[Any], Number],
    fewest: int,
    most: int,
    unit: str = "",
) -> tuple[Number, ...]:
    """A list that a user gave, with each value checked and none repeated."""
    listed = isinstance(values, Iterable) and not isinstance(values, str)
    values = tuple(values) if listed else (values,)
    if not fewest <= len(values) <= most:
        what = f"{name}, in {unit}" if unit else name
        raise ValueError(f"give {fewest} to {most} {what}, not {len(values)}")
    checked = sorted(map(check, values))
    if len(set(checked)) < len(checked):
        raise ValueError(f"{name} has a repeated value: give each once")
    return tuple(checked)


def check_scales(name: str, values: Any, low: int, fewest: int = 2) -> tuple[int, ...]:
    """Explicit scales, sorted."""
    check = partial(check_int, f"each of {name}", low=low)
    return check_sorted_list(name, values, check, fewest, MAX_SCALES)


def check_taus(taus: Any) -> tuple[int, ...]:
    if isinstance(taus, Iterable):
        return check_scales("taus", taus, 1, fewest=1)
    return tuple(range(1, check_int("taus", taus, 1, MAX_SCALES) + 1))


def check_window_length(n: int, needed: int, what: str, remedy: str = "") -> None:
    if n < needed:
        raise WindowTooShort(
            f"{what} needs at least {needed:,} samples, and the window has {n:,}: "
            f"use a longer window{remedy and ' or ' + remedy}"
        )


def import_optional(module: str, extra: str) -> ModuleType:
    """Import a module that one of the extras installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, from gpufd's {extra!r} extra: "
            f'run pip install ".[{extra}]" in the gpufd folder'
        ) from error
