import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpufd
from gpufd import plots, studies
from gpufd._inference.contrast import Contrast
from gpufd._plotting import scalp
from tests.helpers import cli, write_edf

CHANNELS = ["Fp1", "Fp2", "C3", "C4", "O1"]


def at_two_levels(first, second):
    """Two groups, as (level, patient, test)."""
    gaps = np.full_like(first, np.nan), np.full_like(second, np.nan)
    return np.array([np.vstack([first, gaps[1]]), np.vstack([gaps[0], second])])


@pytest.mark.parametrize("paired", [True, False])
def test_correlated_tests_pass_in_one_null_of_twenty(rng, paired, monkeypatch):
    monkeypatch.setattr("gpufd._inference.contrast.PERMUTATIONS", 199)
    passed = uncorrected = 0
    for _ in range(200):
        first, second = rng.normal(size=(2, 9, 20)) + rng.normal(size=(2, 9, 1))
        first[0, :5] = np.nan
        values = np.array([first, second]) if paired else at_two_levels(first, 2 * second)
        p, corrected = Contrast.between(values).p_values(rng)
        passed, uncorrected = passed + (corrected.min() <= 0.05), uncorrected + (p.min() <= 0.05)
    assert 3 <= passed <= 19 < 50 < uncorrected


def test_p_and_the_effect_agree_with_student_s(rng):
    first, second = rng.normal(size=(2, 30, 3))
    second += [0, 0.5, 1]
    paired, groups = map(
        Contrast.between, (np.array([first, second]), at_two_levels(first, second))
    )
    for contrast, test, n in ((paired, stats.ttest_rel, 30), (groups, stats.ttest_ind, 15)):
        expected = test(second, first)
        np.testing.assert_allclose(contrast.p_values(rng)[0], expected.pvalue, atol=0.03)
        np.testing.assert_allclose(contrast.effects()[1], expected.statistic / np.sqrt(n))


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


def test_positions_on_the_head():
    found = scalp.locate_channels(["FP1-F7", "F7-T3", "C3-P3", "T8-P8#2", "X1-X2"])
    ends = scalp.locate_channels(["EEG Fp1-Ref", "F7-Ref", "Cz-Ref"])
    assert list(found) == ["FP1-F7", "F7-T3", "C3-P3", "T8-P8#2"]
    assert np.linalg.norm(found["FP1-F7"] - (ends["EEG Fp1-Ref"] + ends["F7-Ref"]) / 2) < 0.01
    assert found["FP1-F7"][0] < 0 < found["T8-P8#2"][0]
    assert not scalp.locate_channels([f"{stem}{i}" for stem in ("C", "LA") for i in range(1, 6)])


def test_a_scalp_map_or_else_bars(results, tmp_path, monkeypatch):
    assert cli("plot", "scalp", results, "-o", tmp_path / "a.png").exit_code == 0
    assert plots.scalp_map(results, vmin=1, vmax=2).axes[0].images[0].get_clim() == (1, 2)
    monkeypatch.setattr(scalp, "find_spec", lambda _: None)
    assert len(plots.scalp_map(results).axes[0].patches) == 5


@pytest.mark.slow
def test_mental_arithmetic_lowers_alpha_and_raises_d(data, tmp_path):
    summary = studies.compare(data / "arithmetic", tmp_path, by="task", pattern="{patient}_{task}")
    tests = pd.read_csv(tmp_path / "tests.csv").set_index(["estimator", "channel"])
    alpha, higuchi = tests.loc["band_power_alpha"], tests.loc["higuchi"]
    assert (summary["paired"], summary["patients"]) == (True, 18)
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
