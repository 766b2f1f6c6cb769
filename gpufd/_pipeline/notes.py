"""Notes on standard error, each kind once."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from gpufd._utils.console import print_message
from gpufd._utils.text import format_list

MAX_NOTES = 25


def summarise_notes(notes: Mapping[str, int]) -> list[str]:
    """Return a line for each kind of note, the commonest first, given the count of each note.

    Notes that differ only in their numbers, or in what they list, are of one kind.
    """
    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for note, recordings in notes.items():
        kinds[re.sub(r"[\d.,]+", "", note.partition(": ")[0])][note] += recordings
    lines = []
    for kind in sorted(kinds.values(), key=Counter.total, reverse=True):
        suffix = f" ({kind.total()} recordings)" if kind.total() > 1 else ""
        lines.append(_as_one(kind) + suffix)
    return lines


def say_notes(notes: Mapping[str, int]) -> None:
    lines = summarise_notes(notes)
    for line in lines[:MAX_NOTES]:
        print_message(f"note: {line}")
    if len(lines) > MAX_NOTES:
        print_message(f"and {len(lines) - MAX_NOTES} more kinds of note, which gpufd report lists")


def _as_one(notes: Counter[str]) -> str:
    commonest = max(notes, key=notes.__getitem__)
    if len(notes) == 1:
        return commonest
    head = commonest.partition(": ")[0] + ": "
    if not all(note.startswith(head) for note in notes):
        return f"{commonest}, and the like"
    items = (item for note in notes for item in note.removeprefix(head).split(", "))
    return head + format_list(list(dict.fromkeys(items)))
