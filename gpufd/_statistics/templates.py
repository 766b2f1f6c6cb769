"""How often runs of samples resemble each other (kernels/templates.cu)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic


def launch_moments(batch: DeviceBatch) -> Array:
    moments = batch.rows(2)
    batch.launch_rows("mean_and_deviation", batch.facts, moments, batch.stride)
    return moments


def _reference(
    batch: HostBatch, m: int, logs: bool, strict: bool, per_deviation: float, absolute: float
) -> np.ndarray:
    """The SD is that of the window before any coarse-graining."""
    whole = batch.whole
    deviation = (whole.scaled - whole.scaled[:, :1]).std(axis=1) * abs(whole.unit)
    limit = ((per_deviation * deviation + absolute) / abs(batch.gains))[:, None]
    count = batch.n - m + logs
    x = np.pad(batch.raw, ((0, 0), (0, 1)), constant_values=np.nan)
    matches = np.zeros((2, batch.count, count), np.int32)  # of each template, with others
    for lag in range(1, count):
        apart, pairs = abs(x[:, lag:] - x[:, :-lag]), count - lag
        near = apart < limit if strict else apart <= limit
        shorter = np.logical_and.reduce([near[:, k : k + pairs] for k in range(m)])
        for own, found in zip(matches, (shorter, shorter & near[:, m : m + pairs]), strict=True):
            own[:, :pairs] += found
            own[:, lag:] += found
    return (np.log(matches + 1) if logs else matches / 2).sum(axis=2) + 0 * batch.scale


def _launch(
    batch: DeviceBatch, m: int, logs: bool, strict: bool, per_deviation: float, absolute: float
) -> Array:
    moments, pitch = batch.whole.shared(launch_moments), batch.n + batch.width
    scratch, sums = batch.scratch((m + 1) * pitch, batch.real), batch.rows(2)
    rule = m, logs, strict, per_deviation, absolute
    batch.launch_each(
        "template_matches", *rule, moments, batch.facts, scratch, pitch, sums, batch.stride
    )
    return sums


TEMPLATE_MATCHES = Statistic(_reference, _launch)
