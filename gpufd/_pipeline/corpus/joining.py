"""Several results files as one: their options, and each of their recordings once."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py

from gpufd._pipeline.options import LabelOptions, Options, option_names
from gpufd._pipeline.reruns import identity
from gpufd._pipeline.reruns.merging import merge_labels
from gpufd._pipeline.reruns.plan import location_in_failure
from gpufd._pipeline.reruns.stored import Stored, StoredRecording, stored_in
from gpufd._pipeline.settings import Settings, setting_text
from gpufd._readers.finding.signature import Signature
from gpufd._readers.finding.sources import N_CANDIDATE_NAMES, Source, assign_unique_names
from gpufd._readers.labels.annotations import same_spans
from gpufd._readers.labels.table_owners import Table
from gpufd._results.read import Results
from gpufd._results.records import RememberedOptions
from gpufd._utils.errors import BadFile

# These only say what a recording's file leaves open. So results that have none agree with any.
FALLBACK_OPTIONS = "rate", "decimal"


class ResultsFile(NamedTuple):
    """A results file that is open for reading."""

    results: Results
    settings: Settings
    stored: Stored

    @classmethod
    def read(cls, results: Results) -> "ResultsFile":
        return cls(results, Settings.from_results(results), stored_in(results))

    @property
    def path(self) -> str:
        return self.results.file.filename


class Copy(NamedTuple):
    """A recording as one results file holds it."""

    file: ResultsFile
    name: str  # in that file

    @property
    def stored(self) -> StoredRecording:
        """What its results file says of the recording, apart from the values."""
        return self.file.stored.recordings[self.name]

    @property
    def group(self) -> h5py.Group:
        """The recording's HDF5 group in its results file."""
        return self.file.results.file["recordings"][self.name]

    @property
    def rate(self) -> float:
        return float(self.group.attrs["rate"])

    def is_still_there(self) -> bool:
        """Return whether the recording's file is where it was, with the same samples."""
        return identity.is_still_there(self.stored, self.file.settings.reading)


class Joined(NamedTuple):
    stored: Stored  # as if one file held all the recordings
    copies: dict[str, list[Copy]]  # by the recording's name in `stored`
    notes: list[str]


def disagreement(first: ResultsFile, second: ResultsFile, differences: Sequence[str]) -> BadFile:
    """Return the error for two files that cannot be studied together."""
    listed = "".join(f"\n  {difference}" for difference in differences)
    return BadFile(
        second.path,
        f"it was made with other settings than {first.path}: study them separately, or give those "
        f"options to the study, which then needs the recordings if their values change{listed}",
    )


def joined_options(files: Sequence[ResultsFile], names: Collection[str], skip: Options) -> Options:
    """Return the options of these names that the files were made with, if they all agree.

    A file whose option has the value in `skip` has no say in that option.
    """
    options: Options = {}
    first_to_say: dict[str, ResultsFile] = {}
    for file in files:
        differences = []
        for name in names:
            value = file.settings.options.get(name)
            if (value is None and name in FALLBACK_OPTIONS) or (value and value == skip.get(name)):
                continue
            first = first_to_say.setdefault(name, file)
            if options.setdefault(name, value) != value:
                differences.append(
                    f"{name}: {setting_text(options[name])} in {first.path}, and "
                    f"{setting_text(value)} in {file.path}"
                )
        if differences:
            raise disagreement(files[0], file, differences)
    return {name: value for name, value in options.items() if value is not None}


def _is_same_recording(first: Copy, second: Copy) -> bool:
    """Return whether two results files' recordings, of one file name, are the same recording.

    Raise BadFile if they are two versions of it: from one path, with the same start in headers that
    do not conflict, but with different signatures. A fingerprint is a file's size and modification
    time, and a signature a digest of its header and some samples.
    """
    one = first.stored
    other = second.stored
    is_same_place = one.source == other.source
    if is_same_place and one.file_fingerprint == other.file_fingerprint:
        return True
    if not Path(one.source).is_absolute():  # an MNE object, whose fingerprint is of its samples
        return False
    if one.signature and one.signature == other.signature:
        if is_same_place:
            return True
        # Alike, at two paths. If both are still there, only a link makes them one.
        if identity.is_unchanged(one) and identity.is_unchanged(other):
            return Path(one.source).samefile(other.source)
        was_moved = one.file_fingerprint == other.file_fingerprint
        return was_moved or one.labels.patient.name == other.labels.patient.name
    header = Signature.parse(one.signature)
    other_header = Signature.parse(other.signature)
    has_same_start = header.start and header.start == other_header.start
    if is_same_place and has_same_start and not header.contradicts(other_header):
        raise BadFile(
            second.file.path,
            f"it holds another version of {one.source} than {first.file.path} does: run gpufd on "
            "that recording again for both, or study them separately",
        )
    return False


def _group_copies(files: Sequence[ResultsFile]) -> list[list[Copy]]:
    """Return, for each distinct recording, its copy in each results file that holds it."""
    by_file_name: dict[str, list[list[Copy]]] = defaultdict(list)
    for file in files:
        for name, recording in file.stored.recordings.items():
            copy = Copy(file, name)
            candidates = by_file_name[Path(recording.source).name]
            for copies in candidates:
                # Two recordings of one results file are never the same.
                if copies[-1].file is not file and _is_same_recording(copies[0], copy):
                    copies.append(copy)
                    break
            else:
                candidates.append([copy])
    return [copies for candidates in by_file_name.values() for copies in candidates]


def _names_to_try(copy: Copy, file_number: int) -> list[str]:
    """Return the names that a recording may take, the best first, for `assign_unique_names`.

    Its stored name comes first, and then that with one and two more of its path's folders. The rest
    are the name under results_N/, where N is its results file's number.
    """
    folders_above = identity.list_folders_above(copy.name, Path(copy.stored.source))
    names = [copy.name]
    for folder in folders_above[:2]:
        names.append(f"{folder}/{names[-1]}")
    return names + [f"results_{file_number}/{copy.name}"] * (N_CANDIDATE_NAMES - len(names))


def _merged(copies: list[Copy]) -> StoredRecording:
    """Merge the copies of one recording, which several results files hold.

    The first copy's labels count most, and the others add what only they know. All else is from the
    first copy whose recording is still at its path, or failing that from the first.
    """
    if len(copies) == 1:
        return copies[0].stored
    labels = copies[0].stored.labels
    for copy in copies[1:]:
        labels = merge_labels(copy.stored.labels, labels, may_move=True)
    in_place = (copy for copy in copies if copy.is_still_there())
    return replace(next(in_place, copies[0]).stored, labels=labels)


def _new_names(copies: dict[str, list[Copy]]) -> dict[tuple[str, str], str]:
    """Return each recording's joined name, by the path of a file and its name in there."""
    return {(copy.file.path, copy.name): name for name in copies for copy in copies[name]}


def _joined_table(
    files: Sequence[ResultsFile], tables: Sequence[Table | None], copies: dict[str, list[Copy]]
) -> Table | None:
    """Return the files' table of seizures or events if all have it alike, under the new names.

    Otherwise return None. The table's `owners` say which recording each name in it stands for, and
    the results files must agree on those too.
    """
    new_names = _new_names(copies)
    first = tables[0]
    owners: dict[str, str] = {}
    for file, table in zip(files, tables, strict=True):
        if not (table and first) or not table.has_same_rows(first):
            return None
        for spelling, name in table.owners.items():
            name = new_names.get((file.path, name), name)
            if owners.setdefault(spelling, name) != name:
                return None
    return first and replace(first, owners=owners)


def _joined_remembered_options(
    files: Sequence[ResultsFile], copies: dict[str, list[Copy]]
) -> tuple[RememberedOptions, list[str]]:
    """Return the labelling options that the results files share, and a note on any that differ.

    Those need not agree, since each recording's labels are stored with it.
    """
    differing = {
        name
        for name in option_names(LabelOptions)
        for file in files
        if file.settings.options.get(name) != files[0].settings.options.get(name)
    }
    first = files[0].stored.remembered
    words = [word for file in files for word in file.stored.remembered.seizure_labels]
    seizure_tables = [file.stored.remembered.seizures for file in files]
    event_tables = [file.stored.remembered.events for file in files]
    remembered = RememberedOptions(
        seizure_labels=tuple(dict.fromkeys(words)),
        seizures=None if "seizures" in differing else _joined_table(files, seizure_tables, copies),
        events=None
        if differing & {"events", "event_column"}
        else _joined_table(files, event_tables, copies),
        event_column=None if "event_column" in differing else first.event_column,
        pattern=None if "pattern" in differing else first.pattern,
        participants=None if "participants" in differing else first.participants,
    )
    # With the table's file gone, only the stored copies of it are left, so they must agree.
    if remembered.participants and not Path(remembered.participants.path).is_file():
        has_one_version = all(
            file.stored.remembered.participants == first.participants for file in files
        )
        remembered = remembered if has_one_version else replace(remembered, participants=None)
    note = (
        "the results files were labelled with different options, so check that their labels agree"
    )
    return remembered, [f"{note}: {', '.join(sorted(differing))}"] if differing else []


def _joined_failures(files: Sequence[ResultsFile], copies: dict[str, list[Copy]]) -> dict[str, str]:
    """Return the reason for each failure in the results files, by the recording's joined name.

    A failure is dropped if one of several files has that recording's path as a success. A recording
    that only ever failed has no joined name. It keeps its own, or gets the prefix results_N/, for
    the Nth file, if another recording or another failure has that name.
    """
    new_names = _new_names(copies)
    succeeded_paths = {
        recording.source
        for file in files
        for name, recording in file.stored.recordings.items()
        if name not in file.stored.failed
    }
    failed: dict[str, str] = {}
    for number, file in enumerate(files, 1):
        for name, reason in file.stored.failed.items():
            # Only another results file can make up for a failure. One alone keeps all of its own,
            # even where it holds the same path under another name.
            if len(files) > 1 and location_in_failure(reason) in succeeded_paths:
                continue
            if (file.path, name) in new_names:
                name = new_names[file.path, name]
            elif name in copies or failed.get(name, reason) != reason:
                name = f"results_{number}/{name}"
            failed[name] = reason
    return failed


def join(files: Sequence[ResultsFile]) -> Joined:
    """Return what the files hold together. A recording that several hold counts once."""
    if not files:
        return Joined(Stored(), {}, [])
    groups = _group_copies(files)
    file_numbers = {file.path: number for number, file in enumerate(files, 1)}
    choices = [
        (Source("", Path(first.stored.source)), _names_to_try(first, file_numbers[first.file.path]))
        for first, *_ in groups
    ]
    names = [source.name for source in assign_unique_names(choices)]
    copies = dict(zip(names, groups, strict=True))

    remembered, notes = _joined_remembered_options(files, copies)
    for name, (first, *others) in copies.items():
        if any(_labels_differ(first, other) for other in others):
            notes.append(
                f"the results files label it differently, and the first file takes priority: {name}"
            )
    notes += _notes_on_lookalikes(copies)
    stored = Stored(
        remembered=remembered,
        recordings={name: _merged(copies[name]) for name in copies},
        failed=_joined_failures(files, copies),
    )
    return Joined(stored, copies, notes)


def _notes_on_lookalikes(copies: dict[str, list[Copy]]) -> list[str]:
    """Return a note on each recording that counts apart from one in another file that is like it.

    That is one with the same samples, or from the same path with a header that does not differ.
    """
    notes = []
    earlier_by_key: dict[str, tuple[str, Copy]] = {}
    for name, (copy, *_) in copies.items():
        signature = Signature.parse(copy.stored.signature)
        # An earlier release's signature is empty, and as a key it shows nothing.
        for key in (copy.stored.source, copy.stored.signature):
            earlier_name, earlier = earlier_by_key.setdefault(key, (name, copy))
            differs = signature.contradicts(Signature.parse(earlier.stored.signature))
            is_file = Path(copy.stored.source).is_absolute()
            if key and is_file and earlier.file is not copy.file and not differs:
                notes.append(
                    "two results files hold recordings that may be copies or versions of one, and "
                    f"both count: {earlier_name} and {name}"
                )
                break
    return notes


def _labels_differ(first: Copy, second: Copy) -> bool:
    """Return whether two files give a recording other seizures, patients or columns."""
    one = first.stored.labels
    other = second.stored.labels
    return (
        not same_spans(one.seizures, other.seizures)
        or one.patient.name != other.patient.name
        or one.fields != other.fields
    )
