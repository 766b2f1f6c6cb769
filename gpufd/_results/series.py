"""What tables and pictures call an estimator's values, and where each lies in its group."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple


class Place(NamedTuple):
    label: str
    dataset: str
    before: tuple[int, ...]  # the index on the axis of taus, if there is one
    after: tuple[int, ...]  # that on the estimator's own axis, which follows the channels


def places(label: str, described: Mapping[str, Any]) -> dict[str, Place]:
    """One series for each tau, quantity, and point of the estimator's own axis."""
    tau, (axis, points) = described["tau"], described.get("axis", ("", None))

    def along(prefix: str, labels: Any) -> list[tuple[str, tuple[int, ...]]]:
        if not isinstance(labels, list):
            return [("", ())]
        return [(f"_{'' if isinstance(x, str) else prefix}{x}", (i,)) for i, x in enumerate(labels)]

    datasets = [("", "value"), *((f"_{name}", name) for name in described.get("quantities", ()))]
    return {
        label + scale + quantity + point: Place(label, dataset, before, after)
        for (scale, before), (quantity, dataset), (point, after) in product(
            along("tau", tau), datasets, along(axis, points)
        )
    }
