"""Controls that show how much of the rise of D in a denoised seizure is due to its amplitude.

The denoising threshold is learned once for a recording, so a part with a high amplitude keeps
detail that the rest loses. Each control replaces the seizure before denoising:

- "levelled" is the seizure, scaled to the RMS of the background before it;
- "louder" is that background, scaled to the RMS of the seizure.
"""

from collections import defaultdict

import numpy as np

from gpufd._api.functions import fit
from gpufd._pipeline.settings import Settings
from gpufd.studies._samples import Samples
from gpufd.studies._seizures import Course, Seizure
from gpufd.studies._trend.arms import CONTROLS, Arm, apply_step, window_length


def _replace_seizure(x: np.ndarray, ictal: slice, background: slice) -> np.ndarray:
    """Return one channel as each of the CONTROLS has it, as (n_controls, n_times).

    In the first, the seizure is scaled to the background's RMS. In the second, it is replaced by
    background scaled to the seizure's RMS.
    """
    with np.errstate(all="ignore"):
        gain = np.sqrt(np.mean(x[ictal] ** 2) / np.mean(x[background] ** 2))
        # The background is mirrored, so that it joins on without a step however long it must be.
        mirrored = np.pad(x[background], (0, len(x[ictal])), "reflect")[len(x[background]) :]
        replacements = x[ictal] / gain, mirrored * gain
    before = x[: ictal.start]
    after = x[ictal.stop :]
    return np.array([np.concatenate([before, middle, after]) for middle in replacements])


def measure_controls(
    seizure: Seizure, settings: Settings, denoised: Course, backend: str
) -> dict[Arm, Course]:
    """Return D against time around a seizure, for each estimator on each control signal.

    A control has the seizure's samples replaced before denoising. It is measured with the settings
    and the windows of `denoised`, and has NaN wherever that does. The result is empty if the
    seizure's segment of the recording lacks windows or background.
    """
    samples = Samples(seizure.entry.source, settings, seizure.onset)
    n_samples = window_length(settings, samples.rate)
    windows = [samples.between(start, end) for start, end in denoised.edges.T]
    is_in_segment = np.array([window.stop - window.start == n_samples for window in windows])
    ictal = samples.between(seizure.onset, seizure.offset)
    background = samples.between(max(seizure.span[0], seizure.previous_offset), seizure.onset)
    if not is_in_segment.any() or background.stop - background.start < 2:
        return {}

    starts = np.array([window.start for window in windows])[is_in_segment]
    indices = starts[:, None] + np.arange(n_samples)
    bandpass, denoise = settings.preprocess
    values_by_arm = defaultdict(list)
    for channel in samples.read_channels():
        filtered = apply_step(bandpass, channel, samples.rate, backend)
        altered = _replace_seizure(filtered, ictal, background)
        windowed = apply_step(denoise, altered, samples.rate, backend)[:, indices]
        for request in settings.requests:
            values = fit(request.name, windowed, backend=backend, **request.parameters).value
            for control, control_values in zip(CONTROLS, values, strict=True):
                values_by_arm[Arm(control, request.label)].append(control_values)

    template = denoised.select(is_in_segment)
    is_missing = np.isnan(template.values)
    return {
        arm: template._replace(values=np.where(is_missing, np.nan, values_by_arm[arm]))
        for arm in sorted(values_by_arm, key=lambda arm: arm.signal)
    }
