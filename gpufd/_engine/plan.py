"""What an estimator asks of the engine, and how much of the answer a caller wants."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from gpufd._engine.batch import Statistic
from gpufd._engine.line_fit import CURVE, HAS_REGION, VALUE, Line


class Detail(Enum):
    """How much of a table of fits to bring back. A formula's table always comes back whole."""

    VALUES = VALUE + 1
    QUALITY = HAS_REGION + 1  # also the standard error, R², and whether a region was found
    EVERYTHING = None

    def __init__(self, n_rows: int | None) -> None:
        self.n_rows = n_rows  # where a slice of the table ends


class ExtraAxis(NamedTuple):
    """An axis along which an estimator gives several values for a window, such as "band"."""

    name: str
    labels: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class EstimatorPlan:
    """How to get one estimate from windows of one length."""

    statistic: Statistic
    arguments: tuple[Any, ...]  # for the statistic's functions, after the batch
    # A line to fit, or a formula. A formula takes the statistic's rows and the scaled windows'
    # unit. It returns the values, or a row of them and then a row for each of the `quantities`.
    estimate: Line | Callable[[np.ndarray, np.ndarray], np.ndarray]
    per_window: int = 1  # the statistic's columns for each channel's window
    tau: int = 1  # the factor of coarse-graining
    # Returns warnings for the user, given the finite windows' table as (n_rows, n_groups,
    # n_values). The last row is a line's coarsest point, or one that a formula adds for this.
    check: Callable[[np.ndarray], Iterable[str]] | None = None
    axis: ExtraAxis | None = None
    quantities: tuple[str, ...] = ()  # the names of results beside the value
    depends_on: str = ""  # the signal's "unit", its "offset", or both
    avoids_dropouts: bool = False  # whether its statistic's reference can leave them out

    @property
    def keeps_level(self) -> bool:
        """Whether coarse-graining must keep the signal's offset."""
        return "offset" in self.depends_on

    @property
    def pools_region(self) -> bool:
        """Whether all windows share a scaling region, which `in_mean_region` has yet to find."""
        return isinstance(self.estimate, Line) and self.estimate.region == "batch"

    @property
    def seeks_region(self) -> bool:
        """Whether the line is fitted within a scaling region that Li's rule finds."""
        return isinstance(self.estimate, Line) and self.estimate.seeks_region

    def in_mean_region(self, tables: Iterable[np.ndarray]) -> "EstimatorPlan":
        """Return the plan held to the mean curve's region, given whole tables of all windows.

        The region is the scales to fit, by Li's rule. Curves that are not finite are left out.
        """
        assert isinstance(self.estimate, Line)
        total = np.zeros(len(self.estimate.scales))
        n_curves = 0
        for table in tables:
            log_curves = table[CURVE:, np.isfinite(table[CURVE:]).all(axis=0)]
            total += log_curves.sum(axis=1)
            n_curves += log_curves.shape[1]
        return replace(self, estimate=self.estimate.in_region_of(total / max(n_curves, 1)))
