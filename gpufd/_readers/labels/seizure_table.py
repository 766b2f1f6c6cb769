"""A user's own table of seizures: recording, onset and duration."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from gpufd._errors import BadFile
from gpufd._readers.labels.annotations import USERS_TABLE, Annotations, Span, merged
from gpufd._readers.sidecars import tsv

HOW_TO_SAY_NONE = "give each a row in --seizures, with no onset if it has no seizure"


def _read_rows(path: Path) -> dict[str, list[Span]]:
    listed: dict[str, list[Span]] = {}
    for row in tsv.rows(path, ("recording", "onset", "duration")):
        onset, duration = row.seconds("onset"), row.seconds("duration")
        if not row.text("recording") or duration < 0 or (math.isnan(onset) and duration > 0):
            raise row.fault("needs a recording, an onset, and a duration that is not negative")
        name = row.cells["recording"].removeprefix("'").replace("\\", "/").removeprefix("./")
        own = listed.setdefault(name, [])
        if not math.isnan(onset):
            own.append((onset, onset + (duration or math.nan)))
    return listed


def _spellings(name: str, path: Path) -> set[str]:
    """A recording's name in the results, and each tail of its path, with and without the suffix."""
    tails = (Path(*path.parts[at:]) for at in range(len(path.parts)))
    return {name} | {form.as_posix() for tail in tails for form in (tail, tail.with_suffix(""))}


@dataclass(frozen=True)
class SeizureTable:
    path: str
    seizures: dict[str, list[Span]]  # by the recording, as the table spells it
    # The recording that each spelling was first taken for. A later namesake cannot take its rows.
    owners: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, earlier: "SeizureTable | None" = None) -> "SeizureTable":
        seizures = _read_rows(path)
        owners = earlier.owners if earlier and earlier.path == str(path) else {}
        return cls(str(path), seizures, {key: owners[key] for key in seizures if key in owners})

    def assigned_to(self, paths: Mapping[str, Path]) -> "SeizureTable":
        """With owners among these recordings, which are given by name."""
        claims = defaultdict(list)
        for name, path in paths.items():
            for spelling in _spellings(name, path):
                is_free = spelling in self.seizures and spelling not in self.owners
                # Another recording's very name is that one's alone.
                if is_free and (spelling == name or spelling not in paths):
                    claims[spelling].append(name)
        for spelling, names in claims.items():
            if len(names) > 1:
                problem = f"{spelling} could be any of {', '.join(names[:5])}"
                raise BadFile(self.path, f"{problem}: give its folder too")
        owners = {spelling: claims[spelling][0] for spelling in sorted(claims)}
        return replace(self, owners=self.owners | owners)

    @cached_property
    def _owned(self) -> dict[str, list[str]]:
        spellings = defaultdict(list)
        for spelling, name in self.owners.items():
            spellings[name].append(spelling)
        return dict(spellings)

    def of(self, name: str, path: Path) -> Annotations | None:
        """A patient's other file, which is read only for its seizures, has no name."""
        spellings = self._owned.get(name, [])
        if not name:
            free = (each for each in _spellings(name, path) if each not in self.owners)
            spellings = [each for each in free if each in self.seizures]
        if not spellings:
            return None
        seizures = (onset_and_end for each in spellings for onset_and_end in self.seizures[each])
        return Annotations(USERS_TABLE, merged((onset, end) for onset, end in seizures))
