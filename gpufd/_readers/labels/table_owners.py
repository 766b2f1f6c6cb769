"""Which recording each row of a user's table of seizures or events belongs to.

A row may name its recording loosely, or not at all. So the results remember whose it was, and an
edit never reaches that recording if the row may now be meant for another.

A spelling is the text by which the table names a recording, and its owner is the name, in the
results, of the recording that it was taken for.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from gpufd._readers.labels.span_rows import THE_ONLY_ONE, list_spellings
from gpufd._readers.labels.user_table import UserTable
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

Table = TypeVar("Table", bound=UserTable[Any])
Paths = Mapping[str, Path]  # of recordings, by name


def _find_fitting(table: Table, recordings: Paths) -> dict[str, list[str]]:
    """Return the names of the recordings that each spelling, as the table has it, could mean."""
    fitting = defaultdict(list)
    for name, path in recordings.items():
        for spelling in table.rows.keys() & {THE_ONLY_ONE, *list_spellings(name, path)}:
            fitting[spelling].append(name)
    return fitting


def _ambiguity_error(table: Table, spelling: str, names: list[str]) -> BadFile:
    """Return the error for a row that could mean any of these recordings."""
    if spelling == THE_ONLY_ONE:
        problem = f"it does not say which recording each {table.item_name} is in"
        return BadFile(table.path, f"{problem}: add a column named recording")
    problem = f"{spelling} could be any of {', '.join(names[:5])}"
    return BadFile(table.path, f"{problem}: give its folder too")


def _claim_free_rows(table: Table, asked: Paths) -> Table:
    """Give each row that has no owner to the one of these recordings that it fits.

    A row's owner is the recording that it is taken for, and its spelling is the text by which it
    names one. A row that fits several is refused.
    """
    owners = dict(table.owners)
    for spelling, names in sorted(_find_fitting(table, asked).items()):
        if spelling in owners:
            continue
        if spelling in asked:  # a recording's very name is that one's alone
            owners[spelling] = spelling
        elif len(names) == 1:
            owners[spelling] = names[0]
        else:
            raise _ambiguity_error(table, spelling, names)
    return replace(table, owners=owners)


def _names_its_folder(spelling: str, path: Path) -> bool:
    """Return whether a spelling says more than "run2", which any patient's file may be called."""
    prefixes = tuple(f"{folder.name}_" for folder in path.parents[:3])
    return "/" in spelling or spelling.startswith(prefixes)


def _claim_rows_for_stored(table: Table, earlier_owners: Mapping[str, str], stored: Paths) -> Table:
    """Give free rows to recordings that were not asked for, where those are clearly meant.

    A row that only fits one may well be for a recording that has not been downloaded yet.
    """
    owners = dict(table.owners)
    for spelling, names in _find_fitting(table, stored).items():
        if spelling in earlier_owners:
            owners.setdefault(spelling, earlier_owners[spelling])
        elif len(names) == 1 and _names_its_folder(spelling, stored[names[0]]):
            owners.setdefault(spelling, names[0])
    return replace(table, owners=owners)


def _find_rivals(table: Table, recordings: Paths) -> dict[str, list[str]]:
    """Return, for each row that has an owner, the other recordings that the row could mean.

    A recording that another row fits too has rows of its own in the table, and is no rival.
    """
    fitting = _find_fitting(table, recordings)
    n_fitting_rows = Counter(name for names in fitting.values() for name in names)
    return {
        spelling: [
            name for name in fitting[spelling] if name != owner and n_fitting_rows[name] == 1
        ]
        for spelling, owner in table.owners.items()
    }


def _find_edited_rows(table: Table, earlier: Table) -> set[str]:
    """Return the spellings of the rows that have an owner, and that have changed."""
    return {spelling for spelling in table.owners if not table.agrees_with(earlier, spelling)}


def _settle_shared_rows(
    table: Table, earlier: Table, asked: Paths, stored: Paths, is_named_by_user: bool
) -> tuple[Table, list[str]]:
    """Return the table with its doubtful rows settled, and notes that say how.

    A row is in doubt if it could mean another recording than the one that it was taken for in the
    `earlier` table (its owner), and either it was edited, or it names no recording and the user
    gave the option without that owner. If the user gave the option, such a row goes to the one
    recording `asked` for that it fits, and is refused if it fits several. Otherwise the edits are
    ignored.
    """
    rivals_by_row = _find_rivals(table, {**stored, **asked})
    edited = _find_edited_rows(table, earlier)
    owners = dict(table.owners)
    notes = []
    has_unclear_edit = False
    for spelling, owner in table.owners.items():
        rivals = rivals_by_row[spelling]
        is_for_another = is_named_by_user and spelling == THE_ONLY_ONE and owner not in asked
        is_in_doubt = bool(rivals) and (spelling in edited or is_for_another)
        if not is_in_doubt:
            continue
        candidates = [name for name in (owner, *rivals) if name in asked]
        if not (is_named_by_user and candidates):
            has_unclear_edit = True
            notes.append(
                f"ignored an edit of {table.path}, which may be meant for {owner} or for "
                f"{rivals[0]} (give {table.option} with that recording alone, or name it in the "
                "table)"
            )
        elif len(candidates) > 1:
            raise _ambiguity_error(table, spelling, candidates)
        elif candidates[0] != owner:
            owners[spelling] = candidates[0]
            notes.append(
                f"applied {table.option} to {candidates[0]}, and {owner} keeps the "
                f"{table.item_name}s that the table gave it before"
            )

    # If one row is for another recording now, or may be, then so may all the edited ones.
    if has_unclear_edit:
        earlier_rows = {spelling: earlier.rows[spelling] for spelling in edited}
        return replace(table, rows=table.rows | earlier_rows), notes
    if owners != table.owners:
        owners = {spelling: name for spelling, name in owners.items() if name in asked}
    return replace(table, owners=owners), notes


def assign_owners(
    table: Table,
    earlier: Table | None,
    asked: Paths,
    stored: Paths,
    is_named_by_user: bool,
) -> tuple[Table, list[str]]:
    """Return the table with an owner for each row that fits a recording, and any notes.

    `earlier` is the table as the results remember it, and `is_named_by_user` says that this run was
    given its option. The recordings that were `asked` for come before those that are only `stored`.
    """
    notes: list[str] = []
    earlier_owners = earlier.owners if earlier else {}
    if earlier and earlier.path == table.path:
        owners = {name: earlier_owners[name] for name in table.rows if name in earlier_owners}
        table = replace(table, owners=owners)
        table, notes = _settle_shared_rows(table, earlier, asked, stored, is_named_by_user)
    table = _claim_free_rows(table, asked)

    # A table in another file is a new version of the earlier one if their rows agree in owners.
    agreements = [
        name == earlier_owners[spelling]
        for spelling, name in table.owners.items()
        if spelling in earlier_owners
    ]
    is_new_version = bool(agreements) and all(agreements)
    return _claim_rows_for_stored(table, earlier_owners if is_new_version else {}, stored), notes


def check_owners(table: Table, names: list[str]) -> list[str]:
    """Refuse a table that lists none of the named recordings, and note any others it lists."""
    present = set(names)
    if names and present.isdisjoint(table.owners.values()):
        raise BadFile(table.path, f"it lists none of the recordings: name them like {names[0]}")
    unmatched = [spelling for spelling in table.rows if table.owners.get(spelling) not in present]
    note = (
        f"{table.option} lists recordings that are not here (for one that is only in the results, "
        "give its folder too)"
    )
    return [f"{note}: {format_list(unmatched, 20)}"] if unmatched else []
