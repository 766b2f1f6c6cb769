"""Reads what an output holds: its file, and the parts that a stopped run left beside it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpufd._pipeline.alignment import CUTS_MARK, format_cuts
from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.sources import SPANS_START
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results.parts import Parts
from gpufd._results.records import Part, RememberedOptions
from gpufd._specs.revisions import Circumstances
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    import h5py

    from gpufd._results.read import Results

START_AGAIN = "give another output, or replace this one with --overwrite"


class OutputClash(BadFile):
    """The output holds something else, which only --overwrite may replace."""


@dataclass(frozen=True)
class StoredRecording:
    """What the results hold of one recording, apart from its values."""

    source: str  # the path that it was read from
    fingerprint: str  # the file's size and modification time
    signature: str  # knows it at another path. Earlier releases stored none.
    selection: str | list[str]  # its fingerprint, or from the first release the channels' names
    backend: str
    rate: float  # after preprocessing
    windows: dict[str, int]  # how many, by the estimator's label
    labels: RecordingLabels
    has_old_labels: bool = False  # from a release that did not store what they were made of
    revisions: dict[str, int] = field(default_factory=dict)  # by label: see Request.revision
    labels_with_reach: frozenset[str] = frozenset()  # the estimators that store their `reach_s`

    @property
    def file_fingerprint(self) -> str:
        """Its fingerprint, without the spans that a study may have measured alone."""
        return self.fingerprint.partition(SPANS_START)[0]

    def outdated_labels(self, settings: Settings, entry: Entry | None = None) -> list[str]:
        """Return the labels of the estimators whose values gpufd has since corrected.

        `entry` is the recording as it has just been opened, if it has.
        """
        circumstances = Circumstances(
            has_pauses=entry.has_pauses if entry else self.labels.has_pauses,
            rate=self.rate,
            step_names=[step.name for step in settings.preprocess],
        )
        return [
            request.label
            for request in settings.requests
            if self.windows.get(request.label)
            and self.revisions[request.label] < request.revision(circumstances)
        ]

    def find_missing_reaches(self, settings: Settings) -> dict[str, float]:
        """Return the filters' reach in seconds, for each estimator that was stored without it.

        Earlier releases did not widen bad spans. Resampled values are left out: their first rate is
        not stored, and they are outdated anyway.
        """
        if any(step.name == "resample" for step in settings.preprocess):
            return {}
        reaches = {}
        for request in settings.requests:
            if self.windows.get(request.label) and request.label not in self.labels_with_reach:
                reaches[request.label] = request.compute_reach(settings.preprocess, self.rate)
        return {label: reach_s for label, reach_s in reaches.items() if reach_s}

    def follows(self, cuts: Sequence[float]) -> bool:
        """Return whether the stored windows start afresh at these times, and at no others."""
        selection = self.selection if isinstance(self.selection, str) else ""
        _, mark, cuts_digest = selection.partition(CUTS_MARK)
        return mark + cuts_digest == format_cuts(cuts)

    def is_up_to_date(self, entry: Entry) -> bool:
        """Return whether the stored values are those of the recording as it is now.

        The file must be unchanged, and be read with the same channels and pauses. If its
        windows are to follow its events, they must have followed the same ones.
        """
        if entry.source.cuts is not None and not self.follows(entry.source.cuts):
            return False
        # The first release stored the channels' names, and later ones a fingerprint of them.
        has_same_names = entry.is_plain and self.selection == list(entry.channels)
        has_same_samples = (
            has_same_names or str(self.selection).partition(CUTS_MARK)[0] == entry.selection
        )
        return not entry.problem and self.fingerprint == entry.fingerprint and has_same_samples


@dataclass(frozen=True)
class Stored:
    """What an output holds, apart from its values. The defaults are those of no output."""

    settings: dict[str, Any] | None = None  # as Settings.describe gave them
    remembered: RememberedOptions = field(default_factory=RememberedOptions)
    recordings: dict[str, StoredRecording] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)  # the reason, by recording
    is_complete: bool = False  # whether the run that wrote it came to its end
    keeps_file: bool = False  # whether the next version starts as a copy of this one
    parts: list[Part] = field(default_factory=list)  # in `recordings`, and not yet in the file

    @property
    def labels_with_values(self) -> set[str]:
        """The labels of the estimators that have a window in some recording."""
        labels: set[str] = set()
        for recording in self.recordings.values():
            labels.update(label for label, n_windows in recording.windows.items() if n_windows)
        return labels


def _read_recording(group: "h5py.Group") -> StoredRecording:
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
        rate=attributes["rate"],
        windows={label: len(values["window"]) for label, values in estimators.items()},
        labels=labels or old_formats.infer_labels(group),
        has_old_labels=labels is None,
        revisions={label: values.attrs.get("revision", 0) for label, values in estimators.items()},
        labels_with_reach=frozenset(
            label for label, values in estimators.items() if "reach_s" in values.attrs
        ),
    )


def stored_in(results: "Results") -> Stored:
    """Return what an open results file holds, apart from its values."""
    return Stored(
        settings=results.settings,
        remembered=results.remembered_options(),
        recordings={name: _read_recording(group) for name, group in results.recordings()},
        failed=results.failed(),
        is_complete=results.is_complete,
        keeps_file=True,
    )


def _read_file(output: Path) -> Stored:
    """Return what a results file holds, and raise OutputClash if it is no such file."""
    from gpufd._results import read  # h5py is slow to import, and a first run may do without

    try:
        with read.open_for_reading(output) as results:
            return stored_in(results)
    except BadFile as error:
        raise OutputClash(output, f"{error.problem}, or replace it with --overwrite") from None


def has_values(output: Path) -> bool:
    """Return whether replacing an output would lose anything, as it would with a foreign file."""
    if not output.exists():
        return False
    try:
        return bool(_read_file(output).labels_with_values)
    except Exception:  # whatever it is, --overwrite must be able to replace it
        return True


def with_part(earlier: StoredRecording | None, part: Part) -> StoredRecording:
    """Return what the results will hold of a recording once this part is in them."""
    computed = part.description
    windows = {output.label: output.windows for output in computed.outputs}
    revisions = {output.label: output.attributes.get("revision", 0) for output in computed.outputs}
    labels_with_reach = frozenset(
        output.label for output in computed.outputs if "reach_s" in output.attributes
    )
    backends = {computed.backend}
    if earlier and part.extends:
        windows = earlier.windows | windows
        revisions = earlier.revisions | revisions
        labels_with_reach |= earlier.labels_with_reach
        backends.update(earlier.backend.split(", "))
    return StoredRecording(
        source=computed.source,
        fingerprint=computed.fingerprint,
        signature=computed.signature,
        selection=computed.selection,
        backend=", ".join(sorted(backends)),
        rate=computed.rate,
        windows=windows,
        labels=part.labels,
        revisions=revisions,
        labels_with_reach=labels_with_reach,
    )


def _without_estimators(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key != "estimators"}


def _find_conflicts(stored: Stored, settings: Settings) -> list[str]:
    """Return a line for each setting that would put other values under the stored names.

    An estimator that has no values may change. One that was asked for may be new. The default
    estimators may not be new, since -e was then most likely forgotten.
    """
    if stored.settings is None:
        return []
    old = stored.settings
    new = settings.describe()
    conflicts = list(differences(_without_estimators(old), _without_estimators(new)))

    labels_with_values = stored.labels_with_values
    for label, description in new["estimators"].items():
        is_new_default = not settings.named and label not in old["estimators"]
        if label in labels_with_values or is_new_default:
            old_description = old["estimators"].get(label)
            conflicts += differences(old_description, description, where=f"estimators {label}")
    return conflicts


def _add_parts(
    stored: Stored, output: Path, settings: Settings, overwrite: bool, locations: Collection[str]
) -> Stored:
    """Add the recordings that a stopped run had finished, if this run may carry on from them.

    With `overwrite`, only those count whose paths are among `locations`, this run's inputs. The
    stopped run's settings and remembered options replace the stored ones.
    """
    parts = Parts(output)
    unfinished = parts.unfinished_run()
    if not unfinished:
        return stored
    if overwrite and unfinished.settings != settings.describe():
        return stored  # only the same command carries on from its own parts
    if unfinished.overwrites and stored.keeps_file:
        return stored  # it never replaced the file, which this command means to keep

    recordings = dict(stored.recordings)
    usable_parts = []
    for part in parts.finished():
        if overwrite and part.description.source not in locations:
            continue
        name = part.description.name
        earlier = recordings.get(name)
        usable_part = part._replace(extends=part.extends and earlier is not None)
        usable_parts.append(usable_part)
        recordings[name] = with_part(earlier, usable_part)
    return replace(
        stored,
        settings=unfinished.settings,
        remembered=unfinished.remembered,
        recordings=recordings,
        parts=usable_parts,
    )


def read_stored(
    output: Path, settings: Settings, overwrite: bool, locations: Collection[str]
) -> Stored:
    """Return what a run starts from, and refuse settings that conflict with stored values.

    `locations` are those of the run's recordings.
    """
    in_file = _read_file(output) if output.exists() and not overwrite else Stored()
    stored = _add_parts(in_file, output, settings, overwrite, locations)
    conflicts = _find_conflicts(stored, settings)
    if not conflicts:
        return stored
    if not stored.labels_with_values:  # nothing is lost by starting again
        return Stored(remembered=replace(stored.remembered, unfinished=()))
    lines = "".join(f"\n  {conflict}" for conflict in conflicts)
    raise OutputClash(output, f"it was made with other settings: {START_AGAIN}{lines}")
