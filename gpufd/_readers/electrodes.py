"""What a channel's label says: whether it is EEG, and between which electrodes."""

import re
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

Pair = tuple[str, str]  # the channel is the first electrode less the second

COMMON = "REF"
REFERENCES = {COMMON, "LE", "AR", "AV", "AVG", "CAR", "CS2", "A1", "A2", "M1", "M2", "G2"}
RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}

_CHAINS = "FP1 F7 T7 P7 O1", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FP2 F8 T8 P8 O2", "FZ CZ PZ"
_ROWS = "FP1 FP2", "F7 F3 FZ F4 F8", "T7 C3 CZ C4 T8", "P7 P3 PZ P4 P8", "O1 O2"
MONTAGES = {
    "double_banana": [f"{a}-{b}" for chain in _CHAINS for a, b in pairwise(chain.split())],
    "10_20": [electrode for row in _ROWS for electrode in row.split()],
}

# Whole words, which digits may follow. Not DC or HR with a digit: depth electrodes have such names.
NOT_EEG = re.compile(
    r"(?<![a-z])(e[ck]g[lr]?|[hvlr]?eog[lr]?|emg|vns|loc|roc|lue|rae|chin|status|stim?|d?trig(ger)?|"
    r"events?|marker|annotations?|photic|resp(iration)?|thor(ax)?|abdo?(men)?|(air)?flow|snore|"
    r"s[ap]o2|pulse|pleth|temp|position|ibi|bursts|suppr)(?![a-z])|^(hr|h\.r\.|pr|osat)$",
    re.I,
)
HEART = re.compile(r"(?<![a-z])e[ck]g", re.I)


@lru_cache(maxsize=4096)
def is_not_eeg(label: str) -> bool:
    return NOT_EEG.search(label) is not None


@lru_cache(maxsize=4096)
def is_dummy(label: str) -> bool:
    return re.fullmatch(r"[-.]+", label) is not None


@lru_cache(maxsize=4096)
def pair(label: str) -> Pair:
    """The labels "EEG T3-Ref", "t7." and "T7" are all ("T7", "REF")."""
    text = re.sub(r"^EEG[ _:-]+", "", label.strip().upper())
    names = [name.strip(" .") for name in text.split("-")]
    first, second = names if len(names) == 2 else ("-".join(names), COMMON)
    return RENAMED.get(first, first), RENAMED.get(second, second)


def route(wanted: Pair, pairs: Sequence[Pair]) -> list[tuple[int, int]] | None:
    """The fewest of `pairs`, each as its index and a sign, that add up to the wanted one."""
    routes: dict[str, list[tuple[int, int]]] = {wanted[0]: []}
    waiting = deque([wanted[0]])
    while waiting and wanted[1] not in routes:
        here = waiting.popleft()
        for sign in (1, -1):  # a channel as it stands comes before its mirror image
            for i, ends in enumerate(pairs):
                start, end = ends[::sign]
                if start == here and end not in routes:
                    routes[end] = [*routes[here], (i, sign)]
                    waiting.append(end)
    return routes.get(wanted[1])


def independent(pairs: Sequence[Pair]) -> list[int]:
    """The channels that close no loop of electrodes with earlier ones.

    A rank test would miss the others, since rounding keeps real loops from closing exactly.
    """
    joined: dict[str, str] = {}

    def root(electrode: str) -> str:
        while electrode in joined:
            electrode = joined[electrode]
        return electrode

    kept = []
    for i, (first, second) in enumerate(pairs):
        if root(first) != root(second) or first == second:
            kept.append(i)
        if root(first) != root(second):
            joined[root(first)] = root(second)
    return kept
