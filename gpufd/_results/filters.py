"""Which recordings of a results file a table is to have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import h5py

from gpufd._readers.sidecars.tsv import normalise_column_name
from gpufd._results import read
from gpufd._utils.checks import as_list, check_texts
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

Names = str | Sequence[str] | None
Where = Mapping[str, object] | Names  # as {"group": "control"}, or as "group=control"
Recordings = dict[str, h5py.Group]  # by name


def find_column(wanted: str, columns: Sequence[str]) -> str:
    """Return the column that a user means, as it is spelled: count_quality finds Count quality."""
    if wanted in columns:
        matches = [column for column in columns if column == wanted]
    else:
        normalised = normalise_column_name(wanted)
        matches = [column for column in columns if normalise_column_name(column) == normalised]
    if len(matches) != 1:
        available = format_list(list(columns), 30) if columns else "none"
        raise ValueError(
            f"there is no column {wanted!r}, and there are {available}: --pattern and "
            "--participants add others"
        )
    return matches[0]


def _names_that_match(pattern: str, recordings: Recordings) -> set[str]:
    """Return the names of the recordings that a pattern means.

    A recording's whole name means that one alone. Any other pattern may be whole parts of a name
    between slashes, a patient, or a name with wildcards.
    """
    if pattern in recordings:
        return {pattern}
    return {
        name
        for name, group in recordings.items()
        if f"/{pattern.strip('/')}/" in f"/{name}/"
        or pattern == group.attrs["patient"]
        or fnmatchcase(name, pattern)
    }


def select_by_name(results: read.Results, patterns: Names) -> Recordings:
    """Return the recordings that are named, or all if none is.

    Each pattern is a whole name, its last part, a folder, a patient, or has wildcards.
    """
    recordings = dict(results.recordings())
    selected: set[str] = set()
    for pattern in check_texts("recording", patterns):
        matches = _names_that_match(pattern, recordings)
        if not matches:
            examples = ", ".join(list(recordings)[:20])
            raise BadFile(results.file.filename, f"it has no recording {pattern!r}: try {examples}")
        selected |= matches
    if not selected:
        return recordings
    return {name: group for name, group in recordings.items() if name in selected}


def _parse_conditions(where: Where) -> dict[str, list[str]]:
    """Return the values that are wanted, by column."""
    if isinstance(where, Mapping):
        return {str(column): list(map(str, as_list(values))) for column, values in where.items()}
    conditions = defaultdict(list)
    for condition in check_texts("where", where):
        column, equals, value = condition.partition("=")
        if not equals:
            raise ValueError(f"where must be COLUMN=VALUE, as in group=control, not {column!r}")
        conditions[column.strip()].append(value.strip())
    return conditions


def match_columns(rows: Mapping[str, Mapping[str, str]], where: Where) -> list[str]:
    """Return the names of the rows that have one of the wanted values in each of these columns."""
    for wanted_column, wanted_values in _parse_conditions(where).items():
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        column = find_column(wanted_column, columns)
        values = {name: row.get(column, "") for name, row in rows.items()}
        present = sorted(set(values.values()))
        for value in wanted_values:
            if value not in present:
                raise ValueError(f"no {column} is {value!r}: pick from {format_list(present, 30)}")
        rows = {name: rows[name] for name in values if values[name] in wanted_values}
    return list(rows)


def select_by_columns(recordings: Recordings, where: Where) -> Recordings:
    """Return the recordings that have one of the wanted values in each of these columns."""
    if not _parse_conditions(where):
        return recordings
    rows = {
        name: {"patient": group.attrs["patient"]} | read.read_fields(group)
        for name, group in recordings.items()
    }
    return {name: recordings[name] for name in match_columns(rows, where)}
