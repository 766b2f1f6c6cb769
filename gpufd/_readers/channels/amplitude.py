"""Whether the amplitude of a recording's EEG shows that its unit is wrong."""

import numpy as np

from gpufd._readers.channels.selection import Selection

# Of the median step from one sample to the next, in microvolts. EEG's is about 1 to 50.
MAX_STEP_UV = 1e3
MIN_STEP_UV = 1e-3
N_PROBED_CHANNELS = 8
N_PROBED_SAMPLES = 256


def note_implausible_amplitude(selection: Selection) -> list[str]:
    """Return a note if samples that the file gives in volts are far from the size of EEG.

    They are taken from the middle, since a recording often starts flat or with a calibration.
    """
    signals = selection.recording.signals
    rows = [
        row
        for row, channel in enumerate(selection.channels)
        if signals[channel.first_signal].is_in_volts
    ]
    n_times = selection.segments[-1].samples.stop
    start = max(0, (n_times - N_PROBED_SAMPLES) // 2)
    if not rows or n_times < 2:
        return []
    stop = min(start + N_PROBED_SAMPLES, n_times)
    steps = abs(np.diff(selection.read_calibrated(rows[:N_PROBED_CHANNELS], start, stop)))
    steps = np.sort(steps[steps > 0])
    if not steps.size:
        return []
    median_step = steps[len(steps) // 2]  # np.median would import NumPy's masked arrays
    if MIN_STEP_UV <= median_step <= MAX_STEP_UV:
        return []
    size = "large" if median_step > MAX_STEP_UV else "small"
    return [
        f"its amplitude is implausible, and far too {size} for EEG, as when a file states the "
        "wrong unit, so line_length, band power and other measures that have a unit are too"
    ]
