"""Chooses how levels are compared: within participants or between them, and with which of them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gpufd._inference.between import BetweenModel
from gpufd._inference.levels import Grouping, parse_number
from gpufd._inference.medians import Cell, Medians
from gpufd._inference.permutation import ALPHA, MIN_IN_A_TEST
from gpufd._inference.within import WithinModel
from gpufd._utils.text import format_count, format_list

MIN_IN_A_CORRELATION = 6

CellsByPatient = Mapping[str, list[int]]  # their indices, in the order of the levels


class UntestableDesign(ValueError):
    """The participants and their levels allow no sound test."""


@dataclass(frozen=True)
class Design:
    """The participants who are compared, and the model that tests them."""

    grouping: Grouping
    all_cells: list[Cell]
    cells_by_patient: CellsByPatient  # of those who are used
    model: WithinModel | BetweenModel
    covariates: Sequence[str]  # the columns that are adjusted for
    why_unused: Mapping[str, str]  # by participant

    @property
    def is_within(self) -> bool:
        """Whether each participant is compared with themselves."""
        return isinstance(self.model, WithinModel)

    @property
    def kind(self) -> str:
        """Its name in a summary."""
        if self.grouping.is_numeric:
            return "correlation"
        return "paired" if self.is_within else "groups"

    @property
    def is_omnibus(self) -> bool:
        """Whether it tests for any difference among three or more levels."""
        return not self.grouping.is_numeric and len(self.grouping.levels) > 2

    @property
    def effect_size(self) -> str:
        """The name of the standardised effect that its model gives."""
        if self.is_omnibus:
            return "partial eta squared"
        if self.is_within:
            return "d_z"
        if self.grouping.is_numeric:
            return "partial r" if self.covariates else "Pearson's r"
        return "adjusted Cohen's d" if self.covariates else "Cohen's d"

    @property
    def used_cells(self) -> list[int]:
        """The indices of the cells that are tested."""
        return sorted(index for cells in self.cells_by_patient.values() for index in cells)

    def cells_at(self, level: str) -> list[int]:
        """Return the indices of the tested cells at a level."""
        return [index for index in self.used_cells if self.all_cells[index].level == level]

    def list_pairs(self) -> list["Design"]:
        """Return the design of each pair of levels, with the same participants."""
        pairs = []
        for pair in combinations(self.grouping.levels.items(), 2):
            grouping = self.grouping._replace(levels=dict(pair))
            cells_by_patient = {}
            for patient, cells in self.cells_by_patient.items():
                if in_pair := [i for i in cells if self.all_cells[i].level in grouping.levels]:
                    cells_by_patient[patient] = in_pair
            model = _make_model(
                grouping, self.all_cells, cells_by_patient, self.covariates, self.is_within
            )
            pairs.append(
                Design(grouping, self.all_cells, cells_by_patient, model, self.covariates, {})
            )
        return pairs

    def name_effect(self) -> str:
        """Return what its effects are of, as in "task minus rest"."""
        grouping = self.grouping
        if grouping.is_numeric:
            return f"{'slope' if self.is_within else 'correlation'} with {grouping.column}"
        if self.is_omnibus:
            return f"any difference by {grouping.column}"
        first, second = map(grouping.describe_level, grouping.levels)
        return f"{second} minus {first}"

    def describe(self) -> str:
        """Return how many are compared, as in "18 participants with both rest and task"."""
        return _describe(self.grouping, self.all_cells, self.cells_by_patient, self.is_within)


def _describe(grouping: Grouping, cells: list[Cell], used: CellsByPatient, is_within: bool) -> str:
    """Return a phrase that says how many participants are at which levels."""
    counted = format_count(len(used), "participant")
    if grouping.is_numeric:
        return f"{counted} with several values of {grouping.column}" if is_within else counted
    *names, last = map(grouping.describe_level, grouping.levels)
    if is_within:
        quantifier = "both" if len(names) == 1 else "all of"
        return f"{counted} with {quantifier} {', '.join(names)} and {last}"
    levels = [cells[indices[0]].level for indices in used.values()]
    first_size, *sizes = (levels.count(level) for level in grouping.levels)
    parts = [f"{format_count(first_size, 'participant')} with {names[0]}"]
    parts += [f"{size} with {name}" for size, name in zip(sizes, [*names[1:], last], strict=True)]
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def read_cell_field(cell: Cell, column: str) -> str:
    """Return the value that all of a cell's recordings have in a column, or else ""."""
    values = {recording.read_field(column) for recording in cell.recordings}
    return values.pop() if len(values) == 1 else ""


def _encode_covariate(column: str, texts: list[str]) -> np.ndarray:
    """Return a covariate as standardised numbers, or as a column for each of its categories."""
    numbers = np.array([parse_number(text) for text in texts])
    if np.isfinite(numbers).all():
        return ((numbers - numbers.mean()) / (numbers.std() or 1))[:, None]
    if len(set(numbers[np.isfinite(numbers)])) > 2:
        others = sorted({text for text in texts if math.isnan(parse_number(text))})
        raise UntestableDesign(
            f"{column} has numbers, and also {format_list(others, 5)}: make those numbers or n/a"
        )
    return (np.array(texts)[:, None] == np.unique(texts)).astype(float)


def _make_model(
    grouping: Grouping,
    cells: list[Cell],
    used: CellsByPatient,
    covariates: Sequence[str],
    is_within: bool,
) -> WithinModel | BetweenModel:
    """Return the model of these participants."""
    indices = [np.array(patient_cells) for patient_cells in used.values()]
    numbers = np.array([parse_number(cell.level) for cell in cells])
    if is_within and grouping.is_numeric:
        return WithinModel.of_slopes(indices, numbers)
    if is_within:
        return WithinModel.of_levels(indices)

    only_cells = np.concatenate(indices)
    columns = [np.zeros((len(only_cells), 0))]
    for column in covariates:
        texts = [read_cell_field(cells[index], column) for index in only_cells]
        columns.append(_encode_covariate(column, texts))
    if grouping.is_numeric:
        return BetweenModel.of_numbers(only_cells, numbers[only_cells], np.hstack(columns))
    levels = list(grouping.levels)
    groups = np.array([levels.index(cells[index].level) for index in only_cells])
    return BetweenModel.of_groups(only_cells, groups, len(levels), np.hstack(columns))


def _count_smallest_group(grouping: Grouping, cells: list[Cell], used: CellsByPatient) -> int:
    """Return the fewest participants at any level, of those who each have one."""
    levels = [cells[indices[0]].level for indices in used.values()]
    return len(levels) if grouping.is_numeric else min(map(levels.count, grouping.levels))


def _check_constant(covariates: Sequence[str], cells: list[Cell], used: CellsByPatient) -> None:
    """Refuse a covariate that changes within a participant who is compared with themselves."""
    for column in covariates:
        for patient, indices in used.items():
            recordings = [recording for i in indices for recording in cells[i].recordings]
            if len({recording.read_field(column) for recording in recordings} - {""}) > 1:
                raise UntestableDesign(
                    "--adjust needs a column that is constant within each participant, but "
                    f"{column} changes within {patient}: keep one value of it with --where"
                )


def choose_design(
    medians: Medians,
    grouping: Grouping,
    covariates: Sequence[str] = (),
    allows_too_few: bool = False,
) -> Design:
    """Return the design that these participants allow, or raise UntestableDesign.

    It is within participants, unless those who have only one level make larger groups. With
    `allows_too_few`, there may be too few for any test to be significant, as effects alone need.
    """
    cells = medians.cells
    by_patient = defaultdict(list)
    for index in sorted({index for column in medians.columns for index in column.cells.tolist()}):
        by_patient[cells[index].patient].append(index)

    def has_enough_levels(indices: list[int]) -> bool:
        """Return whether a participant has all levels, or two values of a numeric column."""
        if grouping.is_numeric:
            return len({parse_number(cells[index].level) for index in indices}) > 1
        return len(indices) == len(grouping.levels)

    repeated = {name: indices for name, indices in by_patient.items() if has_enough_levels(indices)}
    single = {name: indices for name, indices in by_patient.items() if len(indices) == 1}
    is_within = len(repeated) >= max(1, _count_smallest_group(grouping, cells, single))
    used = repeated if is_within else single
    reason = (
        "lacks values at one level"
        if is_within
        else "is at several levels, in a comparison between groups"
    )
    why_unused = {patient: reason for patient in by_patient if patient not in used}
    if is_within:
        _check_constant(covariates, cells, used)
        covariates = ()  # they cancel
    for column in covariates:
        for patient, (index,) in list(used.items()):
            if not read_cell_field(cells[index], column):
                why_unused[patient] = f"has no single value of {column}"
                del used[patient]

    size = len(used) if is_within else _count_smallest_group(grouping, cells, used)
    if size >= (MIN_IN_A_CORRELATION if grouping.is_numeric else MIN_IN_A_TEST):
        model = _make_model(grouping, cells, used, covariates, is_within)
        if isinstance(model, BetweenModel) and covariates and not model.is_possible:
            raise UntestableDesign(
                f"{grouping.column} is confounded with {', '.join(covariates)} in "
                f"{format_count(len(used), 'participant')}: adjust for fewer columns"
            )
        if allows_too_few or model.smallest_possible_p <= ALPHA:
            return Design(grouping, cells, used, model, covariates, why_unused)

    fewer_levels = ""
    if not grouping.is_numeric and len(grouping.levels) > 2:
        fewer_levels = " Fewer --levels may leave more of them."
    raise UntestableDesign(
        f"no test of {_describe(grouping, cells, used, is_within)} could be significant at 5%: "
        f"that is too few.{fewer_levels} The participants are "
        f"{format_list(sorted(by_patient), 8) or 'none'}: if that is wrong, say who they are with "
        '--pattern, as in "{group}/{patient}" or "{patient}_{task}"'
    )
