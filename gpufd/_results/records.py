"""What is written of a recording, and the changes from one version of the results to the next."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpufd._readers.labels.event_table import EventTable
from gpufd._readers.labels.fields import Participants
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.seizure_table import SeizureTable


@dataclass
class Output:
    """A description of one estimator's values for a recording, which become one group."""

    label: str
    attributes: dict[str, Any]
    axes: dict[str, list[Any]]  # of one window's values, each with its labels
    channels: list[str]
    type: str  # of the values
    fitted: bool  # whether they have a standard error and R²
    quantities: list[str] = field(default_factory=list)  # that are stored beside them
    windows: int = 0
    has_rejected: bool = False  # whether it stores which windows --reject took out

    @property
    def dataset_names(self) -> list[str]:
        """The names of the datasets that have the values' shape."""
        return ["value", *(["stderr", "r_squared"] if self.fitted else []), *self.quantities]

    @property
    def by_channel(self) -> dict[str, str]:
        """The type of each dataset that has a value for each channel and window, by name."""
        return {"repeats": "<f4", "rejected": "u1"} if self.has_rejected else {"repeats": "<f4"}

    @cached_property
    def record(self) -> np.dtype:
        """The type of one window's record in a part."""
        shape = tuple(len(labels) for labels in self.axes.values())
        extra_type = "<f4" if self.fitted else "<f8"
        return np.dtype(
            [
                ("start_s", "<f8"),
                ("end_s", "<f8"),
                ("value", self.type, shape),
                *((name, extra_type, shape) for name in self.dataset_names[1:]),
                *((name, dtype, (len(self.channels),)) for name, dtype in self.by_channel.items()),
            ]
        )

    def as_json(self) -> dict[str, Any]:
        """Return what a part holds of it. The keys are fixed."""
        stored = {
            "label": self.label,
            "attributes": self.attributes,
            "axes": self.axes,
            "channels": self.channels,
            "type": self.type,
            "fitted": self.fitted,
            "quantities": self.quantities,
            "windows": self.windows,
        }
        if self.has_rejected:
            stored["has_rejected"] = True
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Output":
        """Parse what `as_json` returned, in any release."""
        return cls(
            label=stored["label"],
            attributes=stored["attributes"],
            axes=stored["axes"],
            channels=stored["channels"],
            type=stored["type"],
            fitted=stored["fitted"],
            quantities=stored["quantities"],
            windows=stored["windows"],
            has_rejected=stored.get("has_rejected", False),
        )


@dataclass
class Description:
    """What is stored of a computed recording beside its values and labels."""

    name: str
    source: str
    fingerprint: str
    backend: str
    rate: float
    notes: list[str]
    outputs: list[Output]
    selection: str  # changes with the channels and pauses
    signature: str  # shows it to be the same recording at another path

    def as_json(self) -> dict[str, Any]:
        """Return what a part holds of it. The keys are fixed."""
        return {
            "name": self.name,
            "source": self.source,
            "fingerprint": self.fingerprint,
            "backend": self.backend,
            "rate": self.rate,
            "notes": self.notes,
            "outputs": [output.as_json() for output in self.outputs],
            "selection": self.selection,
            "signature": self.signature,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Description":
        """Parse what `as_json` returned, in any release."""
        return cls(
            name=stored["name"],
            source=stored["source"],
            fingerprint=stored["fingerprint"],
            backend=stored["backend"],
            rate=stored["rate"],
            notes=stored["notes"],
            outputs=[Output.from_json(output) for output in stored["outputs"]],
            selection=stored["selection"],
            signature=stored["signature"],
        )


class Piece(NamedTuple):
    """The next windows of one output, as they are computed."""

    output: int  # its place among the outputs
    records: np.ndarray  # of its next windows


@dataclass(frozen=True)
class RememberedOptions:
    """What a results file remembers of the commands that made it, beside their settings."""

    seizure_labels: tuple[str, ...] = ()
    seizures: SeizureTable | None = None
    unfinished: tuple[str, ...] = ()  # the labels of estimators whose first run was stopped
    pattern: str | None = None
    participants: Participants | None = None
    # By label, the --window, --step and --bands of the run that added each estimator.
    window_options: dict[str, dict[str, Any]] = field(default_factory=dict)
    events: EventTable | None = None
    event_column: str | None = None

    def as_json(self) -> str:
        """Return the text that results files hold. The keys are fixed."""
        stored: dict[str, Any] = {
            "seizure_labels": self.seizure_labels,
            "seizures": self.seizures.as_json() if self.seizures else None,
            "unfinished": self.unfinished,
            "pattern": self.pattern,
            "participants": self.participants.as_json() if self.participants else None,
            "window_options": self.window_options,
        }
        if self.events:
            stored["events"] = self.events.as_json()
        if self.event_column:
            stored["event_column"] = self.event_column
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str) -> "RememberedOptions":
        """Parse what `as_json` returned, in any release."""
        stored = json.loads(text)
        seizures = stored["seizures"]
        participants = stored.get("participants")
        return cls(
            seizure_labels=tuple(stored["seizure_labels"]),
            seizures=SeizureTable.from_json(seizures) if seizures else None,
            unfinished=tuple(stored["unfinished"]),
            pattern=stored.get("pattern"),
            participants=Participants.from_json(participants) if participants else None,
            window_options=stored.get("window_options", {}),
            events=EventTable.from_json(stored["events"]) if "events" in stored else None,
            event_column=stored.get("event_column"),
        )


class Part(NamedTuple):
    """A recording's new values, which wait in the file of this number."""

    number: int
    description: Description
    labels: RecordingLabels
    extends: bool  # whether the values that the results have of it stand

    def as_json(self) -> str:
        """Return the text at the end of its file. The keys are fixed."""
        stored = {
            "number": self.number,
            "description": self.description.as_json(),
            "labels": self.labels.as_json(),
            "label_sources": self.labels.sources_as_json(),
            "extends": self.extends,
        }
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Part":
        """Parse what `as_json` returned, in any release."""
        stored = json.loads(text)
        return cls(
            number=stored["number"],
            description=Description.from_json(stored["description"]),
            labels=RecordingLabels.from_json(stored["labels"], stored.get("label_sources", "")),
            extends=stored["extends"],
        )


class Relabelled(NamedTuple):
    """A recording that keeps its values, and gets new labels or a new path."""

    name: str
    source: str
    signature: str
    labels: RecordingLabels
    # The `reach_s` to give to estimators that lack it, by label. It widens their bad spans.
    reaches: dict[str, float] | None = None


class Removed(NamedTuple):
    """A recording, or one of its estimators, that is to be deleted."""

    name: str
    label: str = ""  # of the one estimator to remove, if not the whole recording


class Root(NamedTuple):
    """What the file says of itself. It is the last change."""

    settings: dict[str, Any]
    remembered: RememberedOptions
    backend: str
    failed: dict[str, str]
    is_complete: bool


Change = Part | Relabelled | Removed
