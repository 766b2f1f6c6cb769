"""The functions' window and step: a number of samples, or a time such as "4s"."""

from typing import Any

from gpufd._inputs.labelled import infer_rate
from gpufd._inputs.mne_objects import is_mne
from gpufd._utils.checks import check_int
from gpufd._utils.errors import warn
from gpufd._utils.parsing import length_to_samples, parse_length

USUAL_SECONDS = (*range(1, 64), 90, 120, 180, 300, 600)  # that people choose for a window


def _to_samples(name: str, value: object, x: object) -> int:
    """Convert the value of the parameter `name` to a number of samples of x."""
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
    rate = 1 if is_in_samples else infer_rate(x)
    if not rate:
        raise ValueError(f"{name}={value!r} needs a rate, and x has none: give {name} in samples")
    return check_int(f"{name}={value!r} in samples", length_to_samples(length, rate, 0), 1)


def parse_window_and_step(window: object, step: object, x: Any) -> tuple[int, int]:
    """Return the window and the step in samples of x. The step defaults to the window.

    A run counts bare numbers as seconds, so a warning is given if one seems to be meant so here.
    """
    n = _to_samples("window", window, x)
    may_mean_seconds = not isinstance(window, str) and n in USUAL_SECONDS
    if may_mean_seconds and is_mne(x):
        rate = x.info["sfreq"]
        if n < rate:
            warn(
                f"window={n} is in samples, and lasts {n / rate:.2g} s: write "
                f'"{n}s" for seconds, or "{n}samples" if this is right'
            )
    if step is None:
        return n, n
    return n, _to_samples("step", step, x)
