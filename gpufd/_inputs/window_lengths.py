"""The functions' window and step: a number of samples, or a time such as "4s"."""

from typing import Any

from gpufd._inputs.labelled import infer_rate
from gpufd._inputs.mne_objects import is_mne
from gpufd._utils.checks import check_int
from gpufd._utils.errors import warn
from gpufd._utils.parsing import length_to_samples, parse_length

USUAL_SECONDS = (*range(1, 64), 90, 120, 180, 300, 600)


def _samples(name: str, value: Any, x: Any) -> int:
    if not isinstance(value, str):
        try:
            return check_int(name, value, 1)
        except ValueError as error:
            raise ValueError(f'{error}: it counts samples, and seconds are written "4s"') from None
    if not value.strip()[-1:].isalpha() or value == "all":
        raise ValueError(f'{name} must be samples, or a time such as "4s", not {value!r}')
    length = parse_length(name, value)
    if not (rate := 1 if isinstance(length, str) else infer_rate(x)):
        raise ValueError(f"{name}={value!r} needs a rate, and x has none: give {name} in samples")
    return check_int(f"{name}={value!r} in samples", length_to_samples(length, rate, 0), 1)


def parse_window_and_step(window: Any, step: Any, x: Any) -> tuple[int, int]:
    """In samples of x. A run counts seconds, so a number may well be meant as those."""
    n = _samples("window", window, x)
    is_likely_seconds = not isinstance(window, str) and n in USUAL_SECONDS
    if is_likely_seconds and is_mne(x) and n < (rate := x.info["sfreq"]):
        warn(
            f"window={n} is in samples, and lasts {n / rate:.2g} s: write "
            f'"{n}s" for seconds, or "{n}samples" if this is right'
        )
    return n, n if step is None else _samples("step", step, x)
