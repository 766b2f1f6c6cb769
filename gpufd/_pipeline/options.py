"""The options of a run: the one list of them, the check of each, and presets.

A run, a study, `info` and the pictures of a window all take their options from here. To add one,
declare it below with its check, and give `gpufd.run` and the command line an argument for it.
"""

import numbers
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypedDict, get_type_hints

from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._readers.labels.fields import check_pattern
from gpufd._specs import requests as specs
from gpufd._specs.user_functions import NamedFunction, list_specs
from gpufd._utils.checks import as_list, check_choice, check_names, check_positive, check_texts
from gpufd._utils.errors import BadFile
from gpufd._utils.parsing import Spec, function_name, parse_bands, parse_length
from gpufd._utils.system import check_path
from gpufd._utils.text import suggest

PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))}

# Options by name, each in the one form that its check returns. One that is not set is absent.
Options = dict[str, Any]

Names = str | Sequence[str] | None
Specs = Spec | Sequence[Spec] | None
Estimators = Spec | NamedFunction | Sequence[Spec | NamedFunction] | None
FilePath = str | os.PathLike[str] | None
Bands = str | Sequence[str] | Mapping[str, tuple[float, float]] | None


def _check_words(name: str, value: Any) -> list[str]:
    """Return a list of texts, without the blank ones."""
    return [text for text in check_texts(name, value) if text.strip()]


def _check_path(name: str, value: Any) -> Path | None:
    """Return an absolute path, or None for False or "", which leave the option unset."""
    if value is False or (isinstance(value, str) and not value):
        return None
    return check_path(name, value).absolute()


def _check_pattern(name: str, value: Any) -> str | None:
    """Return a checked --pattern, or None for False or "", which leave the option unset."""
    return check_pattern(str(value)) if str(value) and value is not False else None


def _check_rate(name: str, value: Any) -> float:
    return check_positive(name, value, 1e9)


def _check_decimal(name: str, value: Any) -> str:
    return check_choice(name, value, ("point", "comma"))


def _check_name(name: str, value: Any) -> str | None:
    """Return a text without its padding, or None for "", which leaves the option unset."""
    if not isinstance(value, str):
        raise ValueError(f"{name} must be a name, not {value!r}")
    return value.strip() or None


def _check_time_axis(name: str, value: Any) -> int:
    return int(check_choice(name, str(value), ("0", "1")))


def _check_align(name: str, value: Any) -> str:
    return check_choice(name, value, ("start", "events"))


def _check_seconds(name: str, value: Any) -> float:
    """Return a duration in seconds, which may be 0."""
    if isinstance(value, numbers.Real) and value == 0:
        return 0
    try:
        return check_positive(name, value)
    except ValueError:
        raise ValueError(f"{name} must be a number of seconds, 0 or more, not {value!r}") from None


def _check_estimators(name: str, value: Any) -> list[Spec] | None:
    """Check only their form, since a study may also name a series of a results file."""
    return [
        spec if isinstance(spec, Mapping) else function_name(spec) for spec in list_specs(value)
    ] or None


def _check_preprocess(name: str, value: Any) -> list[dict[str, Any]]:
    """Return each preprocessing step as the dictionary that results store."""
    return [specs.describe_step(step) for step in specs.parse_steps(as_list(value))]


def _check_bands(name: str, value: Any) -> dict[str, tuple[float, float]]:
    """Return each band's edges in Hz by name. The word "none" asks for no bands."""
    is_none = [word for word in as_list(value) if isinstance(word, str)] == ["none"]
    return {} if is_none else parse_bands(value)


class ReadOptions(TypedDict, total=False):
    """Which samples of a recording are read."""

    channels: Annotated[Names, check_names]
    exclude: Annotated[Names, check_names]
    rate: Annotated[float | None, _check_rate]
    decimal: Annotated[str | None, _check_decimal]
    array: Annotated[str | None, _check_name]
    time_axis: Annotated[int | None, _check_time_axis]


class PreprocessOptions(TypedDict, total=False):
    """What is done to those samples first, and which windows of them are then rejected."""

    preprocess: Annotated[Specs, _check_preprocess]
    reject: Annotated[float | None, check_positive]


class MeasureOptions(TypedDict, total=False):
    """What is measured, and in which windows."""

    estimators: Annotated[Estimators, _check_estimators]
    window: Annotated[float | str | None, parse_length]
    step: Annotated[float | str | None, parse_length]
    bands: Annotated[Bands, _check_bands]


class AlignOptions(TypedDict, total=False):
    """Where the windows of all estimators start."""

    align: Annotated[str | None, _check_align]


class LabelOptions(TypedDict, total=False):
    """Where labels come from. They change no value, and the results remember them."""

    seizure_labels: Annotated[Names, _check_words]
    seizures: Annotated[FilePath, _check_path]
    events: Annotated[FilePath, _check_path]
    event_column: Annotated[str | None, _check_name]
    pattern: Annotated[str | None, _check_pattern]
    participants: Annotated[FilePath, _check_path]


class StateOptions(TypedDict, total=False):
    """The limits of the states around a seizure, in seconds."""

    preictal: Annotated[float | None, _check_seconds]
    postictal: Annotated[float | None, _check_seconds]
    interictal: Annotated[float | None, _check_seconds]


class RunOptions(
    MeasureOptions, AlignOptions, ReadOptions, PreprocessOptions, LabelOptions, StateOptions
):
    """Everything that decides a run's values and labels."""


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(RunOptions, include_extras=True).items()
}


def option_names(*groups: type) -> list[str]:
    """Return the names of the options in these groups."""
    return [name for group in groups for name in group.__annotations__]


def select_options(options: Mapping[str, Any], *groups: type) -> dict[str, Any]:
    """Return those of the options that belong to these groups."""
    return {name: options[name] for name in option_names(*groups) if name in options}


def check_options(options: Mapping[str, Any]) -> Options:
    """Return the options in their checked forms, without any that is None."""
    checked = {
        name: _CHECKS[check_choice("each option", name, _CHECKS)](name, value)
        for name, value in options.items()
        if value is not None
    }
    return {name: value for name, value in checked.items() if value is not None}


def over_stored(options: Options, newer: Options) -> Options:
    """Return stored options, with the newer ones in place of those of the same name.

    Unlike a preset's, the stored step stays if the same window is given again.
    """
    merged = options | newer
    has_another_window = "window" in newer and newer["window"] != options.get("window")
    if has_another_window and "step" not in newer:
        merged.pop("step", None)  # it went with the old window
    return merged


def read_preset(preset: str | os.PathLike[str]) -> Options:
    """Return the options of one of gpufd's presets, or of a TOML file."""
    is_path = isinstance(preset, (str, os.PathLike))
    path = PRESETS.get(str(preset)) or (is_path and check_path("preset", preset))
    if not (path and path.is_file()):
        raise ValueError(
            f"preset must be one of {', '.join(PRESETS)} or a TOML file, not {str(preset)!r}"
            f"{suggest(preset, PRESETS)}"
        )
    try:
        options = check_options(tomllib.loads("\n".join(read_sidecar_lines(path))))
        specs.parse_requests(options.get("estimators", []))
    except BadFile:
        raise
    except ValueError as error:
        raise BadFile(path, f"{error}: correct the preset") from None
    return options


def over_preset(preset: Options, options: Options) -> Options:
    """Return the options, with a preset's in place of any that is absent."""
    merged = preset | options
    if "window" in options and "step" not in options:
        merged.pop("step", None)  # it went with the preset's window
    return merged


def merge_with_preset(
    preset: str | os.PathLike[str] | None, user_options: Mapping[str, Any]
) -> Options:
    """Return all that a user asked for: the options that were typed, over those of any preset."""
    options = check_options(user_options)
    return options if preset is None else over_preset(read_preset(preset), options)
