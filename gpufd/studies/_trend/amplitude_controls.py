"""Controls for the trend study: how much of a denoised seizure's rise is only its loudness?

The threshold is learned once for a recording, so a loud stretch keeps detail that the rest loses.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpufd._api.functions import fit
from gpufd._pipeline.settings import Settings
from gpufd._preprocessing.functions import bandpass, wavelet_denoise
from gpufd.studies._samples import Samples
from gpufd.studies._seizures import Course, Seizure

CONTROLS = "levelled", "louder"


def _altered(x: np.ndarray, seizure: slice, background: slice) -> Iterator[np.ndarray]:
    """One channel, for each of the CONTROLS."""
    with np.errstate(all="ignore"):
        gain = np.sqrt(np.mean(x[seizure] ** 2) / np.mean(x[background] ** 2))
        # Mirrored, so that it joins on without a step however long the seizure is.
        continued = np.pad(x[background], (0, len(x[seizure])), "reflect")[len(x[background]) :]
        stand_ins = x[seizure] / gain, continued * gain
    for stand_in in stand_ins:
        yield np.concatenate([x[: seizure.start], stand_in, x[seizure.stop :]])


def courses(
    seizure: Seizure, settings: Settings, like: Course, backend: str
) -> dict[tuple[str, str], Course]:
    """By control and estimator, on the windows of the denoised course. Empty if there are none."""
    samples = Samples(seizure.entry.source, settings, seizure.onset)
    n = settings.requests[0].lengths(samples.rate, 0)[0]
    starts = [samples.between(*edges) for edges in like.edges.T]
    inside = np.array([each.stop - each.start == n for each in starts])
    ictal = samples.between(seizure.onset, seizure.offset)
    background = samples.between(max(seizure.span[0], seizure.clear[0]), seizure.onset)
    if not inside.any() or background.stop - background.start < 2:
        return {}
    places = np.array([each.start for each in starts])[inside, None] + np.arange(n)
    values = defaultdict(list)
    for x in samples.channels():
        filtered = bandpass(x, rate=samples.rate, backend=backend)
        altered = np.array(list(_altered(filtered, ictal, background)))
        windows = wavelet_denoise(altered, backend=backend)[:, places]
        for request in settings.requests:
            found = fit(request.name, windows, backend=backend, **request.parameters).value
            for control, own in zip(CONTROLS, found, strict=True):
                values[control, request.label].append(own)
    kept = Course(*(each[..., inside] for each in like))
    return {
        arm: kept._replace(values=np.where(np.isnan(kept.values), np.nan, own))
        for arm, own in values.items()
    }
