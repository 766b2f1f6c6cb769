"""The estimators and preprocessing steps that a command asks for, parsed and checked."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gpufd._engine.line_fit import Line
from gpufd._engine.plan import EstimatorPlan, ExtraAxis
from gpufd._estimators import ESTIMATORS, Estimator, get_estimator
from gpufd._preprocessing.chain import STEPS, compute_reach_seconds
from gpufd._preprocessing.filters import Bandpass
from gpufd._preprocessing.step import Step
from gpufd._specs.revisions import Circumstances, compute_revision
from gpufd._specs.series import locate_series
from gpufd._specs.user_functions import (
    FUNCTION_KEY,
    USER_ESTIMATOR,
    UserFunction,
    get_stored_estimator,
)
from gpufd._utils.checks import (
    WindowTooShort,
    check_choice,
    check_int,
    check_positive,
    check_taus,
    check_window_length,
)
from gpufd._utils.parsing import (
    Length,
    Spec,
    find_near_misses,
    length_to_samples,
    parse_length,
    parse_name,
    parse_options,
    split_before_names,
    split_spec,
    to_json_value,
)

MAX_OUTPUTS = 1024  # in one run, where each tau of each request is an output

# Parameters are tried on a window of this many samples, at this rate in Hz, before any recording
# is opened.
TRIAL_WINDOW = 2**16
TRIAL_RATE = 2**15

# A comma or plus sign separates steps if a bare name follows it, and not an option's key=value.
_STEP_SEPARATOR = r"[,+]\s*(?=[a-z_]+\s*(?:[:,+]|$))"


@dataclass(frozen=True)
class Request:
    """One estimator with its settings, which fills one group of each recording in the results."""

    label: str  # the name of that group
    name: str  # of the estimator
    parameters: dict[str, Any]  # the estimator's own, as JSON values
    window: Length
    step: Length
    tau: int | list[int]  # the coarse-graining. A list gives the values an axis of taus

    # These follow from the parameters, and are the same for windows of any length.
    fits_line: bool  # whether the value is from a line's slope, and so has a quality of fit
    axis: ExtraAxis | None  # the estimator's own, such as q or band
    quantities: tuple[str, ...]  # the names of what is stored besides the value
    depends_on: str  # "unit", "offset", "unit and offset" or ""
    seeks_region: bool  # whether the line is fitted on a scaling region that must be found

    band: Bandpass | None = None  # a filter for this request alone
    # Of a user's own measure. One that was read from a results file lacks it.
    function: UserFunction | None = field(default=None, compare=False)

    @property
    def estimator(self) -> Estimator:
        """The declared estimator of this name."""
        return get_stored_estimator(self.name)

    @property
    def is_users(self) -> bool:
        """Whether it is a user's own measure, which has a function in place of plans."""
        return self.name == USER_ESTIMATOR.name

    @property
    def can_be_computed(self) -> bool:
        """Whether it is one of gpufd's estimators, or a user's measure with its function."""
        return not self.is_users or self.function is not None

    @property
    def taus(self) -> list[int]:
        """The factors of coarse-graining, as a list even if there is no axis of them."""
        return self.tau if isinstance(self.tau, list) else [self.tau]

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """The HDF5 attributes of its groups: numbers and text as they are, and the rest as JSON."""
        settings = {"estimator": self.name, **self.parameters, "tau": self.tau}
        if self.band:
            settings["band"] = to_json_value(self.band.passes)
        if self.depends_on:
            settings["depends_on"] = self.depends_on
        return {
            key: value if type(value) in (int, float, str) else json.dumps(value)
            for key, value in settings.items()
        }

    def describe(self) -> dict[str, Any]:
        """Return the request as results files hold it. The keys are stored, so never rename one."""
        description = {
            "estimator": self.name,
            **self.parameters,
            "window": self.window,
            "step": self.step,
            "tau": self.tau,
        }
        if self.band:
            description["band"] = to_json_value(self.band.passes)
        if self.axis:
            description["axis"] = to_json_value(self.axis)
        if self.quantities:
            description["quantities"] = to_json_value(self.quantities)
        return description

    def revision(self, circumstances: Circumstances) -> int:
        """Return the revision of its values. A rerun replaces stored values of a lower one."""
        return compute_revision(self.describe(), circumstances)

    def compute_reach(self, steps: Sequence[Step], rate: float) -> float:
        """Return the seconds over which the steps, and then its band filter, spread an artefact.

        `rate` is the recording's, before the steps.
        """
        return compute_reach_seconds([*steps, self.band] if self.band else steps, rate)

    def count_samples(self, rate: float, longest: int) -> tuple[int, int]:
        """Return the window and the step in samples, at a rate in Hz.

        `longest` is the number of samples in the longest unbroken stretch, which "all" stands for.
        """
        window = length_to_samples(self.window, rate, longest)
        step = length_to_samples(self.step, rate, longest)
        return window, step

    def make_plans(self, rate: float, longest: int, channels: int) -> list[EstimatorPlan]:
        """Return a plan for each tau, or raise a ValueError if the request does not suit a signal.

        `rate` and `longest` are as for `count_samples`, and `channels` is how many the signal has.
        A user's own measure has no plans.
        """
        window, step = self.count_samples(rate, longest)
        estimator = self.estimator
        # Only a multivariate estimator has axes, and takes all the channels at once.
        joint_channels = channels if estimator.axes else 1
        plans = []
        try:
            if self.is_users:
                check_window_length(window, 2, self.label)
            else:
                for tau in self.taus:
                    parameters = complete_parameters(self.parameters, rate, tau)
                    plans.append(estimator.plan(window, joint_channels, (), parameters, tau))
            if self.band:
                self.band.margin(rate)  # only to refuse a band that the rate cannot hold
            if step < 1:
                raise WindowTooShort(f"{self.label}: the step is under one sample: lengthen it")
        except ValueError as error:
            raise type(error)(f"at {rate:g} Hz, {error}") from None
        return plans


def complete_parameters(parameters: dict[str, Any], rate: float, tau: int = 1) -> dict[str, Any]:
    """Return a copy of an estimator's parameters, completed for a signal at a rate in Hz.

    An estimator that takes the rate is given it. Scales that are times, such as "2s", become
    numbers of samples after coarse-graining by `tau`.
    """
    completed = dict(parameters)
    if "rate" in parameters:
        stated_rate = parameters["rate"]
        if stated_rate is not None and abs(check_positive("rate", stated_rate) / rate - 1) > 1e-3:
            raise ValueError(
                f"the estimator's rate={stated_rate} is not the signal's: leave it out"
            )
        completed["rate"] = rate
    scales = parameters.get("scales")
    if isinstance(scales, list):
        completed["scales"] = [_scale_to_samples(scale, rate / tau) for scale in scales]
    return completed


def _scale_to_samples(scale: object, rate: float) -> object:
    """Convert a scale that is text to samples, and leave any other for the estimator to check."""
    if isinstance(scale, str):
        return length_to_samples(parse_length("each scale", scale), rate, 0)
    return scale


def parse_requests(
    specs: Sequence[Spec],
    window: Length | None = None,
    step: Length | None = None,
    bands: Mapping[str, Bandpass] | None = None,
) -> list[Request]:
    """Parse a run's estimators, of which one spec may list several, and repeat them in `bands`."""
    requests = []
    for spec in specs:
        # A misspelt name is split off too, so that its error is not one about an option.
        names = [*ESTIMATORS, *find_near_misses(spec, ESTIMATORS)]
        for single_spec in split_before_names(spec, names):
            requests.append(parse_request(single_spec, window, step))
    return check_distinct_labels(repeat_in_bands(requests, bands or {}))


def parse_request(spec: Spec, window: Length | None = None, step: Length | None = None) -> Request:
    """Parse and check one estimator's spec, such as "higuchi:kmax=42,window=4".

    `window` and `step` are the run's. The spec's own take their place.
    """
    name = parse_name(spec)
    if name == USER_ESTIMATOR.name and isinstance(spec, Mapping):
        return _parse_users_request(spec, window, step)
    estimator = get_estimator(name)
    options = parse_options(spec, list(estimator.signature.parameters))
    label = _check_label(options.pop("label", name))
    window = options.pop("window", window)
    step = options.pop("step", step)
    window, step = _choose_window_and_step(estimator, window, step)
    tau: int | list[int]
    if "taus" in options and "tau" not in options:
        tau = list(check_taus(options.pop("taus")))
    else:
        tau = check_int("tau", options.pop("tau", 1), 1)
    parameters = _bind_parameters(estimator, options)
    plan = _make_trial_plan(estimator, parameters)
    return Request(
        label=label,
        name=name,
        parameters=parameters,
        window=window,
        step=step,
        tau=tau,
        fits_line=isinstance(plan.estimate, Line),
        axis=plan.axis,
        quantities=plan.quantities,
        depends_on=plan.depends_on,
        seeks_region=plan.seeks_region,
    )


def _parse_users_request(
    spec: Mapping[str, Any], window: Length | None, step: Length | None
) -> Request:
    """Parse the spec of a user's own measure, as `list_specs` makes it or as results hold it."""
    window = spec.get("window", window)
    step = spec.get("step", step)
    window, step = _choose_window_and_step(USER_ESTIMATOR, window, step)
    return Request(
        label=_check_label(spec.get("label", USER_ESTIMATOR.name)),
        name=USER_ESTIMATOR.name,
        parameters={name: spec[name] for name in USER_ESTIMATOR.signature.parameters},
        window=window,
        step=step,
        tau=1,
        fits_line=False,
        axis=None,
        quantities=(),
        depends_on="",
        seeks_region=False,
        function=spec.get(FUNCTION_KEY),
    )


def _check_label(label: object) -> str:
    """Return the label, if it can name a group in the results."""
    if not (isinstance(label, str) and re.fullmatch(r"\w[\w.+-]{0,99}", label, re.ASCII)):
        raise ValueError(f"label must be up to 100 letters, digits and _.+-, not {label!r}")
    return label


def _choose_window_and_step(
    estimator: Estimator, window: Length | None, step: Length | None
) -> tuple[Length, Length]:
    """Parse a window and a step, and fill in those that are missing.

    The estimator's default step goes only with its default window. Any other window is its own
    default step.
    """
    default_window, default_step = estimator.seconds
    if step is None:
        step = default_step if window is None else window
    if window is None:
        window = default_window
    return parse_length("window", window), parse_length("step", step)


def _bind_parameters(estimator: Estimator, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the estimator's parameters as they are stored: JSON values, with the defaults."""
    try:
        bound = estimator.bind((), options)
    except TypeError as error:  # whose message ends with a list of what the estimator takes
        raise ValueError(f"{error}, window, step, label, and tau or taus") from None
    parameters = {key: to_json_value(value) for key, value in bound.items()}
    # Results from before a parameter was added lack it, and must match a request at its default.
    for key in estimator.added:
        if parameters[key] == estimator.signature.parameters[key].default:
            del parameters[key]
    return parameters


def _make_trial_plan(estimator: Estimator, parameters: dict[str, Any]) -> EstimatorPlan:
    """Plan a made-up window, which checks the parameters and shows what the results will hold."""
    completed = complete_parameters(parameters, parameters.get("rate") or TRIAL_RATE)
    try:
        return estimator.plan(TRIAL_WINDOW, 1, (), completed)
    except WindowTooShort:
        return estimator.plan(estimator.longest, 1, (), completed)


def rebuild_request(label: str, description: Mapping[str, Any]) -> Request:
    """Rebuild a request from what its `describe` returned."""
    spec = dict(description)
    spec["name"] = spec.pop("estimator")
    if isinstance(spec["tau"], list):
        spec["taus"] = spec.pop("tau")
    for derived_key in ("axis", "quantities"):
        spec.pop(derived_key, None)
    band_edges = spec.pop("band", None)
    request = parse_request(spec)
    band = Bandpass(*band_edges) if band_edges else None
    return dataclasses.replace(request, label=label, band=band)


def repeat_in_bands(requests: list[Request], bands: Mapping[str, Bandpass]) -> list[Request]:
    """Return each request once for each band, or as it is if there are no bands."""
    if not bands:
        return requests
    return [
        dataclasses.replace(request, label=f"{request.label}_{name}", band=band)
        for request in requests
        for name, band in bands.items()
    ]


def check_distinct_labels(requests: list[Request]) -> list[Request]:
    """Return the requests, unless there are too many, or two share a label or a series' name."""
    if sum(len(request.taus) for request in requests) > MAX_OUTPUTS:
        raise ValueError(f"a run takes up to {MAX_OUTPUTS} estimators and scales: split it")
    counts: Counter[str] = Counter()
    for request in requests:
        counts.update({request.label, *locate_series(request.label, request.describe())})
    for name, count in counts.items():
        if count > 1:
            is_users = any(request.is_users and request.label == name for request in requests)
            remedy = "give your function another name" if is_users else "add label=NAME to one"
            raise ValueError(f"two estimators are labelled {name}: {remedy}")
    return requests


def parse_steps(specs: Sequence[Spec]) -> list[Step]:
    """Parse preprocessing steps. A spec may list several, as "bandpass:low=1,high=40,ica" does."""
    steps = []
    for spec in specs:
        for single_spec in split_spec(spec, _STEP_SEPARATOR):
            if single_spec not in ("none", ""):
                steps.append(_parse_step(single_spec))
    return steps


def _parse_step(spec: Spec) -> Step:
    """Parse and check one preprocessing step, such as "notch:50"."""
    name = parse_name(spec)
    if name == "coarse_grain":
        raise ValueError("coarse-graining is an option of each estimator: use -e higuchi:tau=3")
    step_class: Any = STEPS[check_choice("a preprocessing step", name, STEPS)]
    option_names = [field.name for field in dataclasses.fields(step_class)]
    options = parse_options(spec, option_names)
    for key in options:
        check_choice(f"an option of {name}", key, option_names)
    return step_class(**{key: to_json_value(value) for key, value in options.items()})


def describe_step(step: Step) -> dict[str, Any]:
    """Return a step as results files hold it: its name, and its parameters under users' names."""
    return {"name": step.name, **dataclasses.asdict(step)}  # type: ignore[call-overload]
