"""The names that tables and pictures give to an estimator's values, and where those are stored.

A series has one value for each channel and window. An estimator has one series for each
combination of a tau, a quantity and a point on its own axis, such as mfdfa_tau2_q-5. A description
is what `Request.describe` returns, and results files hold.
"""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

from gpufd._specs.user_functions import FUNCTION_KEY, get_stored_estimator
from gpufd._utils.parsing import (
    Spec,
    parse_length,
    parse_name,
    parse_options,
    split_before_names,
    to_json_value,
)


class SeriesPlace(NamedTuple):
    """Where one series lies among a recording's results."""

    label: str  # of the estimator's group
    dataset: str  # "value", or the name of a further quantity
    tau_index: tuple[
        int, ...
    ]  # the index on the axis of taus, before the channels, if there is one
    axis_index: tuple[
        int, ...
    ]  # the index on the estimator's own axis, after them, if there is one


def locate_series(label: str, description: Mapping[str, Any]) -> dict[str, SeriesPlace]:
    """Return the place of each of an estimator's series, by the name of the series."""
    taus = _list_axis_suffixes("tau", description["tau"])
    datasets = [("", "value")]
    datasets += [(f"_{quantity}", quantity) for quantity in description.get("quantities", ())]
    axis_name, axis_labels = description.get("axis", ("", None))
    points = _list_axis_suffixes(axis_name, axis_labels)

    places = {}
    for tau, quantity, point in product(taus, datasets, points):
        tau_suffix, tau_index = tau
        quantity_suffix, dataset = quantity
        point_suffix, point_index = point
        name = label + tau_suffix + quantity_suffix + point_suffix
        places[name] = SeriesPlace(label, dataset, tau_index, point_index)
    return places


def _list_axis_suffixes(axis_name: str, labels: object) -> list[tuple[str, tuple[int, ...]]]:
    """Return the suffix that each point of an axis adds to a name, with the point's index.

    A number follows the axis's name, as in _q2, and text stands alone, as in _alpha. Unless the
    labels are a list there is no such axis, and the one suffix and its index are both empty.
    """
    if not isinstance(labels, list):
        return [("", ())]
    suffixes: list[tuple[str, tuple[int, ...]]] = []
    for index, label in enumerate(labels):
        suffix = f"_{label}" if isinstance(label, str) else f"_{axis_name}{label}"
        suffixes.append((suffix, (index,)))
    return suffixes


def split_specs(text: Spec, known: Iterable[str]) -> list[Spec]:
    """Split the text of one -e option into the estimators or series that it lists.

    Commas also separate options, so text with options is split only before a `known` name.
    """
    if not isinstance(text, str):
        return [text]
    specs = split_before_names(text, known) if ":" in text else text.split(",")
    return [str(spec).strip() for spec in specs]


def spec_matches(spec: Spec, label: str, description: Mapping[str, Any]) -> bool:
    """Return whether a spec, such as "higuchi:kmax=8", fits the values stored under a label.

    The spec may name the estimator or the label. The band, and any option that the spec leaves
    out, may be anything.
    """
    name = parse_name(spec)
    estimator_name = description["estimator"]
    label_without_band = label.rpartition("_")[0] if "band" in description else label
    if name not in (estimator_name, label_without_band.lower()):
        return False

    # Bring the options into the form that a description has.
    options = parse_options(spec, list(get_stored_estimator(estimator_name).signature.parameters))
    options.pop(FUNCTION_KEY, None)
    taus = options.pop("taus", None)
    if isinstance(taus, list):
        options["tau"] = taus
    elif isinstance(taus, int):
        options["tau"] = list(range(1, taus + 1))
    for key in ("window", "step"):
        if key in options:
            options[key] = parse_length(key, options[key])

    stored = {**description, "label": label_without_band}
    return all(
        key in stored and stored[key] == to_json_value(value) for key, value in options.items()
    )
