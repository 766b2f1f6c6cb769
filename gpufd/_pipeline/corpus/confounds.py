"""Looks for differences in how the levels of a comparison were recorded or measured.

Each sign of one is a number for every cell, and is tested by the comparison's own design. It gives
a warning only if it goes with the levels, and is too large to be harmless.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpufd._inference.channels import identify_channels, parse_derivations
from gpufd._inference.design import Design, read_cell_field
from gpufd._inference.levels import RecordingSeries, list_columns, parse_number
from gpufd._inference.permutation import MIN_IN_A_TEST
from gpufd._pipeline.corpus.spectra import FREQUENCIES, Spectra

HEADER_P = 0.05
SIGNAL_P = 0.005  # smaller, since a spectrum gives many signs, and EEG varies
MIN_SHARE = 0.2  # of the recordings
MIN_LOG_LENGTH = 0.05
HUM_DB = 3
LOWPASS_DB = 6
HIGHPASS_DB = 9
GAIN_DB = 15
REFERENCE_DB = 3
LIKENESS_SHIFT = 0.3  # in Fisher's z
MIN_IN_A_PATTERN = 0.25  # the share of its numbers that must differ
# This far below the power at 8 to 25 Hz, a frequency moves no measure. The floor falls above 40 Hz,
# since a measure of roughness weights each frequency by its square.
FLOOR_DB = 30 + 20 * np.log10(np.maximum(FREQUENCIES / 40, 1))
MAINS_HZ = (50, 60, 100, 120)
FEW_WINDOWS = 2  # whose median is their mean

FILTER_NAMES = {"HP": "high-pass filter", "LP": "low-pass filter", "N": "notch filter"}
SAME_REFERENCES = {"AR": "AVG", "AV": "AVG", "CAR": "AVG", "M1": "A1", "M2": "A2"}


class _Sign(NamedTuple):
    """A sign of a confound. It counts if all its numbers differ, and in the same direction."""

    kind: str  # of which only the first sign is reported
    numbers: list[np.ndarray]  # each with one for every cell
    min_shift: float
    max_p: float
    text: str  # in which <where> stands for where the numbers are higher
    is_pattern: bool = False  # whether it is enough that many of the numbers differ, either way


def _compute_shift(design: Design, sign: _Sign) -> float:
    """Return by how much a sign is higher at the second level, or 0 if it does not count."""
    values = np.column_stack(sign.numbers)
    values = values[:, design.model.can_test(np.isfinite(values))]
    if not values.size:
        return 0
    shifts = design.model.effects(values).difference
    if design.grouping.is_numeric:  # from one SD below the mean to one above
        shifts *= 2 * np.std([parse_number(design.all_cells[i].level) for i in design.used_cells])
    differs = (abs(shifts) >= sign.min_shift) & (design.model.nominal_p(values) <= sign.max_p)
    if sign.is_pattern:
        return float(differs.sum() >= max(MIN_IN_A_TEST, MIN_IN_A_PATTERN * len(differs)))
    all_agree = abs(np.sign(shifts[differs]).sum()) == len(sign.numbers)
    return shifts[0] if all_agree else 0


def _report(design: Design, signs: Iterable[_Sign]) -> list[str]:
    """Return a sentence for each kind of sign that goes with the levels, or with any two."""
    contrasts = design.list_pairs() if design.is_omnibus else [design]
    sentences: dict[str, str] = {}
    for sign in signs:
        for contrast in contrasts:
            shift = 0 if sign.kind in sentences else _compute_shift(contrast, sign)
            if not shift:
                continue
            grouping = contrast.grouping
            if grouping.is_numeric:
                where = f"where {grouping.column} is {'higher' if shift > 0 else 'lower'}"
            else:
                lower, higher = list(map(grouping.describe_level, grouping.levels))[
                    :: 1 if shift > 0 else -1
                ]
                where = f"in {higher} than in {lower}"
            text = sign.text.replace("<size>", f"{abs(shift):.0f} dB", 1)
            sentences[sign.kind] = text.replace("<where>", where, 1)
    return list(sentences.values())


def _list_category_signs(
    design: Design,
    kind: str,
    categorise: Callable[[RecordingSeries], Iterable[str]],
    text: str,
    max_p: float = HEADER_P,
) -> Iterator[_Sign]:
    """Yield for each category the share of each cell's recordings that are in it.

    A recording in no category does not count. In `text`, <what> stands for the category.
    """
    shares: dict[str, dict[int, float]] = defaultdict(dict)
    is_known = np.zeros(len(design.all_cells), bool)
    for index in design.used_cells:
        by_recording = [set(categorise(x)) for x in design.all_cells[index].recordings]
        counts = Counter(category for categories in by_recording for category in categories)
        is_known[index] = bool(counts)
        for category, count in counts.items():
            shares[category][index] = count / sum(map(bool, by_recording))
    for category in sorted(shares):
        numbers = np.where(is_known, 0, np.nan)
        numbers[list(shares[category])] = list(shares[category].values())
        if len(shares[category]) >= MIN_IN_A_TEST and np.ptp(numbers[is_known]):
            yield _Sign(kind, [numbers], MIN_SHARE, max_p, text.replace("<what>", category))


def _read_channels(recording: RecordingSeries) -> tuple[str, ...]:
    """Return the names of the channels that a recording's values come from."""
    for series in recording.list_windowings():
        if "channel" in series.group:
            return tuple(series.group["channel"].asstr()[:])
    return ()


def _name_reference(recording: RecordingSeries) -> list[str]:
    """Return what most of a recording's labels give as their reference."""
    references = Counter(
        SAME_REFERENCES.get(second, second) if is_referential else "another channel"
        for _, second, is_referential in parse_derivations(_read_channels(recording))
    )
    usual = sorted(name for name, count in references.items() if 3 * count > references.total())
    return [" and ".join(usual)] if usual else []


def _list_window_signs(design: Design) -> Iterator[_Sign]:
    """Yield the length of each estimator's windows, and whether a cell has very few."""
    n_cells = len(design.all_cells)
    log_lengths: dict[str, np.ndarray] = defaultdict(lambda: np.full(n_cells, np.nan))
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.full(n_cells, np.nan))
    for index in design.used_cells:
        cell = design.all_cells[index]
        lengths = defaultdict(list)
        for recording in cell.recordings:
            for series in recording.list_windowings():
                mask = design.grouping.find_windows(recording, series).get(cell.level)
                if mask is not None:
                    starts, ends = series.edges()
                    lengths[series.place.label].append((ends - starts)[mask])
        for label, pieces in lengths.items():
            log_lengths[label][index] = np.log(np.median(np.concatenate(pieces)))
            counts[label][index] = sum(map(len, pieces))

    for label, numbers in log_lengths.items():
        text = (
            "The windows' lengths differ: they are longer <where>, and most measures change with "
            "the length. Give one --window in seconds."
        )
        yield _Sign("length", [numbers], MIN_LOG_LENGTH, HEADER_P, text)
        text = (
            "More participants have only one or two windows <where>. The median of so few keeps "
            "the outliers that a median of many drops. Give a shorter --window."
        )
        has_few = np.where(np.isnan(counts[label]), np.nan, counts[label] <= FEW_WINDOWS)
        shortage = -np.log(counts[label]) / np.log(16)
        yield _Sign("count", [has_few, shortage], 0.5, HEADER_P, text)


def _list_header_signs(design: Design, pools_channels: bool) -> Iterator[_Sign]:
    """Yield the signs that need no more than the results."""
    yield from _list_category_signs(
        design,
        "rate",
        lambda recording: [f"{recording.list_windowings()[0].rate:.4g}"],
        "The recordings' rates differ: <what> Hz is more common <where>, and most measures change "
        "with the rate. Resample them with --preprocess.",
    )
    yield from _list_category_signs(
        design,
        "reference",
        _name_reference,
        "The channels' names give different references: <what> is more common <where>. Derive one "
        "montage with --channels.",
    )
    if pools_channels:
        yield from _list_category_signs(
            design,
            "channels",
            lambda recording: identify_channels(_read_channels(recording)),
            "Values are pooled over channels, and <what> is recorded more often <where>. Pick the "
            "shared ones with --channels.",
            SIGNAL_P,
        )


def _list_filter_signs(design: Design, spectra: Spectra) -> Iterator[_Sign]:
    """Yield the cutoffs that the headers state."""
    for kind, name in FILTER_NAMES.items():

        def read_cutoff(recording: RecordingSeries, kind: str = kind) -> list[str]:
            cutoffs = spectra.cutoffs.get(recording.name, {})
            return [f"{cutoffs[kind]:.3g}"] if kind in cutoffs else []

        text = (
            f"The headers state different filters: a {name} at <what> Hz is more common <where>. "
            "Filter all alike with --preprocess."
        )
        yield from _list_category_signs(design, kind, read_cutoff, text)


def _average_band(power: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return each cell's median power between two frequencies."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(power[:, (low <= FREQUENCIES) & (high >= FREQUENCIES)], axis=1)


def _list_hum_signs(power: np.ndarray) -> Iterator[_Sign]:
    """Yield the power at each frequency of the mains, alone and against its neighbours.

    A change in the EEG moves only one of the two.
    """
    for hz in MAINS_HZ:
        line = np.fmax.reduce(power[:, abs(FREQUENCIES - hz) <= 0.5], axis=1)
        prominence = line - _average_band(power, hz - 5, hz + 5)
        text = (
            f"Mains hum at {hz} Hz is <size> stronger <where>, or less of it was filtered out. "
            f"Remove it from all with --preprocess notch:{hz}, or with a lowpass below that."
        )
        yield _Sign("hum", [prominence, line], HUM_DB, SIGNAL_P, text)


def _list_edge_signs(power: np.ndarray) -> Iterator[_Sign]:
    """Yield the power at each end of the spectrum, against its middle and against its trend.

    A change in the spectrum's slope, which is what fractal measures follow, moves only the first.
    """
    centres = 2 ** np.arange(1, 4.6, 1 / 3)  # thirds of an octave, from 2 to 20 Hz
    middle = np.array([_average_band(power, hz / 1.13, hz * 1.13) for hz in centres])
    log_centres = np.log(centres) - np.log(centres).mean()
    slope = log_centres @ middle / (log_centres @ log_centres)

    def compare(hz: float, anchor: np.ndarray) -> list[np.ndarray]:
        """Return the power near a frequency against the anchor, and against the trend."""
        band = _average_band(power, hz / 1.1, hz * 1.1)
        return [band - anchor, band - middle.mean(axis=0) - slope * np.log(hz / centres).mean()]

    remedy = "Filter all alike with --preprocess, inside the band in which the spectra agree."
    for hz in 2 ** np.arange(4.75, 8, 0.25):
        text = (
            f"Near {hz:.0f} Hz the spectrum is <size> higher <where>, as with another low-pass "
            f"filter, or with more noise or muscle. {remedy}"
        )
        yield _Sign("LP", compare(hz, _average_band(power, 8, 25)), LOWPASS_DB, SIGNAL_P, text)
    text = (
        "Below 1 Hz the spectrum is <size> higher <where>, as with another high-pass filter, or "
        f"with more drift. {remedy}"
    )
    yield _Sign("HP", compare(0.5, _average_band(power, 2, 8)), HIGHPASS_DB, SIGNAL_P, text)


def _list_signal_signs(design: Design, spectra: Spectra) -> Iterator[_Sign]:
    """Yield the signs in the sampled signal."""
    power = np.maximum(spectra.power, _average_band(spectra.power, 8, 25)[:, None] - FLOOR_DB)
    yield from _list_hum_signs(power)

    def is_in_one_recording(cells: list[int]) -> bool:
        names = [{x.name for x in design.all_cells[index].recordings} for index in cells]
        return len(cells) > 1 and bool(set.intersection(*names))

    if np.mean([is_in_one_recording(cells) for cells in design.cells_by_patient.values()]) > 0.5:
        return  # the levels share their filters, reference and unit
    yield from _list_filter_signs(design, spectra)
    yield from _list_edge_signs(power)
    text = (
        "The whole spectrum is about <size> higher <where>, as with another unit or gain. That "
        "changes powers, and all that depends on the amplitude."
    )
    bands = [_average_band(power, low, 2 * low) for low in (8, 2, 16)]
    yield _Sign("unit", bands, GAIN_DB, SIGNAL_P, text)
    text = (
        "The channels relate to each other differently <where>, as with another reference. Derive "
        "one montage with --channels, such as double_banana."
    )
    yield _Sign("reference", [spectra.shared], REFERENCE_DB, SIGNAL_P, text)
    n_cells = len(design.all_cells)
    by_channel = [
        np.array([by_cell.get(index, np.nan) for index in range(n_cells)])
        for by_cell in spectra.likeness.values()
        if 2 * len(by_cell) > len(design.used_cells)
    ]
    if by_channel:
        yield _Sign("reference", by_channel, LIKENESS_SHIFT, HEADER_P / 2, text, is_pattern=True)


def find_confounds(
    design: Design, spectra: Spectra | None, pools_channels: bool, takes_medians: bool = True
) -> list[str]:
    """Return a warning for each way in which the levels were not recorded or measured alike.

    `pools_channels` says whether any value is of several channels together, and `takes_medians`
    whether the study tests each cell's median over its windows.
    """
    signs = list(_list_header_signs(design, pools_channels))
    if takes_medians:
        signs += _list_window_signs(design)
    if spectra is not None:
        signs += _list_signal_signs(design, spectra)
    return _report(design, signs)


def find_unbalanced_columns(design: Design) -> list[str]:
    """Return a note on each other column of the participants that goes with the levels."""
    recordings = [x for index in design.used_cells for x in design.all_cells[index].recordings]
    signs = []
    for column in list_columns(recordings):
        if column == design.grouping.column:
            continue
        texts = [read_cell_field(cell, column) for cell in design.all_cells]
        numbers = np.array([parse_number(text) for text in texts])
        remedy = "" if design.is_within else " (--adjust allows for it)"
        if len(set(numbers[np.isfinite(numbers)])) > 2:
            text = f"{column} is higher <where>, and may explain a finding{remedy}"
            signs.append(_Sign(column, [numbers], 0, HEADER_P, text))
            continue

        def read_value(recording: RecordingSeries, column: str = column) -> list[str]:
            return list(filter(None, [recording.read_field(column)]))

        text = f"{column} is more often <what> <where>, and may explain a finding{remedy}"
        signs += _list_category_signs(design, column, read_value, text)
    return _report(design, signs)
