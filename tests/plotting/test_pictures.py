import html
import re
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import gpufd
from gpufd import plots
from gpufd._plotting import drawing
from tests.helpers import assert_close, cli, contents, walks, write_edf

X = walks(3, 64 * 120)
X[2, : 64 * 40] = 0
# Names that are markup, as far as the system allows them.
PATIENT, BAD = ("&lt;p", "&lt;bad") if sys.platform == "win32" else ("<i>p", "<u>bad")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    labels = ["$\\nope$", "<script>", "C3"]
    write_edf(folder / f"{PATIENT}/a.edf", X, labels, annotations=[(60, 12, "seizure")])
    (folder / f"{PATIENT}/{BAD}.edf").touch()
    gpufd.run(folder, folder / "r.h5", estimators=["higuchi", "eigen_wavelet"], window=4)
    return folder


def test_the_map_shows_the_values_and_the_seizure(folder):
    axes = plots.channel_map(folder / "r.h5").axes[0]
    values = contents(folder / "r.h5")[f"{PATIENT}/a/higuchi/value"]
    assert_close(axes.images[0].get_array().filled(np.nan), values, 1e-6)
    assert [(each.get_x(), each.get_width()) for each in axes.patches] == [(60, 12)]


def test_the_course_is_centred_on_the_onset(folder):
    line = plots.onset_course(folder / "r.h5", channel="c3", span=8).axes[0].lines[0]
    assert line.get_xdata().tolist() == [-6, -2, 2, 6]
    assert_close(line.get_ydata(), gpufd.higuchi(X[2, 64 * 52 : 64 * 68], window=256), 1e-4)


def test_pictures_of_one_window_show_the_fit():
    fit = gpufd.fit("rse", X[0, :1000], region=(20, 200))
    line, inside, outside = plots.log_log(X[0, :1000], "rse", region=(20, 200)).axes[0].lines
    assert line.get_xdata().tolist() == fit.region.tolist()
    assert sorted([*inside.get_ydata(), *outside.get_ydata()]) == sorted(fit.curve)

    kmax, dimensions = plots.kmax_curve(X[0], 9).axes[0].lines[0].get_data()
    assert_close(dimensions, [gpufd.higuchi(X[0], k) for k in kmax], 1e-9)
    largest = plots.wavelet_eigenvalues(X[:2]).axes[0].lines[-1].get_ydata()
    assert_close(largest, np.log2(gpufd.fit("eigen_wavelet", X[:2]).curve[-1]), 1e-9)


@pytest.mark.parametrize(
    ("name", "scale"), [("correlation_dimension", "log"), ("lyapunov", "linear")]
)
def test_a_phase_space_slope_is_drawn_through_its_curve(name, scale):
    fit, (axes,) = gpufd.fit(name, X[0, :1000]), plots.log_log(X[0, :1000], name).axes
    line, inside, _ = axes.lines
    assert (axes.get_xscale(), axes.get_yscale()) == (scale, "log")
    assert_close(inside.get_xydata(), np.transpose([fit.scales, fit.curve]), 1e-12)
    across = np.log(fit.scales) if scale == "log" else fit.scales
    ends = np.polyval(np.polyfit(across, np.log(fit.curve), 1), across[[0, -1]])
    assert_close(np.log(line.get_ydata()), ends, 1e-9)


@pytest.mark.parametrize(
    "words",
    [
        ["r.h5"],
        ["map", "r.h5", "-e", "eigen_wavelet", "--recording", "a"],
        ["onset", "r.h5"],
        ["loglog", f"{PATIENT}/a.edf", "-e", "rse:region=auto"],
        ["kmax", f"{PATIENT}/a.edf", "--start=50"],
        ["eigenvalues", f"{PATIENT}/a.edf", "--start=50"],
    ],
)
def test_each_plot_command_saves_once(folder, tmp_path, monkeypatch, words):
    monkeypatch.chdir(folder)
    assert cli("plot", *words, "-o", tmp_path / "p.png").exit_code == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert cli("plot", *words, "-o", tmp_path / "p.png").exit_code == 2


def test_the_report_is_offline_and_keeps_names_as_text(folder, tmp_path):
    assert cli("report", folder / "r.h5", "-o", tmp_path / "r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert not re.search(r"<(script|i|u|link)\b|https?:", page)
    assert f"{html.escape(BAD)}.edf: it does not start with an EDF" in page
    assert 'src="data:image/png' in page

    cells = re.search(r"<td>ictal(.*)", page)[1].split("<td class=number>")[1:]
    ictal = contents(folder / "r.h5")[f"{PATIENT}/a/higuchi/value"][:, 15:18]
    assert_close(np.float64(cells)[[0, 1, 4]], [9, ictal.mean(), np.median(ictal)], 0.002)
    assert "<td class=number>11.11" in page  # a third of one channel in three is flat


def test_the_map_names_64_channels_zooms_and_shows_the_trace(tmp_path):
    x, names = walks(64, 64 * 60), [f"E{i}" for i in range(64)]
    gpufd.run(write_edf(tmp_path / "a.edf", x, names), tmp_path / "r.h5", estimators="katz")
    figure = gpufd.plots.channel_map(tmp_path / "r.h5", start=20, end=40, trace="e7")
    trace, image = figure.axes[:2]
    assert [label.get_text() for label in image.get_yticklabels()] == names
    assert image.get_xlim() == (20, 40)
    np.testing.assert_allclose(
        trace.lines[0].get_ydata()[:-1:2], x[7, 64 * 20 : 64 * 40], atol=1e-6
    )
    assert "no window" in figure.legends[0].get_texts()[0].get_text()


def test_seizures_half_a_step_apart_draw_no_sawtooth():
    times = np.arange(-30.0, 30, 2)
    courses = [(times, times), *[(times[:-1] + 1, times[:-1])] * 5]
    _, counts = drawing.draw_courses(Figure().subplots(), courses, "red", "")
    assert counts[1:].tolist() == [6] * 29


def test_every_picture_draws_on_the_users_axes(folder):
    figure = Figure()
    axes = iter(figure.subplots(6))
    for picture, shown in (
        (plots.channel_map, folder / "r.h5"),
        (plots.onset_course, folder / "r.h5"),
        (plots.log_log, X[0]),
        (plots.wavelet_eigenvalues, X[:2]),
        (plots.multifractal_spectrum, X[0]),
        (plots.kmax_curve, X[0]),
    ):
        assert picture(shown, ax=(ax := next(axes))) is figure
        assert ax.lines or ax.images
    assert (figure.legends, figure.get_suptitle()) == ([], "")


def test_colour_limits_and_dots_per_inch(folder, tmp_path):
    image = plots.channel_map(folder / "r.h5", vmin=1, vmax=2).axes[0].images[0]
    assert image.get_clim() == (1, 2)
    cli("plot", "map", folder / "r.h5", "--dpi=50", "--vmax=2", "-o", tmp_path / "a.png")
    assert imread(tmp_path / "a.png").shape[1] == 500
    assert cli("plot", "map", folder / "r.h5", "--vmin=3", "-o", tmp_path / "b.png").exit_code == 2


def test_every_spectrum_is_named_and_looks_like_no_other():
    axes = plots.multifractal_spectrum(walks(23, 512)).axes[1]
    assert len(axes.get_legend().get_texts()) == 23
    assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == 23


def test_one_window_is_preprocessed_as_a_run_does_it(folder, tmp_path, monkeypatch):
    path, steps, shown = folder / f"{PATIENT}/a.edf", "bandpass:1-20,resample:rate=48", []
    monkeypatch.setattr(plots, "kmax_curve", lambda x, *_, **__: shown.append(x) or Figure())
    cli("plot", "kmax", path, "--start=60", "--preprocess", steps, "-o", tmp_path / "a.png")
    gpufd.run(path, tmp_path / "r.h5", estimators="higuchi", preprocess=steps)
    assert_close(
        gpufd.higuchi(shown[0]), contents(tmp_path / "r.h5")["a/higuchi/value"][:, 15], 1e-4
    )


def test_a_map_to_the_end_with_its_trace(folder, tmp_path):
    words = "--end=inf", "--start=-inf", "--trace", "-o", tmp_path / "a.png"
    assert cli("plot", "map", folder / "r.h5", *words).exit_code == 0


def test_the_course_leaves_out_other_seizures_and_writes_its_numbers(tmp_path):
    marks = [(20, 8, "seizure"), (40, 8, "seizure")]
    for seed, patient in enumerate(("p1", "p2")):
        write_edf(
            tmp_path / f"eeg/{patient}/a.edf", walks(1, 64 * 80, seed=seed), annotations=marks
        )
    results = tmp_path / "r.h5"
    gpufd.run(tmp_path / "eeg", results, estimators="katz", window=4)
    words = "plot", "onset", results, "--span=24", "--patient=p2", "--table", tmp_path / "t.csv"
    assert cli(*words, "-o", tmp_path / "a.png").exit_code == 0
    assert cli(*words, "-o", tmp_path / "b.png").exit_code == 2  # the table exists

    table = pd.read_csv(tmp_path / "t.csv")
    later = table.query("onset_s == 40")
    assert set(later.recording) == {"p2/a"}
    assert later.time_s.tolist()[:4] == [-22, -10, -6, -2]
    axes = plots.onset_course(results, span=24, patient="p2").axes[0]
    median = table.query("line == 'median'")
    assert_close(
        axes.lines[2].get_ydata()[np.isfinite(axes.lines[2].get_ydata())], median.value, 1e-9
    )


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_report_has_every_series_by_stage_at_any_scale(tmp_path, monkeypatch, scale):
    monkeypatch.setattr("gpufd._plotting.report.render_figure", lambda figure: b"")
    raw = mne.io.RawArray(
        1e-6 * scale * walks(2, 128 * 80), mne.create_info(2, 128, "eeg"), verbose=0
    )
    raw.set_annotations(mne.Annotations([0, 40], 40, ["N2", "W"]))
    gpufd.run(raw, tmp_path / "r.h5", estimators="band_power", window=2)
    assert cli("report", tmp_path / "r.h5").exit_code == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    table = gpufd.read_table(tmp_path / "r.h5", event="N2")
    rows = re.findall(r"<td>N2(.*)", page)
    for row, name in zip(rows, table.estimator.unique(), strict=True):
        cells = np.float64(row.replace(",", "").split("<td class=number>")[3:])
        expected = np.quantile(table.value[table.estimator == name], drawing.PERCENTILES)
        np.testing.assert_allclose(cells, expected, rtol=0.002)
    assert len(rows) == 5

    stages = plots.channel_map(tmp_path / "r.h5").axes[0]
    assert [label.get_text() for label in stages.get_yticklabels()] == ["W", "N2"]
