"""Estimators, steps and lengths as users write them: name:key=value,key=value and 4s."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpufd._utils.checks import check_int, check_positive

Spec = str | Mapping[str, Any]  # a mapping has the name under "name"
Length = float | str  # seconds, "2048samples", or "all"

SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
OWN_BAND = re.compile(r"(\w{1,40})\s*=\s*(\d*\.?\d+)\s*-\s*(\d*\.?\d+)\s*(?:hz)?", re.A | re.I)
WORDS = {"true": True, "false": False, "none": None}


def _value(text: str) -> Any:
    text = text.strip()
    if "/" in text or text.startswith(("[", "(")):
        return [_value(item) for item in re.split("[,/]", text.strip("[]()")) if item.strip()]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return WORDS.get(text.lower(), text)


def function_name(given: object) -> str:
    """Return the name of one of gpufd's functions, or text as it is.

    Any other function is refused, since gpufd's of the same name would be run in its place.
    """
    if not callable(given):
        return str(given)
    name = getattr(given, "__name__", repr(given))
    # A wrapper may copy a function's name and module, but its globals remain its own.
    module = getattr(given, "__globals__", {}).get("__name__", "")
    if module.partition(".")[0] != "gpufd":
        raise ValueError(
            f"the function {name} is not gpufd's own, and only those can be used here: give one "
            'such as gpufd.higuchi, or a name such as "higuchi"'
        )
    return name


def parse_name(spec: Spec) -> str:
    given = spec.get("name") if isinstance(spec, Mapping) else spec
    return function_name(given).partition(":")[0].strip().lower()


def parse_options(spec: Spec, in_order: Sequence[str]) -> dict[str, Any]:
    """Values without a key, as in notch:50 or bandpass:1-40, fill the first parameters."""
    if isinstance(spec, Mapping):
        return {key: value for key, value in spec.items() if key != "name"}
    rest = re.sub(r"^(\s*[\d.]+)-(?=[\d.])", r"\1,", str(spec).partition(":")[2])
    options: dict[str, Any] = {}
    for place, option in enumerate(filter(str.strip, re.split(r",(?![^\[(]*[\])])", rest))):
        key, equals, value = map(str.strip, option.partition("="))
        if not equals and list(options) == list(in_order[:place]) and place < len(in_order):
            key, value = in_order[place], key
        elif not equals or key in options:
            raise ValueError(
                f"cannot read {option!r} in {spec!r}: give each option once, as in "
                "higuchi:kmax=42,window=4 or dfa:scales=16/32/64"
            )
        options[key] = value if key == "label" else _value(value)
    return options


def to_json_value(value: Any) -> Any:
    """As JSON would give it back, so that settings compare equal however they were written."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: to_json_value(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [to_json_value(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def parse_length(name: str, value: Any) -> Length:
    if isinstance(value, str):
        if found := re.fullmatch(r"(\d{1,12}) ?samples", value):
            return f"{check_int(name, int(found[1]), 1)}samples"
        if value == "all":
            return value
        found = re.fullmatch(rf"(\d*\.?\d+) ?({'|'.join(SECONDS)})", value.strip().lower())
        value = round(float(found[1]) * SECONDS[found[2]], 9) if found else _value(value)
    try:
        return to_json_value(check_positive(name, value, 1e9))
    except ValueError:
        raise ValueError(
            f"{name} must be seconds, as in 8 or 8s, or 2min, 2048samples or all; not {value!r}"
        ) from None


def length_to_samples(length: Length, rate: float, longest: int) -> int:
    if isinstance(length, str):
        return longest if length == "all" else int(length.removesuffix("samples"))
    return round(length * rate)


def split_spec(spec: Spec, between: str) -> list[Spec]:
    if not isinstance(spec, str):
        return [spec]
    return [each for each in re.split(between, spec, flags=re.I) if each.strip()] or [spec]


def split_before_names(spec: Spec, names: Iterable[str]) -> list[Spec]:
    """At each comma that one of these names follows. The other commas part options."""
    return split_spec(spec, rf",\s*(?=(?:{'|'.join(map(re.escape, names))})\s*(?:[:,]|$))")


def parse_bands(given: Any) -> dict[str, tuple[float, float]]:
    """From "alpha,mu=8-12", a list of such, or a mapping of names to (low, high)."""
    if given is None:
        return {}
    items = given.items() if isinstance(given, Mapping) else given
    is_one = isinstance(given, str) or not isinstance(items, Iterable)
    words: list[str] = []
    for each in [given] if is_one else items:
        if isinstance(each, tuple) and len(each) == 2 and isinstance(each[1], Iterable):
            each = f"{each[0]}={'-'.join(map(str, each[1]))}"
        words += filter(None, map(str.strip, str(each).split(",")))
    bands: dict[str, tuple[float, float]] = {}
    for word in words:
        if found := OWN_BAND.fullmatch(word):
            name, edges = found[1], (float(found[2]), float(found[3]))
        elif word.lower() in BANDS:
            name, edges = word.lower(), BANDS[word.lower()]
        else:
            raise ValueError(f"a band is one of {', '.join(BANDS)}, or as mu=8-12; not {word!r}")
        if name in bands:
            raise ValueError(f"the band {name} is given twice: give each once")
        bands[name] = edges
    return bands
