"""Warns where a classifier could tell classes apart by how they were recorded."""

from collections.abc import Mapping

from gpufd._inference.channels import ALL_CHANNELS
from gpufd._inference.design import UntestableDesign, choose_design
from gpufd._inference.levels import Grouping, RecordingSeries
from gpufd._inference.medians import compute_medians
from gpufd._pipeline.corpus.confounds import find_confounds
from gpufd._pipeline.corpus.spectra import SignalSource, sample_spectra
from gpufd._pipeline.corpus.values import Features


def find_class_confounds(
    features: Features,
    class_of: Mapping[str, str],
    person_of: Mapping[str, str],
    source: SignalSource | None,
) -> list[str]:
    """Return the warnings that a comparison of these classes would give.

    The mappings are by recording. Without a `source`, no samples are looked at.
    """
    recordings = []
    for name, class_name in class_of.items():
        first_series = dict(list(features[name].items())[:1])
        recordings.append(
            RecordingSeries(name, person_of[name], {"class": class_name}, first_series)
        )
    grouping = Grouping("class", {name: name for name in sorted(set(class_of.values()))})
    medians = compute_medians(recordings, grouping, {ALL_CHANNELS: []})
    try:
        design = choose_design(medians, grouping, allows_too_few=True)
    except UntestableDesign:
        return []
    spectra = sample_spectra(design, source) if source else None
    return find_confounds(design, spectra, pools_channels=True, takes_medians=False)
