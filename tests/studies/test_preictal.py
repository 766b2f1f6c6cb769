from datetime import timedelta

import numpy as np
import pytest

import gpufd
from gpufd import studies
from gpufd.studies import _detection
from tests.helpers import NOON, write_edf, write_summary

SHORT = {"window": 16, "preictal": 640, "postictal": 60, "interictal": 3600, "repeats": 5}


def write_patient(folder, change):
    """Before the seizure, the weakest of four mixed sources has its exponent changed."""
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(4, 4)) * [0.2, 1, 2, 3]
    for i in range(5):
        hurst = [0.3 + change * (i == 4), 0.5, 0.6, 0.7]
        windows = gpufd.signals.multivariate_fbm(1024, hurst, 0.2, mixing, size=41, seed=rng)
        start = NOON + timedelta(hours=2 * i)
        write_edf(folder / f"{i}.edf", 10 * np.hstack(windows), start=start)
    write_summary(folder, {f"{i}.edf": [(640, 650)] * (i == 4) for i in range(5)})
    return folder


@pytest.mark.draws
def test_a_change_hidden_by_mixing_is_found(tmp_path):
    summary = studies.preictal(write_patient(tmp_path / "p", 0.25), tmp_path / "out", **SHORT)
    for auc in summary["auc"].values():
        assert auc["eigen"] > 0.9
        assert auc["univariate"] < 0.7
    eigen = summary["by_patient"][0]
    assert (eigen["preictal_windows"], eigen["interictal_windows"]) == (40, 164)
    assert eigen["significant"] >= 1


@pytest.mark.slow
def test_no_change_gives_chance_and_the_seed_fixes_the_draws(tmp_path):
    folder = write_patient(tmp_path / "p", 0)
    summary = studies.preictal(folder, tmp_path / "one", **SHORT)
    for auc in summary["auc"].values():
        assert list(auc.values()) == pytest.approx([0.5] * 3, abs=0.15)
    estimators = ["eigen_wavelet", "cross_wavelet", "wavelet_hurst"]
    gpufd.run(folder, tmp_path / "r.h5", estimators=estimators, window=16)
    again = studies.preictal(tmp_path / "r.h5", tmp_path / "two", **SHORT)
    assert (again["auc"], again["reused"]) == (summary["auc"], [str(tmp_path / "r.h5")])


def test_a_split_by_recording_keeps_neighbours_together(rng):
    recording = np.repeat(range(6), 30)
    draws = list(_detection.draws(recording, 25, 10, rng))
    assert len(draws) == 10
    for null, tested in draws:
        assert (len(null), len(tested)) == (100, 25)
        assert not set(recording[null]) & set(recording[tested])


def test_the_score_of_equation_6():
    assert _detection.score(np.array([0.5, 0.005])) == pytest.approx((0.02 - 0.45) / 2)


def recordings(rng, count, windows, shift=0):
    values = rng.normal(0, 0.02, (count, 19)).repeat(windows, 0) + rng.normal(
        0, 0.02, (count * windows, 19)
    )
    values[:, 0] += shift
    return _detection.Windows(values, np.repeat(range(count), windows))


@pytest.mark.slow
def test_differences_between_recordings_raise_few_false_alarms(rng):
    papers = sound = found = missed = 0
    for _ in range(200):
        before, far = recordings(rng, 3, 8), recordings(rng, 10, 30)
        papers += _detection.rank_sum(before.values, far.values).min() < 0.05 / 19
        sound += _detection.p_by_recording(before, far, rng)[0].min() <= 0.05
        found += _detection.p_by_recording(recordings(rng, 3, 8, 0.15), far, rng)[0][0] <= 0.05
        draws = list(_detection.draws(far.recording, 24, 3, rng))
        area = _detection.detection(before, far, draws, _detection.distance_alarm)
        missed += not area.low <= 0.5 <= area.high
    assert min(papers, found) > 180
    assert 3 <= sound <= 18
    assert missed <= 18


def test_one_far_component_among_many_raises_the_distance_alarm(rng):
    before, far = (_detection.Windows(rng.normal(size=(n, 190)), np.arange(n)) for n in (40, 200))
    before.values[:, 0] += 100
    draws = list(_detection.draws(far.recording, 40, 3, rng))
    assert _detection.detection(before, far, draws, _detection.papers_alarm).area < 0.75
    assert _detection.detection(before, far, draws, _detection.distance_alarm).area == 1


@pytest.mark.slow
def test_edited_annotations_outrank_a_results_file_and_the_papers_states(tmp_path):
    folder = write_patient(tmp_path / "p", 0)
    estimators = ["eigen_wavelet", "cross_wavelet", "wavelet_hurst"]
    gpufd.run(folder, tmp_path / "r.h5", estimators=estimators, window=16)
    write_summary(folder, {f"{i}.edf": [(480, 490)] * (i == 4) for i in range(5)})
    inputs = [folder, tmp_path / "r.h5"]
    summary = studies.preictal(inputs, tmp_path / "one", **SHORT)
    assert (summary["by_patient"][0]["preictal_windows"], len(summary["reused"])) == (30, 1)
    assert summary["verdict"].startswith("No patient has enough recordings")
    row = studies.preictal(inputs, tmp_path / "two", window=16, states="paper")["by_patient"][0]
    assert (row["preictal_windows"], row["interictal_windows"]) == (23, 164)
