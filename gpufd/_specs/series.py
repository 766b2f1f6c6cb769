"""What tables and pictures call an estimator's values, and where each lies in its group."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

from gpufd._estimators import ESTIMATORS
from gpufd._utils.parsing import (
    Spec,
    parse_length,
    parse_name,
    parse_options,
    split_before_names,
    to_json_value,
)


class SeriesPlace(NamedTuple):
    label: str
    dataset: str
    before: tuple[int, ...]  # the index on the axis of taus, if there is one
    after: tuple[int, ...]  # that on the estimator's own axis, which follows the channels


def series_places(label: str, described: Mapping[str, Any]) -> dict[str, SeriesPlace]:
    """One series for each tau, quantity, and point of the estimator's own axis."""
    tau, (axis, points) = described["tau"], described.get("axis", ("", None))

    def along(prefix: str, labels: Any) -> list[tuple[str, tuple[int, ...]]]:
        if not isinstance(labels, list):
            return [("", ())]
        return [(f"_{'' if isinstance(x, str) else prefix}{x}", (i,)) for i, x in enumerate(labels)]

    datasets = [("", "value"), *((f"_{name}", name) for name in described.get("quantities", ()))]
    return {
        label + scale + quantity + point: SeriesPlace(label, dataset, before, after)
        for (scale, before), (quantity, dataset), (point, after) in product(
            along("tau", tau), datasets, along(axis, points)
        )
    }


def split_specs(wanted: Spec, known: Iterable[str]) -> list[Spec]:
    """Split an -e at its commas. Among options, only a comma before a `known` name counts."""
    if not isinstance(wanted, str):
        return [wanted]
    specs = split_before_names(wanted, known) if ":" in wanted else wanted.split(",")
    return [str(spec).strip() for spec in specs]


def spec_matches(spec: Spec, label: str, described: Mapping[str, Any]) -> bool:
    """Whether a run's -e would give these values, in any band. What it leaves out may differ."""
    name, own = parse_name(spec), described["estimator"]
    without_band = label.rpartition("_")[0] if "band" in described else label
    if name not in (own, without_band.lower()):
        return False
    options = parse_options(spec, list(ESTIMATORS[own].signature.parameters))
    if isinstance(taus := options.pop("taus", None), int | list):
        options["tau"] = taus if isinstance(taus, list) else list(range(1, taus + 1))
    options |= {
        key: parse_length(key, options[key]) for key in ("window", "step") if key in options
    }
    stored = {**described, "label": without_band}
    return all(
        key in stored and stored[key] == to_json_value(value) for key, value in options.items()
    )
