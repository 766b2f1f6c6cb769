"""A user's own table of seizures: recording, onset and duration."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from gpufd._errors import BadFile
from gpufd._readers.finding.sources import Source
from gpufd._readers.labels.annotations import Annotations, Span, merged
from gpufd._readers.sidecars import tsv

HOW_TO_SAY_NONE = "give each a row in --seizures, with no onset if it has no seizure"


def _read(path: Path) -> dict[str, list[Span]]:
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


def _spellings(source: Source) -> set[str]:
    """Its name in the results, and each tail of its path, with and without the suffix."""
    parts = source.path.parts
    tails = (Path(*parts[at:]) for at in range(len(parts)))
    return {source.name} | {form.as_posix() for t in tails for form in (t, t.with_suffix(""))}


class SeizureTable:
    def __init__(self, path: Path | None, sources: Sequence[Source]) -> None:
        self._listed = _read(path) if path else {}
        self._names = {source.name for source in sources}
        self.notes: list[str] = []
        if not path:
            return
        owners = defaultdict(list)
        for source in sources:
            for spelling in self._rows_for(source):
                owners[spelling].append(source.name)
        for spelling, names in owners.items():
            if len(names) > 1:
                problem = f"{spelling} could be any of {', '.join(names[:5])}"
                raise BadFile(path, f"{problem}: give its folder too")
        if not owners:
            raise BadFile(
                path, f"it lists none of the recordings: name them like {sources[0].name}"
            )
        if strangers := [spelling for spelling in self._listed if spelling not in owners]:
            each = ", ".join(strangers[:20])
            self.notes.append(f"--seizures lists recordings that are not here: {each}")

    def _rows_for(self, source: Source) -> set[str]:
        """Another recording's very name is that one's alone."""
        if not self._listed:
            return set()
        return (_spellings(source) & self._listed.keys()) - (self._names - {source.name})

    def of(self, source: Source) -> Annotations | None:
        if not (spellings := self._rows_for(source)):
            return None
        return Annotations("--seizures", merged(s for own in spellings for s in self._listed[own]))
