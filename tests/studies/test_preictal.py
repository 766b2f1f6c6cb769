import csv
import re
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pytest

import gpufd
from gpufd import studies
from gpufd.studies._preictal import statistics
from gpufd.studies._preictal.analysis import compute_robust_p
from gpufd.studies._preictal.patients import PatientWindows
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
    draws = list(statistics.draw_splits(recording, 25, 10, rng))
    assert len(draws) == 10
    for null, tested in draws:
        assert (len(null), len(tested)) == (100, 25)
        assert not set(recording[null]) & set(recording[tested])


def test_the_score_of_equation_6():
    assert statistics.compute_score(np.array([0.5, 0.005])) == pytest.approx((0.02 - 0.45) / 2)


def recordings(rng, count, windows, shift=0):
    values = rng.normal(0, 0.02, (count, 19)).repeat(windows, 0) + rng.normal(
        0, 0.02, (count * windows, 19)
    )
    values[:, 0] += shift
    return statistics.StateWindows(values, np.repeat(range(count), windows))


@pytest.mark.slow
def test_differences_between_recordings_raise_few_false_alarms(rng):
    papers = sound = found = missed = 0
    for _ in range(200):
        before, far = recordings(rng, 3, 8), recordings(rng, 10, 30)
        papers += statistics.p_by_rank_sum(before.values, far.values).min() < 0.05 / 19
        sound += statistics.p_by_recording(before, far, rng)[0].min() <= 0.05
        found += statistics.p_by_recording(recordings(rng, 3, 8, 0.15), far, rng)[0][0] <= 0.05
        draws = list(statistics.draw_splits(far.recording, 24, 3, rng))
        area = statistics.compute_roc(before, far, draws, statistics.distance_alarm)
        missed += not area.low <= 0.5 <= area.high
    assert min(papers, found) > 180
    assert 3 <= sound <= 18
    assert missed <= 18


def test_one_far_component_among_many_raises_the_distance_alarm(rng):
    before, far = (
        statistics.StateWindows(rng.normal(size=(n, 190)), np.arange(n)) for n in (40, 200)
    )
    before.values[:, 0] += 100
    draws = list(statistics.draw_splits(far.recording, 40, 3, rng))
    assert statistics.compute_roc(before, far, draws, statistics.papers_alarm).area < 0.75
    assert statistics.compute_roc(before, far, draws, statistics.distance_alarm).area == 1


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


def on_a_timeline(rng, rhythm, change):
    """Two days in files of an hour. Seizures come in a cluster, at one time of day."""
    times = np.arange(0, 2 * 86400, 120.0)
    onsets = rng.uniform(0, 70000) + np.array([0, 5400, 10800, 86400, 91800])
    ahead = onsets[:, None] - times
    is_preictal, is_far = ((ahead > 0) & (ahead < 1800)).any(0), (abs(ahead) > 14400).all(0)
    values = recordings(rng, 48, 30).values
    values += 0.08 * rhythm(2 * np.pi * times / 86400 + rng.uniform(0, 7))[:, None]
    values[is_preictal, 0] += change
    return PatientWindows(
        "p", "p", {"eigen": values}, {}, (times // 3600).astype(int), times, is_preictal, is_far
    )


@pytest.mark.slow
@pytest.mark.parametrize("rhythm", [np.sin, lambda phase: np.sign(np.sin(phase) - 0.5)])
def test_a_daily_rhythm_is_no_warning_and_hides_none(rng, rhythm):
    shuffled = sound = found = 0
    for _ in range(40):
        null = on_a_timeline(rng, rhythm, 0)
        states = null.split_by_state(null.values["eigen"])
        shuffled += statistics.p_by_recording(*states, rng)[0].min() <= 0.05
        sound += compute_robust_p(null, "eigen", rng)[0].min() <= 0.05
        found += compute_robust_p(on_a_timeline(rng, rhythm, 0.15), "eigen", rng)[0][0] <= 0.05
    assert sound <= 5 < shuffled
    assert found >= 32


def test_a_drift_that_ends_with_a_seizure_is_no_warning(rng):
    times = np.arange(0, 12 * 3600, 30.0)
    is_preictal = times >= times[-60]
    is_far = times < times[-1] - 3600
    files = (times // 900).astype(int)
    n_shuffled = n_false = n_found = 0
    for _ in range(20):
        values = recordings(rng, 48, 30).values + np.linspace(0, 0.4, len(times))[:, None]
        patient = PatientWindows("p", "p", {"eigen": values}, {}, files, times, is_preictal, is_far)
        n_shuffled += (
            statistics.p_by_recording(*patient.split_by_state(values), rng)[0].min() <= 0.05
        )
        n_false += compute_robust_p(patient, "eigen", rng)[0].min() <= 0.05
        values[is_preictal, 0] += 0.15
        n_found += compute_robust_p(patient, "eigen", rng)[0][0] <= 0.05
    assert n_false <= 3
    assert min(n_shuffled, n_found) >= 16


@pytest.mark.slow
def test_a_recording_at_another_rate_is_left_out(tmp_path):
    folder = write_patient(tmp_path / "p", 0)
    write_edf(folder / "0.edf", 10 * gpufd.signals.fbm(128 * 640, 0.5, size=4, seed=0), rate=128)
    summary = studies.preictal(folder, tmp_path / "out", **SHORT)
    assert ["its rate differs" in row["reason"] for row in summary["left_out"]] == [True]


@pytest.mark.slow
@pytest.mark.parametrize(("noise_from_s", "is_qualified"), [(0, True), (480, False)])
def test_recordings_that_differ_as_a_whole_are_named(tmp_path, rng, noise_from_s, is_qualified):
    with_seizures = (1, 5, 6, 11)
    for i in range(14):
        x = gpufd.highpass(gpufd.signals.fbm(64 * 656, 0.6, size=3, seed=rng), 0.3, rate=64)
        x *= 100 / x.std()
        if i in with_seizures:
            x[:, 64 * noise_from_s :] += 15 * rng.normal(size=(3, 64 * (656 - noise_from_s)))
        write_edf(tmp_path / f"p/{i:02}.edf", x, start=NOON + timedelta(hours=2 * i))
    seizures = {f"{i:02}.edf": [(640, 650)] * (i in with_seizures) for i in range(14)}
    write_summary(tmp_path / "p", seizures)
    summary = studies.preictal(tmp_path / "p", tmp_path / "out", **SHORT | {"preictal": 160})
    assert "show a change before seizures" in summary["verdict"]
    assert ("sets those recordings apart" in summary["verdict"]) == is_qualified


def chb_mits_timelines(data):
    """For each case, the times of its 2-minute windows, their files, and its seizures."""
    with (data / "chbmit-inventory.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for _, own in groupby(rows, lambda row: row["record"][:5]):
        times, files, seizures = [], [], []
        for number, row in enumerate(sorted(own, key=lambda row: row["edf_start"])):
            start = (datetime.fromisoformat(row["edf_start"]) - NOON).total_seconds()
            times += list(start + np.arange(0, float(row["duration_s"]) - 119, 120))
            files += [number] * (len(times) - len(files))
            seizures += [start + float(at) for at in re.findall(r"[\d.]+", row["seizures_summary"])]
        yield np.array(times), np.array(files), np.reshape(seizures, (-1, 2))


@pytest.mark.slow
def test_a_daily_rhythm_on_chb_mits_timelines(data, rng):
    counts = np.zeros(4)  # patients, and those found by a shuffle, soundly, and with a true change
    for times, files, seizures in list(chb_mits_timelines(data)) * 5:
        ahead, behind = seizures[:, :1] - times - 120, times - seizures[:, 1:]
        clear = ((ahead >= 0) | (behind >= 1800)).all(axis=0)
        before = ((ahead >= 0) & (ahead < 1800)).any(axis=0)[clear]
        far = (np.maximum(ahead, behind) >= 14400).all(axis=0)[clear]
        if before.sum() < 10 or far.sum() < 110:
            continue
        rhythm = 0.05 * np.sin(2 * np.pi * times[clear] / 86400 + rng.uniform(0, 7))
        values = rhythm[:, None] + rng.normal(0, 0.02, (clear.sum(), 19))
        patient = PatientWindows(
            "p", "p", {"eigen": values}, {}, files[clear], times[clear], before, far
        )
        shuffled = statistics.p_by_recording(*patient.split_by_state(values), rng)[0].min()
        sound = compute_robust_p(patient, "eigen", rng)[0].min()
        values[before, 0] += 0.05
        counts += (
            1,
            shuffled <= 0.05,
            sound <= 0.05,
            compute_robust_p(patient, "eigen", rng)[0][0] <= 0.05,
        )
    shuffled, sound, found = counts[1:] / counts[0]
    assert sound < 0.07 < 0.15 < shuffled
    assert found > 0.7
