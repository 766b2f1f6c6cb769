import csv
import json
import re

import numpy as np
import pytest

import gpufd
from gpufd import studies
from gpufd._inference.intervals import mean_interval
from gpufd._pipeline.compute import Computation
from tests.helpers import cli, walks, write_edf


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three patients whose EEG and ECG turn smooth for 4 s at the onset."""
    folder, rng = tmp_path_factory.mktemp("seizures"), np.random.default_rng(0)
    for i in range(3):
        steps = rng.laplace(size=(3, 256 * 40))
        steps[:, 256 * 20 : 256 * 24] = gpufd.signals.fgn(256 * 4, 0.95, size=3, seed=i)
        x, labels = 5 * steps.cumsum(axis=1), ["C3", "C4", ["ECG", "EKG", "EKG1-REF"][i]]
        write_edf(folder / f"{i}.edf", x, labels, 256, annotations=[(20, 4, "seizure")])
    write_edf(folder / "early.edf", x, labels, 256, annotations=[(2, 4, "seizure")])
    write_edf(folder / "unknown.edf", x, labels, 256)
    return folder


@pytest.mark.slow
@pytest.mark.draws
def test_trend_finds_a_planted_fall_and_writes_all_it_promises(folder, tmp_path):
    done = cli("study", "trend", folder, "-o", tmp_path, "--span=15")
    assert (done.exit_code, "The paper: in 99%" in done.stdout) == (0, True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["seizures"], summary["share_rising"]["raw"]) == (3, 0)
    reasons = {row["recording"]: row["reason"] for row in rows_of(tmp_path / "left_out.csv")}
    assert reasons["unknown"] == "not annotated"
    assert "has only 2 s before it" in reasons["early"]

    first = rows_of(tmp_path / "seizures.csv")[0]
    gpufd.run(folder / "0.edf", tmp_path / "r.h5", estimators="higuchi:kmax=42", window=1)
    with gpufd.open_results(tmp_path / "r.h5") as tree:
        value = tree["recordings/0/higuchi"].value.values
    assert float(first["seizure"]) == pytest.approx(value[:, 20:24].mean())
    assert float(first["normal"]) == pytest.approx(value[:, np.r_[5:20, 24:35]].mean())

    page = (tmp_path / "index.html").read_text("utf-8")
    assert page.count('src="data:image/png') == len(list(tmp_path.glob("*.png"))) == 4
    assert not re.search(r"https?:|<script|<link", page)
    assert cli("study", "trend", folder, "-o", tmp_path, "--span=10").exit_code == 2


@pytest.mark.slow
def test_results_files_are_reused_and_give_the_same_findings(folder, tmp_path, monkeypatch):
    fresh = studies.trend(folder, tmp_path / "fresh", span=15)
    files = tmp_path / "denoised.h5", tmp_path / "raw.h5"
    gpufd.run(folder, files[0], preset="li2021")
    gpufd.run(folder, files[1], preset="li2021", preprocess="none")
    monkeypatch.setattr(Computation, "__init__", None)
    assert studies.trend(folder, tmp_path / "fresh", span=15)["estimators"] == fresh["estimators"]
    reused = studies.trend(files, tmp_path / "reused", span=15)
    assert sorted(reused["reused"]) == list(map(str, files))
    for ours, theirs in zip(reused["estimators"], fresh["estimators"], strict=True):
        assert ours["seizure"] == pytest.approx(theirs["seizure"], abs=1e-4)


@pytest.mark.draws
def test_onset_finds_a_planted_trough(folder, tmp_path):
    methods = studies.onset(folder, tmp_path, span=15, window=1024)["methods"]
    assert [row["method"] for row in methods] == ["ica", "average_then_ica", "ecg"]
    assert all(row["seizures"] == 3 for row in methods)
    assert all(row["share_at_onset"] == 1 > 2 * row["share_by_chance"] for row in methods)


@pytest.mark.slow
def test_a_trough_that_amplitude_alone_gives_is_qualified(tmp_path):
    def louder_at_the_onset(seed):
        x = gpufd.highpass(gpufd.signals.fbm(128 * 120, 0.6, size=2, seed=seed), 1, rate=128)
        x *= 20 / x.std()
        x[:, 128 * 56 : 128 * 64] *= 5
        return x + 8 * np.random.default_rng(seed).normal(size=x.shape)

    folder = write_patients(tmp_path / "eeg", louder_at_the_onset, [(60, 55)])
    verdict = studies.onset(folder, tmp_path / "out", span=55, window=512)["verdict"]
    assert "show a trough" in verdict
    assert "A burst of amplitude" in verdict


def test_with_nothing_to_study_the_remedy_is_given(folder, tmp_path):
    done = cli("study", "onset", folder, "-o", tmp_path)
    assert (done.exit_code, "--span of at most 20" in done.stderr) == (2, True)
    assert len(rows_of(tmp_path / "left_out.csv")) == 5


@pytest.mark.slow
def test_the_real_seizures(data, tmp_path):
    excerpts, short = data / "chbmit-excerpts", {"span": 10, "after": 27}
    trend = studies.trend(excerpts, tmp_path / "trend", **short)
    assert trend["seizures"] == 4
    assert trend["share_rising"]["denoised"] > trend["share_rising"]["raw"]
    onset = studies.onset(excerpts, tmp_path / "onset", **short)
    assert onset["seizures"] == 4
    assert "patients cannot show" in trend["verdict"]


@pytest.mark.slow
def test_57_real_seizures_rise_less_once_their_loudness_is_taken_away(data, tmp_path):
    summary = studies.trend(data / "chbmit-seizures", tmp_path, span=30, after="end")
    rising = summary["share_rising"]
    assert (summary["seizures"], summary["patients"]) == (57, 13)
    assert rising["raw"] < 0.5 < rising["levelled"] < rising["denoised"]
    assert rising["louder"] > 0.8


def write_patients(folder, make, seizures):
    for i in range(8):
        marks = [(onset, length, "seizure") for onset, length in seizures]
        write_edf(folder / f"p{i}/a.edf", make(i), ["C3", "C4"], 128, annotations=marks)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("region", ["auto", "batch"])
def test_loud_background_called_a_seizure_is_not_a_finding(tmp_path, region):
    def loud(seed):
        x = gpufd.highpass(gpufd.signals.fbm(128 * 80, 0.4, size=2, seed=seed), 1, rate=128)
        return 20 * x * np.repeat([1, 3, 1], [128 * 40, 128 * 16, 128 * 24])

    folder = write_patients(tmp_path / "eeg", loud, [(40, 16)])
    summary = studies.trend(folder, tmp_path / "out", span=38, region=region)
    rising = summary["share_rising"]
    assert min(rising["denoised"], rising["louder"]) > 0.85
    assert rising["levelled"] == pytest.approx(0.5, abs=0.35)
    assert "show no change" in summary["verdict"]
    assert [0 <= row["share_with_region"] <= 1 for row in summary["regions"]] == [True] * 4
    assert "“rse f1sc”: " in (tmp_path / "out/index.html").read_text("utf-8")


@pytest.mark.slow
def test_made_up_seizures_in_real_sleep_are_no_finding(data, tmp_path):
    """At the background's amplitude alone, these show a rise."""
    night = np.loadtxt(data / "sleep/night.csv")
    pieces = night[: len(night) // 12000 * 12000].reshape(-1, 1, 12000)
    for number, piece in enumerate(pieces):
        path = tmp_path / f"eeg/p{number // 2}/{number}.edf"
        write_edf(path, 10 * piece, ["C3"], 100, annotations=[(60, 30, "seizure")])
    summary = studies.trend(tmp_path / "eeg", tmp_path / "out", span=50, after="end")
    assert re.search(r"show no change .*\(from \+0", summary["verdict"])


@pytest.mark.slow
def test_a_rougher_seizure_is_a_rise(tmp_path):
    def rougher(seed):
        steps = gpufd.signals.fgn(128 * 60, 0.8, size=2, seed=seed)
        steps[:, 128 * 40 : 128 * 56] = gpufd.signals.fgn(128 * 16, 0.2, size=2, seed=9 + seed)
        return 20 * gpufd.highpass(steps.cumsum(axis=1), 1, rate=128)

    folder = write_patients(tmp_path / "eeg", rougher, [(40, 16)])
    verdict = studies.trend(folder, tmp_path / "out", span=38, after="end")["verdict"]
    assert "show a rise" in verdict
    assert "drift" not in verdict


@pytest.mark.slow
def test_a_drift_through_the_seizure_is_named(tmp_path):
    def roughening(seed):
        smooth = gpufd.signals.fbm(128 * 60, 0.8, size=2, seed=seed)
        rough = gpufd.signals.fbm(128 * 60, 0.2, size=2, seed=9 + seed)
        smooth, rough = (gpufd.highpass(x, 1, rate=128) for x in (smooth, rough))
        share = np.linspace(0.1, 0.9, 128 * 60)
        return 20 * (np.sqrt(1 - share) * smooth / smooth.std() + share**0.5 * rough / rough.std())

    folder = write_patients(tmp_path / "eeg", roughening, [(40, 16)])
    verdict = studies.trend(folder, tmp_path / "out", span=38, after="end")["verdict"]
    assert "may be only a drift" in verdict


def test_an_interval_counts_patients(rng):
    patients, misses = np.repeat(list("abcdefgh"), 7), 0
    for _ in range(300):
        changes = rng.normal(size=8).repeat(7) + 0.3 * rng.normal(size=56)
        misses += mean_interval(changes, patients).sign != 0
    assert 0.02 < misses / 300 < 0.09


def test_an_interval_holds_where_one_patient_has_most_seizures(rng):
    counts = [40, 2, 1, 1, 1, 1, 1, 1]
    patients = np.repeat(list("abcdefgh"), counts)
    nulls = [rng.normal(size=8).repeat(counts) + 0.3 * rng.normal(size=48) for _ in range(400)]
    assert np.mean([mean_interval(changes, patients).sign != 0 for changes in nulls]) < 0.08


def test_three_lucky_patients_are_no_trough(folder, tmp_path):
    """By chance alone, all three would have a trough at the onset about once in ten."""
    summary = studies.onset(folder, tmp_path, span=12, window=1024, pattern="{patient}")
    assert summary["methods"][1]["share_at_onset"] == 1
    assert summary["methods"][1]["share_by_chance"] ** 3 > 0.025
    assert "show no trough" in summary["verdict"]


@pytest.mark.slow
def test_a_drift_to_the_end_of_the_span_is_no_trough(tmp_path):
    def drifting(seed):
        hursts = np.linspace(0.3, 0.9, 30)
        pieces = [
            gpufd.signals.fgn(512, h, size=2, seed=99 * seed + i) for i, h in enumerate(hursts)
        ]
        steps = np.hstack(pieces) * np.random.default_rng(seed).exponential(size=(2, 30 * 512))
        return 5 * steps.cumsum(axis=1)

    folder = write_patients(tmp_path / "eeg", drifting, [(112, 4)])
    summary = studies.onset(folder, tmp_path / "out", span=100, after=8, window=1024)
    assert summary["methods"][1]["share_at_onset"] > 3 * summary["methods"][1]["share_by_chance"]
    assert "from a drift" in summary["verdict"]


def test_each_of_two_near_seizures_has_its_own_trough(tmp_path):
    def troughs(seed):
        steps = np.random.default_rng(seed).laplace(size=(2, 128 * 130))
        for at, hurst in ((50, 0.95), (80, 0.8)):
            steps[:, 128 * at : 128 * (at + 4)] = gpufd.signals.fgn(512, hurst, size=2, seed=seed)
        return 5 * steps.cumsum(axis=1)

    folder = write_patients(tmp_path / "eeg", troughs, [(50, 4), (80, 4)])
    summary = studies.onset(folder, tmp_path / "out", span=45, window=512)
    assert summary["methods"][0]["share_at_onset"] == 1
    assert "show a trough" in summary["verdict"]


@pytest.mark.slow
def test_no_trough_is_found_in_plain_noise_and_a_short_span_is_owned_up_to(tmp_path):
    folder = write_patients(
        tmp_path / "eeg", lambda seed: walks(2, 128 * 130, seed=seed), [(64, 20)]
    )
    assert "show no trough" in studies.onset(folder, tmp_path / "long", span=60)["verdict"]
    assert "too short to tell" in studies.onset(folder, tmp_path / "short", span=24)["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize(("smooth_s", "verdict"), [(40, "show no trough"), (6, "show a trough")])
def test_a_step_is_no_trough(tmp_path, smooth_s, verdict):
    def seizures(seed):
        steps = np.random.default_rng(seed).laplace(size=(2, 128 * 1000))
        for at in range(128 * 100, 128 * 1000, 128 * 200):
            steps[:, at : at + 128 * smooth_s] = gpufd.signals.fgn(
                128 * smooth_s, 0.9, size=2, seed=seed + at
            )
        return steps.cumsum(axis=1)

    folder = write_patients(tmp_path / "eeg", seizures, [(at, 40) for at in range(100, 1000, 200)])
    summary = studies.onset(folder, tmp_path / "out", span=90, window=1024)
    assert summary["methods"][1]["share_at_onset"] > summary["methods"][1]["share_by_chance"]
    assert verdict in summary["verdict"]
