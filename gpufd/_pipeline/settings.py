"""Everything that decides a run's numbers and labels, made from its options or from its results."""

import dataclasses
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpufd._pipeline.options import (
    AlignOptions,
    Options,
    PreprocessOptions,
    ReadOptions,
    StateOptions,
    check_options,
    merge_with_preset,
    select_options,
)
from gpufd._preprocessing.step import Step
from gpufd._readers.finding.catalogue import ReadSettings
from gpufd._readers.labels.timeline import StateLimits
from gpufd._results.records import RememberedOptions
from gpufd._specs import bands
from gpufd._specs import requests as specs

if TYPE_CHECKING:  # h5py is slow to import, and a first run may do without
    from gpufd._results.read import Results

DEFAULT_ESTIMATORS = "higuchi", "rse", "eigen_wavelet"
WINDOW_OPTIONS = "window", "step", "bands"  # which a run applies to each of its estimators


@dataclass(frozen=True)
class Settings:
    """A run's options, parsed and checked, with the defaults filled in."""

    options: Options  # that it was made from
    requests: list[specs.Request]
    reading: ReadSettings
    preprocess: list[Step]
    state_limits: StateLimits
    named: bool  # whether the estimators were asked for, or are the defaults
    # A study may want only the windows from so long before each onset to so long after.
    around_onsets: tuple[float, float | str] | None = None
    reject: float | None = None  # the largest peak-to-peak amplitude that a window may have

    @classmethod
    def from_options(cls, options: Options) -> "Settings":
        """Return the settings of checked options, with the default for any that is absent."""
        steps = specs.parse_steps(options.get("preprocess", []))
        band_filters = bands.parse_band_filters(options.get("bands"))
        bands.check_filters_overlap(steps, band_filters)
        if "reject" in options and any(step.name == "ica" for step in steps):
            raise ValueError("--reject is in µV, and ica's components have no unit: leave one out")
        requests = specs.parse_requests(
            options.get("estimators", DEFAULT_ESTIMATORS),
            options.get("window"),
            options.get("step"),
            band_filters,
        )
        reading = ReadSettings(
            rate=options.get("rate"),
            decimal=options.get("decimal"),
            array=options.get("array"),
            time_axis=options.get("time_axis"),
            channels=options.get("channels") or None,
            exclude=options.get("exclude", []),
            seizure_labels=options.get("seizure_labels", []),
            seizures=options.get("seizures"),
            events=options.get("events"),
            event_column=options.get("event_column"),
            pattern=options.get("pattern"),
            participants=options.get("participants"),
        )
        return cls(
            options=options,
            requests=requests,
            reading=reading,
            preprocess=steps,
            state_limits=StateLimits(**select_options(options, StateOptions)),
            named="estimators" in options or bool(band_filters),
            reject=options.get("reject"),
        )

    @classmethod
    def from_results(cls, results: "Results") -> "Settings":
        """Return the settings that a results file was made with.

        Several runs may have added estimators to it. So those are in `requests` alone, and
        `options` has the window, step and bands of the first.
        """
        described = results.settings
        remembered = results.remembered_options()
        options = check_options(
            select_options(described, AlignOptions, ReadOptions, PreprocessOptions, StateOptions)
        )
        settings = cls.from_options(options)
        requests = [
            specs.rebuild_request(label, text) for label, text in described["estimators"].items()
        ]
        if requests:
            options = options | window_options_of(requests[0], remembered)
        around_onsets = described["around_onsets"]
        return dataclasses.replace(
            settings,
            options=options | _label_options_in(remembered),
            requests=requests,
            reading=remembering(settings.reading, remembered),
            named=True,
            around_onsets=tuple(around_onsets) if around_onsets else None,
        )

    @property
    def labels(self) -> frozenset[str]:
        """The names under which the estimators are stored, and not the labels of windows."""
        return frozenset(request.label for request in self.requests)

    @property
    def aligns_to_events(self) -> bool:
        """Whether windows start afresh at each event's onset."""
        return self.options.get("align") == "events"

    @property
    def window_options(self) -> Options:
        """The window, step and bands that were given for all estimators."""
        return {name: self.options[name] for name in WINDOW_OPTIONS if self.options.get(name)}

    def with_estimators(self, described: dict[str, Any]) -> "Settings":
        """Add stored estimators ahead of its own. One of its own replaces one of the same label."""
        asked = {request.label: request for request in self.requests}
        stored = {
            label: asked.get(label) or specs.rebuild_request(label, description)
            for label, description in described.items()
        }
        return dataclasses.replace(
            self, requests=specs.check_distinct_labels(list((stored | asked).values()))
        )

    def describe(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        described = {
            "estimators": {request.label: request.describe() for request in self.requests},
            "channels": self.reading.channels,
            "preprocess": [specs.describe_step(step) for step in self.preprocess],
            "rate": self.reading.rate,
            "decimal": self.reading.decimal,
            "preictal": float(self.state_limits.preictal),
            "postictal": float(self.state_limits.postictal),
            "interictal": float(self.state_limits.interictal),
            "around_onsets": list(self.around_onsets) if self.around_onsets else None,
        }
        if self.reading.exclude:  # the first release had no such key
            described["exclude"] = self.reading.exclude
        if self.reject:
            described["reject"] = self.reject
        later_options = {"array": self.reading.array, "time_axis": self.reading.time_axis}
        described |= {name: value for name, value in later_options.items() if value is not None}
        if self.aligns_to_events:
            described["align"] = "events"
        return described


def make_settings(preset: str | os.PathLike[str] | None = None, **options: Any) -> Settings:
    """Return the settings of options as a user gives them. Those replace the preset's."""
    return Settings.from_options(merge_with_preset(preset, options))


def remembering(reading: ReadSettings, remembered: RememberedOptions) -> ReadSettings:
    """Return the read settings with the labelling options that the results remember.

    Those need not be typed again. A typed pattern wins, and seizure labels add to the stored ones.
    A remembered column of events does not apply to another table than the one that it went with.
    """
    earlier_path = remembered.events and Path(remembered.events.path)
    is_other_table = reading.events not in (None, earlier_path)
    return reading._replace(
        seizure_labels=list(dict.fromkeys([*remembered.seizure_labels, *reading.seizure_labels])),
        remembered_table=remembered.seizures,
        remembered_events=remembered.events,
        event_column=reading.event_column or (None if is_other_table else remembered.event_column),
        pattern=reading.pattern or remembered.pattern,
        remembered_participants=remembered.participants,
    )


def _label_options_in(remembered: RememberedOptions) -> Options:
    """Return the remembered options that label recordings, as if they had been typed."""
    options = {
        "seizure_labels": list(remembered.seizure_labels),
        "seizures": remembered.seizures and Path(remembered.seizures.path),
        "events": remembered.events and Path(remembered.events.path),
        "event_column": remembered.event_column,
        "pattern": remembered.pattern,
        "participants": remembered.participants and Path(remembered.participants.path),
    }
    return {name: value for name, value in options.items() if value}


def window_options_of(request: specs.Request, remembered: RememberedOptions) -> Options:
    """Return the window, step and bands of the run that added a stored estimator."""
    if request.label in remembered.window_options:
        return check_options(remembered.window_options[request.label])
    # Earlier releases did not store them, so the estimator's own stand in.
    options: Options = {}
    if (request.window, request.step) != request.estimator.seconds:
        options = {"window": request.window, "step": request.step}
    if request.band:
        options["bands"] = {request.label.rpartition("_")[2]: request.band.passes}
    return options


def differences(old: Any, new: Any, where: str = "") -> Iterator[str]:
    """Yield a line for each setting that differs between two descriptions."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{where} {key}")
    elif old != new:
        yield f"{where.strip()}: was {setting_text(old)}, now {setting_text(new)}"


def setting_text(value: Any) -> str:
    """Return a setting's value as a message shows it."""
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
