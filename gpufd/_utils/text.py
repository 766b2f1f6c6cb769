"""Counts, lists and users' text, as they stand in messages and results."""

from collections.abc import Iterable, Sequence


def format_count(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 window" and "1,200 windows"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def format_list(names: Sequence[str], most: int = 40) -> str:
    """Join names with commas. Beyond the first `most`, only say how many more there are."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return " (did you mean ...?)" with the choice that a misspelt word is nearest to, or ""."""
    from difflib import get_close_matches

    if not isinstance(word, str):
        return ""
    texts = [choice for choice in choices if isinstance(choice, str)]
    nearest = get_close_matches(word.lower()[:100], texts, n=1)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


def hdf5_safe(text: str) -> str:
    """Return text that HDF5 can store: valid UTF-8, with no NUL, at which it would end."""
    return text.encode(errors="backslashreplace").decode().replace("\0", " ")
