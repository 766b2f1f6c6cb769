"""Whether a command suits its recordings. What suits none of them is a mistake in the command."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

from gpufd._engine.batch import MAX_UNSPLIT_SAMPLES
from gpufd._pipeline.settings import Settings
from gpufd._preprocessing.chain import rates_through
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.inventory import notes_on_mixed_rates
from gpufd._specs.requests import Request

Shape = tuple[float, float]  # a recording's rate and seconds


def _for_some(attempt: Callable[[Shape], Any], shapes: Collection[Shape]) -> list[Any]:
    found, errors = [], []
    for shape in shapes:
        try:
            found.append(attempt(shape))
        except ValueError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    return found


def _fits(request: Request, shape: Shape) -> bool:
    n = round(shape[0] * shape[1])
    return request.lengths(shape[0], n)[0] <= n


def _plans(request: Request, shape: Shape) -> None:
    request.plans(shape[0], round(shape[0] * shape[1]), 1)


def problem_at(request: Request, rates: Collection[float]) -> str:
    """Return why an estimator's window works at none of these rates, or nothing if it does."""
    if request.window == "all":
        return ""
    try:
        _for_some(partial(_plans, request), [(rate, 0) for rate in rates])
    except ValueError as error:
        return str(error)
    return ""


def _likely_samples(request: Request, shapes: Collection[Shape]) -> str:
    window = request.window
    if not isinstance(window, int) or window < 128:
        return ""
    if window & (window - 1) and any(_fits(request, shape) for shape in shapes):
        return ""
    return f"the window of {window} is in seconds: for samples, write {window}samples"


def _shapes(entries: Sequence[Entry], settings: Settings) -> list[Shape]:
    """After preprocessing."""
    as_read = {(entry.rate, entry.seconds) for entry in entries if not entry.problem}
    return _for_some(lambda own: (rates_through(settings.preprocess, own[0])[-1], own[1]), as_read)


def serial_estimator(entries: Sequence[Entry], settings: Settings) -> str | None:
    """The label of one whose windows would leave a GPU all but idle, for a long time."""
    for (rate, seconds), request in product(_shapes(entries, settings), settings.requests):
        longest = round(rate * seconds)
        n, _ = request.lengths(rate, longest)
        if not MAX_UNSPLIT_SAMPLES < n <= longest:
            continue
        with suppress(ValueError):  # the recording then gets no windows, and a note
            if request.plans(rate, longest, 1)[0].statistic.is_serial(n):
                return request.label
    return None


def has_windows(entry: Entry, settings: Settings) -> bool:
    """Whether the recording is as long as any estimator's window."""
    try:
        shapes = _shapes([entry], settings)
    except ValueError:
        return True  # computing it will say what is wrong
    return any(_fits(request, shape) for request in settings.requests for shape in shapes)


def check(
    entries: Sequence[Entry], settings: Settings, is_at_stake: Callable[[], bool]
) -> set[str]:
    """Gives its doubts. A run that is to replace stored values must give some of its own."""
    shapes, requests = _shapes(entries, settings), settings.requests
    doubts = set(filter(None, (_likely_samples(request, shapes) for request in requests)))
    if shapes and not any(_fits(request, shape) for request in requests for shape in shapes):
        longest = max(seconds for _, seconds in shapes)
        problem = f"no recording is as long as a window, for the longest has {longest:g} s"
        problem += f", and {min(doubts)}" if doubts else ": give a shorter --window"
        if is_at_stake():
            raise ValueError(problem)
        doubts = {problem}
    if settings.named:
        for request in requests:
            _for_some(partial(_plans, request), shapes)
    return doubts.union(notes_on_mixed_rates(rate for rate, _ in shapes))
