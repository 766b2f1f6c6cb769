"""Notes on standard error, each kind once."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from gpufd._pipeline.progress import say

MOST_NOTES, MOST_ITEMS = 25, 40


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def say_notes(notes: Mapping[str, int]) -> None:
    """Notes that differ only in their numbers, or in what they list, are of one kind."""
    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for note, recordings in notes.items():
        kinds[re.sub(r"[\d.,]+", "", note.partition(": ")[0])][note] += recordings
    for own in sorted(kinds.values(), key=Counter.total, reverse=True)[:MOST_NOTES]:
        head, colon, _ = (text := own.most_common(1)[0][0]).partition(": ")
        if len(own) > 1 and colon and all(note.startswith(head + colon) for note in own):
            items = [*dict.fromkeys(i for note in own for i in note[len(head) + 2 :].split(", "))]
            text = f"{head}: {', '.join(items[:MOST_ITEMS])}" + ", ..." * (len(items) > MOST_ITEMS)
        elif len(own) > 1:
            text += ", and the like"
        say(f"note: {text}" + f" ({own.total()} recordings)" * (own.total() > 1))
    if len(kinds) > MOST_NOTES:
        say(f"and {len(kinds) - MOST_NOTES} more kinds of note, which gpufd report lists")
