"""Prints a run's notes, with those that read alike on one line.

This only decides how notes are shown. Nothing else depends on their words.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from gpufd._utils.console import print_message
from gpufd._utils.text import format_list

MAX_LINES = 25


def summarise_notes(notes: Mapping[str, int]) -> list[str]:
    """Return a line for each group of like notes, the commonest first, given each note's count.

    Notes are alike if they differ only in their numbers, or in what they list after a colon.
    """
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for note, n_recordings in notes.items():
        heading, _, _ = note.partition(": ")
        without_numbers = re.sub(r"[\d.,]+", "", heading)
        groups[without_numbers][note] += n_recordings

    lines = []
    for group in sorted(groups.values(), key=Counter.total, reverse=True):
        line = _merge_notes(group)
        if group.total() > 1:
            line += f" ({group.total()} recordings)"
        lines.append(line)
    return lines


def print_notes(notes: Mapping[str, int]) -> None:
    """Print the summary of these notes on standard error, given each note's count."""
    lines = summarise_notes(notes)
    for line in lines[:MAX_LINES]:
        print_message(f"note: {line}")
    if len(lines) > MAX_LINES:
        print_message(f"and {len(lines) - MAX_LINES} more kinds of note, which gpufd report lists")


def _merge_notes(notes: Counter[str]) -> str:
    """Return one line for like notes: their shared heading and all that they list, if possible."""
    commonest, _ = notes.most_common(1)[0]
    if len(notes) == 1:
        return commonest
    heading = commonest.partition(": ")[0] + ": "
    if not all(note.startswith(heading) for note in notes):
        return f"{commonest}, and the like"
    items = []
    for note in notes:
        items += note.removeprefix(heading).split(", ")
    return heading + format_list(list(dict.fromkeys(items)))
