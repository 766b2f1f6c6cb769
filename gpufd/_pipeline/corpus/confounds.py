"""Looks for differences in how the levels of a comparison were recorded or measured."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from gpufd._inference.channels import identify_channels, parse_derivations
from gpufd._inference.design import Design, read_cell_field
from gpufd._inference.levels import WINDOW_COLUMNS, RecordingSeries, list_columns, parse_number
from gpufd._inference.permutation import MIN_IN_A_TEST
from gpufd._pipeline.corpus.signs import (
    HEADER_P,
    MIN_SHARE,
    Sign,
    list_category_signs,
    report_signs,
)
from gpufd._pipeline.corpus.spectra import (
    FREQUENCIES,
    MIDDLE_BAND,
    Spectra,
    average_band,
    compute_floor,
)

SIGNAL_P = 0.005  # smaller, since a spectrum gives many signs, and EEG varies
MIN_LOG_LENGTH = 0.05
HUM_DB = 3
LINE_DB = 6
LINE_P = 0.0005  # smaller again, since every frequency is searched
MIN_LINE_HZ = 45  # below which a narrow peak may be the brain's response to a stimulus
LOWPASS_DB = 6
HIGHPASS_DB = 9
GAIN_DB = 15
SMALL_GAIN_DB = 3  # which brains can differ by too
ROLL_OFF_DB = 6  # below the trend, or within an octave
REFERENCE_DB = 3
LIKENESS_SHIFT = 0.3  # in Fisher's z
MAINS_HZ = (50, 60, 100, 120)
FEW_WINDOWS = 2  # whose median is their mean

FILTER_REMEDY = "Filter all alike with --preprocess, inside the band in which the spectra agree."
FILTER_NAMES = {"HP": "high-pass filter", "LP": "low-pass filter", "N": "notch filter"}
SAME_REFERENCES = {"AR": "AVG", "AV": "AVG", "CAR": "AVG", "M1": "A1", "M2": "A2"}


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


def _list_window_signs(design: Design) -> Iterator[Sign]:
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
        yield Sign("length", [numbers], MIN_LOG_LENGTH, HEADER_P, text)
        text = (
            "More participants have only one or two windows <where>. The median of so few keeps "
            "the outliers that a median of many drops. Give a shorter --window."
        )
        has_few = np.where(np.isnan(counts[label]), np.nan, counts[label] <= FEW_WINDOWS)
        shortage = -np.log(counts[label]) / np.log(16)
        yield Sign("count", [has_few, shortage], 0.5, HEADER_P, text)


def _list_header_signs(design: Design, pools_channels: bool) -> Iterator[Sign]:
    """Yield the signs that need no more than the results."""
    yield from list_category_signs(
        design,
        "rate",
        lambda recording: [f"{recording.list_windowings()[0].rate:.4g}"],
        "The recordings' rates differ: <what> Hz is more common <where>, and most measures change "
        "with the rate. Resample them with --preprocess.",
    )
    yield from list_category_signs(
        design,
        "reference",
        _name_reference,
        "The channels' names give different references: <what> is more common <where>. Derive one "
        "montage with --channels.",
    )
    if pools_channels:
        yield from list_category_signs(
            design,
            "channels",
            lambda recording: identify_channels(_read_channels(recording)),
            "Values are pooled over channels, and <what> is recorded more often <where>. Pick the "
            "shared ones with --channels.",
            SIGNAL_P,
        )


def _list_filter_signs(design: Design, spectra: Spectra) -> Iterator[Sign]:
    """Yield the cutoffs that the headers state."""
    for kind, name in FILTER_NAMES.items():

        def read_cutoff(recording: RecordingSeries, kind: str = kind) -> list[str]:
            """Return the header's cutoff for this kind of filter, as a list of one text or none."""
            cutoffs = spectra.cutoffs.get(recording.name, {})
            return [f"{cutoffs[kind]:.3g}"] if kind in cutoffs else []

        text = (
            f"The headers state different filters: a {name} at <what> Hz is more common <where>. "
            "Filter all alike with --preprocess."
        )
        yield from list_category_signs(design, kind, read_cutoff, text)


def _measure_line(power: np.ndarray, hz: int) -> list[np.ndarray]:
    """Return the power at a frequency against its neighbours, and alone.

    A change in the EEG moves only one of the two.
    """
    line = np.fmax.reduce(power[:, abs(FREQUENCIES - hz) <= 0.5], axis=1)
    return [line - average_band(power, hz - 5, hz + 5), line]


def _list_hum_signs(power: np.ndarray) -> Iterator[Sign]:
    """Yield the power at each frequency of the mains, and at other narrow peaks, tallest first."""
    for hz in MAINS_HZ:
        text = (
            f"Mains hum at {hz} Hz is <size> stronger <where>, or less of it was filtered out. "
            f"Remove it from all with --preprocess notch:{hz}, or with a lowpass below that."
        )
        yield Sign("hum", _measure_line(power, hz), HUM_DB, SIGNAL_P, text)

    lines = {hz: _measure_line(power, hz) for hz in range(MIN_LINE_HZ, int(FREQUENCIES[-1]))}
    prominences = {hz: numbers[0][numbers[0] >= LINE_DB] for hz, numbers in lines.items()}
    for hz in sorted(lines, key=lambda hz: -prominences[hz].sum()):
        text = (
            f"A narrow peak at {hz} Hz is <size> stronger <where>, as from a harmonic of the mains "
            f"or a stimulator. Remove it from all with --preprocess notch:{hz}, or with a lowpass "
            "below that."
        )
        if len(prominences[hz]) >= MIN_IN_A_TEST:
            yield Sign("hum", lines[hz], LINE_DB, LINE_P, text)


def _explain_top(
    excess: np.ndarray, fall: np.ndarray, lower_cells: list[int], higher_cells: list[int]
) -> str:
    """Say whether power was added at the top of one level's spectrum, or taken from the other's.

    `excess` is each cell's power above its trend, and `fall` what it loses over the next octave.
    """

    def average(numbers: np.ndarray) -> float:
        """Return the median of the finite numbers, or NaN if there are none."""
        is_known = np.isfinite(numbers)
        return float(np.median(numbers[is_known])) if is_known.any() else np.nan

    higher = average(excess[higher_cells])
    departs_more = higher > -average(excess[lower_cells])
    are_both_filtered = higher < -ROLL_OFF_DB
    fills_a_stopband = are_both_filtered and average(fall[higher_cells]) < ROLL_OFF_DB
    if departs_more or fills_a_stopband:
        return (
            ", as with more muscle activity or noise. Look at the recordings, and keep to the band "
            "in which the spectra agree, with --preprocess lowpass."
        )
    if are_both_filtered:
        return (
            f", as with another low-pass filter, or with clipping or other noise. {FILTER_REMEDY}"
        )
    return f", as with another low-pass filter. {FILTER_REMEDY}"


def _list_edge_signs(power: np.ndarray) -> Iterator[Sign]:
    """Yield the power at each end of the spectrum, against its middle and against its trend.

    A change in the spectrum's slope, which is what fractal measures follow, moves only the first.
    """
    centres = 2 ** np.arange(1, 4.6, 1 / 3)  # thirds of an octave, from 2 to 20 Hz
    middle = np.array([average_band(power, hz / 1.13, hz * 1.13) for hz in centres])
    log_centres = np.log(centres) - np.log(centres).mean()
    slope = log_centres @ middle / (log_centres @ log_centres)

    def compare(hz: float, anchor: np.ndarray) -> list[np.ndarray]:
        """Return the power near a frequency against the anchor, and against the trend."""
        band = average_band(power, hz / 1.1, hz * 1.1)
        return [band - anchor, band - middle.mean(axis=0) - slope * np.log(hz / centres).mean()]

    for hz in 2 ** np.arange(4.75, 8, 0.25):
        text = f"Near {hz:.0f} Hz the spectrum is <size> higher <where>"
        numbers = compare(hz, average_band(power, *MIDDLE_BAND))
        fall = average_band(power, hz / 1.1, hz * 1.1) - average_band(power, 1.5 * hz, 2 * hz)
        explain = partial(_explain_top, numbers[1], fall)
        yield Sign("LP", numbers, LOWPASS_DB, SIGNAL_P, text, explain=explain)
    for hz in (0.5, 1, 1.5, 2):  # --preprocess may hide the lowest, and leave the rest
        text = (
            f"Near {hz:g} Hz the spectrum is <size> higher <where>, as with another high-pass "
            f"filter, or with more drift. {FILTER_REMEDY}"
        )
        yield Sign("HP", compare(hz, average_band(power, 2, 8)), HIGHPASS_DB, SIGNAL_P, text)


def _share_recordings(design: Design) -> bool:
    """Return whether most participants have all their levels in one recording."""

    def is_in_one_recording(cells: list[int]) -> bool:
        """Return whether a participant has several cells of the design, all in one recording."""
        names = [{x.name for x in design.all_cells[index].recordings} for index in cells]
        return len(cells) > 1 and bool(set.intersection(*names))

    shares = [is_in_one_recording(cells) for cells in design.cells_by_patient.values()]
    return 2 * sum(shares) > len(shares)


def _measure_octaves(power: np.ndarray) -> list[np.ndarray]:
    """Return the power in octaves across the spectrum, all of which a gain moves."""
    return [average_band(power, low, 2 * low) for low in (8, 2, 16)]


def _list_signal_signs(design: Design, spectra: Spectra) -> Iterator[Sign]:
    """Yield the signs in the sampled signal."""
    power = np.maximum(spectra.power, compute_floor(spectra.power))
    yield from _list_hum_signs(power)
    if _share_recordings(design):
        return  # the levels share their filters, reference and unit
    yield from _list_filter_signs(design, spectra)
    yield from _list_edge_signs(power)
    text = (
        "The whole spectrum is about <size> higher <where>, as with another unit or gain. That "
        "changes powers, and all that depends on the amplitude."
    )
    yield Sign("unit", _measure_octaves(power), GAIN_DB, SIGNAL_P, text)
    text = (
        "The channels relate to each other differently <where>, as with another reference. Derive "
        "one montage with --channels, such as double_banana."
    )
    yield Sign("reference", [spectra.shared], REFERENCE_DB, SIGNAL_P, text)
    n_cells = len(design.all_cells)
    by_channel = [
        np.array([by_cell.get(index, np.nan) for index in range(n_cells)])
        for by_cell in spectra.likeness.values()
        if 2 * len(by_cell) > len(design.used_cells)
    ]
    if by_channel:
        yield Sign("reference", by_channel, LIKENESS_SHIFT, HEADER_P / 2, text, is_pattern=True)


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
    return list(report_signs(design, signs).values())


def _list_window_label_signs(design: Design, column: str) -> Iterator[Sign]:
    """Yield for each state or event its share of the labelled windows of each cell."""
    shares: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(design.all_cells)))
    is_known = np.zeros(len(design.all_cells), bool)
    for index in design.used_cells:
        cell = design.all_cells[index]
        counts = Counter[str]()
        for recording in cell.recordings:
            series = recording.list_windowings()[0]
            mask = design.grouping.find_windows(recording, series).get(cell.level)
            if mask is not None:
                counts.update(recording.window_levels(column, series)[mask])
        del counts[""], counts["unlabelled"]
        is_known[index] = bool(counts)
        for label, count in counts.items():
            shares[label][index] = count / counts.total()
    for label in sorted(shares):
        text = (
            f"more of the windows are {label} <where>, which may explain a finding (--{column} "
            f"keeps one {column})"
        )
        yield Sign(column, [np.where(is_known, shares[label], np.nan)], MIN_SHARE, SIGNAL_P, text)


def find_other_explanations(design: Design, spectra: Spectra | None) -> dict[str, str]:
    """Return a note, by its subject, on whatever else goes with the levels and is no fault.

    That is another column, the windows' states or events, or with `spectra` the amplitude.
    """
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
            signs.append(Sign(column, [numbers], 0, HEADER_P, text))
            continue

        def read_value(recording: RecordingSeries, column: str = column) -> list[str]:
            """Return the recording's value in this column, as a list of one text or none."""
            return list(filter(None, [recording.read_field(column)]))

        text = f"{column} is more often <what> <where>, and may explain a finding{remedy}"
        signs += list_category_signs(design, column, read_value, text)
    for column in WINDOW_COLUMNS:
        if not design.is_within and column != design.grouping.column:
            signs += _list_window_label_signs(design, column)
    if spectra is not None and not _share_recordings(design):
        text = (
            "the whole spectrum is about <size> higher <where>, so another gain may explain a "
            "finding in what depends on the amplitude (band_power:relative=true does not)"
        )
        octaves = _measure_octaves(spectra.power)
        signs.append(Sign("the overall amplitude", octaves, SMALL_GAIN_DB, SIGNAL_P, text))
    return report_signs(design, signs)
