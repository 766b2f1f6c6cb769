"""The table of estimators.

An estimator is declared as a function from a window's length and its parameters to a plan. Its
Python function, its place on the command line and its metadata in results all follow from that.
"""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gpufd._engine.plan import EstimatorPlan
from gpufd._utils.checks import (
    MAX_JOINT_CHANNELS,
    MAX_SAMPLES,
    check_choice,
    check_int,
    check_window_length,
)
from gpufd._utils.parsing import function_name
from gpufd._utils.peer_names import find_equivalent_estimators, find_equivalent_parameters
from gpufd._utils.text import suggest

Declaration = Callable[..., EstimatorPlan]

ESTIMATORS: dict[str, "Estimator"] = {}

# A declaration gets those of these that it names: the window's length, its channels, its length
# before coarse-graining, and the factor of that. Its other parameters are users', and are stored.
WINDOW_PARAMETERS = ("n", "channels", "whole_n", "tau")

# What any estimator takes, in Python or on the command line, besides its own parameters.
COMMON_OPTIONS = ("window", "step", "axis", "backend", "label", "tau", "taus")

# Users may give either word to an estimator that takes the other.
SYNONYMS = {"scales": "lags", "lags": "scales"}


@dataclass(frozen=True, eq=False)
class Estimator:
    """A declaration, with what the rest of gpufd needs to know about it."""

    name: str
    declaration: Declaration
    symbol: str  # of its values, for a figure's axis
    curve: str = ""  # what its line is fitted to, for a figure's axis
    scale: str = "scale (samples)"  # what that curve runs over
    axes: tuple[str, ...] = ()  # of one multivariate window's values
    seconds: tuple[float, float] = (8, 4)  # the command line's window and step
    longest: int = MAX_SAMPLES  # the most samples in a window
    revision: int = 0  # raise it when values are corrected, and a rerun replaces the stored ones
    # Parameters that earlier releases lacked. One that has its default is not stored, so that a
    # rerun finds the settings of their results unchanged.
    added: tuple[str, ...] = ()
    # Builds the function's result, where that is more than an array of values. It is given the
    # plan, the table of quantities, the position of the plan's extra axis in each quantity, and a
    # function that labels values with that axis, unless told `has_extra_axis=False`.
    record: Callable[..., Any] | None = None

    @cached_property
    def signature(self) -> inspect.Signature:
        """The signature of the parameters that users give."""
        parameters = inspect.signature(self.declaration).parameters.values()
        return inspect.Signature(
            [parameter for parameter in parameters if parameter.name not in WINDOW_PARAMETERS]
        )

    @cached_property
    def needs_rate(self) -> bool:
        """Whether it has a parameter `rate`, which is filled in wherever the rate is known."""
        return "rate" in self.signature.parameters

    def bind(self, args: tuple[Any, ...], keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Return all of a user's parameters by name, with the defaults filled in.

        Either of the SYNONYMS is accepted. Parameters that do not fit the signature raise
        TypeError.
        """
        accepted = self.signature.parameters
        renamed = {}
        for name, value in keywords.items():
            if name not in accepted and SYNONYMS.get(name) in accepted:
                renamed[SYNONYMS[name]] = value
            else:
                renamed[name] = value
        try:
            bound = self.signature.bind(*args, **renamed)
        except TypeError as error:
            hints = "".join(map(self._hint_at_parameter, renamed))
            problem = f"{self.name} {error}{hints}"
            raise TypeError(f"{problem}; it takes {', '.join(accepted)}") from None
        bound.apply_defaults()
        return dict(bound.arguments)

    def _hint_at_parameter(self, name: str) -> str:
        """Return a clause with gpufd's name for a parameter that is misspelt or another library's.

        It is empty if the name is right, or is like none.
        """
        accepted = self.signature.parameters
        if name in accepted:
            return ""
        if equivalents := find_equivalent_parameters(name, [*accepted, "rate"]):
            return f"; gpufd calls {name} {' and '.join(map(repr, equivalents))}"
        return suggest(name, {*accepted, *COMMON_OPTIONS} - {name})

    def plan(
        self,
        n: int,
        channels: int,
        args: tuple[Any, ...],
        keywords: Mapping[str, Any],
        tau: int = 1,
    ) -> EstimatorPlan:
        """Return the plan for windows of `n` samples before coarse-graining. Plans are cached."""
        hashable_args = tuple(map(make_hashable, args))
        hashable_keywords = tuple([(key, make_hashable(value)) for key, value in keywords.items()])
        return _make_plan(self, n, channels, hashable_args, hashable_keywords, tau)


def make_hashable(value: object) -> Hashable:
    """Return a value with all of its arrays, mappings and other collections turned into tuples."""
    if isinstance(value, (int, str)):
        return value
    if isinstance(value, Mapping):
        return make_hashable(value.items())
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    return tuple(map(make_hashable, value)) if isinstance(value, Iterable) else value


@lru_cache(maxsize=512)
def _make_plan(
    estimator: Estimator,
    n: int,
    channels: int,
    args: tuple[Hashable, ...],
    keywords: tuple[tuple[str, Hashable], ...],
    tau: int,
) -> EstimatorPlan:
    """Check the window, and call the declaration. A ValueError gains the estimator's name."""
    parameters = estimator.bind(args, dict(keywords))
    try:
        if n > estimator.longest:
            raise ValueError(
                f"a window may have up to {estimator.longest:,} samples, and this has {n:,}: "
                "use a shorter window"
            )
        check_int("the number of channels", channels, 1, MAX_JOINT_CHANNELS)
        check_window_length(n // check_int("tau", tau, 1), 3, "any estimate")
        declared = inspect.signature(estimator.declaration).parameters
        for name, value in zip(WINDOW_PARAMETERS, (n // tau, channels, n, tau), strict=True):
            if name in declared:
                parameters[name] = value
        return replace(estimator.declaration(**parameters), tau=tau)
    except ValueError as error:
        where = f"{estimator.name} at tau={tau}" if tau != 1 else estimator.name
        raise type(error)(f"{where}: {error}") from None


def declare(symbol: str, curve: str = "", **traits: Any) -> Callable[[Declaration], Estimator]:
    """Return a decorator that registers a declaration. The arguments are fields of Estimator."""

    def register(declaration: Declaration) -> Estimator:
        """Register the declaration under its function's name, and return its Estimator."""
        name = declaration.__name__
        ESTIMATORS[name] = Estimator(name, declaration, symbol, curve, **traits)
        return ESTIMATORS[name]

    return register


def get_estimator(estimator: str | Callable[..., object]) -> Estimator:
    """Return an estimator, given its name or its public function."""
    name = function_name(estimator).lower()
    if name not in ESTIMATORS and (equivalents := find_equivalent_estimators(name)):
        raise ValueError(f"there is no estimator {name!r}: use {' or '.join(equivalents)}")
    return ESTIMATORS[check_choice("estimator", name, ESTIMATORS)]
