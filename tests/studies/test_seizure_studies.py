import csv
import json
import re

import numpy as np
import pytest

import gpufd
from gpufd import studies
from gpufd._pipeline.compute import Computation
from tests.helpers import cli, write_edf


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
        x, labels = 5 * steps.cumsum(axis=1), ["C3", "C4", "ECG"]
        write_edf(folder / f"{i}.edf", x, labels, 256, annotations=[(20, 4, "seizure")])
    write_edf(folder / "early.edf", x, labels, 256, annotations=[(2, 4, "seizure")])
    write_edf(folder / "unknown.edf", x, labels, 256)
    return folder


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
    assert page.count('src="data:image/png') == len(list(tmp_path.glob("*.png"))) == 3
    assert not re.search(r"https?:|<script|<link", page)
    assert cli("study", "trend", folder, "-o", tmp_path, "--span=10").exit_code == 2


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


def test_onset_finds_a_planted_trough(folder, tmp_path):
    methods = studies.onset(folder, tmp_path, span=15, window=1024)["methods"]
    assert [row["method"] for row in methods] == ["ica", "average_then_ica", "ecg"]
    assert all(row["share_at_onset"] == 1 > 2 * row["share_by_chance"] for row in methods)


def test_with_nothing_to_study_the_remedy_is_given(folder, tmp_path):
    done = cli("study", "onset", folder, "-o", tmp_path)
    assert (done.exit_code, "--span of at most 20" in done.stderr) == (2, True)
    assert len(rows_of(tmp_path / "left_out.csv")) == 5


def test_the_real_seizures(data, tmp_path):
    excerpts, short = data / "chbmit-excerpts", {"span": 10, "after": 27}
    trend = studies.trend(excerpts, tmp_path / "trend", **short)
    assert trend["seizures"] == 4
    assert trend["share_rising"]["denoised"] > trend["share_rising"]["raw"]
    assert studies.onset(excerpts, tmp_path / "onset", **short)["seizures"] == 4
