"""What a channel's label says: between which electrodes it lies."""

import re
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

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

SCALP_NAME = re.compile(r"(FP|AF|F|FC|FT|C|T|CP|TP|P|PO|O|I|A|M)(Z|[1-9]|10)")
EXTENDED_NAME = re.compile(r"([FCTPO]{1,3}|AF[FP]?|O?I|[AMN]|SP|PG|CB)(Z|[1-9]|1[0-2])H?")
CONTACT = re.compile(r"(\D+?)[-_ ]?(\d+)")


class Naming(NamedTuple):
    """How one recording's labels are to be read."""

    scalp: bool  # whether T3 and T7 are one electrode
    electrodes: frozenset[str]  # with enough numbered contacts to be depth electrodes or grids

    def pair(self, label: str) -> Pair:
        """On the scalp, the labels "EEG T3-Ref", "t7." and "T7" are all ("T7", "REF")."""
        first, second = _split(label)
        if self.scalp:
            return RENAMED.get(first, first), RENAMED.get(second, second)
        return first, second


@lru_cache(maxsize=4096)
def _split(label: str) -> Pair:
    text = re.sub(r"^(S?EEG|ECOG|POL)[ _:-]+(?=.*[A-Z])|^EEG[ _:-]+", "", label.strip().upper())
    # In LA-1 the hyphen is part of a contact's name. 01 and 02 are a common slip for O1 and O2.
    text = re.sub(r"(?<![^-])(?!\w*Z-0[12]\b)([A-Z'_]+)-(?=\d+(-|$))", r"\1", text)
    names = [name.strip(" .") for name in text.split("-")]
    if len(names) != 2:
        return "-".join(names), COMMON
    if names[1].isdigit() and names[1] not in RENAMED and (found := CONTACT.fullmatch(names[0])):
        return names[0], found[1] + names[1]  # LA1-2 is short for LA1-LA2
    return names[0], names[1]


def naming(labels: Sequence[str], inside_the_skull: bool) -> Naming:
    names = {name for label in labels for name in _split(label)}
    contacts = defaultdict(set)
    for found in filter(None, map(CONTACT.fullmatch, names)):
        contacts[found[1]].add(int(found[2]))
    electrodes = frozenset(stem for stem, own in contacts.items() if own >= {1, 2, 3, 4})
    has_midline = any(SCALP_NAME.fullmatch(name) and name[-1] == "Z" for name in names)
    in_a_row = contacts["T"] >= {1, 2, 3, 4} or bool(
        electrodes - {"A", "C", "F", "P", "DC", "EXG", "BIP"}
    )
    both = any(old in names and new in names for old, new in RENAMED.items() if old[0] == "T")
    return Naming(not (inside_the_skull or both or (in_a_row and not has_midline)), electrodes)


SCALP_NAMING = Naming(True, frozenset())


def is_on_the_scalp(label: str) -> bool:
    """Whether it starts at an electrode of the 10-20 system, or of one that extends it."""
    return EXTENDED_NAME.fullmatch(SCALP_NAMING.pair(label)[0]) is not None


def electrode_of(label: str) -> str:
    """The LA of LA3."""
    return found[1] if (found := CONTACT.fullmatch(_split(label)[0])) else ""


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
