"""What an output holds: its file, and the parts that a stopped run left beside it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.sources import SPANS_START
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results.parts import Parts
from gpufd._results.records import Part, RememberedOptions
from gpufd._specs.requests import Request
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    import h5py

    from gpufd._results.read import Results

START_AGAIN = "give another output, or replace this one with --overwrite"


class OutputClash(BadFile):
    """The output holds something else, which only --overwrite may replace."""


@dataclass(frozen=True)
class StoredRecording:
    source: str
    fingerprint: str
    signature: str  # nothing, from earlier releases
    selection: str | list[str]  # its fingerprint, or from the first release the channels' names
    backend: str
    windows: dict[str, int]  # how many, by the estimator's label
    labels: RecordingLabels
    has_old_labels: bool = False  # from a release that did not store what they were made of
    revisions: dict[str, int] = field(default_factory=dict)  # by label: see Request.revision

    @property
    def file_fingerprint(self) -> str:
        """Its fingerprint, without the spans that a study may have measured alone."""
        return self.fingerprint.partition(SPANS_START)[0]

    def outdated(self, requests: Iterable[Request], has_pauses: bool) -> list[str]:
        """Return the labels of those of these estimators whose values gpufd has since corrected."""
        return [
            request.label
            for request in requests
            if self.windows.get(request.label)
            and self.revisions[request.label] < request.revision(has_pauses)
        ]

    def is_of(self, entry: Entry) -> bool:
        """Whether its values are those of the recording as it is now."""
        same_names = entry.is_plain and self.selection == list(entry.channels)
        same_samples = same_names or self.selection == entry.selection
        return not entry.problem and self.fingerprint == entry.fingerprint and same_samples


@dataclass(frozen=True)
class Stored:
    settings: dict[str, Any] | None = None
    remembered: RememberedOptions = field(default_factory=RememberedOptions)
    recordings: dict[str, StoredRecording] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    is_complete: bool = False
    keeps_file: bool = False  # whether the next version starts as a copy of this one
    parts: list[Part] = field(default_factory=list)  # in `recordings`, and not yet in the file

    @property
    def with_values(self) -> set[str]:
        """The labels of the estimators that have a window somewhere."""
        every = self.recordings.values()
        return {label for each in every for label, count in each.windows.items() if count}


def _stored_recording(group: "h5py.Group") -> StoredRecording:
    """Read a recording's group, apart from its values."""
    from gpufd._results import old_formats, read

    attributes = group.attrs
    labels = read.read_labels(group)
    estimators = dict(group)
    return StoredRecording(
        source=attributes["source"],
        fingerprint=attributes["fingerprint"],
        signature=attributes.get("signature", ""),
        selection=attributes.get("selection") or old_formats.infer_channel_names(group),
        backend=attributes["backend"],
        windows={label: len(values["window"]) for label, values in estimators.items()},
        labels=labels or old_formats.infer_labels(group),
        has_old_labels=labels is None,
        revisions={label: values.attrs.get("revision", 0) for label, values in estimators.items()},
    )


def stored_in(results: "Results") -> Stored:
    """Return what an open results file holds, apart from its values."""
    return Stored(
        settings=results.settings,
        remembered=results.remembered_options(),
        recordings={name: _stored_recording(group) for name, group in results.recordings()},
        failed=results.failed(),
        is_complete=results.is_complete,
        keeps_file=True,
    )


def _in_file(output: Path) -> Stored:
    from gpufd._results import read  # h5py is slow to import, and a first run may do without

    try:
        with read.open_for_reading(output) as results:
            return stored_in(results)
    except BadFile as error:
        raise OutputClash(output, f"{error.problem}, or replace it with --overwrite") from None


def has_values(output: Path) -> bool:
    """Whether replacing it would lose anything. What is no results file is taken to have some."""
    if not output.exists():
        return False
    try:
        return bool(_in_file(output).with_values)
    except Exception:  # whatever it is, --overwrite must be able to replace it
        return True


def with_part(earlier: StoredRecording | None, part: Part) -> StoredRecording:
    computed = part.description
    windows = {output.label: output.windows for output in computed.outputs}
    revisions = {output.label: output.attributes.get("revision", 0) for output in computed.outputs}
    backends = {computed.backend}
    if earlier and part.extends:
        windows, revisions = earlier.windows | windows, earlier.revisions | revisions
        backends.update(earlier.backend.split(", "))
    return StoredRecording(
        source=computed.source,
        fingerprint=computed.fingerprint,
        signature=computed.signature,
        selection=computed.selection,
        backend=", ".join(sorted(backends)),
        windows=windows,
        labels=part.labels,
        revisions=revisions,
    )


def _apart_from_estimators(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key != "estimators"}


def _conflicts(stored: Stored, settings: Settings) -> list[str]:
    """An estimator that has no values is in nobody's way."""
    if stored.settings is None:
        return []
    old, new = stored.settings, settings.describe()
    with_values, estimators = stored.with_values, old["estimators"]
    # Those that were asked for may be new. The defaults may not, since -e was likely forgotten.
    compared = [
        label
        for label in new["estimators"]
        if label in with_values or not (settings.named or label in estimators)
    ]
    return [
        *differences(_apart_from_estimators(old), _apart_from_estimators(new)),
        *differences(
            {label: estimators.get(label) for label in compared},
            {label: new["estimators"][label] for label in compared},
            where="estimators",
        ),
    ]


def _with_parts(
    stored: Stored, output: Path, settings: Settings, overwrite: bool, asked: Collection[str]
) -> Stored:
    parts = Parts(output)
    if not (unfinished := parts.unfinished_run()):
        return stored
    if overwrite and unfinished.settings != settings.describe():
        return stored  # only the same command carries on from its own parts
    if unfinished.overwrites and stored.keeps_file:
        return stored  # it never replaced the file, which this command means to keep
    recordings, left = dict(stored.recordings), []
    for part in parts.finished():
        if overwrite and part.description.source not in asked:
            continue
        earlier = recordings.get(part.description.name)
        extends = bool(part.extends and earlier)
        left.append(part._replace(extends=extends))
        recordings[part.description.name] = with_part(earlier, left[-1])
    return replace(
        stored,
        settings=unfinished.settings,
        remembered=unfinished.remembered,
        recordings=recordings,
        parts=left,
    )


def read_stored(
    output: Path, settings: Settings, overwrite: bool, asked: Collection[str]
) -> Stored:
    """It refuses settings that would put other values under the same names.

    `asked` has the locations of the command's recordings.
    """
    in_file = _in_file(output) if output.exists() and not overwrite else Stored()
    stored = _with_parts(in_file, output, settings, overwrite, asked)
    if not (conflicts := _conflicts(stored, settings)):
        return stored
    if not stored.with_values:
        return Stored(remembered=replace(stored.remembered, unfinished=()))
    listed = "".join(f"\n  {conflict}" for conflict in conflicts)
    raise OutputClash(output, f"it was made with other settings: {START_AGAIN}{listed}")
