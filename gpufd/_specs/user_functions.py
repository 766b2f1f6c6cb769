"""A user's own measure, given as ("name", function).

Results hold the function's name and a digest of its code, and never the function. So a stored
measure can be read by anyone, and computed only by a call that is given the function again.
"""

import inspect
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from gpufd._estimators import ESTIMATORS, Estimator, get_estimator
from gpufd._specs.code_digest import compute_code_digest, describe_function
from gpufd._utils.checks import as_list
from gpufd._utils.parsing import Spec, is_gpufd_function

NamedFunction = tuple[str, Callable[..., Any]]

FUNCTION_KEY = "callable"  # under which a spec holds the UserFunction. It is never stored
MAX_BATCH_SAMPLES = 2**20

# Recordings are computed in several threads, and nothing says that a user's function allows that.
_one_call_at_a_time = threading.RLock()


def _refuse_to_plan(function: str, code_digest: str) -> NoReturn:
    """Stand in for a declaration. Its parameters are what results store of a user's function."""
    raise ValueError(f"{function} is a user's function, which gpufd has no kernels for")


# What every user's function has in place of an estimator. Results store its name.
USER_ESTIMATOR = Estimator("user_function", _refuse_to_plan, symbol="value")


def get_stored_estimator(name: str) -> Estimator:
    """Return the estimator that a request or a results file names, which may be USER_ESTIMATOR."""
    return USER_ESTIMATOR if name == USER_ESTIMATOR.name else get_estimator(name)


class FunctionFailed(ValueError):
    """A user's function raised an error, or returned something other than a number per window."""


@dataclass(frozen=True)
class UserFunction:
    """A function from a window to a number, under the name that the user gave it."""

    name: str
    function: Callable[..., Any]

    @cached_property
    def takes_batches(self) -> bool:
        """Whether the function has a parameter `axis`."""
        try:
            return "axis" in inspect.signature(self.function).parameters
        except ValueError:  # compiled functions may not tell
            return False

    def measure(self, windows: np.ndarray) -> np.ndarray:
        """Return a value for each row of (n_windows, n), or NaN where that is flat or not finite.

        The function gets copies in float64, which it may change. It never sees the other rows.
        """
        values = np.full(len(windows), np.nan)
        batch_size = max(1, MAX_BATCH_SAMPLES // windows.shape[1])
        for first in range(0, len(windows), batch_size):
            batch = np.asarray(windows[first : first + batch_size], float)
            is_usable = np.isfinite(batch).all(axis=1) & (batch.max(axis=1) > batch.min(axis=1))
            if is_usable.any():
                values[first : first + batch_size][is_usable] = self._apply(batch[is_usable])
        values[np.isinf(values)] = np.nan
        return values

    def _apply(self, windows: np.ndarray) -> np.ndarray:
        """Call the function on all the windows at once, or else on each."""
        with _one_call_at_a_time:
            if self.takes_batches:
                return self._call(len(windows), windows, axis=-1)
            return np.concatenate([self._call(1, window) for window in windows])

    def _call(self, n_windows: int, samples: np.ndarray, **keywords: int) -> np.ndarray:
        """Call the function once, and check that it returns a number for each window."""
        culprit = f"the function {describe_function(self.function)} of the measure {self.name}"
        try:
            result = self.function(samples, **keywords)
            values = np.asarray(result)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            problem = f"raised {error!r} in {place.filename}, line {place.lineno}"
            raise FunctionFailed(f"{culprit} {problem}") from error
        if values.dtype.kind not in "biuf":
            problem = f"returned {type(result).__name__} ({values.dtype})"
            raise FunctionFailed(f"{culprit} {problem}: return a real number for each window")
        if values.size != n_windows:
            problem = f"returned the shape {values.shape} for samples of the shape {samples.shape}"
            remedy = (
                "return one number for each window, and write a separate function for each "
                "further value"
            )
            raise FunctionFailed(f"{culprit} {problem}: {remedy}")
        return values.astype(float).reshape(n_windows)


def _is_named_function(value: object) -> bool:
    """Return whether a value is a pair ("name", function), as users give their own measures."""
    is_pair = isinstance(value, (tuple, list)) and len(value) == 2
    return is_pair and isinstance(value[0], str) and callable(value[1])  # type: ignore[index]


def _make_spec(name: str, function: Callable[..., Any]) -> Spec:
    """Return the spec of a user's measure, and refuse a name that is taken."""
    if name.lower() in (*ESTIMATORS, USER_ESTIMATOR.name):
        raise ValueError(
            f"{name} is the name of one of gpufd's estimators: give your function another, such "
            f"as my_{name}"
        )
    return {
        "name": USER_ESTIMATOR.name,
        "label": name,
        "function": describe_function(function),
        "code_digest": compute_code_digest(function),
        FUNCTION_KEY: UserFunction(name, function),
    }


def list_specs(estimators: Any) -> list[Any]:
    """Return one estimator or several as a list, with a spec in place of each ("name", function).

    A pair such as ("katz", gpufd.higuchi) is two of gpufd's estimators, and no measure.
    """
    if _is_named_function(estimators):
        name, function = estimators
        names_an_estimator = name.partition(":")[0].partition(",")[0].strip().lower() in ESTIMATORS
        if not (names_an_estimator and is_gpufd_function(function)):
            estimators = [estimators]
    return [_make_spec(*item) if _is_named_function(item) else item for item in as_list(estimators)]
