"""Estimators and preprocessing steps as they are written: name:key=value,key=value."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpufd._checks import MOST_SAMPLES, WindowTooShort, one_of, positive, whole
from gpufd._estimators import Estimator, look_up
from gpufd._estimators.engine import Plan
from gpufd._estimators.functions import coarse_scales
from gpufd._preprocessing.chain import STEPS
from gpufd._preprocessing.step import Step
from gpufd._results import series_names
from gpufd._statistics.line import Line

Spec = str | Mapping[str, Any]  # a mapping has the name under "name"
Length = float | str  # seconds, "2048samples", or "all"

MOST_OUTPUTS = 1024
TRIAL_WINDOW = 2**16  # parameters are tried on this, before any recording is opened
WORDS = {"true": True, "false": False, "none": None}


def _value(text: str) -> Any:
    text = text.strip()
    if "/" in text or text.startswith(("[", "(")):
        return [_value(item) for item in re.split("[,/]", text.strip("[]()")) if item.strip()]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return WORDS.get(text.lower(), text)


def _parse(spec: Spec) -> tuple[str, dict[str, Any]]:
    if isinstance(spec, Mapping):
        return str(spec.get("name")), {key: value for key, value in spec.items() if key != "name"}
    name, _, rest = str(getattr(spec, "__name__", spec)).partition(":")
    options: dict[str, Any] = {}
    for option in filter(str.strip, re.split(r",(?![^\[(]*[\])])", rest)):
        key, equals, value = map(str.strip, option.partition("="))
        if not equals or key in options:
            raise ValueError(
                f"cannot read {option!r} in {spec!r}: give each option once, as in "
                "higuchi:kmax=42,window=4 or dfa:scales=16/32/64"
            )
        options[key] = value if key == "label" else _value(value)
    return name.strip(), options


def _plain(value: Any) -> Any:
    """As JSON would give it back, so that settings compare equal however they were written."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, (list, tuple, range)):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _length(name: str, value: Any) -> Length:
    if isinstance(value, str):
        if found := re.fullmatch(r"(\d{1,12}) ?samples", value):
            return f"{whole(name, int(found[1]), 1)}samples"
        if value == "all":
            return value
        value = _value(value)
    try:
        return _plain(positive(name, value, 1e9))
    except ValueError:
        raise ValueError(
            f"{name} must be seconds, as in 8, or 2048samples, or all; not {value!r}"
        ) from None


def _samples(length: Length, rate: float, longest: int) -> int:
    if isinstance(length, str):
        return longest if length == "all" else int(length.removesuffix("samples"))
    return round(length * rate)


@dataclass(frozen=True)
class Request:
    """One estimator with its settings: one group of each recording in the results."""

    label: str
    name: str
    parameters: dict[str, Any]
    window: Length
    step: Length
    tau: int | list[int]  # a list gives the values an axis of scales
    fits_line: bool

    @property
    def estimator(self) -> Estimator:
        return look_up(self.name)

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Of its groups in the results."""
        given = {"estimator": self.name} | self.parameters | {"tau": self.tau}
        return {k: v if type(v) in (int, float, str) else json.dumps(v) for k, v in given.items()}

    def lengths(self, rate: float, longest: int) -> tuple[int, int]:
        """The window and step in samples, where `longest` is the longest unbroken stretch."""
        return _samples(self.window, rate, longest), _samples(self.step, rate, longest)

    def plans(self, rate: float, longest: int, channels: int) -> list[Plan]:
        """One for each tau."""
        n, step = self.lengths(rate, longest)
        taus = self.tau if isinstance(self.tau, list) else [self.tau]
        channels = channels if self.estimator.axes else 1
        try:
            plans = [self.estimator.plan(n, channels, (), self.parameters, tau) for tau in taus]
            if step < 1:
                raise WindowTooShort(f"{self.label}: the step is under one sample: lengthen it")
        except ValueError as error:
            raise type(error)(f"at {rate:g} Hz, {error}") from None
        return plans

    def describe(self) -> dict[str, Any]:
        lengths = {"window": self.window, "step": self.step}
        return {"estimator": self.name, **self.parameters, **lengths, "tau": self.tau}


def request(spec: Spec, window: Any = None, step: Any = None) -> Request:
    """The window and step are the run's, which the estimator's own replace."""
    name, options = _parse(spec)
    estimator = look_up(name)
    label = options.pop("label", name)
    if not (isinstance(label, str) and re.fullmatch(r"\w[\w.+-]{0,99}", label, re.A)):
        raise ValueError(f"label must be up to 100 letters, digits and _.+-, not {label!r}")
    window, step = options.pop("window", window), options.pop("step", step)
    if window is None:
        window, step = estimator.seconds[0], estimator.seconds[1] if step is None else step
    lengths = _length("window", window), _length("step", window if step is None else step)

    tau: int | list[int]
    if "taus" in options and "tau" not in options:
        tau = list(coarse_scales(options.pop("taus")))
    else:
        tau = whole("tau", options.pop("tau", 1), 1)
    try:
        parameters = {key: _plain(value) for key, value in estimator.bind((), options).items()}
    except TypeError as error:
        raise ValueError(f"{error}, window, step, label, and tau or taus") from None
    try:
        plan = estimator.plan(TRIAL_WINDOW, 1, (), parameters)
    except WindowTooShort:
        plan = estimator.plan(MOST_SAMPLES, 1, (), parameters)
    return Request(label, name, parameters, *lengths, tau, isinstance(plan.estimate, Line))


def labelled(specs: Sequence[Spec], window: Any = None, step: Any = None) -> list[Request]:
    requests = [request(spec, window, step) for spec in specs]
    if sum(np.size(each.tau) for each in requests) > MOST_OUTPUTS:
        raise ValueError(f"a run takes up to {MOST_OUTPUTS} estimators and scales: split it")
    names = (
        name for each in requests for name in {each.label, *series_names(each.label, each.tau)}
    )
    for label, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"two estimators are labelled {label}: add label=NAME to one")
    return requests


def step(spec: Spec) -> Step:
    name, options = _parse(spec)
    if name == "coarse_grain":
        raise ValueError("coarse-graining is an option of each estimator: use -e higuchi:tau=3")
    kind: Any = STEPS[one_of("a preprocessing step", name, STEPS)]
    for key in options:
        one_of(f"an option of {name}", key, [field.name for field in dataclasses.fields(kind)])
    return kind(**{key: _plain(value) for key, value in options.items()})


def split_steps(text: str) -> list[str]:
    """A chain in one word: "bandpass:low=1,high=40,ica" has two steps."""
    return [each for each in re.split(r"[,+]\s*(?=[a-z_]+\s*(?:[:,+]|$))", text) if each.strip()]
