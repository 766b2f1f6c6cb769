"""The functions' window and step: a number of samples, or a time such as "4s"."""

from typing import Any

from gpufd._inputs.labelled import infer_rate, require_rate
from gpufd._inputs.mne_objects import is_mne
from gpufd._utils.checks import check_int, check_positive
from gpufd._utils.errors import warn
from gpufd._utils.parsing import length_to_samples, parse_length

USUAL_SECONDS = (*range(1, 64), 90, 120, 180, 300, 600)  # that people choose for a window


def check_rate(x: object, rate: float | None) -> float | None:
    """Return the rate in Hz that a user gave, if any, unless an MNE object contradicts it."""
    return None if rate is None else require_rate(x, check_positive("rate, in Hz,", rate))


def _to_samples(name: str, value: object, x: object, rate: float | None) -> int:
    """Convert the value of the parameter `name` to samples, at this rate or else that of x."""
    if not isinstance(value, str):
        try:
            return check_int(name, value, 1)
        except ValueError as error:
            raise ValueError(f'{error}: it counts samples, and seconds are written "4s"') from None

    has_unit = value.strip()[-1:].isalpha()
    if not has_unit or value == "all":
        raise ValueError(f'{name} must be samples, or a time such as "4s", not {value!r}')
    length = parse_length(name, value)
    is_in_samples = isinstance(length, str)  # as in "512samples"
    rate = 1 if is_in_samples else rate or infer_rate(x)
    if not rate:
        remedy = f"give it in Hz, as in rate=256, or give {name} in samples"
        raise ValueError(f"{name}={value!r} needs a rate, and x has none: {remedy}")
    return check_int(f"{name}={value!r} in samples", length_to_samples(length, rate, 0), 1)


def parse_window_and_step(
    window: object, step: object, x: Any, rate: float | None
) -> tuple[int, int]:
    """Return the window and the step in samples of x. The step defaults to the window.

    `rate` is the user's, in Hz, or None. A run counts bare numbers as seconds, so a warning is
    given if one seems to be meant so here.
    """
    n = _to_samples("window", window, x, rate)
    may_mean_seconds = not isinstance(window, str) and n in USUAL_SECONDS
    if is_mne(x):
        rate = x.info["sfreq"]
    if may_mean_seconds and rate and n < rate:
        warn(
            f"window={n} is in samples, and lasts {n / rate:.2g} s: write "
            f'"{n}s" for seconds, or "{n}samples" if this is right'
        )
    if step is None:
        return n, n
    return n, _to_samples("step", step, x, rate)
