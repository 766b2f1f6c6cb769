"""The estimators and preprocessing steps that a command asks for."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpufd._engine.line_fit import Line
from gpufd._engine.measuring import EstimatorPlan, ExtraAxis
from gpufd._estimators import ESTIMATORS, Estimator, get_estimator
from gpufd._preprocessing.chain import STEPS
from gpufd._preprocessing.filters import Bandpass
from gpufd._preprocessing.step import Step
from gpufd._specs.revisions import current_revision
from gpufd._specs.series import series_places
from gpufd._utils.checks import WindowTooShort, check_choice, check_int, check_positive, check_taus
from gpufd._utils.parsing import (
    Length,
    Spec,
    length_to_samples,
    parse_length,
    parse_name,
    parse_options,
    split_before_names,
    split_spec,
    to_json_value,
)

MAX_OUTPUTS = 1024
TRIAL_WINDOW, TRIAL_RATE = (
    2**16,
    2**15,
)  # parameters are tried on these, before any recording is opened


class Outline(NamedTuple):
    """What an estimator's plans have in common, for windows of any length."""

    fits_line: bool
    axis: ExtraAxis | None
    quantities: tuple[str, ...]
    depends_on: str
    seeks_region: bool = False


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
        return get_estimator(self.name)

    @property
    def _edges(self) -> dict[str, Any]:
        return {"band": to_json_value(self.band.passes)} if self.band else {}

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Of its groups in the results."""
        given = {"estimator": self.name} | self.parameters | {"tau": self.tau} | self._edges
        given |= {"depends_on": self.outline.depends_on} if self.outline.depends_on else {}
        return {k: v if type(v) in (int, float, str) else json.dumps(v) for k, v in given.items()}

    def revision(self, has_pauses: bool) -> int:
        """Stored values of a lower one are wrong or incomplete, and a rerun replaces them."""
        return current_revision(self.describe(), has_pauses)

    def lengths(self, rate: float, longest: int) -> tuple[int, int]:
        """The window and step in samples, where `longest` is the longest unbroken stretch."""
        return length_to_samples(self.window, rate, longest), length_to_samples(
            self.step, rate, longest
        )

    def plans(self, rate: float, longest: int, channels: int) -> list[EstimatorPlan]:
        """One for each tau."""
        n, step = self.lengths(rate, longest)
        taus = self.tau if isinstance(self.tau, list) else [self.tau]
        channels = channels if self.estimator.axes else 1
        try:
            plans = [
                self.estimator.plan(
                    n, channels, (), parameters_at_rate(self.parameters, rate, tau), tau
                )
                for tau in taus
            ]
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
        own = self._edges | {key: to_json_value(value) for key, value in shape.items() if value}
        return {"estimator": self.name, **self.parameters, **lengths, "tau": self.tau, **own}


def parameters_at_rate(parameters: dict[str, Any], rate: float, tau: int = 1) -> dict[str, Any]:
    """With the rate for an estimator that needs it, and in samples any scales such as 2s."""
    own = dict(parameters)
    if "rate" in own:
        if own["rate"] is not None and abs(check_positive("rate", own["rate"]) / rate - 1) > 1e-3:
            raise ValueError(
                f"the estimator's rate={own['rate']} is not the signal's: leave it out"
            )
        own["rate"] = rate
    if isinstance(scales := own.get("scales"), list):
        own["scales"] = [
            length_to_samples(parse_length("each scale", each), rate / tau, 0)
            if isinstance(each, str)
            else each
            for each in scales
        ]
    return own


def parse_request(spec: Spec, window: Any = None, step: Any = None) -> Request:
    """The window and step are the run's, which the estimator's own replace."""
    estimator = get_estimator(name := parse_name(spec))
    options = parse_options(spec, list(estimator.signature.parameters))
    label = options.pop("label", name)
    if not (isinstance(label, str) and re.fullmatch(r"\w[\w.+-]{0,99}", label, re.A)):
        raise ValueError(f"label must be up to 100 letters, digits and _.+-, not {label!r}")
    window, step = options.pop("window", window), options.pop("step", step)
    if window is None:
        window, step = estimator.seconds[0], estimator.seconds[1] if step is None else step
    lengths = parse_length("window", window), parse_length("step", window if step is None else step)

    tau: int | list[int]
    if "taus" in options and "tau" not in options:
        tau = list(check_taus(options.pop("taus")))
    else:
        tau = check_int("tau", options.pop("tau", 1), 1)
    try:
        parameters = {
            key: to_json_value(value) for key, value in estimator.bind((), options).items()
        }
    except TypeError as error:
        raise ValueError(f"{error}, window, step, label, and tau or taus") from None
    for key in estimator.added:
        if parameters[key] == estimator.signature.parameters[key].default:
            del parameters[key]
    trial = parameters_at_rate(parameters, parameters.get("rate") or TRIAL_RATE)
    try:
        plan = estimator.plan(TRIAL_WINDOW, 1, (), trial)
    except WindowTooShort:
        plan = estimator.plan(estimator.longest, 1, (), trial)
    fits_line = isinstance(plan.estimate, Line)
    outline = Outline(fits_line, plan.axis, plan.quantities, plan.depends_on, plan.seeks_region)
    return Request(label, name, parameters, *lengths, tau, outline)


def request_from_description(label: str, description: Mapping[str, Any]) -> Request:
    """The request that gave this description."""
    own = {key: value for key, value in description.items() if key not in Outline._fields}
    band, name, tau = own.pop("band", None), own.pop("estimator"), own.pop("tau")
    found = parse_request({"name": name, **own, "taus" if isinstance(tau, list) else "tau": tau})
    return dataclasses.replace(found, label=label, band=band and Bandpass(*band))


def parse_requests(
    specs: Sequence[Spec],
    window: Any = None,
    step: Any = None,
    bands: Mapping[str, Bandpass] | None = None,
) -> list[Request]:
    requests = [
        parse_request(each, window, step)
        for spec in specs
        for each in split_before_names(spec, ESTIMATORS)
    ]
    return check_distinct_labels(in_bands(requests, bands or {}))


def in_bands(requests: list[Request], bands: Mapping[str, Bandpass]) -> list[Request]:
    """Return each request once for each band, or as it is if there are none."""
    if not bands:
        return requests
    return [
        dataclasses.replace(request, label=f"{request.label}_{name}", band=band)
        for request in requests
        for name, band in bands.items()
    ]


def check_distinct_labels(requests: list[Request]) -> list[Request]:
    if sum(np.size(each.tau) for each in requests) > MAX_OUTPUTS:
        raise ValueError(f"a run takes up to {MAX_OUTPUTS} estimators and scales: split it")
    names = (
        name
        for each in requests
        for name in {each.label, *series_places(each.label, each.describe())}
    )
    for label, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"two estimators are labelled {label}: add label=NAME to one")
    return requests


def _step(spec: Spec) -> Step:
    if (name := parse_name(spec)) == "coarse_grain":
        raise ValueError("coarse-graining is an option of each estimator: use -e higuchi:tau=3")
    kind: Any = STEPS[check_choice("a preprocessing step", name, STEPS)]
    options = parse_options(spec, known := [field.name for field in dataclasses.fields(kind)])
    for key in options:
        check_choice(f"an option of {name}", key, known)
    return kind(**{key: to_json_value(value) for key, value in options.items()})


def describe_step(step: Step) -> dict[str, Any]:
    """Return a step as results files hold it: its name, and its parameters under users' names."""
    return {"name": step.name, **dataclasses.asdict(step)}  # type: ignore[call-overload]


def parse_steps(specs: Sequence[Spec]) -> list[Step]:
    """One word may hold several: "bandpass:low=1,high=40,ica" has two."""
    between = r"[,+]\s*(?=[a-z_]+\s*(?:[:,+]|$))"
    return [_step(e) for spec in specs for e in split_spec(spec, between) if e not in ("none", "")]
