"""Everything that decides a run's numbers and labels, from options and presets."""

import dataclasses
import json
import os
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpufd._checks import one_of, positive
from gpufd._errors import BadFile
from gpufd._pipeline import bands, specs
from gpufd._preprocessing.step import Step
from gpufd._readers.finding.catalogue import Reading
from gpufd._readers.formats.text_encoding import sidecar_lines
from gpufd._readers.labels.fields import check_pattern
from gpufd._readers.labels.timeline import Horizons

PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))}
OPTIONS = (
    "estimators",
    "window",
    "step",
    "channels",
    "exclude",
    "seizure_labels",
    "seizures",
    "pattern",
    "participants",
    "preprocess",
    "bands",
    "rate",
    "decimal",
    *Horizons._fields,
)
DEFAULT_ESTIMATORS = "higuchi", "rse", "eigen_wavelet"


@dataclass(frozen=True)
class Settings:
    requests: list[specs.Request]
    reading: Reading
    preprocess: list[Step]
    horizons: Horizons
    named: bool  # whether the estimators were asked for, or are the defaults
    # A study may want only the windows from so long before each onset to so long after.
    around_onsets: tuple[float, float | str] | None = None

    @property
    def labels(self) -> frozenset[str]:
        return frozenset(request.label for request in self.requests)

    def with_estimators(self, described: dict[str, Any]) -> "Settings":
        """With these too, and first. One of its own replaces one of the same label."""
        own = {request.label: request for request in self.requests}
        both = {k: own.get(k) or specs.described(k, each) for k, each in described.items()} | own
        return dataclasses.replace(self, requests=specs.distinct(list(both.values())))

    def describe(self) -> dict[str, Any]:
        steps = [{"name": step.name, **dataclasses.asdict(step)} for step in self.preprocess]  # type: ignore[call-overload]
        return {
            "estimators": {request.label: request.describe() for request in self.requests},
            "channels": self.reading.channels,
            "preprocess": steps,
            "rate": self.reading.rate,
            "decimal": self.reading.decimal,
            "preictal": self.horizons.preictal,
            "postictal": self.horizons.postictal,
            "interictal": self.horizons.interictal,
            "around_onsets": self.around_onsets and list(self.around_onsets),
            **({"exclude": self.reading.exclude} if self.reading.exclude else {}),
        }


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, (list, tuple)) else [value]


def _read_preset(preset: str | os.PathLike[str]) -> dict[str, Any]:
    path = PRESETS.get(str(preset), Path(preset))
    if not path.is_file():
        raise ValueError(
            f"preset must be one of {', '.join(PRESETS)} or a TOML file, not {str(preset)!r}"
        )
    try:
        options = tomllib.loads("\n".join(sidecar_lines(path)))
        for key in options:
            one_of("each key", key, OPTIONS)
        _build(options)
    except ValueError as error:
        raise (
            error if isinstance(error, BadFile) else BadFile(path, f"{error}: mend the preset")
        ) from None
    return options


def make_settings(preset: str | os.PathLike[str] | None = None, **options: Any) -> Settings:
    """Options that are not None replace the preset's."""
    given = {key: value for key, value in options.items() if value is not None}
    merged = {} if preset is None else _read_preset(preset)
    if "window" in given:
        merged.pop("step", None)  # it went with the preset's window
    return _build(merged | given)


def _build(options: dict[str, Any]) -> Settings:
    estimators = _listed(options.get("estimators")) or DEFAULT_ESTIMATORS
    steps, each_band = (
        specs.steps(_listed(options.get("preprocess"))),
        bands.parse(options.get("bands")),
    )
    bands.check(steps, each_band)
    requests = specs.labelled(estimators, options.get("window"), options.get("step"), each_band)
    rate, table = options.get("rate"), options.get("seizures")
    pattern, participants = options.get("pattern"), options.get("participants")
    horizons = {name: options.get(name, default) for name, default in Horizons()._asdict().items()}
    reading = Reading(
        None if rate is None else positive("rate", rate, 1e9),
        one_of("decimal", options.get("decimal"), (None, "point", "comma")),
        _names(options.get("channels")) or None,
        _names(options.get("exclude")),
        [str(label) for label in _listed(options.get("seizure_labels")) if str(label).strip()],
        table and Path(table).expanduser().absolute(),
        pattern=check_pattern(str(pattern)) if pattern else None,
        participants=participants and Path(participants).expanduser().absolute(),
    )
    return Settings(
        requests,
        reading,
        steps,
        Horizons(*(0 if s == 0 else positive(name, s) for name, s in horizons.items())),
        estimators is not DEFAULT_ESTIMATORS or bool(each_band),
    )


def _names(given: Any) -> list[str]:
    names = given.split(",") if isinstance(given, str) else _listed(given)
    return [str(name).strip() for name in names if str(name).strip()]


def differences(old: Any, new: Any, where: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{where} {key}")
    elif old != new:
        was, now = ("unset" if value is None else json.dumps(value) for value in (old, new))
        yield f"{where.strip()}: was {was}, now {now}"
