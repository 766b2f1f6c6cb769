"""Tests whether the signs of a confound go with the levels of a comparison.

Each sign is a number for every cell, and is tested by the comparison's own design. It counts only
if it goes with the levels, and is too large to be harmless.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpufd._inference.design import Design
from gpufd._inference.levels import RecordingSeries, parse_number
from gpufd._inference.permutation import MIN_IN_A_TEST

HEADER_P = 0.05
MIN_SHARE = 0.2  # of the recordings
MIN_IN_A_PATTERN = 0.25  # the share of its numbers that must differ


class Sign(NamedTuple):
    """A sign of a confound. It counts if all its numbers differ, and in the same direction."""

    kind: str  # of which only the first sign is reported
    numbers: list[np.ndarray]  # each with one for every cell
    min_shift: float
    max_p: float
    text: str  # in which <where> stands for where the numbers are higher
    is_pattern: bool = False  # whether it is enough that many of the numbers differ, either way
    # It gives the rest of the text, from the cells where the numbers are lower and are higher.
    explain: Callable[[list[int], list[int]], str] | None = None


def _compute_shift(design: Design, sign: Sign) -> float:
    """Return by how much a sign is higher at the second level, or 0 if it does not count."""
    values = np.column_stack(sign.numbers)
    values = values[:, design.model.can_test(np.isfinite(values))]
    if not values.size:
        return 0
    shifts = design.model.effects(values).difference
    if design.grouping.is_numeric:  # from one SD below the mean to one above
        shifts *= 2 * np.std([parse_number(design.all_cells[i].level) for i in design.used_cells])
    differs = (abs(shifts) >= sign.min_shift) & (design.model.nominal_p(values) <= sign.max_p)
    if sign.is_pattern:
        return float(differs.sum() >= max(MIN_IN_A_TEST, MIN_IN_A_PATTERN * len(differs)))
    all_agree = abs(np.sign(shifts[differs]).sum()) == len(sign.numbers)
    return shifts[0] if all_agree else 0


def _split_cells(design: Design) -> list[list[int]]:
    """Return the cells of two levels, or those below and above the mean of a number."""
    if not design.grouping.is_numeric:
        return [design.cells_at(level) for level in design.grouping.levels]
    cells = np.array(design.used_cells)
    numbers = np.array([parse_number(design.all_cells[index].level) for index in cells])
    is_above = numbers > numbers.mean()
    return [cells[~is_above].tolist(), cells[is_above].tolist()]


def report_signs(design: Design, signs: Iterable[Sign]) -> dict[str, str]:
    """Return a sentence by the kind of each sign that goes with the levels, or with any two."""
    contrasts = design.list_pairs() if design.is_omnibus else [design]
    sentences: dict[str, str] = {}
    for sign in signs:
        for contrast in contrasts:
            shift = 0 if sign.kind in sentences else _compute_shift(contrast, sign)
            if not shift:
                continue
            grouping = contrast.grouping
            if grouping.is_numeric:
                where = f"where {grouping.column} is {'higher' if shift > 0 else 'lower'}"
            else:
                lower, higher = list(map(grouping.describe_level, grouping.levels))[
                    :: 1 if shift > 0 else -1
                ]
                where = f"in {higher} than in {lower}"
            text = sign.text.replace("<size>", f"{abs(shift):.0f} dB", 1)
            if sign.explain:
                text += sign.explain(*_split_cells(contrast)[:: 1 if shift > 0 else -1])
            sentences[sign.kind] = text.replace("<where>", where, 1)
    return sentences


def list_category_signs(
    design: Design,
    kind: str,
    categorise: Callable[[RecordingSeries], Iterable[str]],
    text: str,
    max_p: float = HEADER_P,
) -> Iterator[Sign]:
    """Yield for each category the share of each cell's recordings that are in it.

    A recording in no category does not count. In `text`, <what> stands for the category.
    """
    shares: dict[str, dict[int, float]] = defaultdict(dict)
    is_known = np.zeros(len(design.all_cells), bool)
    for index in design.used_cells:
        by_recording = [set(categorise(x)) for x in design.all_cells[index].recordings]
        counts = Counter(category for categories in by_recording for category in categories)
        is_known[index] = bool(counts)
        for category, count in counts.items():
            shares[category][index] = count / sum(map(bool, by_recording))
    for category in sorted(shares):
        numbers = np.where(is_known, 0, np.nan)
        numbers[list(shares[category])] = list(shares[category].values())
        if len(shares[category]) >= MIN_IN_A_TEST and np.ptp(numbers[is_known]):
            yield Sign(kind, [numbers], MIN_SHARE, max_p, text.replace("<what>", category))
