"""What is written of a recording: its description, its values, and its labels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np


@dataclass
class Output:
    """One estimator's values: one group of the recording."""

    label: str
    attributes: dict[str, Any]
    axes: dict[str, list[Any]]  # of one window's values, each with its labels
    channels: list[str]
    type: str  # of the values
    fitted: bool  # whether they have a standard error and R²
    quantities: list[str] = field(default_factory=list)  # that a formula gives beside them
    windows: int = 0

    @property
    def rows(self) -> list[str]:
        return ["value", *(["stderr", "r_squared"] if self.fitted else self.quantities)]

    @cached_property
    def record(self) -> np.dtype:
        """Of one window, as a part holds it."""
        shape = tuple(len(labels) for labels in self.axes.values())
        quality = [(name, "<f4" if self.fitted else "<f8", shape) for name in self.rows[1:]]
        repeats = "repeats", "<f4", (len(self.channels),)
        return np.dtype([("start_s", "<f8"), ("value", self.type, shape), *quality, repeats])


@dataclass
class Description:
    """Of a recording that has been computed."""

    name: str
    source: str
    fingerprint: str
    backend: str
    rate: float
    notes: list[str]
    outputs: list[Output]
    selection: str = ""  # changes with the channels and pauses


class Piece(NamedTuple):
    output: int  # its place among the outputs
    records: np.ndarray  # of its next windows


class WindowLabels(NamedTuple):
    state: np.ndarray
    to_onset_s: np.ndarray
    from_offset_s: np.ndarray
    bad: np.ndarray


class Labels(NamedTuple):
    """What may change while a recording's values stand."""

    patient: str
    duration_s: float
    end_s: float
    seizures: list[tuple[float, float]] | None
    seizure_source: str
    notes: list[str]
    fingerprint: str
    of_windows: Callable[[np.ndarray, np.ndarray], WindowLabels]  # given their starts and ends
