"""One window of one recording, for a picture."""

from pathlib import Path

import numpy as np

from gpufd._errors import BadFile
from gpufd._pipeline.settings import make_settings
from gpufd._pipeline.specs import Request
from gpufd._readers import sources
from gpufd._readers.formats import format_of


def read_excerpt(
    file: Path, estimator: str, start: float, window: str | None, **options: object
) -> tuple[np.ndarray, list[str], Request]:
    """(channel, time) in the signal's unit, the channels' names, and the estimator's settings."""
    settings = make_settings(None, estimators=estimator, window=window, **options)
    (request,) = settings.requests
    if request.tau != 1:
        raise ValueError("this picture is of the signal as it is: leave tau out")
    if file.is_dir() and not format_of(file):
        raise BadFile(file, "it is a folder: give one recording")
    (source,), _ = sources.find([file], settings.reading.rate is not None)
    selection = settings.reading.select(source)
    rate = selection.rate
    holding = (
        s for s in selection.segments if 0 <= start - s.start_s < (len(s.samples) - 1) / rate
    )
    if (segment := next(holding, None)) is None:
        raise BadFile(file, f"it has no signal at {start:g} s: give another --start")

    rest = segment.samples[round((start - segment.start_s) * rate) :]
    n, _ = request.lengths(rate, len(rest))
    if window is not None and n > len(rest):
        problem = f"only {len(rest) / rate:g} s follow {start:g} s"
        raise BadFile(file, f"{problem}: give a shorter --window or an earlier --start")
    by_default = request.estimator.axes and not settings.reading.channels
    rows = selection.independent() if by_default else list(range(len(selection.names)))
    counts = selection.read(rows, rest.start, rest[:n].stop)
    return counts * selection.gains[rows, None], [selection.names[row] for row in rows], request
