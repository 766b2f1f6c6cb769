"""Which recordings of a results file a table is to have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from gpufd._readers.sidecars.tsv import column_name
from gpufd._results import read
from gpufd._utils.checks import as_list, check_texts
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

Names = str | Sequence[str] | None
Where = Mapping[str, Any] | Names  # as {"group": "control"}, or as "group=control"
Groups = dict[str, Any]  # of recordings, by name


def find_column(wanted: str, columns: Sequence[str]) -> str:
    """As it is spelled there, so that count_quality finds "Count quality"."""
    found = [c for c in columns if c == wanted] or [
        c for c in columns if column_name(c) == column_name(wanted)
    ]
    if len(found) != 1:
        there = f"there are {format_list(list(columns), 30)}" if columns else "there are none"
        raise ValueError(
            f"there is no column {wanted!r}, and {there}: --pattern and --participants add others"
        )
    return found[0]


def select_by_name(results: read.Results, patterns: Names) -> Groups:
    """By whole name, last part, folder, patient, or a pattern with *."""
    every, chosen = dict(results.recordings()), set()
    for pattern in check_texts("recording", patterns):
        found = {pattern} & every.keys() or {
            name
            for name, group in every.items()
            if f"/{pattern.strip('/')}/" in f"/{name}/"
            or pattern == group.attrs["patient"]
            or fnmatchcase(name, pattern)
        }
        if not found:
            problem = f"it has no recording {pattern!r}: try {', '.join(list(every)[:20])}"
            raise BadFile(results.file.filename, problem)
        chosen |= found
    return {name: group for name, group in every.items() if name in chosen or not chosen}


def _conditions(where: Where) -> dict[str, list[str]]:
    if isinstance(where, Mapping):
        return {str(column): list(map(str, as_list(values))) for column, values in where.items()}
    conditions = defaultdict(list)
    for column, equals, value in (each.partition("=") for each in check_texts("where", where)):
        if not equals:
            raise ValueError(f"where must be COLUMN=VALUE, as in group=control, not {column!r}")
        conditions[column.strip()].append(value.strip())
    return conditions


def select_by_columns(groups: Groups, where: Where) -> Groups:
    """Those that have one of the values given for each column."""
    for wanted, values in _conditions(where).items():
        rows = {n: {"patient": g.attrs["patient"]} | read.read_fields(g) for n, g in groups.items()}
        column = find_column(wanted, list({key: None for row in rows.values() for key in row}))
        present = sorted({row.get(column, "") for row in rows.values()})
        if absent := [value for value in values if value not in present]:
            raise ValueError(f"no {column} is {absent[0]!r}: pick from {format_list(present, 30)}")
        groups = {n: g for n, g in groups.items() if rows[n].get(column, "") in values}
    return groups
