"""The compare study's tables and figures, in the order of its page."""

from gpufd._inference.comparison import ChannelTest, PairTests, add_untested
from gpufd._inference.design import Design
from gpufd._inference.medians import Column, Medians
from gpufd._pipeline.corpus.spectra import Spectra
from gpufd._plotting.drawing import find_signal_unit
from gpufd._plotting.pages import Row
from gpufd.studies._compare import figures
from gpufd.studies._compare.statistics import rank_measures, rank_tests
from gpufd.studies._glossary import MEANINGS
from gpufd.studies._report import Report
from gpufd.studies._study import Study

MAX_MEASURES_DRAWN = 9
MAX_PAIRS_DRAWN = 15
MAX_TESTS_SHOWN = 30
MARKS = "A white dot, or a red bar, is significant after correction."


def _abridge(test: ChannelTest) -> Row:
    """Return the columns of a test that the page shows."""
    row = test._asdict()
    names = ("estimator", "channel", "effect", "effect_from", "effect_to", "p", "p_corrected")
    return {name: row[name] for name in names}


def _name_pair(pair: PairTests) -> Row:
    """Return the names of a pair's two levels, as the columns level_a and level_b."""
    first, second = pair.design.grouping.levels.values()
    return {"level_a": first, "level_b": second}


def count_pair(pair: PairTests) -> Row:
    """Return a pair's levels, and how many of its tests are significant."""
    return _name_pair(pair) | {"significant": sum(test.is_significant for test in pair.tests)}


def _pick_measure(tests: list[ChannelTest], measure: str) -> list[ChannelTest]:
    """Return the tests of the estimator with this name."""
    return [test for test in tests if test.estimator == measure]


def add_findings(
    study: Study,
    design: Design,
    columns: list[Column],
    tests: list[ChannelTest],
    pairs: list[PairTests],
) -> None:
    """Add the ranked measures, their maps, the participants' points, and any pairs of levels."""
    report = study.report
    measures = rank_measures(tests)
    shown = [
        _abridge(measure.clearest)
        | {"significant_channels": f"{measure.n_significant} of {measure.n_channels}"}
        for measure in measures
    ]
    meaning = f": {MEANINGS[design.effect_size]}" if design.effect_size in MEANINGS else ""
    caption = (
        "Each measure at its most significant channel, with the most significant first. The "
        f"effect is {design.name_effect()}, as {design.effect_size}{meaning}."
    )
    rows = [measure.as_row() for measure in measures]
    report.add_abridged_table("measures", "The measures", rows, shown, caption)

    drawn = [measure.clearest for measure in measures[:MAX_MEASURES_DRAWN]]
    by_measure = {test.estimator: _pick_measure(tests, test.estimator) for test in drawn}
    maps, notes = figures.draw_scalp_maps(by_measure, is_signed=not design.is_omnibus)
    caption = f"The effect is {design.name_effect()}. {MARKS}"
    report.add_figure("scalp", "Where on the head", maps, caption)
    for note in notes:
        study.note(note)

    column_of = {(column.measure, column.channel): column for column in columns}
    points = figures.draw_medians(design, [column_of[x.estimator, x.channel] for x in drawn])
    caption = (
        "Each point is a participant's median at the most significant channel. Picking that "
        "channel exaggerates the effect."
    )
    if design.is_within:
        caption += " A line joins one participant's points."
    if design.covariates:
        caption += " They are not adjusted."
    report.add_figure("points", "Each participant", points, caption)
    if pairs:
        _add_pairs(report, pairs, drawn[0].estimator)


def _add_pairs(report: Report, pairs: list[PairTests], clearest_measure: str) -> None:
    """Add the tests of each pair of levels, and their maps for one measure."""
    rows = [_name_pair(pair) | test._asdict() for pair in pairs for test in pair.tests]
    shown = []
    for pair in pairs:
        counts = {
            "pair": pair.design.name_effect(),
            "significant_tests": count_pair(pair)["significant"],
        }
        shown += [counts | _abridge(test) for test in rank_tests(pair.tests)[:1]]
    caption = (
        "Each pair's number of significant tests, and its most significant one. The effect is "
        f"{pairs[0].design.effect_size}. The correction allows for the number of pairs too."
    )
    report.add_abridged_table("pairs", "Each pair of levels", rows, shown, caption)
    by_pair = {
        pair.design.name_effect(): _pick_measure(pair.tests, clearest_measure)
        for pair in pairs[:MAX_PAIRS_DRAWN]
    }
    maps, _ = figures.draw_scalp_maps(by_pair, is_signed=True)
    report.add_figure("pairs", f"The pairs in {clearest_measure}", maps, MARKS)


def add_spectra(report: Report, design: Design, spectra: Spectra) -> None:
    """Add each level's mean spectrum."""
    recording = design.all_cells[design.used_cells[0]].recordings[0]
    figure = figures.draw_spectra(design, spectra, find_signal_unit(recording.list_windowings()[0]))
    caption = (
        "From a few windows of each participant, after preprocessing, with the interquartile "
        "range shaded. A peak at 50 or 60 Hz, an edge or a shift at one level only is a sign of "
        "the equipment."
    )
    report.add_figure("spectra", "The mean spectra", figure, caption)


def add_long_tables(
    report: Report, design: Design, medians: Medians, tests: list[ChannelTest]
) -> None:
    """Add every test and every median as files, of which the page shows only the clearest tests."""
    shown = []
    for test in rank_tests(tests)[:MAX_TESTS_SHOWN]:
        shown.append(_abridge(test) | {"difference": test.difference, "ratio": test.ratio})
    caption = (
        f"These are the most significant {len(shown)} of {len(tests):,}, and the file has all."
    )
    test_rows = [test._asdict() for test in add_untested(tests, medians, design)]
    report.add_abridged_table("tests", "The tests", test_rows, shown, caption)

    rows_by_cell: list[list[Row]] = [[] for _ in medians.cells]
    for column in medians.columns:
        entries = column.cells.tolist(), column.medians.tolist(), column.n_windows.tolist()
        for index, median, n_windows in zip(*entries, strict=True):
            cell = medians.cells[index]
            rows_by_cell[index].append(
                {
                    "patient": cell.patient,
                    "level": design.grouping.levels[cell.level],
                    "estimator": column.measure,
                    "channel": column.channel,
                    "median": median,
                    "windows": n_windows,
                }
            )
    rows = [row for cell_rows in rows_by_cell for row in cell_rows]
    caption = f"A row for each participant, level, measure and channel: {len(rows):,} in all."
    report.add_abridged_table("patients", "The participants' medians", rows, None, caption)
