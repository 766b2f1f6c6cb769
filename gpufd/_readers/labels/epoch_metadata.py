"""The table `metadata` of MNE's Epochs, whose columns label each epoch's windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufd._utils.text import hdf5_safe

if TYPE_CHECKING:
    from mne import BaseEpochs

Cell = bool | int | float | str | None  # None where the value is missing


@dataclass(frozen=True)
class EpochMetadata:
    """A row for each of the epochs that were joined into a recording. By default there is none."""

    epoch_s: float = math.inf  # the length of each epoch
    columns: dict[str, list[Cell]] = field(default_factory=dict)

    @classmethod
    def of(cls, epochs: "BaseEpochs") -> "EpochMetadata":
        """Return the metadata of Epochs whose bad ones have been dropped already."""
        if epochs.metadata is None:
            return cls()
        columns = {}
        for name, column in epochs.metadata.items():
            cells = zip(column.tolist(), column.isna(), strict=True)
            columns[hdf5_safe(str(name))] = [
                None if is_missing else _to_cell(value) for value, is_missing in cells
            ]
        return cls(len(epochs.times) / epochs.info["sfreq"], columns)

    def list_cells(self, column: str) -> list[Cell]:
        """Return a column's value for each epoch. They are all missing if it has no such column."""
        n_epochs = max(map(len, self.columns.values()), default=1)
        return self.columns.get(column, [None] * n_epochs)

    def find_epochs(self, times_s: np.ndarray) -> np.ndarray:
        """Return the index of the epoch that holds each of these times of the recording."""
        return (times_s // self.epoch_s).astype(int)

    def as_json(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        return {"epoch_s": self.epoch_s, "columns": self.columns}

    @classmethod
    def from_json(cls, stored: dict[str, Any] | None) -> "EpochMetadata":
        """Parse what `as_json` returned, or None for a recording with no metadata."""
        return cls(stored["epoch_s"], stored["columns"]) if stored else cls()


def _to_cell(value: object) -> Cell:
    """Return a number as Python's own, and anything else, such as a date, as text."""
    if isinstance(value, (np.number, np.bool_)):
        value = value.item()
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63):
        return value
    return hdf5_safe(str(value))


def choose_column_type(cells: Sequence[Cell]) -> np.dtype | None:
    """Return the type of number that holds all these cells, or None if some are text."""
    types = set(map(type, cells))
    if str in types:
        return None
    if types == {bool}:
        return np.dtype(bool)
    return np.dtype(np.int64 if types == {int} else float)
