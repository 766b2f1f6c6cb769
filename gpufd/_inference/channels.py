"""Which channels of different recordings are the same, and which of them make up a region."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from gpufd._readers.channels import electrodes
from gpufd._results.series import PAIR_SEPARATOR
from gpufd._utils.checks import check_names, check_texts

ALL_CHANNELS = "all"  # the region that needs no list
MIN_SHARING_A_REFERENCE = 3

RegionsOption = Mapping[str, str | Sequence[str]] | str | Sequence[str] | None
Regions = dict[str, list[str]]  # the channels of each. An empty list means all


class Derivation(NamedTuple):
    """The two electrodes of a channel."""

    first: str
    second: str
    is_referential: bool


@lru_cache(maxsize=64)
def parse_derivations(names: tuple[str, ...]) -> list[Derivation]:
    """Return the electrodes of channels that were recorded together.

    A channel is referential if its second electrode is a usual reference, such as an ear, or if
    most of the channels have that one.
    """
    labels = [name.partition("#")[0] for name in names]  # without the number of a repeated name
    naming = electrodes.detect_naming(labels, inside_the_skull=False)
    pairs = [naming.pair(label) for label in labels]
    references = {
        name
        for name in electrodes.REFERENCES
        if naming.scalp or not electrodes.CONTACT.fullmatch(name)  # A2 may be a depth contact
    }
    for second, count in Counter(second for _, second in pairs).items():
        if count >= MIN_SHARING_A_REFERENCE and 2 * count > len(pairs):
            references.add(second)
    return [Derivation(first, second, second in references) for first, second in pairs]


@lru_cache(maxsize=64)
def identify_channels(names: tuple[str, ...]) -> list[str]:
    """Return a key for each of a recording's channels, which is the same in any spelling.

    So T3, "EEG T7" and T7-LE are all T7. Two channels of one recording never share a key.
    """
    if all(PAIR_SEPARATOR in name for name in names):
        pairs = [name.split(PAIR_SEPARATOR) for name in names]
        channels = tuple(dict.fromkeys(channel for pair in pairs for channel in pair))
        key_of = dict(zip(channels, identify_channels(channels), strict=True))
        return [PAIR_SEPARATOR.join(sorted(key_of[name] for name in pair)) for pair in pairs]

    derivations = parse_derivations(names)
    n_derivations = Counter(
        first for first, _, is_referential in set(derivations) if is_referential
    )
    keys = []
    n_uses = Counter[str]()
    for first, second, is_referential in derivations:
        key = first if is_referential and n_derivations[first] == 1 else f"{first}-{second}"
        n_uses[key] += 1
        keys.append(key if n_uses[key] == 1 else f"{key}#{n_uses[key]}")
    return keys


def find_rows(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the rows of those wanted channels that a recording has, in any spelling."""
    row_of = {key: row for row, key in enumerate(identify_channels(tuple(names)))}
    row_of |= {name.upper(): row for row, name in enumerate(names)}
    rows = []
    for name in wanted:
        spellings = [name.upper(), *identify_channels((name,))]
        rows += [row_of[spelling] for spelling in spellings if spelling in row_of][:1]
    return list(dict.fromkeys(rows))


def parse_regions(option: RegionsOption) -> Regions:
    """Parse regions such as "frontal=F3,Fz,F4" and "all", or a mapping of names to channels."""
    items: list[tuple[str, str | Sequence[str]]] = []
    if isinstance(option, Mapping):
        items += option.items()
    else:
        for text in check_texts("region", option):
            name, _, listed = text.partition("=")
            items.append((name, listed))

    regions: Regions = {}
    for label, channels in items:
        name = str(label).strip()
        if name in regions:
            raise ValueError(f"two regions are called {name}: rename one")
        regions[name] = check_names("a region's channels", channels)
        if not name or not (regions[name] or name == ALL_CHANNELS):
            raise ValueError(f'a region must be "all" or like frontal=F3,Fz,F4, not {name!r}')
    return regions
