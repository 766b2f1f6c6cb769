"""Finds the measures of bands that filters removed.

What is left in such a band shows how steep the filters were, and nothing of the brain.
"""

import math
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from gpufd._inference.design import Design
from gpufd._pipeline.corpus.spectra import FREQUENCIES, Spectra, compute_floor
from gpufd._pipeline.settings import Settings
from gpufd._preprocessing.envelope import Envelope
from gpufd._specs.bands import find_passband
from gpufd._specs.requests import Request
from gpufd._specs.series import locate_series
from gpufd._utils.parsing import BANDS, parse_bands

Band = tuple[float, float]  # its edges in Hz


def _list_measured_bands(request: Request) -> Iterator[tuple[str, Band]]:
    """Yield the name of each of a request's series that is of one band, with that band."""
    for name, place in locate_series(request.label, request.describe()).items():
        if request.name == "band_power":
            bands = parse_bands(request.parameters.get("bands")) or BANDS
            yield name, list(bands.values())[place.axis_index[0]]
        elif request.band:
            yield name, request.band.passes


def _is_outside(band: Band, passband: Band) -> bool:
    """Return whether a band lies wholly below or wholly above the passband."""
    return band[1] <= passband[0] or band[0] >= passband[1]


def _find_emptied_cells(
    band: Band, design: Design, spectra: Spectra, uses_headers: bool
) -> np.ndarray:
    """Return for each cell whether its spectrum or a header shows that the band was removed."""
    in_band = (band[0] <= FREQUENCIES) & (band[1] > FREQUENCIES)
    height = (spectra.power - compute_floor(spectra.power))[:, in_band]
    is_emptied = np.fmax.reduce(height, axis=1, initial=np.nan) < 0
    if not uses_headers:
        return is_emptied
    for index in design.used_cells:
        for recording in design.all_cells[index].recordings:
            cutoffs = spectra.cutoffs.get(recording.name, {})
            passband = cutoffs.get("HP", 0), cutoffs.get("LP") or math.inf  # 0 stands for none
            is_emptied[index] |= _is_outside(band, passband)
    return is_emptied


def _list_cells_by_level(design: Design) -> list[list[int]]:
    """Return the tested cells of each level, or all of them together for a correlation."""
    if design.grouping.is_numeric:
        return [design.used_cells]
    return [design.cells_at(level) for level in design.grouping.levels]


def find_removed_measures(design: Design, spectra: Spectra, settings: Settings) -> dict[str, str]:
    """Return why, by the measure's name, for each whose band is gone in most of any level."""
    # An envelope has frequencies of its own, whatever the filters before it kept.
    last_steps = list(
        takewhile(lambda step: not isinstance(step, Envelope), reversed(settings.preprocess))
    )
    uses_headers = len(last_steps) == len(settings.preprocess)
    cells_by_level = _list_cells_by_level(design)
    reasons = {}
    for request in settings.requests:
        passband = find_passband([*last_steps, request.band] if request.band else last_steps)
        for name, band in _list_measured_bands(request):
            frequencies = f"{band[0]:g} to {band[1]:g} Hz"
            is_emptied = _find_emptied_cells(band, design, spectra, uses_headers)
            if _is_outside(band, passband):
                reasons[name] = f"the preprocessing removes {frequencies}"
            elif any(is_emptied[cells].mean() > 0.5 for cells in cells_by_level):
                reasons[name] = f"filters removed {frequencies} in most of a level's recordings"
    return reasons
