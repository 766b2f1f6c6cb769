"""The options that studies share, and how a summary records them."""

import os
from collections.abc import Mapping
from typing import Any, TypedDict

from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.options import FilePath, LabelOptions, ReadOptions, RunOptions, option_names
from gpufd._plotting.pages import Row
from gpufd.studies._report import to_json_types

Folder = str | os.PathLike[str]

# The protocol of a study that follows no paper, and so leaves every option to the user.
OPEN_PROTOCOL = StudyProtocol(takes=(RunOptions,))


class ControlOptions(TypedDict, total=False):
    """How any study is carried out."""

    backend: str
    seed: int
    overwrite: bool
    progress: bool
    format: str
    dpi: int


class Options(ControlOptions, ReadOptions, LabelOptions):
    """What every study takes. Those of gpufd.run mean the same here."""


class OpenOptions(ControlOptions, RunOptions, total=False):
    """What a study takes that follows no paper: every option of gpufd.run."""

    preset: FilePath


def check_option_names(
    study_name: str, protocol: StudyProtocol, parameters: Row, options: Mapping[str, Any]
) -> None:
    """Raise a TypeError for an option that the study does not take."""
    known = option_names(*protocol.takes, ControlOptions)
    if not protocol.preset:
        known = [*known, "preset"]
    unknown = options.keys() - set(known)
    if unknown:
        listed = ", ".join(dict.fromkeys([*parameters, *known]))
        raise TypeError(f"{study_name} has no option {min(unknown)!r}; it takes {listed}")


def describe_options(options: Mapping[str, Any], protocol: StudyProtocol) -> Row:
    """Return the options of a run as they were typed, in the form of every release's summary.

    A later study compares this with its own options, so the form must not change.
    """
    described: Row = {"channels": None, "rate": protocol.defaults.get("rate"), "decimal": None}
    if not protocol.preset:
        described |= {"estimators": [], "window": None}
    for name in [*option_names(*protocol.takes), "preset"]:
        value = options.get(name)
        if value is None or (name in option_names(LabelOptions) and not to_json_types(value)):
            continue
        described[name] = [value] if name == "estimators" and isinstance(value, str) else value
    return described
