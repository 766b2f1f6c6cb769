"""Parsing what users write: specs such as higuchi:kmax=42, lengths such as 4s, and bands."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from gpufd._utils.checks import check_int, check_positive
from gpufd._utils.text import suggest

# An estimator or step with its options: "name:key=value,key=value", or a mapping that has the name
# under "name".
Spec = str | Mapping[str, Any]
Length = float | str  # seconds, "2048samples", or "all"

SECONDS_PER_UNIT = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
CONSTANTS = {"true": True, "false": False, "none": None}

# As in "mu=8-12", or "mu = 8 - 12 Hz".
CUSTOM_BAND = re.compile(
    r"(?P<name>\w{1,40})\s*=\s*(?P<low>\d*\.?\d+)\s*-\s*(?P<high>\d*\.?\d+)\s*(?:hz)?", re.A | re.I
)
# As in "4s", or "0.5 min".
TIME_WITH_UNIT = re.compile(rf"(?P<number>\d*\.?\d+) ?(?P<unit>{'|'.join(SECONDS_PER_UNIT)})")
# The dash in "1-40", at the start of a spec's options.
LEADING_RANGE = re.compile(r"^(\s*[\d.]+)-(?=[\d.])")
COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[(]*[\])])")


def _parse_value(text: str) -> object:
    """Parse an option's value: a number, true, false, none, a list such as 16/32/64, or text."""
    text = text.strip()
    if "/" in text or text.startswith(("[", "(")):
        items = re.split("[,/]", text.strip("[]()"))
        return [_parse_value(item) for item in items if item.strip()]
    for number_type in (int, float):
        try:
            return number_type(text)
        except ValueError:
            continue
    return CONSTANTS.get(text.lower(), text)


def is_gpufd_function(function: object) -> bool:
    """Return whether a function was defined in gpufd."""
    # A wrapper may copy a function's name and module, but its globals remain its own.
    module = getattr(function, "__globals__", {}).get("__name__", "")
    return module.partition(".")[0] == "gpufd"


def function_name(function: object) -> str:
    """Return the name of one of gpufd's functions, or text as it is.

    Any other function is refused, since gpufd's of the same name would be run in its place.
    """
    if not callable(function):
        return str(function)
    name = getattr(function, "__name__", repr(function))
    if not is_gpufd_function(function):
        raise ValueError(
            f"the function {name} is not gpufd's own, and only those can be used here: give one "
            'such as gpufd.higuchi, or a name such as "higuchi". gpufd.run, extract_features and '
            'FractalFeatures take your own as ("name", function)'
        )
    return name


def parse_name(spec: Spec) -> str:
    """Return the name of the estimator or step in a spec, in lower case."""
    text = function_name(spec.get("name") if isinstance(spec, Mapping) else spec)
    name, _, _ = text.partition(":")
    return name.strip().lower()


def parse_options(spec: Spec, parameter_names: Sequence[str]) -> dict[str, Any]:
    """Return the options in a spec, by name.

    Values without a key, as in notch:50 or bandpass:1-40, fill the first of the parameters.
    """
    if isinstance(spec, Mapping):
        return {key: value for key, value in spec.items() if key != "name"}
    _, _, text = str(spec).partition(":")
    text = LEADING_RANGE.sub(r"\1,", text)
    items = [item for item in COMMA_OUTSIDE_BRACKETS.split(text) if item.strip()]

    options: dict[str, Any] = {}
    for position, item in enumerate(items):
        key, equals, value = map(str.strip, item.partition("="))
        follows_in_order = list(options) == list(parameter_names[:position])
        if not equals and follows_in_order and position < len(parameter_names):
            value = key
            key = parameter_names[position]
        elif not equals or key in options:
            raise ValueError(
                f"cannot read {item!r} in {spec!r}: give each option once, as in "
                "higuchi:kmax=42,window=4 or dfa:scales=16/32/64"
            )
        options[key] = value if key == "label" else _parse_value(value)
    return options


def to_json_value(value: Any) -> Any:
    """Return a value as JSON would give it back, with a whole float as an int.

    Settings then compare equal however they were written.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: to_json_value(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [to_json_value(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def parse_length(name: str, value: object) -> Length:
    """Return a window or step as a number of seconds, as "2048samples", or as "all"."""
    if isinstance(value, str):
        if in_samples := re.fullmatch(r"(\d{1,12}) ?samples", value):
            return f"{check_int(name, int(in_samples[1]), 1)}samples"
        if value == "all":
            return value
        if time := TIME_WITH_UNIT.fullmatch(value.strip().lower()):
            value = round(float(time["number"]) * SECONDS_PER_UNIT[time["unit"]], 9)
        else:
            value = _parse_value(value)
    try:
        return to_json_value(check_positive(name, value, 1e9))
    except ValueError:
        raise ValueError(
            f"{name} must be seconds, as in 8 or 8s, or 2min, 2048samples or all; not {value!r}"
        ) from None


def length_to_samples(length: Length, rate: float, n_available: int) -> int:
    """Return a parsed length in samples at this rate. "all" stands for `n_available`."""
    if length == "all":
        return n_available
    if isinstance(length, str):
        return int(length.removesuffix("samples"))
    return round(length * rate)


def split_spec(spec: Spec, separator: str) -> list[Spec]:
    """Split a text that holds several specs, wherever a regular expression matches."""
    if not isinstance(spec, str):
        return [spec]
    parts: list[Spec] = [part for part in re.split(separator, spec, flags=re.I) if part.strip()]
    return parts or [spec]


def split_before_names(spec: Spec, names: Iterable[str]) -> list[Spec]:
    """Split a text at each comma that one of these names follows. Other commas part options."""
    any_name = "|".join(map(re.escape, names))
    return split_spec(spec, rf",\s*(?=(?:{any_name})\s*(?:[:,]|$))")


def find_near_misses(spec: Spec, names: Collection[str]) -> list[str]:
    """Return the words after a comma in a spec that seem to be misspellings of these names."""
    from difflib import get_close_matches

    words = re.findall(r",\s*(\w{3,40})\s*(?=[:,]|$)", spec) if isinstance(spec, str) else []
    return [word for word in words if get_close_matches(word, names, n=1, cutoff=0.8)]


def _band_words(bands: object) -> list[str]:
    """Return bands in any of their forms as words, such as "alpha" and "mu=8-12"."""
    items: Iterable[object]
    if isinstance(bands, Mapping):
        items = bands.items()
    elif isinstance(bands, Iterable) and not isinstance(bands, str):
        items = bands
    else:
        items = [bands]

    words = []
    for item in items:
        if isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], Iterable):
            name, edges = item
            item = f"{name}={'-'.join(map(str, edges))}"
        words += [word.strip() for word in str(item).split(",") if word.strip()]
    return words


def parse_bands(bands: object) -> dict[str, tuple[float, float]]:
    """Return each band's lower and upper edge in Hz, by name.

    They may be given as "alpha,mu=8-12", as a list of such texts, or as a mapping to their edges.
    """
    if bands is None:
        return {}
    edges_by_name: dict[str, tuple[float, float]] = {}
    for word in _band_words(bands):
        if custom := CUSTOM_BAND.fullmatch(word):
            name = custom["name"]
            edges = (float(custom["low"]), float(custom["high"]))
        elif word.lower() in BANDS:
            name = word.lower()
            edges = BANDS[name]
        else:
            raise ValueError(
                f"there is no band {word!r}{suggest(word, BANDS)}: a band is one of "
                f"{', '.join(BANDS)}, or your own, as in mu=8-12"
            )
        if name in edges_by_name:
            raise ValueError(f"the band {name} is given twice: give each once")
        edges_by_name[name] = edges
    return edges_by_name
