"""An estimator is declared as a function from a window's length and its parameters to a Plan.

Its Python function, its place on the command line and its metadata in results all follow from that.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gpufd._engine.measuring import EstimatorPlan
from gpufd._utils.checks import (
    MAX_JOINT_CHANNELS,
    MAX_SAMPLES,
    check_choice,
    check_int,
    check_window_length,
)
from gpufd._utils.parsing import function_name

ESTIMATORS: dict[str, "Estimator"] = {}

# A declaration gets those of these that it names: the window's length, its channels, its length
# before coarse-graining, and the factor of that. Its other parameters are users', and are stored.
WINDOW_FACTS = "n", "channels", "whole_n", "tau"


@dataclass(frozen=True, eq=False)
class Estimator:
    name: str
    declaration: Callable[..., EstimatorPlan]
    symbol: str  # of its values, for a figure's axis
    curve: str = ""  # what its line is fitted to, for a figure's axis
    scale: str = "scale (samples)"  # what that curve runs over
    # The axes of one multivariate window's values.
    axes: tuple[str, ...] = ()
    seconds: tuple[float, float] = (8, 4)  # the command line's window and step
    longest: int = MAX_SAMPLES  # window
    revision: int = 0  # raise it when values are corrected, and a rerun replaces the stored ones
    # Parameters that earlier releases lacked. At its default one is not stored, so that a rerun
    # finds the settings of their results unchanged.
    added: tuple[str, ...] = ()
    # Makes the function's result of the plan, the array of its quantities, the place in each of the
    # estimator's own axis, and a function that labels values with that axis or `without` it.
    record: Callable[..., Any] | None = None

    @cached_property
    def signature(self) -> inspect.Signature:
        """Of the parameters that users give."""
        parameters = inspect.signature(self.declaration).parameters.values()
        return inspect.Signature([each for each in parameters if each.name not in WINDOW_FACTS])

    @cached_property
    def needs_rate(self) -> bool:
        """Its parameter `rate` is then filled in wherever the rate is known."""
        return "rate" in self.signature.parameters

    def bind(self, args: tuple[Any, ...], keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter by name, with the defaults filled in."""
        known = self.signature.parameters
        other = {"scales": "lags", "lags": "scales"}  # either word will do
        keywords = {
            other[key] if key not in known and other.get(key) in known else key: value
            for key, value in keywords.items()
        }
        try:
            bound = self.signature.bind(*args, **keywords)
        except TypeError as error:
            raise TypeError(f"{self.name} {error}; it takes {', '.join(known)}") from None
        bound.apply_defaults()
        return dict(bound.arguments)

    def plan(
        self,
        n: int,
        channels: int,
        args: tuple[Any, ...],
        keywords: Mapping[str, Any],
        tau: int = 1,
    ) -> EstimatorPlan:
        frozen = (
            tuple(zip(keywords, map(make_hashable, keywords.values()), strict=True))
            if keywords
            else ()
        )
        return _plan(self, n, channels, tuple(map(make_hashable, args)), frozen, tau)


def make_hashable(value: Any) -> Any:
    if isinstance(value, (int, str)):
        return value
    if isinstance(value, Mapping):
        return make_hashable(value.items())
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    return tuple(map(make_hashable, value)) if isinstance(value, Iterable) else value


@lru_cache(maxsize=512)
def _plan(
    estimator: Estimator, n: int, channels: int, args: Any, keywords: Any, tau: int
) -> EstimatorPlan:
    parameters = estimator.bind(args, dict(keywords))
    try:
        if n > estimator.longest:
            raise ValueError(
                f"a window may have up to {estimator.longest:,} samples, and this has {n:,}: "
                "use a shorter window"
            )
        check_int("the number of channels", channels, 1, MAX_JOINT_CHANNELS)
        check_window_length(n // check_int("tau", tau, 1), 3, "any estimate")
        taken = inspect.signature(estimator.declaration).parameters
        facts = dict(zip(WINDOW_FACTS, (n // tau, channels, n, tau), strict=True))
        parameters |= {name: value for name, value in facts.items() if name in taken}
        return replace(estimator.declaration(**parameters), tau=tau)
    except ValueError as error:
        where = f"{estimator.name} at tau={tau}" if tau != 1 else estimator.name
        raise type(error)(f"{where}: {error}") from None


def declare(
    symbol: str, curve: str = "", **traits: Any
) -> Callable[[Callable[..., EstimatorPlan]], Estimator]:
    def register(declaration: Callable[..., EstimatorPlan]) -> Estimator:
        name = declaration.__name__
        ESTIMATORS[name] = Estimator(name, declaration, symbol, curve, **traits)
        return ESTIMATORS[name]

    return register


def get_estimator(estimator: str | Callable[..., Any]) -> Estimator:
    """By name, or by its public function."""
    name = function_name(estimator).lower()
    return ESTIMATORS[check_choice("estimator", name, ESTIMATORS)]
