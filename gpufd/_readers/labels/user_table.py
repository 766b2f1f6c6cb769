"""What the tables of --seizures and --events share: rows that belong to recordings."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Generic, Self, TypeVar

from gpufd._readers.labels.span_rows import list_spellings

Item = TypeVar("Item")


@dataclass(frozen=True)
class UserTable(Generic[Item]):
    """A table that an option names. A spelling is the text by which it names a recording."""

    option: ClassVar[str]
    item_name: ClassVar[str]  # what a row is, for messages

    path: str
    rows: dict[str, list[Item]]  # by spelling
    # The recording that each spelling was first taken for. A later namesake cannot take its rows.
    owners: dict[str, str] = field(default_factory=dict)

    def agrees_with(self, other: Self, spelling: str) -> bool:
        """Return whether two tables have the same rows under a spelling that both have."""
        return repr(self.rows[spelling]) == repr(other.rows[spelling])  # so that NaN equals NaN

    def has_same_rows(self, other: Self) -> bool:
        """Return whether two tables have the same rows under the same spellings."""
        return self.rows.keys() == other.rows.keys() and all(
            self.agrees_with(other, spelling) for spelling in self.rows
        )

    @cached_property
    def _spellings_by_owner(self) -> dict[str, list[str]]:
        """The names by which the table's rows refer to each recording, by the recording's name."""
        spellings = defaultdict(list)
        for spelling, name in self.owners.items():
            spellings[name].append(spelling)
        return dict(spellings)

    def find_rows(self, name: str, path: Path) -> list[Item] | None:
        """Return the rows that the table gives a recording, or None if it does not list it.

        A patient's other file, which is read only for its seizures, has no name. It takes the rows
        that fit its path and have no owner.
        """
        if name:
            spellings = self._spellings_by_owner.get(name, [])
        else:
            spellings = [
                spelling
                for spelling in list_spellings(name, path)
                if spelling in self.rows and spelling not in self.owners
            ]
        if not spellings:
            return None
        return [item for spelling in spellings for item in self.rows[spelling]]
