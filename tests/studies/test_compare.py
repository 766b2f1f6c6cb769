import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

import gpufd
from gpufd import plots, studies
from gpufd._inference.levels import Grouping
from gpufd._inference.medians import compute_medians
from gpufd._plotting.scalp_map import _read_recordings
from gpufd._results import read
from tests.helpers import cli, walks, write_edf, write_lines

CHANNELS = ["Fp1", "Fp2", "C3", "C4", "O1"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """One group has six times the windows. In everyone, O1 turns rougher in the task."""
    folder, rng = tmp_path_factory.mktemp("compare"), np.random.default_rng(0)
    for patient in range(12):
        n, own = 64 * (96 if patient % 2 else 16), rng.uniform(0.4, 0.7)
        x = gpufd.signals.fbm(n, own, size=(2, 5), seed=rng)
        x[1, -1] = gpufd.signals.fbm(n, own - 0.2, seed=rng)
        marks = [(0, n / 64, "rest"), (n / 64, n / 64, "task")]
        path = folder / f"eeg/{'long' if patient % 2 else 'short'}/p{patient}.edf"
        write_edf(path, 5 * np.hstack(x), CHANNELS, annotations=marks)
    gpufd.run(folder / "eeg", folder / "r.h5", estimators="higuchi,petrosian", window=4)
    return folder / "r.h5"


@pytest.mark.draws
def test_a_planted_effect_is_found_where_it_is_and_more_windows_are_none(results, tmp_path):
    named = {"pattern": "{group}/{patient}", "estimators": "higuchi"}
    summary = studies.compare(results, tmp_path / "a", by="event", **named)
    assert (summary["paired"], summary["significant"], summary["tests"]) == (True, 1, 5)
    best = pd.read_csv(tmp_path / "a/tests.csv").sort_values("p_corrected").iloc[0]
    assert (best.channel, best.difference) == ("O1", pytest.approx(0.2, abs=0.03))
    assert len(pd.read_csv(tmp_path / "a/patients.csv")) == 12 * 2 * 5
    summary = studies.compare(results, tmp_path / "b", by="group", **named)
    assert (summary["paired"], summary["significant"]) == (False, 0)
    assert "show no difference" in summary["verdict"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--by=sex"], "there are state, event"),
        (["--by=state"], "are unlabelled (12)"),
        (["--by=event", "--levels=rest,sleep"], "rest (12), task (12)"),
        (["--by=event"], "The participants are long, short"),
        (["--by=run", "--pattern={run}"], "pick two levels"),
    ],
)
def test_bad_input_is_told_what_there_is(results, tmp_path, options, message):
    done = cli("study", "compare", results, "-o", tmp_path, *options)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


def test_the_scalp_map_has_the_studys_marks(results, tmp_path):
    gpufd.run(results.parent / "eeg", tmp_path / "r.h5", estimators="higuchi", pattern="{patient}")
    axes = plots.scalp_map(tmp_path / "r.h5", by="event").axes[0]
    (dots,) = [line for line in axes.lines if line.get_marker() == "o"]
    ((x, y),) = dots.get_xydata()
    assert x < 0
    assert y < -0.05  # O1
    assert "d_z" in axes.figure.axes[1].get_ylabel()


@pytest.mark.slow
@pytest.mark.draws
def test_figures_for_a_paper_and_a_page_that_fits(results, tmp_path):
    words = "study", "compare", results, "--by=event", "--pattern={patient}"
    assert cli(*words, "-o", tmp_path / "a", "--format=pdf").exit_code == 0
    pdf = (tmp_path / "a/scalp.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    page = (tmp_path / "a/index.html").read_text("utf-8")
    assert page.count("data:image/png") == 3
    assert max(row.count("<th") for row in page.splitlines()) <= 8
    assert "as d_z" in page
    assert page.count("<tr>") < 40
    assert cli(*words, "-o", tmp_path / "a", "--dpi=50").exit_code == 0
    assert imread(tmp_path / "a/spectra.png").shape[1] == 400


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """18 people in three groups, each at three doses. H falls with age, and at O1 with dose."""
    folder = tmp_path_factory.mktemp("cohort")
    rng = np.random.default_rng(2)
    rows = [("id", "Age", "group", "site", "twin", "score")]
    for number in range(18):
        age = 20 + 3 * number + int(rng.integers(3))
        group = "abc"[number // 6]
        score = {0: "n/a", 1: ">9"}.get(number, number)
        rows.append((f"p{number}", age, group, "xy"[number % 2], group.upper(), score))
        hurst = 0.9 - age / 200 + 0.01 * rng.normal()
        for dose in (1, 2, 3):
            x = gpufd.signals.fbm(1024, hurst, size=5, seed=rng)
            x[-1] = gpufd.signals.fbm(1024, hurst - 0.15 * (dose == 3), seed=rng)
            marks = [(0, 8, "open"), (8, 8, "closed")]
            write_edf(folder / f"eeg/p{number}_{dose}.edf", 20 * x, CHANNELS, annotations=marks)
    options = {"pattern": "{patient}_{dose}", "participants": write_lines(folder / "p.tsv", *rows)}
    gpufd.run(folder / "eeg", folder / "r.h5", estimators="higuchi", window=4, **options)
    return folder / "r.h5"


def read_medians(folder, channel):
    return pd.read_csv(folder / "patients.csv").query("channel == @channel")


def test_three_named_levels_within_participants(cohort, tmp_path):
    summary = studies.compare(cohort, tmp_path, by="dose", levels="1=low,2=mid,3=high")
    assert (summary["design"], summary["significant"], summary["warnings"]) == ("paired", 1, [])
    assert [pair["significant"] for pair in summary["pairs"]] == [0, 1, 1]
    assert "low and high (1 test), mid and high (1 test)" in summary["verdict"]
    pairs = pd.read_csv(tmp_path / "pairs.csv").query("p_corrected <= 0.05")
    assert pairs.difference.tolist() == pytest.approx([0.15, 0.15], abs=0.04)


def test_a_number_gives_a_correlation(cohort, tmp_path):
    summary = studies.compare(cohort, tmp_path, by="age", where="dose=1", region="all")
    medians = read_medians(tmp_path, "all")
    expected = stats.pearsonr(medians.level, medians["median"])
    (test,) = summary["measures"]
    assert (summary["design"], summary["significant"]) == ("correlation", 1)
    assert [test["effect"], test["effect_from"], test["effect_to"]] == pytest.approx(
        [expected.statistic, *expected.confidence_interval()]
    )
    assert set(medians.windows) == {4}


def test_a_number_that_changes_within_participants_gives_their_slopes(cohort, tmp_path):
    summary = studies.compare(cohort, tmp_path, by="dose")
    assert (summary["design"], summary["paired"], summary["significant"]) == (
        "correlation",
        True,
        1,
    )
    assert summary["measures"][0]["difference"] == pytest.approx(0.075, abs=0.02)
    assert "--levels 1,2,3" in summary["verdict"]


@pytest.mark.slow
def test_age_explains_the_groups(cohort, tmp_path):
    plain = studies.compare(cohort, tmp_path / "a", by="group", region="all")
    assert (plain["design"], plain["significant"], len(plain["pairs"])) == ("groups", 1, 3)
    assert any(note.startswith("Age is higher in b than in a") for note in plain["notes"])
    assert "also differ in Age" in plain["verdict"]
    adjusted = studies.compare(cohort, tmp_path / "b", by="group", region="all", adjust="age,site")
    assert (adjusted["significant"], adjusted["adjusted_for"]) == (0, ["Age", "site"])


def test_regions_and_events_pick_the_values_that_export_does(cohort, tmp_path):
    options = "--by=dose", "--levels=1,3", "--event=open", "--state=unlabelled", "--where=site=x"
    regions = "--region=front=fp1,EEG FP2", "--region=back=O1"
    done = cli("study", "compare", cohort, "-o", tmp_path, *options, *regions)
    assert "1 of 2 regions, most clearly at back, where it is higher in dose 3" in done.stdout
    table = gpufd.read_table(cohort, event="open", where={"site": "x", "dose": "1"})
    means = table[table.channel.isin(["Fp1", "Fp2"])].groupby(["patient", "start_s"]).value.mean()
    medians = read_medians(tmp_path, "front").query("level == 1").set_index("patient")["median"]
    assert medians.to_dict() == pytest.approx(means.groupby("patient").median().to_dict())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--by=group --adjust=twin", "group is confounded with twin"),
        ("--by=event --adjust=dose", "dose changes within p0"),
        ("--by=group --adjust=height", "there is no column 'height'"),
        ("--by=group --adjust=score", "score has numbers, and also >9"),
        ("--by=score", "score has numbers, and also >9"),
        ("--by=group --region=front=Fp1,Fz", "no recording has Fz"),
        ("--by=group --region=front", "like frontal=F3,Fz,F4"),
        ("--by=group --event=asleep", "there are closed, open"),
        ("--by=group --levels=a=same,b=same", "levels must be two or more"),
    ],
)
def test_an_unsound_design_is_refused(cohort, tmp_path, options, message):
    done = cli("study", "compare", cohort, "-o", tmp_path, *options.split())
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


def test_one_electrode_is_one_test_and_rare_ones_are_listed(tmp_path):
    spellings = [["Fp1", "T3", "Cz"], ["EEG FP1", "EEG T7", "EEG CZ"], ["Fp1-Ref", "t7.", "Cz"]]
    for number in range(12):
        x = gpufd.signals.fbm(1024, 0.6, size=4, seed=number)
        x[1] = gpufd.signals.fbm(1024, 0.6 - 0.3 * (number % 2), seed=100 + number)
        names = [*spellings[number // 4], "Oz" if number < 6 else f"P{number - 5}"]
        write_edf(tmp_path / f"eeg/{'ab'[number % 2]}_p{number}.edf", 20 * x, names)
    options = {"pattern": "{group}_{patient}", "estimators": "higuchi"}
    summary = studies.compare(tmp_path / "eeg", tmp_path / "out", by="group", **options)
    assert (summary["tests"], summary["significant"], summary["warnings"]) == (3, 1, [])
    assert (summary["measures"][0]["channel"], summary["measures"][0]["patients"]) == ("T3", 6)
    assert "(channel Oz)" in [row["recording"] for row in summary["left_out"]]
    tests = pd.read_csv(tmp_path / "out/tests.csv").set_index("channel")
    assert (len(tests), tests.p.count(), tests.patients["Oz"]) == (10, 3, 3)
    columns = pd.read_csv(tmp_path / "out/measures.csv").columns
    assert list(columns[9:12]) == ["patients", "channels_that_pass", "channels"]  # as released


@pytest.mark.slow
def test_memory_is_linear_in_patients_whose_channels_differ(tmp_path):
    peaks = []
    for n_patients in (20, 80):
        for number in range(n_patients):
            names = [f"L{number}X{contact}" for contact in range(40)]
            path = tmp_path / f"{n_patients}/{'ab'[number % 2]}_p{number}.edf"
            write_edf(path, walks(40, 512, seed=number), names)
        output = tmp_path / f"{n_patients}.h5"
        gpufd.run(path.parent, output, estimators="katz", pattern="{group}_{patient}")
        with read.open_for_reading(output) as source:
            recordings = _read_recordings(source, ["katz"])
            tracemalloc.start()
            compute_medians(recordings, Grouping(), {})
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]
    with pytest.raises(ValueError, match=re.escape("--region all")):
        studies.compare(output, tmp_path / "out", by="group")
    assert studies.compare(output, tmp_path / "out", by="group", region="all")["tests"] == 1


@pytest.mark.slow
def test_mental_arithmetic_lowers_alpha_and_raises_d(data, tmp_path):
    summary = studies.compare(data / "arithmetic", tmp_path, by="task", pattern="{patient}_{task}")
    tests = pd.read_csv(tmp_path / "tests.csv").set_index(["estimator", "channel"])
    alpha, higuchi = tests.loc["band_power_alpha"], tests.loc["higuchi"]
    assert (summary["paired"], summary["patients"], summary["warnings"]) == (True, 18, [])
    assert alpha.effect[alpha.p_corrected < 0.05].max() < 0
    # Two people's alpha rises eightfold there, so O1 passes only before the correction.
    assert alpha.p["EEG O1"] < 0.05
    medians = pd.read_csv(tmp_path / "patients.csv").query("channel == 'EEG O1'")
    power = medians.query("estimator == 'band_power_alpha'").set_index(["level", "patient"])[
        "median"
    ]
    assert (power[2] / power[1]).median() == pytest.approx(0.4, abs=0.05)
    assert (higuchi.effect > 0).mean() > 0.85
    assert higuchi.p_corrected.min() < 0.05
