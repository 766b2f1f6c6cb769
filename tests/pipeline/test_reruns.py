"""Without --overwrite, no value is lost and no label becomes less informed."""

import json
import os
import shutil
import sys
from datetime import timedelta
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

import gpufd
from gpufd._pipeline import local
from gpufd._pipeline.compute import Computation
from gpufd._results.assembly import Assembly
from gpufd._results.parts import Parts
from tests.helpers import (
    NOON,
    cli,
    contents,
    wait_for,
    walks,
    write_edf,
    write_lines,
    write_summary,
)

X, Y = walks(2, 2, 64 * 40)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(inputs, estimators="katz", **options):
    return gpufd.run(inputs, "r.h5", estimators=estimators, window=10, **options)


def stored(dataset="value", label="katz"):
    ending = f"/{label}/{dataset}"
    return {k.removesuffix(ending): v for k, v in contents("r.h5").items() if k.endswith(ending)}


def states():
    return {name: " ".join(state[:4] for state in own) for name, own in stored("state").items()}


def says(summary, words):
    return any(words in note for note in summary.notes)


def assert_values(**expected):
    found = stored()
    assert found.keys() == {name.replace("__", "/") for name in expected}
    for name, x in expected.items():
        np.testing.assert_allclose(found[name.replace("__", "/")], gpufd.katz(x, window=640), 1e-5)


@pytest.mark.parametrize("same_time", [False, True])
def test_download_process_and_delete(same_time):
    for folder, x in (("A", X), ("B", Y)):
        path = write_edf(Path(folder, "rest.edf"), x)
        if same_time:  # as when both come out of one archive
            os.utime(path, (1e9, 1e9))
        summary = run(path)
        shutil.rmtree(folder)
    assert_values(rest=X, B__rest=Y)
    assert says(summary, "longer name, since another recording has the same name: B/rest")


@pytest.mark.parametrize("header", [{"patient": "P2"}, {"start": NOON + timedelta(days=1)}])
def test_another_recording_at_the_same_path(header):
    run(write_edf(Path("in/rest.edf"), X, patient="P1"))
    run(write_edf(Path("in/rest.edf"), Y, **{"patient": "P1"} | header))
    assert_values(rest=X, rest_2=Y)
    assert run("in").reused == 1
    with pytest.raises(ValueError, match="has changed since"):
        gpufd.plots.channel_map("r.h5", "rest", trace=True)


def test_an_anonymised_header_makes_no_new_recording():
    run(write_edf(Path("in/rest.edf"), X, patient="P1"))
    summary = run(write_edf(Path("in/rest.edf"), X, patient="S7", start=NOON - timedelta(days=9)))
    assert_values(rest=X)
    assert says(summary, "computed again, since its file has changed: rest")


def test_files_that_swap_names_keep_their_values():
    a, b = write_edf(Path("in/a.edf"), X), write_edf(Path("in/b.edf"), Y)
    run("in")
    a.rename("in/c.edf"), b.rename(a), Path("in/c.edf").rename(b)
    assert run("in").computed == 0
    assert_values(a=X, b=Y)


def test_a_copy_that_was_edited_is_not_taken_for_the_original():
    run(write_edf(Path("raw/rest.edf"), X))
    edited = X.copy()
    edited[:, 300:310] = 0
    with pytest.raises(ValueError, match="its rest is from"):
        run(write_edf(Path("clean/rest.edf"), edited))
    assert_values(rest=X)


def test_raw_objects_that_have_no_name():
    info = mne.create_info(2, 64, "eeg")
    for x in (X, Y, X):
        run(mne.io.RawArray(x / 1e6, info, verbose="error"))
    assert_values(raw=X, raw_2=Y)


@pytest.mark.parametrize("name", ["a.mat", "a.txt", "sub-01_ecg.edf"])
def test_a_file_that_is_passed_over_keeps_its_values(name):
    write_edf(Path("in/other.edf"), Y)
    path = Path("in", name)
    writers = {
        ".mat": lambda: savemat(path, {"data": X, "fs": 64}),
        ".txt": lambda: write_lines(path, "# sample rate: 64 Hz", *X.T),
        ".edf": lambda: write_edf(path, X),
    }
    writers[path.suffix]()
    run(path)
    if path.suffix != ".edf":
        os.truncate(path, 200 if path.suffix == ".mat" else 0)
    assert says(run("in"), f"is now skipped: {path.stem}")
    assert_values(**{path.stem: X, "other": Y})
    if name == "a.mat":
        write_edf(Path("in/a.edf"), X[::-1])
        run("in"), run("in")
        assert_values(**{"a": X, "a.edf": X[::-1], "other": Y})


def test_values_do_not_give_way_to_none():
    run(write_edf(Path("a.edf"), X))
    assert says(run(write_edf(Path("a.edf"), X[:, :64])), "now too short: a")
    assert_values(a=X)


def test_a_failed_rerun_says_that_the_values_are_the_earlier_ones():
    run([write_edf(Path("a.edf"), X), write_edf(Path("b.edf"), Y)])
    os.truncate("a.edf", 300)
    assert says(run(["a.edf", "b.edf"]), "keep its earlier values: a")
    assert_values(a=X, b=Y)
    done = cli("export", "r.h5", "-o-")
    assert "whose values here are from an earlier one (see gpufd info): a" in done.stderr
    assert "absent" not in done.stderr


def test_the_table_of_seizures_is_remembered_until_it_is_dropped():
    write_edf(Path("in/a.edf"), X)
    table = write_lines(Path("s.csv"), "recording,onset,duration", "a,10,5", "b,20,5")
    run("in", seizures=table)
    assert says(run("in", "higuchi"), "remember --seizures")
    assert states() == {"a": "prei icta post post"}
    assert json.loads(cli("info", "r.h5", "--json").stdout)["remembered"]["seizures"]

    write_lines(table, "recording,onset,duration", "a,30,5", "b,20,5")
    assert says(run("in"), "brought up to date with its annotations: a")
    table.unlink()
    write_edf(Path("in/b.edf"), Y)
    run("in")
    assert states() == {"a": "prei prei prei icta", "b": "prei prei icta post"}

    assert "have forgotten --seizures" in cli("run", "in", "-or.h5", "-erse", "--relabel").stderr
    run("in")
    assert set(states().values()) == {"unla unla unla unla"}


def test_a_remembered_row_is_not_given_to_a_namesake():
    table = write_lines(Path("s.csv"), "recording,onset,duration", "rest,10,5")
    run(write_edf(Path("A/rest.edf"), X), seizures=table)
    shutil.rmtree("A")
    run(write_edf(Path("B/rest.edf"), Y))
    assert states() == {"rest": "prei icta post post", "B/rest": "unla unla unla unla"}


def test_a_labs_own_words_are_remembered():
    run(write_edf(Path("in/a.edf"), X, annotations=[(10, 5, "K1")]), seizure_labels="K1")
    write_edf(Path("in/b.edf"), Y, annotations=[(0, 5, "K1"), (30, 5, "K2")])
    run("in", seizure_labels="K2")
    assert states() == {"a": "prei icta post post", "b": "icta prei prei icta"}


@pytest.mark.parametrize("how", ["events deleted", "events emptied", "summary deleted", "cut"])
def test_a_source_that_has_gone_takes_no_label_with_it(how):
    marks = [(5, 2, "seizure"), (35, 2, "seizure")]
    path = write_edf(Path("p/a.edf"), X, annotations=marks if how == "cut" else None)
    if how == "summary deleted":
        write_summary(path.parent, {"a.edf": [(5, 7), (35, 37)]})
    elif how != "cut":
        write_lines(Path("p/a_events.tsv"), ("onset", "duration", "trial_type"), *marks)
    run("p")
    if how == "cut":
        os.truncate(path, path.stat().st_size * 7 // 8)
    elif how == "events emptied":
        write_lines(Path("p/a_events.tsv"), ("onset", "duration", "trial_type"))
    else:
        next(Path("p").glob("*.t*")).unlink()
    assert says(run("p"), "kept stored labels that its files no longer give")
    assert states()["a"].startswith("icta prei prei")
    run("p", relabel=True)
    assert "prei" not in states()["a"]


def test_a_source_may_correct_itself():
    write_edf(Path("p/a.edf"), X)
    for seizures, expected in (([(5, 7)], "icta post post post"), ([], "inte inte inte inte")):
        write_summary(Path("p"), {"a.edf": seizures})
        run("p")
        assert states() == {"a": expected}


def write_hour(name, hour, seizure=None, folder="p"):
    marks = [(seizure, 5, "seizure")] if seizure else [(0, 40, "bckg")]
    start = NOON + timedelta(seconds=100 * hour)
    x = walks(2, 64 * 40, seed=hour)
    return write_edf(Path(folder, name), x, start=start, patient="MRN4711", annotations=marks)


@pytest.mark.parametrize("how", ["one file", "deleted", "moved", "overlapped"])
def test_labels_that_crossed_from_another_file_stay(how):
    first, second = write_hour("a.edf", 0), write_hour("b.edf", 1, seizure=10)
    run("p")
    if how == "deleted":
        second.unlink()
    if how == "moved":
        first = Path("p").rename("q") / "a.edf"
    if how == "overlapped":
        write_edf(Path("p/c.edf"), X, patient="MRN4711")
    run(first if how in ("one file", "moved") else "p", "higuchi")
    assert states()["a"] == "prei prei prei prei"
    assert stored("to_onset_s", "higuchi")["a"].tolist() == [100, 90, 80, 70]
    assert b"MRN4711" not in Path("r.h5").read_bytes()


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_timeline_is_whole_though_its_files_were_never_there_together(order):
    for hour in order:
        path = write_hour(f"{hour}.edf", hour, seizure=10 if hour else None)
        run(path)
        path.unlink()
    assert states() == {"0": "prei prei prei prei", "1": "prei icta post post"}


def test_a_seizure_that_is_withdrawn_leaves_its_neighbours_too():
    write_hour("a.edf", 0), write_hour("b.edf", 1, seizure=10)
    run("p")
    assert says(run(write_hour("b.edf", 1)), "patient's other files: a")
    assert set(states().values()) == {"inte inte inte inte"}


def test_patients_stay_apart_when_their_files_are_gathered():
    write_edf(Path("in/p1/a.edf"), X), write_edf(Path("in/p2/b.edf"), Y)
    run("in")
    Path("done").mkdir()
    for path in Path("in").glob("*/*.edf"):
        path.rename("done" / Path(path.name))
    assert says(run("done"), "kept its stored patient")
    assert set(gpufd.read_table("r.h5").patient) == {"p1", "p2"}


@pytest.mark.parametrize("is_killed", [False, True])
def test_an_abandoned_estimator_binds_no_later_run(monkeypatch, is_killed):
    write_edf(Path("in/a.edf"), X), write_edf(Path("in/b.edf"), Y)
    run("in")
    write = Parts.write

    def stopping(parts, part, pieces):
        if part.description.name == "a":
            write(parts, part, pieces)
        wait_for(parts.path(1).exists)
        raise SystemExit if is_killed else KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Parts, "write", stopping)
        with pytest.raises((SystemExit, KeyboardInterrupt)):
            run("in", "rse")
    write_edf(Path("in/c.edf"), X + Y)
    summary = run("in")
    assert (summary.computed, says(summary, "lack rse")) == (1, True)
    assert (run("in").computed, list(stored(label="rse"))) == (0, ["a"])
    assert run("in", "rse").computed == 2


def test_labels_given_to_a_run_that_was_killed_reach_every_estimator(monkeypatch):
    run(write_edf(Path("a.edf"), X))
    table = write_lines(Path("s.csv"), "recording,onset,duration", "a,10,5")
    with monkeypatch.context() as patch:
        patch.setattr(Assembly, "finish", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            run("a.edf", "rse", seizures=table)
    assert run("a.edf").computed == 0
    assert states() == {"a": "prei icta post post"}


def test_an_estimator_without_values_is_in_nobodys_way():
    run(write_edf(Path("a.edf"), X))
    run("a.edf", "rse:window=60")
    assert run("a.edf", "rse").computed == 1
    assert stored(label="rse")["a"].shape == (2, 4)


def test_a_nul_in_a_channels_name():
    info = mne.create_info(["C3\0\0", "C4\ud800"], 64, "eeg")
    assert run(mne.io.RawArray(X, info, verbose="error")).failed == {}
    assert stored("channel")["raw"].tolist() == ["C3", "C4\\ud800"]


@pytest.mark.parametrize("others", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_what_cannot_be_stored_fails_alone(monkeypatch, others):
    run(write_edf(Path("in/bad.edf"), X))
    write_edf(Path("in/bad.edf"), Y)
    for number in range(others):
        write_edf(Path(f"in/{number}.edf"), Y)
    pieces = Computation.pieces

    def spoiled(computation):
        if computation.description.name == "bad":
            computation.description.outputs[0].attributes = {"window_s": 10, "note": "\0"}
        return pieces(computation)

    def compute_bad_first(entries, *arguments, compute_all=local.compute_all):
        outcomes = compute_all(entries, *arguments)
        return sorted(outcomes, key=lambda outcome: outcome.entry.source.name != "bad")

    monkeypatch.setattr(Computation, "pieces", spoiled)
    monkeypatch.setattr(local, "compute_all", compute_bad_first)
    summary = run("in")
    assert (summary.computed, list(summary.failed)) == (others, ["bad"])
    assert "bad.edf: its results cannot be stored" in summary.failed["bad"]
    assert_values(bad=X, **dict.fromkeys(map(str, range(others)), Y))
    with h5py.File("r.h5") as file:
        assert set(file) == {"failed", "recordings"}
