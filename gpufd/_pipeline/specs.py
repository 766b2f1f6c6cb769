"""Estimators and preprocessing steps as they are written: name:key=value,key=value."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpufd._checks import WindowTooShort, one_of, positive, whole
from gpufd._estimators import ESTIMATORS, Estimator, look_up
from gpufd._estimators.engine import OwnAxis, Plan
from gpufd._estimators.functions import coarse_scales
from gpufd._preprocessing.chain import STEPS
from gpufd._preprocessing.filters import Bandpass
from gpufd._preprocessing.step import Step
from gpufd._results.series import places
from gpufd._statistics.line import Line

Spec = str | Mapping[str, Any]  # a mapping has the name under "name"
Length = float | str  # seconds, "2048samples", or "all"

MOST_OUTPUTS = 1024
TRIAL_WINDOW = 2**16  # parameters are tried on this, before any recording is opened
SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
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


def _name(spec: Spec) -> str:
    given = spec.get("name") if isinstance(spec, Mapping) else getattr(spec, "__name__", spec)
    return str(given).partition(":")[0].strip().lower()


def _options(spec: Spec, in_order: Sequence[str]) -> dict[str, Any]:
    """Values without a key, as in notch:50 or bandpass:1-40, fill the first parameters."""
    if isinstance(spec, Mapping):
        return {key: value for key, value in spec.items() if key != "name"}
    rest = re.sub(r"^(\s*[\d.]+)-(?=[\d.])", r"\1,", str(spec).partition(":")[2])
    options: dict[str, Any] = {}
    for place, option in enumerate(filter(str.strip, re.split(r",(?![^\[(]*[\])])", rest))):
        key, equals, value = map(str.strip, option.partition("="))
        if not equals and list(options) == list(in_order[:place]) and place < len(in_order):
            key, value = in_order[place], key
        elif not equals or key in options:
            raise ValueError(
                f"cannot read {option!r} in {spec!r}: give each option once, as in "
                "higuchi:kmax=42,window=4 or dfa:scales=16/32/64"
            )
        options[key] = value if key == "label" else _value(value)
    return options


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
        found = re.fullmatch(rf"(\d*\.?\d+) ?({'|'.join(SECONDS)})", value.strip().lower())
        value = round(float(found[1]) * SECONDS[found[2]], 9) if found else _value(value)
    try:
        return _plain(positive(name, value, 1e9))
    except ValueError:
        raise ValueError(
            f"{name} must be seconds, as in 8 or 8s, or 2min, 2048samples or all; not {value!r}"
        ) from None


def _samples(length: Length, rate: float, longest: int) -> int:
    if isinstance(length, str):
        return longest if length == "all" else int(length.removesuffix("samples"))
    return round(length * rate)


class Outline(NamedTuple):
    """What an estimator's plans have in common, for windows of any length."""

    fits_line: bool
    axis: OwnAxis | None
    quantities: tuple[str, ...]
    depends_on: str


@dataclass(frozen=True)
class Request:
    """One estimator with its settings: one group of each recording in the results."""

    label: str
    name: str
    parameters: dict[str, Any]
    window: Length
    step: Length
    tau: int | list[int]  # a list gives the values an axis of scales
    outline: Outline
    band: Bandpass | None = None

    @property
    def estimator(self) -> Estimator:
        return look_up(self.name)

    @property
    def _edges(self) -> dict[str, Any]:
        return {"band": _plain(self.band.passes)} if self.band else {}

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Of its groups in the results."""
        given = {"estimator": self.name} | self.parameters | {"tau": self.tau} | self._edges
        given |= {"depends_on": self.outline.depends_on} if self.outline.depends_on else {}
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
            if self.band:
                self.band.margin(rate)  # refuses one that the rate cannot hold
            if step < 1:
                raise WindowTooShort(f"{self.label}: the step is under one sample: lengthen it")
        except ValueError as error:
            raise type(error)(f"at {rate:g} Hz, {error}") from None
        return plans

    def describe(self) -> dict[str, Any]:
        lengths = {"window": self.window, "step": self.step}
        shape = {"axis": self.outline.axis, "quantities": self.outline.quantities}
        own = self._edges | {key: _plain(value) for key, value in shape.items() if value}
        return {"estimator": self.name, **self.parameters, **lengths, "tau": self.tau, **own}


def request(spec: Spec, window: Any = None, step: Any = None) -> Request:
    """The window and step are the run's, which the estimator's own replace."""
    estimator = look_up(name := _name(spec))
    options = _options(spec, list(estimator.signature.parameters))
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
        plan = estimator.plan(estimator.longest, 1, (), parameters)
    outline = Outline(isinstance(plan.estimate, Line), plan.axis, plan.quantities, plan.depends_on)
    return Request(label, name, parameters, *lengths, tau, outline)


def described(label: str, description: Mapping[str, Any]) -> Request:
    """The request that gave this description."""
    own = {key: value for key, value in description.items() if key not in Outline._fields}
    band, name, tau = own.pop("band", None), own.pop("estimator"), own.pop("tau")
    found = request({"name": name, **own, "taus" if isinstance(tau, list) else "tau": tau})
    return dataclasses.replace(found, label=label, band=band and Bandpass(*band))


def labelled(
    specs: Sequence[Spec],
    window: Any = None,
    step: Any = None,
    bands: Mapping[str, Bandpass] | None = None,
) -> list[Request]:
    between = rf",\s*(?=(?:{'|'.join(ESTIMATORS)})\s*(?:[:,]|$))"
    requests = [request(each, window, step) for spec in specs for each in _split(spec, between)]
    if bands:
        requests = [
            dataclasses.replace(each, label=f"{each.label}_{name}", band=band)
            for each in requests
            for name, band in bands.items()
        ]
    return distinct(requests)


def _split(spec: Spec, between: str) -> list[Spec]:
    if not isinstance(spec, str):
        return [spec]
    return [each for each in re.split(between, spec, flags=re.I) if each.strip()] or [spec]


def distinct(requests: list[Request]) -> list[Request]:
    if sum(np.size(each.tau) for each in requests) > MOST_OUTPUTS:
        raise ValueError(f"a run takes up to {MOST_OUTPUTS} estimators and scales: split it")
    names = (
        name for each in requests for name in {each.label, *places(each.label, each.describe())}
    )
    for label, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"two estimators are labelled {label}: add label=NAME to one")
    return requests


def _step(spec: Spec) -> Step:
    if (name := _name(spec)) == "coarse_grain":
        raise ValueError("coarse-graining is an option of each estimator: use -e higuchi:tau=3")
    kind: Any = STEPS[one_of("a preprocessing step", name, STEPS)]
    options = _options(spec, known := [field.name for field in dataclasses.fields(kind)])
    for key in options:
        one_of(f"an option of {name}", key, known)
    return kind(**{key: _plain(value) for key, value in options.items()})


def steps(specs: Sequence[Spec]) -> list[Step]:
    """One word may hold several: "bandpass:low=1,high=40,ica" has two."""
    between = r"[,+]\s*(?=[a-z_]+\s*(?:[:,+]|$))"
    return [_step(e) for spec in specs for e in _split(spec, between) if e not in ("none", "")]
