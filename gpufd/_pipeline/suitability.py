"""Checks, before any computing, whether a run's settings suit its recordings.

Settings that suit only some recordings give notes on the others. Those that suit none are a mistake
in the command.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import NamedTuple, TypeVar

from gpufd._engine.batch import MAX_UNSPLIT_SAMPLES
from gpufd._pipeline.filter_edges import warn_of_filter_edges
from gpufd._pipeline.settings import Settings
from gpufd._preprocessing.chain import list_rates
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.inventory import notes_on_mixed_rates
from gpufd._specs.requests import Request

Result = TypeVar("Result")


class _Size(NamedTuple):
    """A recording's rate and length."""

    rate: float
    seconds: float

    @property
    def n_samples(self) -> int:
        return round(self.rate * self.seconds)


def _try_sizes(attempt: Callable[[_Size], Result], sizes: Collection[_Size]) -> list[Result]:
    """Return the results of the attempts that succeed. If all fail, raise the first one's error."""
    results = []
    errors = []
    for size in sizes:
        try:
            results.append(attempt(size))
        except ValueError as error:
            errors.append(error)
    if errors and not results:
        raise errors[0]
    return results


def _processed_sizes(entries: Sequence[Entry], settings: Settings) -> list[_Size]:
    """Return the distinct sizes of the recordings after preprocessing, where that is possible."""

    def preprocess(size: _Size) -> _Size:
        """Return the size with the rate that the last step of preprocessing leaves."""
        return _Size(list_rates(settings.preprocess, size.rate)[-1], size.seconds)

    as_read = {_Size(entry.rate, entry.seconds) for entry in entries if not entry.problem}
    return _try_sizes(preprocess, as_read)


def _any_window_fits(requests: Sequence[Request], sizes: Collection[_Size]) -> bool:
    """Return whether any of these estimators has a whole window in a recording of any size."""
    for request in requests:
        for size in sizes:
            window_samples, _ = request.count_samples(size.rate, size.n_samples)
            if window_samples <= size.n_samples:
                return True
    return False


def _check_can_plan(request: Request, size: _Size) -> None:
    """Raise a ValueError if an estimator's parameters do not work for a recording of this size."""
    request.make_plans(size.rate, size.n_samples, channels=1)


def _warn_of_window_in_samples(request: Request, sizes: Collection[_Size]) -> str:
    """Return a warning if a window in seconds was probably meant as samples, and else nothing.

    That is a whole number from 128 up, which is a power of two or is longer than every recording.
    """
    window = request.window
    if not isinstance(window, int) or window < 128:
        return ""
    is_power_of_two = window.bit_count() == 1
    if not is_power_of_two and _any_window_fits([request], sizes):
        return ""
    return f"the window of {window} is in seconds: for samples, write {window}samples"


def problem_at(request: Request, rates: Collection[float]) -> str:
    """Return why an estimator's window works at none of these rates, or nothing if it does."""
    if request.window == "all":
        return ""
    try:
        # Only a window of "all" depends on the recording's length.
        sizes = [_Size(rate, seconds=0) for rate in rates]
        _try_sizes(partial(_check_can_plan, request), sizes)
    except ValueError as error:
        return str(error)
    return ""


def find_serial_estimator(entries: Sequence[Entry], settings: Settings) -> str | None:
    """Return the label of an estimator whose long windows would leave a GPU nearly idle, if any."""
    for size in _processed_sizes(entries, settings):
        for request in settings.requests:
            window_samples, _ = request.count_samples(size.rate, size.n_samples)
            if not MAX_UNSPLIT_SAMPLES < window_samples <= size.n_samples:
                continue
            with suppress(ValueError):  # the recording then gets no windows, and a note
                plans = request.make_plans(size.rate, size.n_samples, channels=1)
                if any(plan.statistic.is_serial(window_samples) for plan in plans):
                    return request.label
    return None


def has_windows(entry: Entry, settings: Settings) -> bool:
    """Return whether a recording is as long as any estimator's window."""
    try:
        sizes = _processed_sizes([entry], settings)
    except ValueError:
        return True  # computing it will say what is wrong
    return _any_window_fits(settings.requests, sizes)


def check_settings_suit(
    entries: Sequence[Entry], settings: Settings, would_replace_values: Callable[[], bool]
) -> set[str]:
    """Raise a ValueError for settings that suit no recording, and return warnings on doubtful ones.

    Windows longer than every recording are an error only if the run would replace stored values
    with none. `would_replace_values` is called only then, since it opens the results.
    """
    sizes = _processed_sizes(entries, settings)
    warnings = {_warn_of_window_in_samples(request, sizes) for request in settings.requests}
    warnings.discard("")

    if sizes and not _any_window_fits(settings.requests, sizes):
        longest_s = max(size.seconds for size in sizes)
        problem = f"no recording is as long as a window, since the longest lasts {longest_s:g} s"
        problem += f", and {min(warnings)}" if warnings else ": give a shorter --window"
        if would_replace_values():
            raise ValueError(problem)
        warnings = {problem}

    # Estimators that the user asked for must each suit some recording. The defaults need not.
    if settings.named:
        for request in settings.requests:
            _try_sizes(partial(_check_can_plan, request), sizes)

    recorded_as = {(entry.rate, entry.stated_filters) for entry in entries if not entry.problem}
    for request, (rate, stated_filters) in product(settings.requests, recorded_as):
        with suppress(ValueError):  # the steps do not suit this rate, which computing will say
            warnings.update(
                warn_of_filter_edges(request, settings.preprocess, rate, stated_filters)
            )
    return warnings.union(notes_on_mixed_rates(size.rate for size in sizes))
