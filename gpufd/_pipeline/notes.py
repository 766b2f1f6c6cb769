"""Notes on standard error, each kind once."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from gpufd._pipeline.progress import say
from gpufd._wording import listed

MOST_NOTES = 25


def say_notes(notes: Mapping[str, int]) -> None:
    """Notes that differ only in their numbers, or in what they list, are of one kind."""
    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for note, recordings in notes.items():
        kinds[re.sub(r"[\d.,]+", "", note.partition(": ")[0])][note] += recordings
    for kind in sorted(kinds.values(), key=Counter.total, reverse=True)[:MOST_NOTES]:
        suffix = f" ({kind.total()} recordings)" if kind.total() > 1 else ""
        say(f"note: {_as_one(kind)}{suffix}")
    if len(kinds) > MOST_NOTES:
        say(f"and {len(kinds) - MOST_NOTES} more kinds of note, which gpufd report lists")


def _as_one(notes: Counter[str]) -> str:
    commonest = max(notes, key=notes.__getitem__)
    if len(notes) == 1:
        return commonest
    head = commonest.partition(": ")[0] + ": "
    if not all(note.startswith(head) for note in notes):
        return f"{commonest}, and the like"
    items = (item for note in notes for item in note.removeprefix(head).split(", "))
    return head + listed(list(dict.fromkeys(items)))
