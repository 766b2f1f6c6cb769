"""Parsing a channel's label into the two electrodes between which it was recorded."""

import re
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

Pair = tuple[str, str]  # the channel is the first electrode minus the second
Term = tuple[int, int]  # of a sum of signals: the signal's index, and 1 or -1

COMMON_REFERENCE = "REF"  # the second electrode of a label that names only one
REFERENCES = {"REF", "LE", "AR", "AV", "AVG", "CAR", "CS2", "A1", "A2", "M1", "M2", "G2"}
MASTOIDS = ("A1", "A2", "M1", "M2")
OLD_TEMPORAL_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
MISSPELLINGS = {"01": "O1", "02": "O2"}
STANDARD_NAMES = OLD_TEMPORAL_NAMES | MISSPELLINGS

_CHAINS = "FP1 F7 T7 P7 O1", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FP2 F8 T8 P8 O2", "FZ CZ PZ"
_ROWS = "FP1 FP2", "F7 F3 FZ F4 F8", "T7 C3 CZ C4 T8", "P7 P3 PZ P4 P8", "O1 O2"
MONTAGES = {
    "double_banana": ["-".join(pair) for chain in _CHAINS for pair in pairwise(chain.split())],
    "10_20": [electrode for row in _ROWS for electrode in row.split()],
}

# The 10-20 and 10-10 systems, as in FP1, CZ or TP10.
SCALP_NAME = re.compile(r"(FP|AF|F|FC|FT|C|T|CP|TP|P|PO|O|I|A|M)(Z|[1-9]|10)")
# Those and the systems that extend them, as in FFC5H or SP1.
EXTENDED_NAME = re.compile(r"([FCTPO]{1,3}|AF[FP]?|O?I|[AMN]|SP|PG|CB)(Z|[1-9]|1[0-2])H?")
# A stem and a number, as in LA3 or "GRID 12".
CONTACT = re.compile(r"(\D+?)[-_ ]?(\d+)")
# The type before a name, as in "EEG FP1" or "POL LA1", but not in "POL 1".
_TYPE_PREFIX = re.compile(r"^(S?EEG|ECOG|POL)[ _:-]+(?=.*[A-Z])|^EEG[ _:-]+")
_HYPHEN_IN_CONTACT = re.compile(
    r"""
    (?<![^-])          # at the start of a name,
    (?!\w*Z-0[12]\b)   # unless it is like PZ-01, a common slip for PZ-O1,
    ([A-Z'_]+)-        # a stem and a hyphen
    (?=\d+(-|$))       # before a number, as in LA-1
    """,
    re.VERBOSE,
)
# A stem with all of these numbers is taken for a depth electrode or a grid.
_FIRST_CONTACTS = {1, 2, 3, 4}
# Scalp electrodes and amplifiers' spare inputs have those numbers too.
_STEMS_BESIDE_SCALP = {"A", "C", "F", "P", "DC", "EXG", "BIP"}


class Naming(NamedTuple):
    """How one recording's labels are to be read."""

    scalp: bool  # whether T3 and T7 are one electrode
    contact_stems: frozenset[str]  # with enough numbered contacts to be depth electrodes or grids

    def pair(self, label: str) -> Pair:
        """Return a label's electrodes. On the scalp, "EEG T3-Ref" and "t7." are ("T7", "REF")."""
        first, second = _split_label(label)
        if self.scalp:
            return STANDARD_NAMES.get(first, first), STANDARD_NAMES.get(second, second)
        return first, second


SCALP_NAMING = Naming(scalp=True, contact_stems=frozenset())


@lru_cache(maxsize=4096)
def _split_label(label: str) -> Pair:
    """Split a label into the names of two electrodes, in upper case.

    A label that is not two names joined by a hyphen gets COMMON_REFERENCE for its second.
    """
    text = _TYPE_PREFIX.sub("", label.strip().upper())
    text = _HYPHEN_IN_CONTACT.sub(r"\1", text)
    names = [name.strip(" .") for name in text.split("-")]
    if len(names) != 2:
        return "-".join(names), COMMON_REFERENCE
    first, second = names
    if second.isdigit() and second not in MISSPELLINGS and (contact := CONTACT.fullmatch(first)):
        return first, contact[1] + second  # LA1-2 is short for LA1-LA2
    return first, second


def detect_naming(labels: Sequence[str], inside_the_skull: bool) -> Naming:
    """Work out from all of a recording's labels whether they name scalp electrodes."""
    names = {name for label in labels for name in _split_label(label)}
    numbers_by_stem = defaultdict(set)
    for name in names:
        if contact := CONTACT.fullmatch(name):
            numbers_by_stem[contact[1]].add(int(contact[2]))
    contact_stems = frozenset(
        stem for stem, numbers in numbers_by_stem.items() if numbers >= _FIRST_CONTACTS
    )

    has_midline = any(SCALP_NAME.fullmatch(name) and name.endswith("Z") for name in names)
    has_contacts = bool(contact_stems - _STEMS_BESIDE_SCALP)
    has_both_names = any(old in names and new in names for old, new in OLD_TEMPORAL_NAMES.items())
    is_intracranial = inside_the_skull or has_both_names or (has_contacts and not has_midline)
    return Naming(scalp=not is_intracranial, contact_stems=contact_stems)


def find_montage(name: str) -> list[str] | None:
    """Return the channels of a montage such as "double banana" or "10-20", if the name is one."""
    return MONTAGES.get(name.lower().replace("-", "_").replace(" ", "_"))


def is_on_the_scalp(label: str) -> bool:
    """Return whether a label starts with an electrode of the 10-20 system or an extension of it."""
    first, _ = SCALP_NAMING.pair(label)
    return EXTENDED_NAME.fullmatch(first) is not None


def is_against_a_mastoid(label: str) -> bool:
    """Return whether a label is like C3-M2, which only a recording from the scalp has."""
    first, second = SCALP_NAMING.pair(label)
    # A1-A2 and M1-M2 may be neighbouring contacts of a depth electrode.
    return is_on_the_scalp(first) and first[0] not in "AM" and second in MASTOIDS


def contact_stem(label: str) -> str:
    """Return the LA of LA3, or "" if the label's first electrode has no number."""
    first, _ = _split_label(label)
    contact = CONTACT.fullmatch(first)
    return contact[1] if contact else ""


def find_derivation(wanted: Pair, pairs: Sequence[Pair]) -> list[Term] | None:
    """Return the fewest of `pairs` that add up to the wanted one, or None if none do.

    This is a breadth-first search, in which electrodes are nodes and channels are edges.

    Each term is an index into `pairs`, with 1 or -1 for its sign in the sum.
    """
    origin, goal = wanted
    terms_to: dict[str, list[Term]] = {origin: []}
    queue = deque([origin])
    while queue and goal not in terms_to:
        electrode = queue.popleft()
        for sign in (1, -1):  # a channel as it stands comes before its mirror image
            for index, pair in enumerate(pairs):
                start, end = pair[::sign]
                if start == electrode and end not in terms_to:
                    terms_to[end] = [*terms_to[electrode], (index, sign)]
                    queue.append(end)
    return terms_to.get(goal)


def find_independent(pairs: Sequence[Pair]) -> list[int]:
    """Return the indices of the channels that close no loop of electrodes with earlier ones.

    A rank test would miss the others, since rounding keeps real loops from closing exactly.
    """
    parents: dict[str, str] = {}  # connected electrodes lead to one root

    def find_root(electrode: str) -> str:
        """Return the electrode that stands for all those joined to this one."""
        while electrode in parents:
            electrode = parents[electrode]
        return electrode

    independent = []
    for index, (first, second) in enumerate(pairs):
        first_root = find_root(first)
        second_root = find_root(second)
        if first_root != second_root:
            parents[first_root] = second_root
            independent.append(index)
        elif first == second:  # one electrode named twice is no loop with other channels
            independent.append(index)
    return independent
