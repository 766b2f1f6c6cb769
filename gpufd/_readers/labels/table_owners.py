"""Which recording each row of a user's table of seizures belongs to.

A row may name its recording loosely, or not at all. So the results remember whose it was, and an
edit never reaches that recording if the row may now be meant for another.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from gpufd._readers.labels.seizure_table import THE_ONLY_ONE, SeizureTable, spellings_of
from gpufd._utils.errors import BadFile

Paths = Mapping[str, Path]  # of recordings, by name


def _fitting(table: SeizureTable, recordings: Paths) -> dict[str, list[str]]:
    """Return the recordings that each of the table's spellings could mean."""
    fitting = defaultdict(list)
    for name, path in recordings.items():
        for spelling in table.seizures.keys() & {THE_ONLY_ONE, *spellings_of(name, path)}:
            fitting[spelling].append(name)
    return fitting


def _ambiguity(table: SeizureTable, spelling: str, names: list[str]) -> BadFile:
    if spelling == THE_ONLY_ONE:
        problem = "it does not say which recording each seizure is in"
        return BadFile(table.path, f"{problem}: add a column named recording")
    problem = f"{spelling} could be any of {', '.join(names[:5])}"
    return BadFile(table.path, f"{problem}: give its folder too")


def _claim_free_rows(table: SeizureTable, recordings: Paths, refuse_doubt: bool) -> SeizureTable:
    """Give each row that has no owner to the one of these recordings that it fits."""
    owners = dict(table.owners)
    for spelling, names in sorted(_fitting(table, recordings).items()):
        if spelling in owners:
            continue
        if spelling in recordings:  # a recording's very name is that one's alone
            owners[spelling] = spelling
        elif len(names) == 1:
            owners[spelling] = names[0]
        elif refuse_doubt:
            raise _ambiguity(table, spelling, names)
    return replace(table, owners=owners)


def _settle_shared_rows(
    table: SeizureTable, earlier: SeizureTable, asked: Paths, stored: Paths, is_typed: bool
) -> tuple[SeizureTable, list[str]]:
    """Decide whose the rows are that have an owner, and that fit other recordings too."""
    fitting = _fitting(table, {**stored, **asked})
    rows_that_fit = Counter(name for names in fitting.values() for name in names)
    owners = dict(table.owners)
    seizures = dict(table.seizures)
    notes = []
    for spelling, owner in table.owners.items():
        rivals = [name for name in fitting[spelling] if name != owner and rows_that_fit[name] == 1]
        if not rivals:
            continue
        is_edited = repr(seizures[spelling]) != repr(earlier.seizures[spelling])  # NaN is no edit
        is_for_another = spelling == THE_ONLY_ONE and owner not in asked
        candidates = [name for name in (owner, *rivals) if name in asked]
        if is_typed and candidates and (is_edited or is_for_another):
            if len(candidates) > 1:
                raise _ambiguity(table, spelling, candidates)
            owners[spelling] = candidates[0]
            if candidates[0] != owner:
                notes.append(
                    f"took --seizures for {candidates[0]}, and {owner} keeps the seizures that "
                    "the table gave it before"
                )
        elif is_edited:
            seizures[spelling] = earlier.seizures[spelling]
            notes.append(
                f"ignored an edit of {table.path}, which may be meant for {owner} or for "
                f"{rivals[0]} (give --seizures with that recording alone, or name it in the table)"
            )
    return replace(table, owners=owners, seizures=seizures), notes


def assign_owners(
    table: SeizureTable, earlier: SeizureTable | None, asked: Paths, stored: Paths, is_typed: bool
) -> tuple[SeizureTable, list[str]]:
    """Return the table with an owner for each row that fits a recording, and any notes.

    `earlier` is the table as the results remember it, and `is_typed` says that the command names
    it. The recordings that were `asked` for come before those that are only `stored`.
    """
    notes: list[str] = []
    if earlier and earlier.path == table.path:
        owners = {name: earlier.owners[name] for name in table.seizures if name in earlier.owners}
        table = replace(table, owners=owners)
        table, notes = _settle_shared_rows(table, earlier, asked, stored, is_typed)
    table = _claim_free_rows(table, asked, refuse_doubt=True)
    return _claim_free_rows(table, stored, refuse_doubt=False), notes
