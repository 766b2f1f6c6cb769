"""Estimators and preprocessing steps as they are written: name:key=value,key=value."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpufd._checks import MOST_SAMPLES, WindowTooShort, one_of, positive, whole
from gpufd._estimators import Estimator, look_up
from gpufd._estimators.engine import Plan
from gpufd._estimators.functions import coarse_scales
from gpufd._preprocessing.chain import STEPS
from gpufd._preprocessing.step import Step
from gpufd._statistics.line import Line

Spec = str | Mapping[str, Any]  # a mapping has the name under "name"
Length = float | str  # seconds, "2048samples", or "all"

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
    tau: int
    fits_line: bool

    @property
    def estimator(self) -> Estimator:
        return look_up(self.name)

    def lengths(self, rate: float, longest: int) -> tuple[int, int]:
        """The window and step in samples, where `longest` is the longest unbroken stretch."""
        return _samples(self.window, rate, longest), _samples(self.step, rate, longest)

    def plan(self, rate: float, longest: int, channels: int) -> Plan:
        n, step = self.lengths(rate, longest)
        try:
            plan = self.estimator.plan(
                n, channels if self.estimator.axes else 1, (), self.parameters, self.tau
            )
            if step < 1:
                raise WindowTooShort(
                    f"{self.label}: the step is under one sample: use a longer step"
                )
        except ValueError as error:
            raise type(error)(f"at {rate:g} Hz, {error}") from None
        return plan

    def describe(self) -> dict[str, Any]:
        return {
            "estimator": self.name,
            **self.parameters,
            "window": self.window,
            "step": self.step,
            "tau": self.tau,
        }


def requests(spec: Spec, window: Any, step: Any) -> list[Request]:
    """One, or one for each of `taus`. The window and step are the run's, and may be None."""
    name, options = _parse(spec)
    estimator = look_up(name)
    label = options.pop("label", name)
    if not (isinstance(label, str) and re.fullmatch(r"\w[\w.+-]{0,99}", label, re.A)):
        raise ValueError(f"label must be up to 100 letters, digits and _.+-, not {label!r}")
    window, step = options.pop("window", window), options.pop("step", step)
    if window is None:
        window, step = estimator.seconds[0], estimator.seconds[1] if step is None else step
    lengths = _length("window", window), _length("step", window if step is None else step)

    if "taus" in options and "tau" not in options:
        taus = {f"{label}_tau{tau}": tau for tau in coarse_scales(options.pop("taus"))}
    else:
        taus = {label: whole("tau", options.pop("tau", 1), 1)}
    try:
        parameters = {key: _plain(value) for key, value in estimator.bind((), options).items()}
    except TypeError as error:
        raise ValueError(f"{error}, window, step, label, and tau or taus") from None
    try:
        plan = estimator.plan(TRIAL_WINDOW, 1, (), parameters)
    except WindowTooShort:
        plan = estimator.plan(MOST_SAMPLES, 1, (), parameters)
    fits_line = isinstance(plan.estimate, Line)
    return [
        Request(label, name, parameters, *lengths, tau, fits_line) for label, tau in taus.items()
    ]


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
