"""RSE's scaling regions in the trend study: how often there is one, or one for all windows."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gpufd._api.functions import fit
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.settings import Settings
from gpufd._plotting.drawing import finite_mean
from gpufd._plotting.pages import Row
from gpufd.studies._samples import Samples
from gpufd.studies._seizures import Seizure
from gpufd.studies._study import Study
from gpufd.studies._trend.arms import apply_step, window_length

WINDOWS_FOR_A_REGION = 40  # of each channel of each seizure, evenly spaced


def compute_shares_with_region(features: Features, seizures: list[Seizure]) -> dict[str, float]:
    """Return the share of windows with a scaling region, for each estimator that seeks one."""
    masks = defaultdict(list)
    for seizure in seizures:
        for label, series in features.get(seizure.recording, {}).items():
            if series.group.attrs.get("region") == "auto":
                masks[label].append(series.has_region(series.between(*seizure.span)).ravel())
    return {label: finite_mean(np.concatenate(masks[label])) for label in sorted(masks)}


def fix_batch_regions(
    study: Study, settings: Settings, seizures: list[Seizure]
) -> tuple[Settings, dict[str, float]]:
    """Return the settings with the scaling region of all the seizures' mean curve.

    With them comes each such estimator's share of windows with a region, which is 1 or 0.

    A scaling region is the range of lengths that RSE fits its line on. The estimators that would
    seek one in each window get this fixed one.
    """
    windows = _sample_windows(study, settings, seizures)
    requests = []
    shares = {}
    for request in settings.requests:
        if request.parameters.get("region"):
            pooled: Row = request.parameters | {"region": "batch"}
            line = fit("rse", windows, backend=study.backend, **pooled)
            shares[request.label] = float(line.has_region.any())
            fixed = request.parameters | {"region": line.region[0].tolist()}
            request = replace(request, parameters=fixed)
        requests.append(request)
    return replace(settings, requests=requests), shares


def _sample_windows(study: Study, settings: Settings, seizures: list[Seizure]) -> np.ndarray:
    """Return preprocessed windows from around every seizure, as (n_windows, n_samples)."""
    batches = []
    for seizure in seizures:
        if not study.has_samples(seizure.recording):
            study.give_up("--region batch needs the recordings: give them too")
        samples = Samples(seizure.entry.source, settings, seizure.onset)
        n_samples = window_length(settings, samples.rate)
        for channel in samples.read_channels():
            for step in settings.preprocess:
                channel = apply_step(step, channel, samples.rate, study.backend)
            in_span = channel[samples.between(*seizure.span)]
            n_windows = len(in_span) // n_samples
            windows = in_span[: n_windows * n_samples].reshape(-1, n_samples)
            stride = max(1, n_windows // WINDOWS_FOR_A_REGION)
            batches.append(windows[::stride].copy())  # a view would hold the channel in memory
    if len({batch.shape[1] for batch in batches}) > 1:
        study.give_up("--region batch needs one sampling rate: study each rate separately")
    return np.vstack(batches)
