"""Samples the signal behind a comparison, for the marks that equipment leaves in a spectrum."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import signal

from gpufd._inference.channels import identify_channels
from gpufd._inference.design import Design
from gpufd._inference.levels import RecordingSeries
from gpufd._pipeline.excerpt import ProcessedSamples, read_processed_pieces
from gpufd._preprocessing.chain import count_samples_after
from gpufd._preprocessing.step import Step
from gpufd._readers.channels.selection import Selection

WINDOWS_PER_CELL = 4
MAX_PIECE_S = 8
SEGMENT_S = 2  # of Welch's method
MIN_SAMPLES = 32
FREQUENCIES = np.arange(1, 513) / SEGMENT_S  # in Hz
MIN_CHANNELS_TO_SHARE = 4
COMMON_BAND = (2, 20)  # in Hz, where channels are compared with their mean
CUTOFF = re.compile(r"\b(HP|LP|N)[A-Z]* ?[:=] ?(\d*[.,]?\d+) ?(K?HZ)?")
MIDDLE_BAND = (8, 25)  # in Hz, which nearly every filter keeps
# This far below the power in that band, a frequency moves no measure. The floor falls above 40 Hz,
# since a measure of roughness weights each frequency by its square.
FLOOR_DB = 30 + 20 * np.log10(np.maximum(FREQUENCIES / 40, 1))
PASSBAND_MARGIN = 1.3  # the factor beyond which one filter hides another's cutoff


class SignalSource(NamedTuple):
    """How to get the samples that values were measured on."""

    open: Callable[[str], Selection | None]  # a recording by its name, or None if it is gone
    steps: Sequence[Step]


class Spectra(NamedTuple):
    """What some windows of each cell show. What is not known is NaN, or is left out."""

    power: np.ndarray  # (n_cells, n_frequencies): the channels' mean density at FREQUENCIES, in dB
    shared: np.ndarray  # (n_cells,): the power of the channels' mean against the rest, in dB
    # By channel and then by cell: Fisher's z of the channel's correlation with the channels' mean.
    likeness: dict[str, dict[int, float]]
    cutoffs: dict[str, dict[str, float]]  # that headers state, by recording and by HP, LP or N


class _Piece(NamedTuple):
    """What one window shows, as in Spectra."""

    power: np.ndarray
    shared: float
    likeness: dict[str, float]


def average_band(power: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return each cell's median power between two frequencies."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(power[:, (low <= FREQUENCIES) & (high >= FREQUENCIES)], axis=1)


def compute_floor(power: np.ndarray) -> np.ndarray:
    """Return for each cell and frequency the power below which there is no signal to speak of."""
    return average_band(power, *MIDDLE_BAND)[:, None] - FLOOR_DB


def _pick_windows(design: Design, index: int) -> list[tuple[RecordingSeries, float, float]]:
    """Return a few of a cell's windows that have values, evenly spread, with their edges."""
    cell = design.all_cells[index]
    windows = []
    for place in np.linspace(0, 1, 2 * WINDOWS_PER_CELL + 1)[1::2]:
        number, fraction = divmod(place * len(cell.recordings), 1)
        recording = cell.recordings[int(number)]
        for series in recording.list_windowings():
            mask = design.grouping.find_windows(recording, series).get(cell.level, False)
            usable = np.flatnonzero(mask & np.isfinite(series.trusted_values()).any(axis=0))
            if len(usable):
                window = usable[int(fraction * len(usable))]
                starts, ends = series.edges(slice(window, window + 1))
                windows.append((recording, starts[0], min(ends[0], starts[0] + MAX_PIECE_S)))
                break
    return windows


def _locate_piece(
    selection: Selection, steps: Sequence[Step], rate: float, start_s: float, end_s: float
) -> tuple[range, range]:
    """Return the segment that holds these times, and their preprocessed samples within it."""
    segment = selection.segments[0]
    for later in selection.segments:
        if later.start_s <= start_s + 1e-6:
            segment = later
    n_samples = count_samples_after(steps, selection.rate, len(segment.samples))
    first = round((start_s - segment.start_s) * rate)
    return segment.samples, range(n_samples)[first : first + round((end_s - start_s) * rate)]


def _measure_piece(piece: ProcessedSamples, rate: float) -> _Piece | None:
    """Return what a window shows, or None if it is too short or has no finite channel."""
    is_finite = np.isfinite(piece.samples).all(axis=1)
    samples = piece.samples[is_finite].astype(float)
    if not len(samples) or samples.shape[1] < MIN_SAMPLES:
        return None
    n_per_segment = min(samples.shape[1], max(MIN_SAMPLES, round(SEGMENT_S * rate)))
    frequencies, densities = signal.welch(samples, rate, nperseg=n_per_segment)
    total = densities.mean(axis=0)
    decibels = 10 * np.log10(np.where(total > 0, total, np.nan))
    power = np.interp(FREQUENCIES, frequencies[1:], decibels[1:], np.nan, np.nan)
    in_band = (frequencies >= COMMON_BAND[0]) & (frequencies <= COMMON_BAND[1]) & (total > 0)
    if len(samples) < MIN_CHANNELS_TO_SHARE or not in_band.any():
        return _Piece(power, np.nan, {})

    # Every frequency counts alike, so that no rhythm decides what a reference does to all of them.
    weights = 1 / total[in_band] / in_band.sum()
    _, cross = signal.csd(samples, samples.mean(axis=0), rate, nperseg=n_per_segment)
    covariances = cross.real[:, in_band] @ weights
    share = covariances.mean().clip(0.01, 0.99)
    correlations = covariances / np.sqrt(share * (densities[:, in_band] @ weights).clip(1e-6))
    keys = compress(identify_channels(tuple(piece.names)), is_finite)
    likeness = dict(zip(keys, np.arctanh(correlations.clip(-0.99, 0.99)), strict=True))
    return _Piece(power, 10 * np.log10(share / (1 - share)), likeness)


def _read_cutoffs(selection: Selection, steps: Sequence[Step]) -> dict[str, float]:
    """Return the cutoffs in Hz that a header states. One that the steps hide becomes theirs."""
    stated = selection.recording.stated_filters(selection.channels[0].first_signal).upper()
    cutoffs = {}
    for kind, number, unit in CUTOFF.findall(re.sub(r"HP ?[:=] ?DC", "HP:0", stated)):
        cutoffs[kind] = float(number.replace(",", ".")) * (1000 if unit == "KHZ" else 1)
    for low, high in [step.passes for step in steps if hasattr(step, "passes")]:
        for kind, cutoff in cutoffs.items():
            if kind == "HP":
                cutoffs[kind] = max(cutoff, low / PASSBAND_MARGIN)
            elif kind == "LP":
                cutoffs[kind] = min(cutoff, high * PASSBAND_MARGIN)
    return cutoffs


def sample_spectra(design: Design, source: SignalSource) -> Spectra:
    """Read a few windows of each tested cell, preprocessed as they were measured."""
    wanted = defaultdict(list)
    rates = {}
    for index in design.used_cells:
        for recording, start_s, end_s in _pick_windows(design, index):
            wanted[recording.name].append((index, start_s, end_s))
            rates[recording.name] = recording.list_windowings()[0].rate

    by_cell = defaultdict(list)
    cutoffs = {}
    for name, windows in wanted.items():
        selection = source.open(name)
        if selection is None:
            continue
        rate = rates[name]
        cutoffs[name] = _read_cutoffs(selection, source.steps)
        places = [_locate_piece(selection, source.steps, rate, *edges) for _, *edges in windows]
        pieces = read_processed_pieces(selection, source.steps, places)
        for (index, _, _), piece in zip(windows, pieces, strict=True):
            if measured := _measure_piece(piece, rate):
                by_cell[index].append(measured)

    n_cells = len(design.all_cells)
    power = np.full((n_cells, len(FREQUENCIES)), np.nan)
    shared = np.full(n_cells, np.nan)
    likeness: dict[str, dict[int, float]] = defaultdict(dict)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of means of nothing
        for index, measurements in by_cell.items():
            power[index] = np.nanmean([x.power for x in measurements], axis=0)
            shared[index] = np.nanmean([x.shared for x in measurements])
            for key in measurements[0].likeness:
                by_piece = [x.likeness[key] for x in measurements if key in x.likeness]
                likeness[key][index] = float(np.mean(by_piece))
    return Spectra(power, shared, likeness, cutoffs)
